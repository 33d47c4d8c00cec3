package admin

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/policy"
)

func (v *visit) rulesByEntity(model any) (map[string][]acl.StoredRule, error) {
	rules, err := acl.Rules(v.tx, model)
	byEntity := map[string][]acl.StoredRule{}
	for _, r := range rules {
		byEntity[r.Entity] = append(byEntity[r.Entity], r)
	}
	return byEntity, err
}

func (v *visit) rulesPage() error {
	page := struct {
		Entity entity // zero for all
		Rules  map[string][]acl.StoredRule
	}{}
	if v.model() != nil {
		t, err := v.entity()
		if err != nil {
			return err
		}
		page.Entity = describe(t)
	}
	var err error
	if page.Rules, err = v.rulesByEntity(v.model()); err != nil {
		return err
	}
	return v.render("rules", "Rules", page, nil)
}

var errNoRule = &problem{http.StatusNotFound, "there is no such rule; it may have been deleted"}

// storedRule is nil if no stored rule has the ID.
func (v *visit) storedRule(id int64) (*acl.StoredRule, error) {
	rules, err := acl.Rules(v.tx, nil)
	if i := slices.IndexFunc(rules, func(r acl.StoredRule) bool { return r.ID == id && !r.ReadOnly }); i >= 0 {
		return &rules[i], nil
	}
	return nil, err
}

// rulePage edits the rule that has an ID, or starts one for an entity.
func (v *visit) rulePage() error {
	id, err := v.number("id")
	if err != nil {
		return err
	}
	if id == 0 {
		t, err := v.entity()
		if err != nil {
			return err
		}
		return v.editRule(v.newForm(t), nil)
	}
	stored, err := v.storedRule(id)
	if err != nil {
		return err
	}
	if stored == nil {
		return errNoRule
	}
	f, err := v.formOf(*stored)
	if err != nil {
		return err
	}
	return v.editRule(f, nil)
}

func (v *visit) editRule(f *ruleForm, err error) error {
	title := "New rule for "
	if f.ID != 0 {
		title = "Edit a rule for "
	}
	f.arrange()
	return v.render("rule", title+f.table.Label, f, err)
}

// submitRule does what the button that was pressed says. All but saving and
// deleting only show the form again.
func (v *visit) submitRule() error {
	t, err := v.entity()
	if err != nil {
		return err
	}
	f, err := v.readRuleForm(t)
	if err != nil {
		return err
	}
	button, argument, _ := strings.Cut(v.text("do"), ":")
	n, _ := strconv.Atoi(argument)
	switch {
	case v.text("pick") != "": // or the rule could be saved without them
		button = "pick"
	case button == "enter" && v.text("user") != "": // Enter after a user's ID must not save what was only to be tried
		button = "effect"
	}
	switch button {
	case "pick":
		who, err := v.pick(v.text("pick"))
		if err == nil {
			f.Principals = strings.Join(append(lines(f.Principals), spell(string(who))), "\n")
		}
		return v.editRule(f, err)
	case "add-condition":
		return v.editRule(f, f.addCondition(cmp.Or(argument, "when"), policy.Operator(v.text("kind-"+argument))))
	case "remove-condition":
		f.removeCondition(n)
		return v.editRule(f, nil)
	case "effect":
		return v.editRule(f, v.tryRule(f))
	case "effect-of-deleting":
		return v.editRule(f, v.tryChange(f, "deleting this rule", nil))
	case "delete":
		return v.endEdit(f, "deleted", acl.RemoveRule(v.tx, acl.StoredRule{ID: f.ID, Version: f.Version}))
	case "switch":
		return v.editRule(f, f.switchEditor())
	case "overwrite":
		return v.saveRule(f, int64(n), nil)
	case "confirm":
		return v.saveRule(f, int64(n), v.in["doubt"])
	}
	return v.saveRule(f, f.Version, nil)
}

// tryRule has the form show what saving it would do.
func (v *visit) tryRule(f *ruleForm) error {
	rule, err := f.complete()
	if err == nil {
		err = v.tryChange(f, "saving this rule", &rule)
	}
	if err == nil {
		f.Effect.Warnings = untitled(rule, f.Effect.Warnings)
	}
	return err
}

func (v *visit) tryChange(f *ruleForm, change string, rule *policy.Rule) error {
	changes, stored, err := v.proposal(f.table.Name, f.ID, rule)
	switch {
	case err != nil:
	case stored == nil && rule == nil:
		err = errNoRule
	default:
		f.Effect, err = v.effectOf(change, changes)
	}
	return err
}

// saveRule replaces this version of the rule, or adds a new one. It asks first
// if there is a reason to doubt the rule that is not among those accepted.
func (v *visit) saveRule(f *ruleForm, version int64, accepted []string) error {
	rule, err := f.complete()
	if err != nil {
		return v.editRule(f, err)
	}
	next := acl.StoredRule{ID: f.ID, Entity: f.table.Name, Version: version, Rule: rule}
	reasons, err := v.reasonsToAsk(next)
	switch {
	case err != nil:
	case slices.ContainsFunc(reasons, func(reason string) bool { return !slices.Contains(accepted, reason) }):
		f.Doubt = &doubt{reasons, version}
		return v.editRule(f, nil)
	case f.ID == 0:
		_, err = acl.AddRule(v.tx, next.Entity, rule)
	default:
		_, err = acl.UpdateRule(v.tx, next)
	}
	return v.endEdit(f, "saved", err)
}

// endEdit leaves the form, or shows it again as it was typed. After a conflict the
// form keeps its old version, so only the button that says so can overwrite.
func (v *visit) endEdit(f *ruleForm, done string, err error) error {
	if err == nil {
		return v.proceed("rules", "entity", f.table.Name, "done", done)
	}
	if !errors.Is(err, acl.ErrConflict) || f.ID == 0 {
		return v.editRule(f, err)
	}
	switch current, failed := v.storedRule(f.ID); {
	case failed != nil:
		err = failed
	case current == nil:
		f.ID, f.Version = 0, 0
		err = &problem{http.StatusConflict, "someone deleted this rule while you were editing it; saving again adds yours as a new rule"}
	case current.Version != f.Version:
		f.Theirs = current
		err = &problem{http.StatusConflict, "someone changed this rule while you were editing it; nothing was changed, and your version is still in the form"}
	}
	return v.editRule(f, err)
}
