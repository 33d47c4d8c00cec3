package acl_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

var readFinal = policy.Allow(policy.Read).To(bob).Named("read-final").When(policy.Eq("Status", "final"))

func TestStoredRulesHoldAtOnceAndAreVersioned(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		w.Must(w.System.Create([]fixture.Document{{Title: "a", Status: "final"}, {Title: "b"}}).Error)
		sees := func(titles ...string) { t.Helper(); w.Sees(w.bob.Model(&fixture.Document{}), "title", titles...) }
		sees()
		first := must(acl.AddRule(w.admin, &fixture.Document{}, readFinal))
		sees("a")
		edited := first
		edited.Rule = readFinal.When(policy.Eq("Status", "draft"))
		second := must(acl.UpdateRule(w.admin, edited))
		sees("a", "b")
		equal(t, second.Version, 2)
		w.Unchanged(nil, func() error { return errOf(acl.UpdateRule(w.admin, second)) })
		w.Unchanged(acl.ErrConflict, func() error { return errOf(acl.UpdateRule(w.admin, first)) })
		w.Unchanged(acl.ErrConflict, func() error { return acl.RemoveRule(w.admin, first) })
		w.Unchanged(acl.ErrConflict, func() error { return errOf(acl.AddRule(w.admin, "Document", readFinal)) })
		rules := must(acl.Rules(w.admin, "documents"))
		equal(t, rules[len(rules)-1], second)
		equal(t, rules[1].ReadOnly && rules[1].Rule.Name == "regional-audit", true)
		w.invalid("declared in code", func() error { return acl.RemoveRule(w.admin, rules[1]) })
		w.Must(acl.RemoveRule(w.admin, second))
		sees()
		w.Unchanged(nil, func() error { return acl.RemoveRule(w.admin, second) })
		w.Unchanged(acl.ErrConflict, func() error { return errOf(acl.UpdateRule(w.admin, second)) })
	})
}

func TestBadRulesAreNotStored(t *testing.T) {
	each(t, func(_ *testing.T, w world) {
		for text, rule := range map[string]policy.Rule{
			"needs a name":       readFinal.Named(""),
			"declared in code":   readFinal.Named("submit"),
			`no field "Colour"`:  readFinal.When(policy.Eq("Colour", "red")),
			"has the wrong type": readFinal.When(policy.Eq("Pages", "many")),
		} {
			w.invalid(text, func() error { return errOf(acl.AddRule(w.admin, "documents", rule)) })
		}
		must(acl.AddRule(w.admin, "documents", readFinal))
		other := must(acl.AddRule(w.admin, "documents", readFinal.Named("other")))
		other.Rule.Name = readFinal.Name
		w.Unchanged(acl.ErrConflict, func() error { return errOf(acl.UpdateRule(w.admin, other)) })
		other.Entity = "projects"
		w.invalid("cannot move", func() error { return errOf(acl.UpdateRule(w.admin, other)) })
	})
}

func TestRuleLimitCountsCodeAndStoredRulesTogether(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		file := func(n int) string {
			rules := make([]string, n)
			for i := range rules {
				rules[i] = fmt.Sprintf(`{"entity":"seats","name":"r%d","permissions":["read"],"principals":["user:bob"],"conditions":[{"field":"Number","op":"eq","values":[%[1]d]}]}`, i)
			}
			return `{"format":1,"rules":[` + strings.Join(rules, ",") + "]}"
		}
		w.invalid("the limit is 2000", func() error { return errOf(importText(w.admin, file(model.MaxRules), acl.ImportOptions{})) })
		must(importText(w.admin, file(model.MaxRules-1), acl.ImportOptions{}))
		w.invalid("the limit is 2000", func() error {
			return errOf(acl.AddRule(w.admin, "seats", policy.Allow(policy.Read).To(bob).Named("last")))
		})
		seat := &fixture.Seat{Hall: "a", Number: 1998}
		w.Must(w.alice.Create(seat).Error)
		why := must(acl.Explain(w.alice, policy.Subject{ID: "bob"}, policy.Read, seat))
		equal(t, why.Holds && why.Steps[0].Name == "r1998" && len(why.Steps) < 30, true)
	})
}

func TestOutgrownRuleIsListedWithItsProblemAndCanBeRemoved(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		must(acl.AddRule(w.admin, "documents", policy.Allow(fixture.Approve).To(bob).Named("approve")))
		must(acl.AddRule(w.admin, "projects", policy.Allow(policy.Read).To(bob).Named("foreign")))
		later := newWorld(t, w.Database, fixture.Options{Policy: []*policy.Entity{policy.Protect(&fixture.Document{})}})
		rules := must(acl.Rules(later.admin, nil))
		equal(t, len(rules) == 1 && strings.Contains(rules[0].Problem, `"approve" is not one of`), true)
		later.invalid("update or remove it first", func() error { return errOf(acl.ExportRules(later.admin)) })
		equal(t, len(must(importText(later.admin, `{"format":1,"rules":[]}`, acl.ImportOptions{Replace: true})).Changes), 1)
		equal(t, strings.Contains(string(must(acl.ExportRules(w.admin))), "foreign"), true)
	})
}
