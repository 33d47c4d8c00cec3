package admin

import (
	"fmt"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// ruleForm is a rule as it is typed, mistakes included. Its texts are spelled. For
// every rule that can be stored, formOf followed by rule gives that rule back.
type ruleForm struct {
	table       *model.Table
	ID, Version int64
	Name        string
	Principals  string // one on a line
	// Checked are the permissions. Order is how the stored rule lists them, which checkboxes forget.
	Checked, Order []string
	Transition     bool
	Conditions     []conditionForm

	// Ignored says why the stored rule does not apply.
	Ignored string
	// Theirs is the rule as someone else has saved it meanwhile.
	Theirs *acl.StoredRule
	// Removed is set when a condition has just been taken out.
	Removed bool
}

func formOf(t *model.Table, stored acl.StoredRule) *ruleForm {
	r := stored.Rule
	f := &ruleForm{
		table: t, ID: stored.ID, Version: stored.Version, Ignored: stored.Problem,
		Name: spell(r.Name), Principals: strings.Join(each(r.Principals, spell), "\n"), Transition: r.IsTransition,
		Checked: each(r.Permissions, spell), Order: each(r.Permissions, spell),
	}
	for _, c := range r.Conditions {
		f.Conditions = append(f.Conditions, conditionFormOf(c, typeOf(t, c.Field)))
	}
	return f
}

func (v *visit) readRuleForm(t *model.Table) (*ruleForm, error) {
	seen, err := v.ruleVersion()
	if err != nil {
		return nil, err
	}
	f := &ruleForm{
		table: t, ID: seen.ID, Version: seen.Version,
		Name: v.in.Get("name"), Principals: v.in.Get("principals"), Transition: v.in.Has("transition"),
		Checked: v.in["permission"], Order: v.in["order"],
	}
	fields, operators := v.in["field"], v.in["op"]
	if len(fields) != len(operators) || len(fields) > 2*model.MaxConditions {
		return nil, mistake("a rule has at most %d conditions, each with a field and an operator", model.MaxConditions)
	}
	for i := range fields {
		sources, texts := v.in[fmt.Sprint("source", i)], v.in[fmt.Sprint("value", i)]
		if len(sources) != len(texts) || len(sources) > 2*model.MaxValues {
			return nil, mistake("condition %d: it has at most %d values, each with a source", i+1, model.MaxValues)
		}
		c := conditionForm{Field: fields[i], Op: policy.Operator(operators[i])}
		for j, source := range sources {
			if source == fromUser || strings.TrimSpace(texts[j]) != "" {
				c.Values = append(c.Values, valueForm{Source: source, Text: texts[j]})
			}
		}
		f.Conditions = append(f.Conditions, c)
	}
	return f, nil
}

func (f *ruleForm) rule() (policy.Rule, error) {
	permissions := slices.DeleteFunc(slices.Clone(f.Order), func(p string) bool { return !slices.Contains(f.Checked, p) })
	for _, p := range f.Checked {
		if !slices.Contains(f.Order, p) {
			permissions = append(permissions, p)
		}
	}
	r := policy.Rule{
		Name: unspell(f.Name), IsTransition: f.Transition,
		Permissions: each(permissions, unspellAs[policy.Permission]), Principals: each(lines(f.Principals), unspellAs[policy.Principal]),
	}
	if len(r.Principals) == 0 {
		return r, mistake("the rule applies to nobody; name a principal, such as role:auditor or authenticated")
	}
	for i, typed := range f.Conditions {
		c, err := typed.condition(typeOf(f.table, typed.Field))
		if err != nil {
			return r, mistake("condition %d: %v", i+1, err)
		}
		r.Conditions = append(r.Conditions, c)
	}
	return r, nil
}

// choice is an option of a list, or a checkbox.
type choice struct {
	Value, Label, Type string
	Chosen             bool
}

// choose marks the chosen values, and adds those that are not on offer: dropping
// one that the models have outgrown would change the rule unseen.
func choose(offered []choice, chosen ...string) []choice {
	for _, value := range chosen {
		if i := slices.IndexFunc(offered, func(c choice) bool { return c.Value == value }); i >= 0 {
			offered[i].Chosen = true
		} else if value != "" {
			offered = append(offered, choice{Value: value, Label: value + " (unknown)", Chosen: true})
		}
	}
	return offered
}

func (f *ruleForm) Entity() string { return f.table.Name }

func (f *ruleForm) Permissions() []choice {
	var offered []choice
	for _, p := range each(f.table.Permissions(), spell) {
		offered = append(offered, choice{Value: p, Label: p})
	}
	return choose(offered, f.Checked...)
}

// Fields offers the entity's fields. One that c names by its column keeps that name.
func (f *ruleForm) Fields(c conditionForm) []choice {
	var offered []choice
	for _, field := range describe(f.table).Fields {
		option := choice{Value: field.Name, Label: field.Name + " (" + field.Type + ")", Type: field.Type}
		if f.table.Schema.LookUpField(c.Field) == f.table.Schema.LookUpField(field.Name) {
			option.Value = c.Field
		}
		offered = append(offered, option)
	}
	return choose(offered, c.Field)
}
