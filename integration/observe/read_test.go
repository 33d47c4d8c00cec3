package observe_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strings"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// read gives its answer, or its error, as text.
type read func(db *gorm.DB) string

func into[T any](call func(db *gorm.DB, dest *T) *gorm.DB) read {
	return func(db *gorm.DB) string {
		var dest T
		err := call(db, &dest).Error
		text, _ := json.Marshal(dest) // the models are plain data
		return fmt.Sprint(string(text), err)
	}
}

func raw(sql string, args ...any) read {
	return into(func(db *gorm.DB, rows *[]map[string]any) *gorm.DB { return db.Raw(sql, args...).Scan(rows) })
}

func books(query func(db *gorm.DB) *gorm.DB) read {
	return into(func(db *gorm.DB, rows *[]Book) *gorm.DB { return query(db).Find(rows) })
}

func TestEachChangedReadIsReportedAndGetsItsWholeAnswer(t *testing.T) {
	count := into(func(db *gorm.DB, n *int64) *gorm.DB { return db.Model(&Book{}).Count(n) })
	cases := []struct {
		name, user string
		read       read
		want       string
	}{
		{"a list", "bob", raw("SELECT * FROM books"), "changed Book 4>2"},
		{"a list that stays", "ann", raw("SELECT * FROM books"), ""},
		{"a list of readable rows", "bob", raw("SELECT * FROM books WHERE id IN (2, 3)"), ""},
		{"no rows", "bob", raw("SELECT * FROM books WHERE id = 9"), ""},
		{"a count", "bob", count, "changed Book 4>2"},
		{"a count that stays", "ann", count, ""},
		{"a count beside a value", "cy", raw("SELECT count(*) AS n FROM keepers UNION SELECT salary FROM authors WHERE salary > 0 ORDER BY 1 DESC LIMIT 1"), "changed Author 1>1"},
		{"a sum", "bob", raw("SELECT sum(id) AS n FROM books"), "changed Book 1>1"},
		{"a maximum that hidden rows do not reach", "bob", raw("SELECT max(author_id) AS n FROM books"), ""},
		{"distinct values that stay", "cy", raw("SELECT DISTINCT author_id FROM books ORDER BY 1"), ""},
		{"groups", "cy", raw("SELECT author_id, count(*) AS n FROM books GROUP BY 1 ORDER BY 1"), "changed Book 3>3"},
		{"a window", "cy", raw("SELECT id, count(*) OVER (PARTITION BY author_id) AS n FROM books ORDER BY id LIMIT 1"), "changed Book 1>1"},
		{"a page with other rows", "bob", books(func(db *gorm.DB) *gorm.DB { return db.Order("id").Limit(2) }), "changed Book 2>2"},
		{"a page that a hidden row shifts", "bob", books(func(db *gorm.DB) *gorm.DB { return db.Order("id").Offset(1).Limit(1) }), "changed Book 1>1"},
		{"a page before the hidden row", "cy", books(func(db *gorm.DB) *gorm.DB { return db.Order("id").Limit(3) }), ""},
		{"a first row that is another", "bob", into(func(db *gorm.DB, b *Book) *gorm.DB { return db.First(b) }), "changed Book 1>1"},
		{"a lookup", "bob", into(func(db *gorm.DB, b *Book) *gorm.DB { return db.First(b, 1) }), "denied Book 1>0"},
		{"a count by key", "bob", raw("SELECT count(*) AS n FROM books WHERE id = 1"), "denied Book 1>0"},
		{"a preload", "bob", books(func(db *gorm.DB) *gorm.DB { return db.Where("id IN (2, 3)").Preload("Author") }), "changed Author 2>1"},
		{"a join table", "bob", raw("SELECT * FROM book_genres"), "changed Book 2>1"},
		{"a join, by its far side", "bob", books(func(db *gorm.DB) *gorm.DB { return db.Joins("Author").Where("books.id IN (2, 3)") }), "changed Author 2>2"},
		{"a join, by both sides", "bob", books(func(db *gorm.DB) *gorm.DB { return db.InnerJoins("Author") }), "changed Author 4>1, changed Book 4>1"},
		{"a join that stays", "bob", books(func(db *gorm.DB) *gorm.DB { return db.Joins("Author").Where("books.id = 2") }), ""},
		{"a subquery", "bob", into(func(db *gorm.DB, k *[]Keeper) *gorm.DB {
			return db.Where("shelf_id IN (?)", db.Model(&Book{}).Select("id")).Find(k)
		}), "changed Book 2>1"},
		{"more rows", "bob", raw("SELECT id FROM keepers WHERE NOT EXISTS (SELECT 1 FROM books WHERE books.id = shelf_id)"), "changed Book 0>1"},
		{"a CTE, a semicolon and a comment", "bob", raw("WITH b AS (SELECT id FROM books WHERE id > ?) SELECT * FROM b -- all\n;", 1), "changed Book 3>2"},
		{"a union", "bob", raw("SELECT id FROM books UNION SELECT id FROM keepers ORDER BY 1"), "changed Book 4>3"},
		{"a lock", "bob", books(func(db *gorm.DB) *gorm.DB {
			return db.Clauses(clause.Locking{Strength: "UPDATE", Options: "NOWAIT"}).Order("id").Limit(3)
		}), "changed Book 3>2"},
		{"a Deny", "cy", raw("SELECT id FROM books"), "changed Book 4>3"},
		{"a tenant wall", "cy", raw("SELECT id FROM shelves"), "changed Shelf 3>2"},
		{"a Has", "bob", raw("SELECT id FROM shelves WHERE org = 'north'"), "changed Shelf 2>1"},
		{"a hidden field", "cy", raw("SELECT * FROM authors"), "changed Author 3>3"},
		{"a hidden field that is not used", "cy", raw("SELECT login FROM authors ORDER BY id"), ""},
		{"a field that is shown", "cy", raw("SELECT * FROM authors WHERE id = 3"), ""},
		{"a condition on a hidden field", "cy", raw("SELECT id FROM authors WHERE salary > 0"), "changed Author 3>1"},
		{"a test for its absence", "cy", raw("SELECT max(id) AS n FROM authors WHERE salary IS NULL"), "changed Author 1>1"},
		{"an order by a hidden field", "cy", raw("SELECT id FROM authors ORDER BY salary"), "changed Author 3>3"},
		{"an order without a limit, by hidden rows", "bob", raw("SELECT id FROM keepers ORDER BY (SELECT count(*) FROM books WHERE books.id = shelf_id) DESC, id"), "changed Book 2>2"},
	}
	eachLibrary(t, fixture.Options{}, func(l *library) {
		l.oneConnection()
		for _, c := range cases {
			want := c.read(l.System)
			got := l.found(func() {
				if got := c.read(as(l.DB, c.user)); got != want || !strings.HasSuffix(got, "<nil>") {
					l.t.Errorf("%s: the answer is %s, want %s", c.name, got, want)
				}
			})
			if got != c.want {
				l.t.Errorf("%s: found %q, want %q", c.name, got, c.want)
			}
		}
		summary, err := json.Marshal(l.Guard.Observations())
		l.Must(err)
		for _, value := range []string{"secret", "north", "=71001", " 71001"} {
			if strings.Contains(l.log.String()+string(summary), value) {
				l.t.Errorf("%q is in the log or the summary", value)
			}
		}
		if !strings.Contains(l.log.String(), "rows=4 enforced_rows=2") {
			l.t.Errorf("the log lacks the numbers of rows:\n%s", &l.log)
		}
		if len(l.events) != 2 || !errors.Is(l.events[0].Err, policy.ErrForbidden) || !l.events[0].Observed {
			l.t.Errorf("OnDenial got %v, want only the two lookups", l.events)
		}
	})
}

// randomRead has a total order, so its answer does not depend on the plan.
func randomRead(r *rand.Rand) string {
	pick := func(choices ...string) string { return choices[r.IntN(len(choices))] }
	return fmt.Sprintf("SELECT %s FROM books b %s authors a ON a.id = b.author_id WHERE %s %s %s ORDER BY 1 %s, 2 %s",
		pick("b.id AS x, b.title AS y", "b.id AS x, a.login AS y", "a.salary AS x, b.id AS y", "DISTINCT a.id AS x, 0 AS y", "count(*) AS x, max(a.salary) AS y"),
		pick("JOIN", "LEFT JOIN"), pick("b.id > 0", "b.id = 2", "b.id IN (2, 3)", "NOT b.banned", "a.salary > 72000", "a.login IS NULL"), pick("AND", "AND", "OR"),
		pick("b.id > 1", "b.id = 2", "b.id IN (SELECT id FROM shelves)", "NOT EXISTS (SELECT 1 FROM shelves s WHERE s.id = b.id)"),
		pick("", "DESC"), pick("", "LIMIT 1", "LIMIT 2 OFFSET 1"))
}

func TestAReadIsReportedExactlyWhenAnEnforcingGuardAnswersDifferently(t *testing.T) {
	for name, observed := range map[string][]any{"all observed": nil, "books enforced": {&Author{}, &Shelf{}}, "books observed": {&Book{}}} {
		t.Run(name, func(t *testing.T) {
			eachLibrary(t, fixture.Options{Guard: gormplugin.Config{ObserveModels: observed}}, func(l *library) {
				enforced := l.Database.Open(l.t, nil)
				l.Must(enforced.Use(gormplugin.NewWithConfig(gormplugin.Config{Logger: slog.New(slog.DiscardHandler)}, entities()...)))
				r, outcomes := rand.New(rand.NewPCG(7, 14)), map[bool]int{}
				for range 60 {
					sql, user := randomRead(r), []string{"ann", "bob", "cy"}[r.IntN(3)]
					var now string
					found := l.found(func() { now = raw(sql)(as(l.DB, user)) })
					later := raw(sql)(as(enforced, user))
					if outcomes[now != later]++; now != later != (found != "") || strings.Contains(found, "not compared") || !strings.HasSuffix(now, "<nil>") {
						l.t.Errorf("%s: %s\ngives %s\nand would give %s\nbut found %q", user, sql, now, later, found)
					}
				}
				if outcomes[true] < 5 || outcomes[false] < 5 {
					l.t.Errorf("too few of one outcome: %v", outcomes)
				}
			})
		})
	}
}

func TestWhatAStatementLeavesToThePlanIsNoChange(t *testing.T) {
	// Through the index on the rule's column, rows come in another order than in the table.
	byTitle := policy.Protect(&Book{}).InstanceLevel().Rules(
		policy.Allow(policy.Read).To(policy.Authenticated).When(policy.In("Title", "secret-a", "secret-b", "secret-c", "secret-d")))
	eachLibrary(t, fixture.Options{}, func(l *library) {
		l.Must(l.System.Exec("CREATE INDEX books_title ON books (title)").Error)
		l.DB = l.Database.Open(l.t, nil)
		l.Guard = gormplugin.NewWithConfig(gormplugin.Config{Observe: true, Logger: slog.New(slog.DiscardHandler)}, byTitle)
		l.Must(l.DB.Use(l.Guard))
		l.oneConnection()
		if l.Database.Name == "postgres" {
			l.Must(l.DB.Exec("SET enable_seqscan = off").Error)
			l.Must(l.DB.Exec("SET enable_bitmapscan = off").Error)
		}
		for _, sql := range []string{"SELECT * FROM books", "SELECT * FROM books LIMIT 1", "SELECT * FROM books ORDER BY banned"} {
			l.finds("", func() { raw(sql)(as(l.DB, "cy")) })
		}
	})
}

func TestACustomCheckIsTriedAsEnforcementWouldRunIt(t *testing.T) {
	var root *gorm.DB
	all := entities()
	// A shelf can be read if the book with its number can.
	all[1] = policy.Protect(&Shelf{}).Custom(func(ctx context.Context, r policy.Request) (bool, error) {
		var n int64
		err := root.WithContext(ctx).Model(&Book{}).Where("id = ?", r.Row.(*Shelf).ID).Count(&n).Error
		return n > 0, err
	})
	eachLibrary(t, fixture.Options{Policy: all}, func(l *library) {
		root = l.DB
		l.oneConnection()
		l.finds("", func() { l.Sees(as(l.DB, "ann").Model(&Shelf{}), "id", "1", "2", "3") })
		l.finds("changed Shelf 3>2", func() { l.Sees(as(l.DB, "bob").Model(&Shelf{}), "id", "1", "2", "3") })
	})
}

func TestAnAnswerFromACacheIsReportedAsTheRefusalThatItWouldBe(t *testing.T) {
	l := newLibrary(t, testdb.SQLite(t), fixture.Options{})
	hit := errors.New("a hit")
	l.Must(l.DB.Callback().Query().Before("gorm:query").Register("cache:before", func(tx *gorm.DB) {
		tx.Statement.ReflectValue.FieldByName("Title").SetString("cached")
		tx.Error = hit
	}))
	l.Must(l.DB.Callback().Query().After("gorm:after_query").Register("cache:after", func(tx *gorm.DB) { tx.Error = nil }))
	l.finds("refused Book 0>0", func() {
		var b Book
		if l.Must(as(l.DB, "ann").Find(&b).Error); b.Title != "cached" {
			t.Errorf("got %+v, want the cache's answer", b)
		}
	})
}
