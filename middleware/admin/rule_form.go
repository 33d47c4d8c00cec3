package admin

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// ruleForm is a rule as it is typed, mistakes included. For every rule
// that can be stored, formOf followed by rule gives that rule back.
type ruleForm struct {
	table       *model.Table
	ID, Version int64
	// AsJSON is set when the rule is typed in JSON, and plainForm is not used.
	AsJSON bool
	JSON   string
	plainForm

	// Stored is the rule from which the form was opened. It is gone once the form has been sent.
	Stored *acl.StoredRule
	// Theirs is the rule as someone else has saved it meanwhile.
	Theirs *acl.StoredRule
	// Doubt is set when the form asks before it saves.
	Doubt *doubt
	// Removed is set when a condition has just been taken out.
	Removed bool
}

// plainForm has a control for each part of a simple rule. Its texts are spelled.
type plainForm struct {
	Name       string
	Deny       bool
	Principals string // one on a line
	// Checked are the permissions. Order is how the stored rule lists them, which checkboxes forget.
	Checked, Order []string
	Transition     bool
	Conditions     []conditionForm
}

func formOf(t *model.Table, stored acl.StoredRule) (*ruleForm, error) {
	f := &ruleForm{table: t, ID: stored.ID, Version: stored.Version, Stored: &stored}
	if f.showPlain(stored.Rule) {
		return f, nil
	}
	return f, f.showJSON(stored.Rule)
}

// showPlain puts r in the plain form, if that would give exactly r back. Trying
// it keeps the form from dropping any part of the language that it does not know.
func (f *ruleForm) showPlain(r policy.Rule) bool {
	permissions := each(slices.Concat(r.Permissions, r.Denied), spell)
	plain := plainForm{
		Name: spell(r.Name), Deny: len(r.Denied) > 0, Principals: strings.Join(each(r.Principals, spell), "\n"),
		Transition: r.IsTransition, Checked: permissions, Order: permissions,
	}
	if r.Name == "" {
		plain.Name = ""
	}
	for _, c := range r.Conditions {
		plain.Conditions = append(plain.Conditions, conditionFormOf(c, typeOf(f.table, c.Field)))
	}
	back, unread := plain.read(f.table)
	want, badRule := json.Marshal(r)
	got, badForm := json.Marshal(back)
	if cmp.Or(unread, badRule, badForm) != nil || !bytes.Equal(got, want) {
		return false
	}
	f.AsJSON, f.plainForm = false, plain
	return true
}

func (f *ruleForm) showJSON(r policy.Rule) (err error) {
	f.JSON, err = ruleJSON(f.table, r)
	f.AsJSON = err == nil
	return err
}

// switchEditor goes from the plain form to JSON, or back. It stays if something would be lost.
func (f *ruleForm) switchEditor() error {
	switch r, err := f.rule(); {
	case err != nil:
		return err
	case !f.AsJSON:
		return f.showJSON(r)
	case !f.showPlain(r):
		return mistake("the plain form cannot show all of this rule; go on editing it as JSON")
	}
	return nil
}

func (v *visit) readRuleForm(t *model.Table) (*ruleForm, error) {
	seen, err := v.ruleVersion()
	if err != nil {
		return nil, err
	}
	f := &ruleForm{table: t, ID: seen.ID, Version: seen.Version, AsJSON: v.in.Has("json"), JSON: v.in.Get("json")}
	if f.AsJSON {
		return f, nil
	}
	effect := cmp.Or(v.in.Get("effect"), "allow")
	if effect != "allow" && effect != "deny" {
		return nil, mistake("effect must be allow or deny, not %.40q", effect)
	}
	f.plainForm = plainForm{
		Name: v.in.Get("name"), Deny: effect == "deny", Principals: v.in.Get("principals"), Transition: v.in.Has("transition"),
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
	if f.AsJSON {
		return readRuleJSON(f.table, f.JSON)
	}
	return f.read(f.table)
}

func (f plainForm) read(t *model.Table) (policy.Rule, error) {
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
	if f.Deny {
		r.Permissions, r.Denied = nil, r.Permissions
	}
	for i, typed := range f.Conditions {
		c, err := typed.condition(typeOf(t, typed.Field))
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
