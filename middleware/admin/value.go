package admin

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/rowguard/rowguard/policy"
)

// Where the value of a comparison comes from.
const (
	fromConstant = "constant"
	fromAttr     = "attr"
	fromUser     = "user"
	fromGroups   = "groups"
	fromRoles    = "roles"
	fromField    = "field"
	fromClock    = "now"
)

// valueForm is a run of values from one source, one on a line.
type valueForm struct {
	Source, Text string
	// Spare is set for an empty place that only "between", "in" and "not_in" need.
	Spare bool
}

func (v valueForm) Rows() int { return min(max(1, len(lines(v.Text))), 8) }

func (v valueForm) Sources() []choice {
	return choose([]choice{
		{Value: fromConstant, Label: "the value"},
		{Value: fromAttr, Label: "the subject’s attribute"},
		{Value: fromUser, Label: "the current user"},
		{Value: fromGroups, Label: "the user’s groups"},
		{Value: fromRoles, Label: "the user’s roles"},
		{Value: fromField, Label: "the same row’s field"},
		{Value: fromClock, Label: "now, plus"},
	}, v.Source)
}

// needsText reports whether the place is empty until something is typed in it.
func (v valueForm) needsText() bool {
	return v.Source != fromUser && v.Source != fromGroups && v.Source != fromRoles && v.Source != fromClock
}

const day = 24 * time.Hour

// valueFormOf takes a value as JSON gives it. Where a field is not text, quotes mark a string.
func valueFormOf(value any, fieldType string) valueForm {
	for source, standIn := range map[string]any{fromUser: policy.CurrentUser, fromGroups: policy.CurrentGroups, fromRoles: policy.CurrentRoles, fromClock: policy.Now} {
		if value == standIn {
			return valueForm{Source: source}
		}
	}
	switch value := value.(type) {
	case policy.Attr:
		return valueForm{Source: fromAttr, Text: spell(string(value))}
	case policy.Field:
		return valueForm{Source: fromField, Text: spell(string(value))}
	case policy.Moment:
		if offset := time.Duration(value); offset%day != 0 {
			return valueForm{Source: fromClock, Text: offset.String()}
		}
		return valueForm{Source: fromClock, Text: fmt.Sprintf("%dd", time.Duration(value)/day)}
	case string:
		if fieldType == integer || fieldType == number || fieldType == boolean {
			return valueForm{Source: fromConstant, Text: strconv.Quote(value)}
		}
	}
	return valueForm{Source: fromConstant, Text: spell(fmt.Sprint(value))}
}

// read returns the run's values. Its error continues a text that names the field.
func (v valueForm) read(fieldType string) (values []any, _ error) {
	switch {
	case v.Source == fromUser:
		return []any{policy.CurrentUser}, nil
	case v.Source == fromGroups:
		return []any{policy.CurrentGroups}, nil
	case v.Source == fromRoles:
		return []any{policy.CurrentRoles}, nil
	case v.Source == fromClock && lines(v.Text) == nil:
		return []any{policy.Now}, nil
	}
	for _, line := range lines(v.Text) {
		value, err := readValue(v.Source, line, fieldType)
		if err != nil {
			return nil, err
		}
		values = append(values, value)
	}
	return values, nil
}

func readValue(source, typed, fieldType string) (any, error) {
	text := unspell(typed)
	switch {
	case source == fromAttr:
		return policy.Attr(text), nil
	case source == fromField:
		return policy.Field(text), nil
	case source == fromClock:
		return readMoment(text)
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

// readMoment takes a whole number of days, or a duration as Go writes it.
func readMoment(text string) (policy.Moment, error) {
	duration := text
	if digits, inDays := strings.CutSuffix(text, "d"); inDays {
		if days, err := strconv.ParseInt(digits, 10, 32); err == nil {
			duration = fmt.Sprintf("%dh", 24*days)
		}
	}
	offset, err := time.ParseDuration(duration)
	if err != nil {
		return 0, fmt.Errorf("needs a distance from now such as -30d, 12h or 1h30m, of at most 290 years, not %.40q", text)
	}
	return policy.Now.Add(offset), nil
}
