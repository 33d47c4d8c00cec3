package acl_test

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestTheWholeLanguageSurvivesExportAndImport(t *testing.T) {
	rules := []policy.Rule{
		policy.Deny(policy.Delete).Named("bare"),
		policy.Deny(policy.Update).To(eng).Except(bob).When(isDraft).Unless(policy.Gt("Pages", 1)).After(policy.IsNull("Title")).Columns("Title").Named("deny"),
		policy.Allow(policy.Update).To(bob).After(policy.NotIn("Status", "a", policy.CurrentRoles)).Columns("Status", "pages").Named("limited"),
		policy.Deny(policy.Read).Except(staff).Columns("Pages").Named("hidden"),
		anyoneMay.Named("nested").When(
			policy.Any(policy.Not(policy.All(isDraft, policy.Eq("Title", policy.Field("Region")))), policy.Eq("Region", policy.CurrentGroups)),
			policy.Has("Project.Folders", policy.Holds(policy.Read), policy.Between("DeletedAt", policy.Now.Add(-time.Hour), policy.Now)), policy.Has("Tags")),
	}
	each(t, func(t *testing.T, w world) {
		for _, r := range rules {
			must(acl.AddRule(w.admin, "documents", r))
		}
		file := string(must(acl.ExportRules(w.admin)))
		equal(t, must(importText(w.admin, file, acl.ImportOptions{})).Unchanged, len(rules))
		must(importText(w.admin, `{"format": 1, "rules": []}`, acl.ImportOptions{Replace: true}))
		equal(t, len(must(importText(w.admin, file, acl.ImportOptions{})).Changes), len(rules))

		listed := must(acl.Rules(w.admin, "documents"))
		log := must(acl.AuditLog(w.admin, acl.AuditQuery{Limit: len(rules)})).Items
		slices.SortFunc(rules, func(a, b policy.Rule) int { return strings.Compare(a.Name, b.Name) }) // as the file has them
		for i, r := range rules {
			want := string(must(json.Marshal(r)))
			equal(t, string(must(json.Marshal(listed[len(listed)-len(rules)+i].Rule))), want)
			equal(t, string(must(json.Marshal(log[len(rules)-1-i].Detail.After))), want)
		}
	})
}

func TestImportReadsTheWholeLanguageStrictly(t *testing.T) {
	w := newWorld(t, testdb.SQLite(t), fixture.Options{})
	load := func(keys string) error {
		return errOf(importText(w.admin, `{"format": 2, "rules": [{"entity": "documents", "name": "r", `+keys+`}]}`, acl.ImportOptions{}))
	}
	const null, deny, allow = `{"field": "Title", "op": "is_null"}`, `"deny": ["update"], `, `"permissions": ["update"], "principals": ["everyone"], `
	nested := func(depth int) string {
		return deny + `"unless": [` + strings.Repeat(`{"op": "not", "conditions": [`, depth) + null + strings.Repeat("]}", depth) + "]"
	}
	for keys, text := range map[string]string{
		deny + `"exempt": ["user:bob"]`:                                       `a rule has no key "exempt"`,
		deny + `"unless": [], "unless": []`:                                   `"unless" is given twice`,
		deny + `"after": [{"op": "not", "condition": []}]`:                    `a condition has no key "condition"`,
		deny + `"columns": []`:                                                "at least one field",
		allow + `"columns": []`:                                               "at least one field",
		allow + `"columns": "Title"`:                                          "columns must be a list",
		allow + `"columns": ["Gone"]`:                                         `no field "Gone"`,
		allow + `"deny": ["read"]`:                                            "both allows and denies",
		allow + `"except": ["user:bob"]`:                                      "only a Deny can have Except",
		allow + `"unless": [` + null + `]`:                                    "only a Deny can have Unless",
		`"deny": []`:                                                          "no permission",
		deny + `"except": ["bob"]`:                                            "is not a principal",
		deny + `"unless": [{"op": "all"}]`:                                    "at least one condition",
		deny + `"unless": [{"op": "has"}]`:                                    `needs the key "field"`,
		deny + `"unless": [{"op": "has", "field": "Cover", "values": ["x"]}]`: "takes conditions",
		deny + `"unless": [{"op": "holds", "values": ["fly"]}]`:               `"fly" is not one of the permissions`,
		deny + `"unless": [{"op": "eq", "field": "Title", "conditions": [` + null + `]}]`:  "on Title",
		deny + `"unless": [{"op": "lt", "field": "DeletedAt", "values": [{"now": "1d"}]}]`: "a value must be",
		nested(17):    "limit of 16",
		nested(4000):  "limit of 16",
		nested(20000): "exceeded max depth",
	} {
		w.invalid(text, func() error { return load(keys) })
	}
	w.Must(load(nested(16)))
}

func TestAVoidRestrictionIsStoredWithAWarning(t *testing.T) {
	w := newWorld(t, testdb.SQLite(t), fixture.Options{})
	both := []policy.Condition{policy.Ne("Status", "a"), policy.NotIn("Status", "b")}
	equal(t, len(must(acl.AddRule(w.admin, "documents", anyoneMay.When(policy.All(both...)).Named("all"))).Warnings), 0)
	stored := must(acl.AddRule(w.admin, "documents", anyoneMay.When(both...).Named("void")))
	equal(t, len(stored.Warnings) == 1 && strings.Contains(stored.Warnings[0], "put them in All"), true)
	listed := must(acl.Rules(w.admin, "documents"))
	equal(t, listed[len(listed)-1].Warnings, stored.Warnings)
	preview := must(importText(w.admin, string(must(acl.ExportRules(w.admin))), acl.ImportOptions{Preview: true}))
	equal(t, preview.Warnings, []string{"Document: " + stored.Warnings[0]})
}

func TestACycleThroughHoldsIsNotStored(t *testing.T) {
	const cycle = "cycle through Holds"
	payers := policy.Allow("pay").To(bob).When(policy.Holds(policy.Delete)).Named("payers")
	closing := policy.Deny(policy.Delete).When(policy.Holds("pay")).Named("closing")
	const closingFile = `{"format": 2, "rules": [{"entity": "bills", "name": "closing", "deny": ["delete"], "conditions": [{"op": "holds", "values": ["pay"]}]}]}`
	eachTeam(t, func(t *testing.T, w world) {
		w.invalid(cycle, func() error {
			return errOf(acl.AddRule(w.admin, bill, anyoneMay.When(policy.Holds(policy.Read)).Named("self")))
		})
		must(acl.AddRule(w.admin, bill, payers))
		w.invalid(cycle, func() error { return errOf(acl.AddRule(w.admin, bill, closing)) })
		harmless := must(acl.AddRule(w.admin, bill, policy.Deny(policy.Delete).Named("closing")))
		harmless.Rule = closing
		w.invalid(cycle, func() error { return errOf(acl.UpdateRule(w.admin, harmless)) })
		for _, o := range []acl.ImportOptions{{}, {Preview: true}} {
			w.invalid(cycle, func() error { return errOf(importText(w.admin, closingFile, o)) })
		}
		equal(t, changes(must(importText(w.admin, closingFile, acl.ImportOptions{Replace: true}))), []string{"rule.updated bills closing", "rule.removed bills payers"})
	})
}
