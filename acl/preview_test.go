package acl_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

func adding(entity string, r policy.Rule) []acl.RuleChange {
	return []acl.RuleChange{{Entity: entity, After: &r}}
}

// shifts is the effect of changes on a user, as root is told of it.
func (w world) shifts(id string, changes []acl.RuleChange) (lines []string) {
	w.T.Helper()
	w.Unchanged(nil, func() error {
		effect, err := acl.PreviewRules(w.admin, changes, &policy.Subject{ID: id})
		for _, s := range effect.Shifts {
			lines = append(lines, fmt.Sprintf("%s %s%v +%d%v -%d%v", s.Entity, s.Permission, s.Fields, s.Gained.Count, s.Gained.Examples, s.Lost.Count, s.Lost.Examples))
		}
		return err
	})
	return lines
}

func TestAPreviewCountsAllRowsAndNamesOnlyThoseThatTheAdministratorMayRead(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		projects := []fixture.Project{{Name: "a", Documents: []fixture.Document{{}, {}}}, {Name: "a", Documents: []fixture.Document{{}}}, {Name: "b"}, {Name: "a"}}
		w.Must(w.System.Create(&projects).Error)
		w.Must(w.System.Delete(&projects[3]).Error)
		w.Must(acl.AddPermission(w.System, &projects[1], policy.User("root"), policy.Read))
		w.Must(acl.AddMember(w.System, eng, bob))
		named := func(name string) policy.Rule {
			return policy.Allow(policy.Read).To(eng).When(policy.Eq("Name", name)).Named("r")
		}
		a, b := named("a"), named("b")

		equal(t, w.shifts("bob", adding("projects", a)), []string{"projects read[] +2[projects(2)] -0[]", "documents read[] +3[documents(3)] -0[]"})
		equal(t, w.shifts("carol", adding("projects", a)), nil)
		w.Sees(w.bob.Model(&fixture.Project{}), "name") // no request has seen the proposal

		must(acl.AddRule(w.admin, "projects", a))
		equal(t, w.shifts("bob", []acl.RuleChange{{Entity: "projects", Before: &a, After: &b}}),
			[]string{"projects read[] +1[] -2[projects(2)]", "documents read[] +0[] -3[documents(3)]"})
		// Neither does a proposal widen what the administrator is shown.
		equal(t, w.shifts("root", adding("projects", policy.Allow(policy.Read).To(policy.Everyone).Named("all")))[0], "projects read[] +2[] -0[]")

		w.Denied(func() error { return errOf(acl.PreviewRules(w.alice, adding("projects", b), nil)) })
		w.Unchanged(acl.ErrConflict, func() error { return errOf(acl.PreviewRules(w.admin, adding("projects", b), nil)) })
		w.Unchanged(acl.ErrConflict, func() error {
			return errOf(acl.PreviewRules(w.admin, []acl.RuleChange{{Entity: "folders", Before: &a}}, nil))
		})
		w.invalid("has no rule", func() error { return errOf(acl.PreviewRules(w.admin, []acl.RuleChange{{Entity: "folders"}}, nil)) })
		w.invalid(`no field "Name"`, func() error { return errOf(acl.PreviewRules(w.admin, adding("documents", a), nil)) })
	})
}

// Each rule is previewed and then stored on top of those before it.
func TestAPreviewAgreesWithWhatStoringTheRuleDoes(t *testing.T) {
	eachTeam(t, func(t *testing.T, w world) {
		held := func() map[string]bool {
			all := map[string]bool{}
			for entity, rows := range map[string][]any{"bills": {&Bill{ID: 1}, &Bill{ID: 2}}, "teams": {&Team{ID: 1}, &Team{ID: 2}}} {
				for i, row := range rows {
					for _, p := range []policy.Permission{policy.Read, policy.Update, policy.Delete, policy.Owner, "pay"} {
						all[fmt.Sprint(entity, " ", p, " ", i)] = (p != "pay" || entity == "bills") && w.can("dave", p, row)
					}
				}
			}
			return all
		}
		anyone := func(p policy.Permission) policy.Rule { return policy.Allow(p).To(policy.Authenticated) }
		for i, step := range []struct {
			entity string
			rule   policy.Rule
		}{
			{"bills", anyone("pay").When(policy.Has("Team", policy.Holds(policy.Read)))},
			{"bills", anyone(policy.Update).When(policy.Has("Team.Players", isUser), isDraft)},
			{"bills", anyone(policy.Delete).When(policy.Holds("pay"))},
			{"bills", policy.Deny(policy.Read).When(policy.Has("Blocks", isUser))},
			{"teams", policy.Deny(policy.Read)},
			{"bills", anyone(policy.Owner)},
		} {
			rule, before, told, done := step.rule.Named(fmt.Sprint(i)), held(), map[string]int64{}, map[string]int64{}
			for _, s := range must(acl.PreviewRules(w.admin, adding(step.entity, rule), &policy.Subject{ID: "dave"})).Shifts {
				for gained, n := range map[bool]int64{true: s.Gained.Count, false: s.Lost.Count} {
					if n > 0 {
						told[fmt.Sprint(s.Entity, " ", s.Permission, " ", gained)] = n
					}
				}
			}
			must(acl.AddRule(w.admin, step.entity, rule))
			for right, now := range held() {
				if now != before[right] {
					done[fmt.Sprint(right[:len(right)-1], now)]++
				}
			}
			equal(t, told, done)
			equal(t, len(done) > 0, true)
		}
	})
}

func TestAPreviewTellsOfFieldsAndOfWhatItCannotCount(t *testing.T) {
	eachTeam(t, func(t *testing.T, w world) {
		equal(t, w.shifts("alice", adding("bills", policy.Deny(policy.Read).Columns("Amount").When(isDraft).Named("r"))), []string{"bills read[Amount] +0[] -1[]"})
		equal(t, w.shifts("bob", adding("bills", policy.Allow(policy.Update).To(bob).Columns("Desk").Named("r"))),
			[]string{"bills read[] +2[] -0[]", "bills update[] +2[] -0[]", "bills update[Desk] +2[] -0[]"})
		for text, r := range map[string]policy.Rule{"may be inserted": policy.Allow(policy.Create).To(alice), "may make of a row": policy.Deny(policy.Update).After(isDraft)} {
			effect := must(acl.PreviewRules(w.admin, adding("bills", r.Named("r")), &policy.Subject{ID: "alice"}))
			equal(t, len(effect.Shifts), 0)
			equal(t, strings.HasSuffix(effect.Uncounted[0], text), true)
		}
	})
}

func TestAPreviewDoesNotRevealAHiddenField(t *testing.T) {
	eachTeam(t, func(t *testing.T, w world) {
		must(acl.AddRule(w.System, "bills", policy.Allow(policy.Read).To(policy.Role("admin")).Named("admins")))
		must(acl.AddRule(w.System, "bills", policy.Deny(policy.Read).Columns("Desk").To(policy.User("root")).Named("hide")))
		must(acl.AddRule(w.System, "players", policy.Deny(policy.Read).Columns("UserID").To(policy.User("root")).Named("hide")))
		guess := func(c policy.Condition) policy.Rule { return policy.Allow(policy.Read).To(bob).When(c).Named("guess") }
		atDesk, subject := policy.Eq("Desk", "eng"), &policy.Subject{ID: "bob"}
		for _, c := range []policy.Condition{atDesk, policy.Not(atDesk), policy.Eq("Org", policy.Field("Desk")), policy.Has("Team.Players", isUser)} {
			w.Denied(func() error { return errOf(acl.PreviewRules(w.admin, adding("bills", guess(c)), subject)) })
			must(acl.PreviewRules(w.admin, adding("bills", guess(c)), nil))
			must(acl.PreviewRules(w.As("other", "admin"), adding("bills", guess(c)), subject))
		}
		equal(t, w.shifts("bob", adding("bills", guess(isDraft))), []string{"bills read[] +1[bills(1)] -0[]"})
		stored := must(acl.AddRule(w.System, "bills", guess(atDesk))).Rule
		equal(t, w.shifts("bob", []acl.RuleChange{{Entity: "bills", Before: &stored}}), []string{"bills read[] +0[] -1[]"})
	})
}

func TestAPreviewAsksAGoCheckAboutMoreRowsThanOneStatementMay(t *testing.T) {
	evenOnly := policy.Protect(&Block{}).InstanceLevel().Custom(func(ctx context.Context, r policy.Request) (bool, error) {
		if r.Row.(*Block).ID%2 == 1 {
			return false, nil
		}
		return r.BuiltIn(ctx)
	})
	eachWith(t, fixture.Options{Models: []any{&Block{}}, Policy: []*policy.Entity{evenOnly}, Guard: gormplugin.Config{MaxCandidates: 30}}, func(t *testing.T, w world) {
		blocks := make([]Block, 40)
		w.Must(w.System.Create(&blocks).Error)
		w.Must(acl.AddPermission(w.System, blocks[36:], policy.User("root"), policy.Read))
		equal(t, w.shifts("bob", adding("blocks", anyoneMay.Named("r"))), []string{"blocks read[] +20[blocks(38) blocks(40)] -0[]"})
	})
}

func TestAPreviewCountsRowsThatHaveNoKey(t *testing.T) {
	type Visit struct{ Page string }
	visits := policy.Protect(&Visit{}).Rules(policy.Allow(policy.Read).To(policy.Role("admin")))
	eachWith(t, fixture.Options{Models: []any{&Visit{}}, Policy: []*policy.Entity{visits}}, func(t *testing.T, w world) {
		w.Must(w.System.Create([]Visit{{"a"}, {"a"}, {"b"}}).Error)
		equal(t, w.shifts("bob", adding("visits", anyoneMay.When(policy.Eq("Page", "a")).Named("r"))), []string{"visits read[] +2[] -0[]"})
	})
}

func (w world) warnings(tx *gorm.DB, r policy.Rule) string {
	return strings.Join(must(acl.PreviewRules(tx, adding("bills", r.Named("r")), nil)).Warnings, "\n")
}

func TestLikelyMistakesAreWarnedOfAndAccepted(t *testing.T) {
	eachTeam(t, func(t *testing.T, w world) {
		to := func(p policy.Principal) policy.Rule { return policy.Allow(policy.Read).To(p) }
		notA, notB := policy.Ne("Status", "a"), policy.Ne("Status", "b")
		for text, r := range map[string]policy.Rule{
			"are ORed":                       anyoneMay.When(notA, notB),
			"one condition of an Any":        anyoneMay.When(policy.Any(notA, notB)),
			"from 9 to 1 is reversed":        anyoneMay.When(policy.Between("Amount", 9, 1)),
			"from 8 to 2 is reversed":        anyoneMay.When(policy.All(policy.Le("Amount", 2), policy.Gt("Amount", 8))),
			`so it is not "user:dave"`:       to("user: dave"),
			"invisible character":            to("user:\u200bdave"),
			"its kind twice":                 policy.Deny(policy.Delete).Except("user:user:dave"),
			"list each by itself":            to("user:a, user:b"),
			`has ever named "group:finnace"`: to("group:finnace"),
		} {
			previewed := w.warnings(w.admin, r)
			file := `{"format": 2, "rules": [{"entity": "bills", ` + string(must(json.Marshal(r.Named("r"))))[1:] + "]}"
			imported := must(importText(w.admin, file, acl.ImportOptions{}))
			if !strings.Contains(previewed, text) || !slices.Equal(imported.Warnings, []string{"Bill: " + previewed}) {
				t.Errorf("warnings %q and %q, want one that says %q", previewed, imported.Warnings, text)
			}
			must(importText(w.admin, `{"format": 1, "rules": []}`, acl.ImportOptions{Replace: true}))
		}

		w.Must(acl.AddMember(w.System, eng, bob))
		w.Must(acl.AddMember(w.System, staff, carol))
		w.Must(acl.RemoveMember(w.System, staff, carol))
		known := policy.Allow(policy.Read).To(alice, bob, carol, eng, staff, "role:admin", "user:root", "group:finnace", policy.Everyone)
		equal(t, w.warnings(w.admin, known.When(policy.Between("Amount", 1, 1), policy.Between("Desk", "a", "B"), policy.All(notA, notB))), "")

		directory := acl.WithDirectory(w.admin, acl.Directory{Names: func(context.Context, []policy.Principal) (map[policy.Principal]string, error) {
			return map[policy.Principal]string{"group:new": "New"}, nil
		}})
		equal(t, w.warnings(directory, to("group:new")), "")
		equal(t, strings.Contains(w.warnings(directory, to("group:newer")), "has ever named"), true)
	})
}

func TestRulesThatTogetherHaveTooManyParametersAreWarnedOf(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		w.document()
		limit := map[string]int{"sqlite": 32766, "postgres": 65535}[w.DB.Name()]
		var rules []string
		for i := range limit/1000 + 1 { // each time in a list takes a parameter
			times := make([]string, 1000)
			for j := range times {
				times[j] = fmt.Sprintf(`"%d-01-01T00:%02d:%02dZ"`, 2000+i, j/60, j%60)
			}
			rules = append(rules, fmt.Sprintf(`{"entity": "documents", "name": "%d", "permissions": ["read"], "principals": ["user:bob"], "conditions": [`+
				`{"field": "Pages", "op": "eq", "values": [%[1]d]}, {"field": "DeletedAt", "op": "in", "values": [%s]}]}`, i, strings.Join(times, ",")))
		}
		overflows := func(rules []string, o acl.ImportOptions) bool {
			done := must(importText(w.admin, `{"format": 1, "rules": [`+strings.Join(rules, ",")+"]}", o))
			return strings.Contains(strings.Join(done.Warnings, "\n"), `Document: for "user:bob", the rules that decide read on Document together need more parameters`)
		}
		equal(t, overflows(rules[1:], acl.ImportOptions{}), false)
		equal(t, overflows(rules[:1], acl.ImportOptions{Preview: true}), true)
		equal(t, overflows(rules[:1], acl.ImportOptions{}), true)
		equal(t, errors.Is(w.bob.Find(&[]fixture.Document{}).Error, policy.ErrInvalid), true)
	})
}
