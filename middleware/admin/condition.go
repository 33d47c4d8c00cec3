package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/rowguard/rowguard/policy"
)

// Where the value of a condition comes from.
const (
	fromConstant = "constant"
	fromAttr     = "attr"
	fromUser     = "user"
)

type conditionForm struct {
	Field  string
	Op     policy.Operator
	Values []valueForm
	Focus  bool
}

// valueForm is a run of values from one source, one on a line.
type valueForm struct {
	Source, Text string
	// Spare is set for an empty place that only "between", "in" and "not_in" need.
	Spare bool
}

func (v valueForm) Rows() int { return min(max(1, len(lines(v.Text))), 8) }

// isComparison reports whether c tests a field. One with an unknown operator counts as such.
func isComparison(c policy.Condition) bool {
	return !slices.Contains([]policy.Operator{policy.OpAll, policy.OpAny, policy.OpNot, policy.OpHas, policy.OpHolds}, c.Op)
}

func listsValues(op policy.Operator) bool { return op == policy.OpIn || op == policy.OpNotIn }

func conditionFormOf(c policy.Condition, fieldType string) conditionForm {
	f := conditionForm{Field: c.Field, Op: c.Op}
	for _, value := range c.Values {
		next := valueFormOf(value, fieldType)
		if last := len(f.Values) - 1; listsValues(c.Op) && last >= 0 && f.Values[last].Source == next.Source && next.Source != fromUser {
			f.Values[last].Text += "\n" + next.Text
		} else {
			f.Values = append(f.Values, next)
		}
	}
	return f
}

// valueFormOf takes a value as JSON gives it. Where a field is not text, quotes mark a string.
func valueFormOf(value any, fieldType string) valueForm {
	if value == any(policy.CurrentUser) {
		return valueForm{Source: fromUser}
	}
	switch value := value.(type) {
	case policy.Attr:
		return valueForm{Source: fromAttr, Text: spell(string(value))}
	case string:
		if fieldType == integer || fieldType == number || fieldType == boolean {
			return valueForm{Source: fromConstant, Text: strconv.Quote(value)}
		}
	}
	return valueForm{Source: fromConstant, Text: spell(fmt.Sprint(value))}
}

func (f conditionForm) condition(fieldType string) (policy.Condition, error) {
	c := policy.Condition{Field: f.Field, Op: f.Op}
	if f.Field == "" {
		return c, errors.New("choose a field, or remove the condition")
	}
	if f.Op == policy.OpIsNull || f.Op == policy.OpNotNull {
		return c, nil // the page hides their values
	}
	for _, v := range f.Values {
		if v.Source == fromUser {
			c.Values = append(c.Values, policy.CurrentUser)
			continue
		}
		for _, line := range lines(v.Text) {
			value, err := readValue(v.Source, line, fieldType)
			if err != nil {
				return c, fmt.Errorf("%s %w", f.Field, err)
			}
			c.Values = append(c.Values, value)
		}
	}
	if len(c.Values) == 0 {
		return c, fmt.Errorf(`give a value for %s; empty text is written ""`, f.Field)
	}
	return c, nil
}

func readValue(source, typed, fieldType string) (any, error) {
	text := unspell(typed)
	switch {
	case source == fromAttr:
		return policy.Attr(text), nil
	case source != fromConstant:
		return nil, fmt.Errorf("cannot be compared with a value from %.40q", source)
	case text != typed:
		return text, nil
	case typed[0] == '"':
		return nil, fmt.Errorf(`has a value with a stray quote, %.40s; put it all in quotes, and write \" for a quote inside`, typed)
	case fieldType == boolean:
		if text = strings.ToLower(text); text != "true" && text != "false" {
			return nil, fmt.Errorf("is true or false, not %.40q", typed)
		}
		return text == "true", nil
	case fieldType == integer || fieldType == number:
		if !strings.ContainsAny(text[:1], "-0123456789") || !json.Valid([]byte(text)) {
			return nil, fmt.Errorf("needs a number such as 1200, without separators, not %.40q", typed)
		}
		return json.Number(text), nil
	}
	return text, nil
}

// Places are the values, and empty places for more.
func (f conditionForm) Places() []valueForm {
	places := slices.Clone(f.Values)
	if len(places) == 0 {
		places = append(places, valueForm{Source: fromConstant})
	}
	if len(places) == 1 || listsValues(f.Op) {
		places = append(places, valueForm{Source: fromConstant, Spare: true})
	}
	return places
}

func (f conditionForm) Operators() []choice { return choose(operators(), string(f.Op)) }

func operators() []choice {
	var all []choice
	for _, o := range []struct {
		op    policy.Operator
		words string
	}{
		{policy.OpEq, "is"}, {policy.OpNe, "is not"},
		{policy.OpLt, "is less than"}, {policy.OpLe, "is at most"}, {policy.OpGt, "is more than"}, {policy.OpGe, "is at least"},
		{policy.OpBetween, "is between"}, {policy.OpIn, "is one of"}, {policy.OpNotIn, "is none of"}, {policy.OpHasPrefix, "starts with"},
		{policy.OpIsNull, "is null"}, {policy.OpNotNull, "is not null"},
	} {
		all = append(all, choice{Value: string(o.op), Label: o.words})
	}
	return all
}
