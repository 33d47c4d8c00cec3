package admin

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// ruleForm is a rule as it is typed, mistakes included. For every rule
// that can be stored, formOf followed by rule gives that rule back.
type ruleForm struct {
	table       *model.Table
	related     follow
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
	// Effect is set when it has been asked for.
	Effect *effectView
}

// plainForm has a control for each part of a rule. Its texts are spelled.
type plainForm struct {
	Name                string
	Deny                bool
	Principals, Except  string // one on a line
	Permitted, Columns  boxes
	Transition          bool
	When, Unless, After conditionList
}

func (v *visit) newForm(t *model.Table) *ruleForm { return &ruleForm{table: t, related: v.follow} }

func (v *visit) formOf(stored acl.StoredRule) (*ruleForm, error) {
	f := v.newForm(v.catalog.Table(stored.Entity))
	if f.ID, f.Version, f.Stored = stored.ID, stored.Version, &stored; f.showPlain(stored.Rule) {
		return f, nil
	}
	return f, f.showJSON(stored.Rule)
}

// showPlain puts r in the plain form, if that would give exactly r back. Trying
// it keeps the form from dropping any part of a rule that it has no control for.
func (f *ruleForm) showPlain(r policy.Rule) bool {
	permissions := each(slices.Concat(r.Permissions, r.Denied), spell)
	trial := ruleForm{table: f.table, related: f.related, plainForm: plainForm{
		Name: spell(r.Name), Deny: len(r.Denied) > 0, Transition: r.IsTransition,
		Principals: strings.Join(each(r.Principals, spell), "\n"), Except: strings.Join(each(r.Exempt, spell), "\n"),
		Permitted: boxes{permissions, permissions}, Columns: boxes{r.Fields, r.Fields},
		When:   conditionListOf(r.Conditions, f.table, f.related),
		Unless: conditionListOf(r.UnlessConditions, f.table, f.related),
		After:  conditionListOf(r.AfterConditions, f.table, f.related),
	}}
	if r.Name == "" {
		trial.Name = ""
	}
	back, unread := trial.rule()
	want, badRule := json.Marshal(r)
	got, badForm := json.Marshal(back)
	if cmp.Or(unread, badRule, badForm) != nil || !bytes.Equal(got, want) {
		return false
	}
	f.AsJSON, f.plainForm = false, trial.plainForm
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

// arrange gives each condition its place in the form, and returns them in that order. It must follow a change of the lists.
func (f *ruleForm) arrange() []*conditionForm {
	f.When.ID = "when"
	f.Unless.ID, f.Unless.Where = "unless", " to Unless"
	f.After.ID, f.After.Where = "after", " to After"
	all := f.When.arrange(nil, "", "", f.table, f.related)
	all = f.Unless.arrange(all, "Unless ", "", f.table, f.related)
	return f.After.arrange(all, "After ", "", f.table, f.related)
}

// list finds one by its ID, among the rule's own and those inside the given conditions. It is nil if there is none.
func (f *ruleForm) list(id string, conditions []*conditionForm) *conditionList {
	if i, err := strconv.Atoi(id); err == nil && i >= 0 && i < len(conditions) && conditions[i].Nests() {
		return &conditions[i].Parts
	}
	return map[string]*conditionList{"when": &f.When, "unless": &f.Unless, "after": &f.After}[id]
}

// addCondition puts an empty condition with this operator at the end of a list.
func (f *ruleForm) addCondition(id string, op policy.Operator) error {
	all := f.arrange()
	l := f.list(id, all)
	if l == nil {
		return mistake("there is no list of conditions %.40q", id)
	}
	for _, c := range all {
		if &c.Parts == l && c.Op == policy.OpHas && c.Field == "" {
			return mistake("%s: choose the related rows first", c.Label)
		}
	}
	l.Items = append(l.Items, &conditionForm{Op: op, Focus: true})
	return nil
}

// removeCondition takes out the one with this index, and those inside it.
func (f *ruleForm) removeCondition(index int) {
	if all := f.arrange(); index >= 0 && index < len(all) {
		l := f.list(all[index].Within, all)
		l.Items, l.Focus = slices.DeleteFunc(l.Items, func(c *conditionForm) bool { return c == all[index] }), true
	}
}

func (v *visit) readRuleForm(t *model.Table) (*ruleForm, error) {
	seen, err := v.ruleVersion()
	if err != nil {
		return nil, err
	}
	f := v.newForm(t)
	if f.ID, f.Version, f.AsJSON, f.JSON = seen.ID, seen.Version, v.in.Has("json"), v.in.Get("json"); f.AsJSON {
		return f, nil
	}
	effect := cmp.Or(v.in.Get("effect"), "allow")
	if effect != "allow" && effect != "deny" {
		return nil, mistake("effect must be allow or deny, not %.40q", effect)
	}
	f.plainForm = plainForm{
		Name: v.in.Get("name"), Deny: effect == "deny", Principals: v.in.Get("principals"), Except: v.in.Get("except"), Transition: v.in.Has("transition"),
		Permitted: boxes{v.in["permission"], v.in["order"]}, Columns: boxes{v.in["column"], v.in["column-order"]},
	}
	return f, v.readConditions(f)
}

// readConditions takes up to twice the limits of a rule, so that saving it can say which one it has passed.
func (v *visit) readConditions(f *ruleForm) error {
	fields, operators, within := v.in["field"], v.in["op"], v.in["within"]
	if within == nil {
		within = slices.Repeat([]string{"when"}, len(fields))
	}
	if len(fields) != len(operators) || len(fields) != len(within) || len(fields) > 2*model.MaxNested {
		return mistake("a rule has at most %d conditions, each with a field and an operator", model.MaxNested)
	}
	var all []*conditionForm
	depths := map[*conditionList]int{}
	for i := range fields {
		sources, texts := v.in[fmt.Sprint("source", i)], v.in[fmt.Sprint("value", i)]
		if len(sources) != len(texts) || len(sources) > 2*model.MaxValues {
			return mistake("a condition has at most %d values, each with a source", model.MaxValues)
		}
		c := &conditionForm{Field: fields[i], Op: policy.Operator(operators[i])}
		for j, source := range sources {
			if value := (valueForm{Source: source, Text: texts[j]}); !value.needsText() || strings.TrimSpace(value.Text) != "" {
				c.Values = append(c.Values, value)
			}
		}
		l := f.list(within[i], all)
		if l == nil || depths[l] > 2*model.MaxDepth {
			return mistake("a condition must be in When, Unless or After, or inside an earlier one, at most %d deep", model.MaxDepth)
		}
		l.Items, all, depths[&c.Parts] = append(l.Items, c), append(all, c), depths[l]+1
	}
	return nil
}

func (f *ruleForm) rule() (r policy.Rule, _ error) {
	if f.AsJSON {
		return readRuleJSON(f.table, f.JSON)
	}
	r = policy.Rule{
		Name: unspell(f.Name), IsTransition: f.Transition, Permissions: each(f.Permitted.values(), unspellAs[policy.Permission]),
		Principals: each(lines(f.Principals), unspellAs[policy.Principal]), Exempt: each(lines(f.Except), unspellAs[policy.Principal]),
	}
	if f.Deny {
		r.Permissions, r.Denied = nil, r.Permissions
	}
	if columns := f.Columns.values(); len(columns) > 0 {
		r.Fields = columns
	}
	f.arrange()
	var badWhen, badUnless, badAfter error
	r.Conditions, badWhen = f.When.read()
	r.UnlessConditions, badUnless = f.Unless.read()
	r.AfterConditions, badAfter = f.After.read()
	return r, cmp.Or(badWhen, badUnless, badAfter)
}

// complete is rule, with the mistakes of a form that has not been filled in.
func (f *ruleForm) complete() (policy.Rule, error) {
	switch r, err := f.rule(); {
	case err != nil:
		return r, err
	case !f.AsJSON && f.Deny && len(r.Denied) == 0:
		return r, mistake("the rule denies nothing; choose a permission")
	case len(r.Denied)+len(r.Principals) == 0:
		return r, mistake("the rule applies to nobody; name a principal, such as role:auditor or authenticated")
	default:
		return r, nil
	}
}

// Typed is the rule as it stands in the form, or nil if that is not a whole one yet.
func (f *ruleForm) Typed() *policy.Rule {
	if r, err := f.complete(); err == nil {
		return &r
	}
	return nil
}

func (f *ruleForm) Entity() string { return f.table.Name }

func (f *ruleForm) Permissions() []choice { return permissionChoices(f.table, f.Permitted.Checked...) }

func (f *ruleForm) Fields() []choice { return fieldChoices(f.table, f.Columns.Checked...) }
