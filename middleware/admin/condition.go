package admin

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// Conditions are a tree, and a form is flat. So the form lists them in the order in which they are
// read, and each says within which list it is: "when", "unless", "after", or the index of another condition.

// conditionList is a rule's When, Unless or After, or the conditions inside another.
type conditionList struct {
	Items []*conditionForm
	// Focus is set when one of them has just been taken out.
	Focus bool

	// These are set by [ruleForm.arrange]. Where tells the list from others in a control's name, and Full is set if it takes no more.
	ID, Where string
	Full      bool
}

type conditionForm struct {
	Field  string
	Op     policy.Operator
	Values []valueForm
	Parts  conditionList
	// Focus is set for one that has just been added.
	Focus bool

	// These are set by [ruleForm.arrange]. Number is as in "2.1", and Label as in "Unless condition 2.1".
	Index                 int
	Within, Number, Label string
	// table has the row that the condition is about. It is nil inside a Has whose association is not known.
	table *model.Table
}

// follow returns the table that a path of associations leads to, or nil.
type follow func(from *model.Table, path string) *model.Table

// follow has the database describe the table first, which settles the types of its fields.
func (v *visit) follow(t *model.Table, path string) *model.Table {
	if t == nil || v.catalog.DescribeRelated(v.session.DB, t, policy.Rule{}.When(policy.Has(path))) != nil {
		return nil // saving the rule would meet the same failure, and report it
	}
	for name := range strings.SplitSeq(path, ".") {
		if t = t.Associations()[name]; t == nil {
			break
		}
	}
	return t
}

// inside is the table that the conditions inside one with this operator and field are about.
func (f follow) inside(t *model.Table, op policy.Operator, field string) *model.Table {
	if op == policy.OpHas {
		return f(t, field)
	}
	return t
}

// isComparison reports whether op tests a field. An unknown operator counts as such.
func isComparison(op policy.Operator) bool { return !nests(op) && op != policy.OpHolds }

// nests reports whether a condition with op is made of others.
func nests(op policy.Operator) bool {
	return slices.Contains([]policy.Operator{policy.OpAll, policy.OpAny, policy.OpNot, policy.OpHas}, op)
}

func listsValues(op policy.Operator) bool { return op == policy.OpIn || op == policy.OpNotIn }

func conditionListOf(conditions []policy.Condition, t *model.Table, related follow) (l conditionList) {
	for _, c := range conditions {
		f := &conditionForm{Field: c.Field, Op: c.Op}
		var parts []policy.Condition
		for _, value := range c.Values {
			if part, nested := value.(policy.Condition); nested {
				parts = append(parts, part)
				continue
			}
			next := valueFormOf(value, typeOf(t, c.Field))
			if last := len(f.Values) - 1; listsValues(c.Op) && last >= 0 && f.Values[last].Source == next.Source && next.needsText() {
				f.Values[last].Text += "\n" + next.Text
			} else {
				f.Values = append(f.Values, next)
			}
		}
		f.Parts, l.Items = conditionListOf(parts, related.inside(t, c.Op, c.Field), related), append(l.Items, f)
	}
	return l
}

// arrange numbers the conditions of a list and those inside them, and appends them to all.
func (l *conditionList) arrange(all []*conditionForm, clause, number string, t *model.Table, related follow) []*conditionForm {
	for i, c := range l.Items {
		c.Index, c.Within, c.Number, c.table = len(all), l.ID, number+strconv.Itoa(i+1), t
		c.Label = clause + "condition " + c.Number
		c.Parts.ID, c.Parts.Where, c.Parts.Full = strconv.Itoa(c.Index), " inside "+c.Label, c.Op == policy.OpNot && len(c.Parts.Items) > 0
		all = c.Parts.arrange(append(all, c), clause, c.Number+".", related.inside(t, c.Op, c.Field), related)
	}
	return all
}

// read takes a list that has been arranged.
func (l *conditionList) read() (conditions []policy.Condition, _ error) {
	for _, typed := range l.Items {
		c, err := typed.read()
		if err != nil {
			return nil, err
		}
		conditions = append(conditions, c)
	}
	return conditions, nil
}

func (f *conditionForm) read() (policy.Condition, error) {
	c := policy.Condition{Field: f.Field, Op: f.Op}
	switch {
	case f.Field == "" && f.Op == policy.OpHas:
		return c, mistake("%s: choose the related rows, or remove the condition", f.Label)
	case nests(f.Op):
		parts, err := f.Parts.read()
		c.Values = policy.All(parts...).Values
		return c, err
	case f.Op == policy.OpHolds:
		for _, v := range f.Values {
			c.Values = append(c.Values, unspellAs[policy.Permission](v.Text))
		}
		return c, nil
	case f.Field == "":
		return c, mistake("%s: choose a field, or remove the condition", f.Label)
	case f.Op == policy.OpIsNull || f.Op == policy.OpNotNull:
		return c, nil // the page hides their values
	}
	for _, v := range f.Values {
		values, err := v.read(typeOf(f.table, f.Field))
		if err != nil {
			return c, mistake("%s: %s %v", f.Label, f.Field, err)
		}
		c.Values = append(c.Values, values...)
	}
	if len(c.Values) == 0 {
		return c, mistake(`%s: give a value for %s; empty text is written ""`, f.Label, f.Field)
	}
	return c, nil
}

// Nests reports whether the condition is made of others.
func (f *conditionForm) Nests() bool { return nests(f.Op) }

// Places are the values, and empty places for more.
func (f *conditionForm) Places() []valueForm {
	places := slices.Clone(f.Values)
	if len(places) == 0 {
		places = append(places, valueForm{Source: fromConstant})
	}
	if len(places) == 1 || listsValues(f.Op) {
		places = append(places, valueForm{Source: fromConstant, Spare: true})
	}
	return places
}

// Operators are those that the condition can change to without losing a part.
func (f *conditionForm) Operators() (offered []choice) {
	if nests(f.Op) {
		return choose([]choice{
			{Value: string(policy.OpAll), Label: "All of these hold"},
			{Value: string(policy.OpAny), Label: "One of these holds"},
			{Value: string(policy.OpNot), Label: "This does not hold"},
		}, string(f.Op))
	}
	for _, op := range []policy.Operator{
		policy.OpEq, policy.OpNe, policy.OpLt, policy.OpLe, policy.OpGt, policy.OpGe,
		policy.OpBetween, policy.OpIn, policy.OpNotIn, policy.OpHasPrefix, policy.OpIsNull, policy.OpNotNull,
	} {
		offered = append(offered, choice{Value: string(op), Label: model.Verb(op, typeOf(f.table, f.Field) == "time")})
	}
	return choose(offered, string(f.Op))
}

func (f *conditionForm) Fields() []choice {
	offered := fieldChoices(f.table, f.Field)
	for i, c := range offered {
		if c.Type != "" {
			offered[i].Label += " (" + c.Type + ")"
		}
	}
	return offered
}

// Associations offers the paths of one step and of two. Longer ones are made by putting a Has in a Has.
func (f *conditionForm) Associations() (offered []choice) {
	var add func(t *model.Table, prefix string)
	add = func(t *model.Table, prefix string) {
		far := t.Associations()
		for _, name := range slices.Sorted(maps.Keys(far)) {
			if offered = append(offered, choice{Value: prefix + name, Label: prefix + name}); prefix == "" {
				add(far[name], name+".")
			}
		}
	}
	if f.table != nil {
		add(f.table, "")
	}
	if strings.Count(f.Field, ".") > 1 {
		offered = append(offered, choice{Value: f.Field, Label: f.Field})
	}
	return choose(offered, f.Field)
}

// Permissions are those that Holds can ask about.
func (f *conditionForm) Permissions() []choice {
	chosen := string(policy.Read)
	if len(f.Values) > 0 {
		chosen = f.Values[0].Text
	}
	return permissionChoices(f.table, chosen)
}

// Row names what Holds asks about.
func (f *conditionForm) Row() string {
	if f.table == nil {
		return "that row"
	}
	return "the " + f.table.Label
}
