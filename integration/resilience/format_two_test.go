package resilience_test

import (
	"encoding/json"
	"strings"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// formatsAre fails the test unless the database and an export, as tx sees them, have these formats.
func formatsAre(w *fixture.World, tx *gorm.DB, after string, database, export int) {
	w.T.Helper()
	var stored, file struct{ Format int }
	w.Must(tx.Raw("SELECT format FROM rowguard_meta").Scan(&stored).Error)
	data, err := acl.ExportRules(tx)
	w.Must(err)
	if w.Must(json.Unmarshal(data, &file)); stored.Format != database || file.Format != export {
		w.T.Fatalf("after %s the database has format %d and an export %d, want %d and %d", after, stored.Format, file.Format, database, export)
	}
}

func TestEachNewPartOfARuleMovesTheFormatInItsTransaction(t *testing.T) {
	update, draft := policy.Allow(policy.Update).To(bob), policy.Eq("Status", "draft")
	fixture.Each(t, func(t *testing.T, w *fixture.World) {
		storeRule(w, w.System, &document{}, update.Named("old").Transition().When(draft, policy.In("Title", policy.CurrentUser, policy.Attr("a"))))
		for name, rule := range map[string]policy.Rule{
			"Deny":             policy.Deny(policy.Delete),
			"Except":           policy.Deny(policy.Delete).Except(bob),
			"Unless":           policy.Deny(policy.Delete).Unless(draft),
			"After":            update.After(draft),
			"Columns":          update.Columns("Title"),
			"a hidden field":   policy.Deny(policy.Read).Columns("Title"),
			"All":              update.When(policy.All(draft)),
			"Any":              update.When(draft, policy.Any(draft)),
			"Not":              update.When(policy.Not(draft)),
			"NotIn":            update.When(policy.NotIn("Status", "final")),
			"Has":              update.When(policy.Has("Comments")),
			"Holds":            update.When(policy.Holds(policy.Read)),
			"Now":              update.When(policy.Lt("DeletedAt", policy.Now)),
			"Field":            update.When(policy.Eq("Title", policy.Field("Region"))),
			"CurrentGroups":    update.When(policy.Eq("Region", policy.CurrentGroups)),
			"CurrentRoles":     update.When(policy.In("Region", "eu", policy.CurrentRoles)),
			"Field in a slice": update.When(policy.In("Title", []policy.Field{"Region"})),
		} {
			refused(t, w.System.Transaction(func(tx *gorm.DB) error {
				storeRule(w, tx, &document{}, rule.Named(name))
				formatsAre(w, tx, name, 2, 2)
				return errUndo
			}), errUndo)
			formatsAre(w, w.System, "undoing "+name, 1, 1)
		}
	})
}

func TestOnlyARuleThatIsStoredMovesTheFormatAndNothingMovesItBack(t *testing.T) {
	deny := policy.Deny(policy.Delete).Named("r")
	load := func(tx *gorm.DB, rules string, o acl.ImportOptions) error {
		_, err := acl.ImportRules(tx, strings.NewReader(`{"format": 2, "rules": [`+rules+`]}`), o)
		return err
	}
	const denyText = `{"entity": "memos", "name": "r", "deny": ["delete"]}`
	inCode := fixture.Options{Models: []any{&Memo{}}, Policy: []*policy.Entity{owned(&Memo{}).Rules(policy.Deny(policy.Update).Columns("Title"))}}
	fixture.EachWith(t, inCode, func(t *testing.T, w *fixture.World) {
		w.Must(load(w.System, `{"entity": "memos", "name": "old", "permissions": ["read"], "principals": ["user:bob"]}`, acl.ImportOptions{}))
		w.Unchanged(nil, func() error { return load(w.System, denyText, acl.ImportOptions{Preview: true}) })
		w.Unchanged(nil, func() error {
			return load(w.System.Session(&gorm.Session{DryRun: true}), denyText, acl.ImportOptions{})
		})
		w.Unchanged(policy.ErrInvalid, func() error { return load(w.System, denyText+","+denyText, acl.ImportOptions{}) })
		w.Denied(func() error { return load(w.As("alice"), denyText, acl.ImportOptions{}) })
		formatsAre(w, w.System, "storing nothing new", 1, 1)

		refused(t, w.System.Transaction(func(tx *gorm.DB) error {
			w.Must(load(tx, denyText, acl.ImportOptions{}))
			formatsAre(w, tx, "an import", 2, 2)
			return errUndo
		}), errUndo)
		formatsAre(w, w.System, "undoing an import", 1, 1)

		rules, err := acl.Rules(w.System, &Memo{})
		w.Must(err)
		stored := rules[len(rules)-1]
		stored.Rule = deny
		stored, err = acl.UpdateRule(w.System, stored)
		w.Must(err)
		formatsAre(w, w.System, "an update", 2, 2)

		w.Must(acl.RemoveRule(w.System, stored))
		storeRule(w, w.System, &Memo{}, bobUpdates.Named("old"))
		w.Must(w.Guard.Migrate(t.Context()))
		formatsAre(w, w.System, "removing the rule", 2, 1)
	})
}

// The application that stored the rules, and the one whose models have outgrown them.
type (
	Crate struct {
		ID     int64
		Title  string
		Sealed bool
		Labels []CrateLabel
	}
	CrateLabel struct{ ID, CrateID int64 }
	bareCrate  struct {
		ID    int64
		Title string
	}
)

func (bareCrate) TableName() string { return "crates" }

func TestAnOutgrownDenyDeniesWhatItNamesOnAllRows(t *testing.T) {
	everyone := policy.Allow(policy.FullControl).To(policy.Authenticated)
	crates := func(model any) *policy.Entity { return policy.Protect(model).Actions("ship").Rules(everyone) }
	deny := policy.Deny(policy.Delete).Except(bob).Named("keep")
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		before := fixture.New(t, d, fixture.Options{Models: []any{&Crate{}, &CrateLabel{}}, Policy: []*policy.Entity{crates(&Crate{})}})
		for _, c := range []struct {
			rule    policy.Rule
			later   *policy.Entity
			body    string
			problem string
		}{
			{rule: deny.When(policy.Eq("Sealed", true)), later: crates(&bareCrate{}), problem: `no field "Sealed"`},
			{rule: deny.Unless(policy.Not(policy.Has("Labels"))), later: crates(&bareCrate{}), problem: `no association "Labels"`},
			{rule: deny.When(policy.Holds("ship")), later: policy.Protect(&Crate{}).Rules(everyone), problem: `"ship" is not one of the permissions`},
			{
				rule: deny.When(policy.Holds("ship")), problem: "cycle through Holds",
				later: crates(&Crate{}).Rules(policy.Allow("ship").To(policy.User("carol")).When(policy.Holds(policy.Delete))),
			},
			{
				rule: deny.When(policy.Eq("Sealed", true)), later: crates(&Crate{}), problem: "cannot be read",
				body: `{"deny": ["delete"], "except": ["user:bob"], "conditions": [{"op": "eq", "field": "Title", "values": [{"moon": "full"}]}]}`,
			},
		} {
			remove := storeRule(before, before.System, &Crate{}, c.rule)
			before.Must(before.System.Create([]Crate{{ID: 1, Title: "one"}, {ID: 2, Title: "two"}}).Error)
			affects(before, before.As("alice").Delete(&Crate{ID: 1}), 1)
			if c.body != "" {
				before.Must(before.System.Exec("UPDATE rowguard_rules SET body = ?", c.body).Error)
			}

			w := start(t, d, c.later)
			w.Must(w.Guard.Migrate(t.Context()))
			hasProblem(w, c.problem)
			w.Denied(func() error { return w.As("alice").Delete(&bareCrate{ID: 2}).Error })
			affects(w, w.As("alice").Model(&bareCrate{ID: 2}).Update("title", "kept"), 1)
			affects(w, w.As("bob").Delete(&bareCrate{ID: 2}), 1)
			remove(w.System)
		}
	})
}

// hasProblem fails the test unless the last rule is listed as a Deny with the problem, and is kept out of an export.
func hasProblem(w *fixture.World, problem string) {
	w.T.Helper()
	rules, err := acl.Rules(w.System, nil)
	w.Must(err)
	if last := rules[len(rules)-1]; !strings.Contains(last.Problem, problem) || len(last.Rule.Denied) == 0 || last.Rule.Name != "keep" {
		w.T.Fatalf("the rule is listed as %+v, want the problem %q", last, problem)
	}
	_, err = acl.ExportRules(w.System)
	refused(w.T, err, policy.ErrInvalid, problem)
}

func TestADenyOfAFieldThatIsGoneDeniesTheWholeUpdate(t *testing.T) {
	everyone := policy.Allow(policy.FullControl).To(policy.Authenticated)
	o := fixture.Options{Models: []any{&Crate{}}, Policy: []*policy.Entity{policy.Protect(&Crate{}).Rules(everyone)}}
	fixture.EachWith(t, o, func(t *testing.T, before *fixture.World) {
		storeRule(before, before.System, &Crate{}, policy.Deny(policy.Update).To(alice).Columns("Sealed").Named("keep"))
		before.Must(before.System.Create(&Crate{ID: 1}).Error)
		affects(before, before.As("alice").Model(&Crate{ID: 1}).Update("title", "before"), 1)

		w := start(t, before.Database, policy.Protect(&bareCrate{}).Rules(everyone))
		hasProblem(w, `no field "Sealed"`)
		w.Denied(func() error { return w.As("alice").Model(&bareCrate{ID: 1}).Update("title", "after").Error })
		affects(w, w.As("bob").Model(&bareCrate{ID: 1}).Update("title", "after"), 1)
	})
}

func TestABodyThatSaysNothingDeniesEverythingInFormatTwo(t *testing.T) {
	fixture.EachWith(t, only(&Memo{}), func(t *testing.T, w *fixture.World) {
		w.Must(w.As("alice").Create(&Memo{Title: "mine"}).Error)
		remove := storeRule(w, w.System, &Memo{}, policy.Deny(policy.Delete).To(bob).Named("keep"))
		for _, body := range []string{`{"deny": ["del`, `{}`, `null`, `{"deny": "delete"}`} {
			w.Must(w.System.Exec("UPDATE rowguard_rules SET body = ?", body).Error)
			w.Must(w.System.Exec("UPDATE rowguard_meta SET rules_revision = ?", body).Error)
			hasProblem(w, "cannot be read")
			w.Sees(w.As("alice").Model(&Memo{}), "title")
			w.Denied(func() error { return w.As("alice").Create(&Memo{}).Error })
		}
		remove(w.System)
		w.Sees(w.As("alice").Model(&Memo{}), "title", "mine")
	})
}
