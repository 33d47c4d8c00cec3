package resilience_test

import (
	"context"
	"fmt"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// The numbers in this file are those of docs/limits.md.

// parameters is the most that each database takes in one statement.
var parameters = map[string]int{"postgres": 65535, "sqlite": 32766}

// bulky marks a test that moves much data on one goroutine, where the race detector has nothing to find and takes minutes.
func bulky(t *testing.T) {
	t.Helper()
	if build, ok := debug.ReadBuildInfo(); ok && slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("runs without -race")
	}
	t.Parallel()
}

func numbered[T any](n int, item func(i int) T) []T {
	items := make([]T, n)
	for i := range items {
		items[i] = item(i + 1)
	}
	return items
}

// series is a table s with the numbers 1 to n in column i.
func series(n int) string {
	return fmt.Sprintf("WITH RECURSIVE s(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM s WHERE i < %d) ", n)
}

func subject(w *fixture.World, s policy.Subject) *gorm.DB {
	return w.DB.WithContext(policy.WithSubject(w.T.Context(), s))
}

func counts(w *fixture.World, query *gorm.DB, want int) {
	w.T.Helper()
	if got := count(w, query); got != want {
		w.T.Fatalf("%d rows, want %d", got, want)
	}
}

func affects(w *fixture.World, res *gorm.DB, want int) {
	w.T.Helper()
	if w.Must(res.Error); res.RowsAffected != int64(want) {
		w.T.Fatalf("%d rows affected, want %d", res.RowsAffected, want)
	}
}

func TestKeyListsHaveNoLimit(t *testing.T) {
	bulky(t)
	// A change of title is one that must be reviewed row by row.
	o := withRules(bobUpdates.When(policy.Ne("Title", "locked")))
	fixture.EachWith(t, o, func(t *testing.T, w *fixture.World) {
		n := parameters[w.Database.Name] + 1
		byHand(w, series(n)+"INSERT INTO memos (id, title) SELECT i, '' FROM s", "ANALYZE memos")
		memos := numbered(n, func(i int) Memo { return Memo{ID: int64(i)} })
		affects(w, w.As("bob").Model(&Memo{}).Where("id > 0").Update("title", "edited"), n)
		w.Must(acl.AddPermission(w.System, memos, alice, policy.Read))
		counts(w, w.As("alice").Model(&Memo{}), n)
		held, err := w.Guard.Permissions(fixture.Context("bob"), memos)
		if w.Must(err); len(held) != n || fmt.Sprint(held[0], held[n-1]) != "[read update] [read update]" {
			t.Fatalf("%d answers, the last %v", len(held), held[len(held)-1])
		}
	})
}

func TestBatchThatTheDatabaseTakesIsNotRefused(t *testing.T) {
	bulky(t)
	fixture.EachWith(t, only(&Memo{}), func(t *testing.T, w *fixture.World) {
		const room = 100
		most := parameters[w.Database.Name]
		memos := numbered(most/2, func(i int) Memo { return Memo{ID: int64(i)} })
		affects(w, w.As("alice").Create(memos), len(memos))
		counts(w, w.System.Table("rowguard_grants_memos"), len(memos))
		affects(w, w.As("alice").Clauses(clause.OnConflict{UpdateAll: true}).Create(memos[room:]), len(memos)-room)

		ids := numbered(most-room, func(i int) int { return i })
		counts(w, w.As("alice").Model(&Memo{}).Where("id IN ?", ids), len(memos))
		affects(w, w.As("bob").Delete(&Memo{}, ids), 0)
		affects(w, w.As("alice").Delete(&Memo{}, ids), len(memos))
	})
}

func TestStatementWithNoRoomForItsFilterIsRefused(t *testing.T) {
	fixture.EachWith(t, only(&Memo{}), func(t *testing.T, w *fixture.World) {
		most := parameters[w.Database.Name]
		ids := numbered(most, func(i int) int { return i })
		w.Must(w.As("alice").Create(&Memo{ID: 1}).Error)
		refused(t, w.As("alice").Find(&[]Memo{}, ids).Error, policy.ErrInvalid, strconv.Itoa(most))
		w.Unchanged(policy.ErrInvalid, func() error { return w.As("alice").Delete(&Memo{}, ids).Error })
	})
}

func withRules(rules ...policy.Rule) fixture.Options {
	return fixture.Options{Models: []any{&Memo{}}, Policy: []*policy.Entity{policy.Protect(&Memo{}).InstanceLevel().Rules(rules...)}}
}

var bobUpdates = policy.Allow(policy.Update).To(bob)

func TestAttributeListsHaveNoLimit(t *testing.T) {
	bulky(t)
	const n = 70000
	o := withRules(bobUpdates.When(policy.Eq("ID", policy.Attr("ids"))), bobUpdates.When(policy.In("Title", policy.Attr("titles"))))
	fixture.EachWith(t, o, func(t *testing.T, w *fixture.World) {
		w.Must(w.System.Create([]Memo{{n, "by id"}, {n + 1, strconv.Itoa(n)}, {n + 2, "hidden"}}).Error)
		tx := subject(w, policy.Subject{ID: "bob", Attrs: map[string]any{
			"ids": numbered(n, func(i int) int { return i }), "titles": numbered(n, strconv.Itoa),
		}})
		w.Sees(tx.Model(&Memo{}), "title", "by id", strconv.Itoa(n))
		affects(w, tx.Model(&Memo{ID: n}).Update("title", "edited"), 1)
	})
}

func TestMostRulesWithManyValuesAllApply(t *testing.T) {
	bulky(t)
	const rules, each = 2000, 40
	o := withRules(numbered(rules, func(r int) policy.Rule {
		return bobUpdates.When(policy.In("ID", numbered(each, func(i int) int { return (r-1)*each + i })), policy.Ne("Title", "locked"))
	})...)
	fixture.EachWith(t, o, func(t *testing.T, w *fixture.World) {
		w.Must(w.System.Create([]Memo{{1, "first"}, {2, "locked"}, {rules * each, "last"}, {rules*each + 1, "hidden"}}).Error)
		w.Sees(w.As("bob").Model(&Memo{}), "title", "first", "last")
		affects(w, w.As("bob").Model(&Memo{}).Where("id > 1").Update("title", "edited"), 1)
		w.Unchanged(policy.ErrInvalid, func() error {
			_, err := acl.AddRule(w.System, &Memo{}, bobUpdates.Named("one more"))
			return err
		})
	})
}

func TestRulesThatOverfillAStatementAreRefused(t *testing.T) {
	bulky(t)
	o := withRules(numbered(700, func(r int) policy.Rule {
		return bobUpdates.When(numbered(100, func(i int) policy.Condition { return policy.HasPrefix("Title", fmt.Sprint(r, "/", i)) })...)
	})...)
	fixture.EachWith(t, o, func(t *testing.T, w *fixture.World) {
		refused(t, w.As("bob").Find(&[]Memo{}).Error, policy.ErrInvalid, strconv.Itoa(parameters[w.Database.Name]))
		w.Sees(w.As("alice").Model(&Memo{}), "title")
	})
}

func TestRuleAtEachLimitAppliesAndOnePastItIsRefused(t *testing.T) {
	reads := policy.Allow(policy.Read)
	for name, c := range map[string]struct {
		limit int
		rule  func(n int) policy.Rule
	}{
		"conditions": {100, func(n int) policy.Rule {
			return reads.To(bob).When(numbered(n, func(i int) policy.Condition { return policy.Eq("ID", n+1-i) })...).Named("r")
		}},
		"values": {1000, func(n int) policy.Rule {
			return reads.To(bob).When(policy.In("ID", numbered(n, func(i int) int { return n + 1 - i }))).Named("r")
		}},
		"principals": {1000, func(n int) policy.Rule {
			return reads.To(numbered(n-1, func(i int) policy.Principal { return policy.User(user(i)) })...).To(bob).Named("r")
		}},
		"name": {512, func(n int) policy.Rule { return reads.To(bob).Named(strings.Repeat("n", n)) }},
	} {
		t.Run(name, func(t *testing.T) {
			fixture.EachWith(t, only(&Memo{}), func(t *testing.T, w *fixture.World) {
				w.Must(w.System.Create(&Memo{ID: 1}).Error)
				_, err := acl.AddRule(w.System, &Memo{}, c.rule(c.limit+1))
				refused(t, err, policy.ErrInvalid, strconv.Itoa(c.limit))
				refused(t, w.Database.Open(t, nil).Use(gormplugin.New(withRules(c.rule(c.limit+1)).Policy...)), policy.ErrInvalid, strconv.Itoa(c.limit))
				w.Sees(w.As("bob").Model(&Memo{}), "id")
				storeRule(w, w.System, &Memo{}, c.rule(c.limit))
				w.Sees(w.As("bob").Model(&Memo{}), "id", "1")
			})
		})
	}
}

func TestGroupsOfASubjectAreAllCountedOrRefused(t *testing.T) {
	const limit = 10000
	fixture.EachWith(t, only(&Memo{}), func(t *testing.T, w *fixture.World) {
		w.Must(w.System.Create(&Memo{ID: 1}).Error)
		w.Must(acl.AddPermission(w.System, &Memo{ID: 1}, policy.Group(strconv.Itoa(limit)), policy.Read))
		given := policy.Subject{ID: "carol", Groups: numbered(limit, strconv.Itoa)}
		w.Sees(subject(w, given).Model(&Memo{}), "id", "1")
		given.Roles = []string{"one more"}
		refused(t, subject(w, given).Find(&[]Memo{}).Error, policy.ErrInvalid, "10000")

		// One chain of nested groups.
		byHand(w, series(limit-1)+"INSERT INTO rowguard_members (member, container) SELECT 'group:' || i, 'group:' || (i + 1) FROM s", "ANALYZE rowguard_members")
		w.Must(acl.AddMember(w.System, policy.Group("1"), bob))
		w.Sees(w.As("bob").Model(&Memo{}), "id", "1")
		w.Must(acl.AddMember(w.System, policy.Role("one more"), bob))
		refused(t, w.As("bob").Find(&[]Memo{}).Error, policy.ErrInvalid, "10000")

		// A report on a group must not be cut short either.
		w.Must(acl.AddMember(w.System, policy.Group("1"), policy.Group("0")))
		w.Must(acl.AddMember(w.System, policy.Group("0"), policy.Group("-1")))
		_, err := acl.Rights(w.System, &Memo{}, policy.Group("-1"), acl.RightsQuery{})
		refused(t, err, policy.ErrInvalid, "10000")
	})
}

func TestTreeDepthHasNoLimit(t *testing.T) {
	bulky(t)
	const depth = 1200 // SQLite's own limits on depth are 1,000
	fixture.Each(t, func(t *testing.T, w *fixture.World) {
		byHand(w, series(depth)+"INSERT INTO folders (id, parent_id) SELECT i, nullif(i - 1, 0) FROM s", "ANALYZE folders")
		w.Must(acl.AddPermission(w.System, &folder{ID: 2}, alice, policy.Owner))
		leaf := &document{FolderID: new(int64(depth))}
		w.Must(w.System.Create(leaf).Error)
		counts(w, w.As("alice").Model(&folder{}), depth-1)
		e, err := engine.Of(w.DB)
		w.Must(err)
		for _, shape := range plan.Shapes() {
			e.Env.Force(shape)
			counts(w, w.As("alice").Model(&document{}), 1)
			counts(w, w.As("bob").Model(&document{}), 0)
		}
		affects(w, w.As("alice").Model(leaf).Update("title", "deep"), 1)
		w.Must(w.System.Delete(&folder{ID: 3}).Error)
		counts(w, w.As("alice").Model(&document{}), 0)
	})
}

func TestLongOrDeepSQLIsFilteredOrRefused(t *testing.T) {
	bulky(t)
	fixture.EachWith(t, only(&Memo{}), func(t *testing.T, w *fixture.World) {
		w.Must(w.As("alice").Create(&Memo{ID: 1}).Error)
		w.Must(w.As("bob").Create(&Memo{ID: 2}).Error)
		const head = "SELECT id FROM memos WHERE "
		shallow := w.Database.Name == "sqlite" && testdb.FixedParser(t) // Its own limit is lower than rowguard's.
		stated := map[int]string{200: "200", 16 << 20: "16 MiB"}
		for limit, text := range map[int]func(n int) string{
			200:      func(n int) string { return head + strings.Repeat("(", n) + "id > 0" + strings.Repeat(")", n) },
			16 << 20: func(n int) string { return head + "title <> '" + strings.Repeat("x", n-len(head)-11) + "'" },
		} {
			var ids []int
			allowed := limit
			if shallow && limit == 200 {
				allowed = 50
			}
			if w.Must(w.As("alice").Raw(text(allowed)).Scan(&ids).Error); fmt.Sprint(ids) != "[1]" {
				t.Fatalf("at the limit of %d: ids = %v", limit, ids)
			}
			refused(t, w.As("alice").Raw(text(limit+1)).Scan(&ids).Error, policy.ErrUnsupportedSQL, stated[limit])
		}
		refused(t, w.As("alice").Raw(head+strings.Repeat("(", 1<<20)).Scan(new(int)).Error, policy.ErrUnsupportedSQL)
		nested, levels := "SELECT id FROM memos", 20
		if shallow {
			levels = 4
		}
		for range levels {
			nested = "SELECT id FROM memos WHERE id IN (" + nested + ")"
		}
		w.Sees(w.As("alice").Raw(nested), "id", "1")
	})
}

func TestGoCheckRunsOverAllCandidatesOrRefuses(t *testing.T) {
	const limit = 10000
	even := policy.Protect(&Memo{}).Custom(func(_ context.Context, r policy.Request) (bool, error) { return r.Row.(*Memo).ID%2 == 0, nil })
	fixture.EachWith(t, fixture.Options{Models: []any{&Memo{}}, Policy: []*policy.Entity{even}}, func(t *testing.T, w *fixture.World) {
		byHand(w, series(limit+1)+"INSERT INTO memos (id, title) SELECT i, '' FROM s")
		counts(w, w.As("bob").Model(&Memo{}).Where("id <= ?", limit), limit/2)
		refused(t, w.As("bob").Limit(1).Find(&[]Memo{}).Error, policy.ErrUnsupportedSQL, "10000", "CustomSQL")
	})
}

func TestImportAtTheSizeLimitIsReadAndOnePastItIsRefused(t *testing.T) {
	bulky(t)
	fixture.Each(t, func(t *testing.T, w *fixture.World) {
		padded := func(size int) error {
			_, err := acl.ImportRules(w.System, strings.NewReader(twoRules+strings.Repeat(" ", size-len(twoRules))), acl.ImportOptions{})
			return err
		}
		w.Unchanged(policy.ErrInvalid, func() error { return padded(16<<20 + 1) })
		w.Must(padded(16 << 20))
		counts(w, w.System.Table("rowguard_rules"), 2)
	})
}
