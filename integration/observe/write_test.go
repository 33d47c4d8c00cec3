package observe_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

// writable is a policy under which cy, who is staff, may write much but not everything.
func writable() []*policy.Entity {
	staff, mine := policy.Role("staff"), policy.Eq("Login", policy.CurrentUser)
	return []*policy.Entity{
		policy.Protect(&Author{}).Rules(
			policy.Allow(policy.FullControl).To(staff),
			policy.Deny(policy.Read).Columns("Salary").Unless(mine)),
		policy.Protect(&Shelf{}).Tenant("Org", policy.Attr("org")).Rules(
			policy.Allow(policy.Create, policy.Update).To(staff),
			policy.Allow(policy.Delete).To(policy.Authenticated).When(policy.Has("Keepers", mine))),
		policy.Protect(&Book{}).InstanceLevel().Rules(
			policy.Allow(policy.FullControl).To(staff),
			policy.Deny(policy.Read).When(policy.Eq("Banned", true)),
			policy.Deny(policy.Create, policy.Update).Columns("Banned"),
			policy.Deny(policy.Update).After(policy.Eq("Title", ""))),
	}
}

type writeCase struct {
	name, user, want string
	call             func(db *gorm.DB) *gorm.DB
}

// outcome makes a call and undoes it. It returns all that the caller could tell of it.
func (l *library) outcome(db *gorm.DB, call func(db *gorm.DB) *gorm.DB) string {
	tx := db.Begin()
	defer tx.Rollback()
	res := call(tx)
	model, err := json.Marshal(res.Statement.Model)
	l.Must(err)
	text := fmt.Sprintln(res.Error, res.RowsAffected, string(model))
	for _, table := range l.tables {
		text += raw("SELECT * FROM " + table + " ORDER BY 1, 2")(tx.WithContext(policy.AsSystem(context.Background())))
	}
	return text
}

// checkWrites holds that each write does what it does for the system, and is reported exactly if an enforcing guard would differ.
func checkWrites(t *testing.T, cases []writeCase) {
	eachLibrary(t, fixture.Options{Policy: writable()}, func(l *library) {
		enforced := l.Database.Open(l.t, nil)
		l.Must(enforced.Use(gormplugin.NewWithConfig(gormplugin.Config{Logger: slog.New(slog.DiscardHandler)}, writable()...)))
		for _, c := range cases {
			var now string
			if found := l.found(func() { now = l.outcome(as(l.DB, c.user), c.call) }); found != c.want {
				l.t.Errorf("%s: found %q, want %q", c.name, found, c.want)
			}
			if plain := l.outcome(l.System, c.call); now != plain || now[:5] != "<nil>" {
				l.t.Errorf("%s: observed, it gives\n%s\nand for the system\n%s", c.name, now, plain)
			}
			if later := l.outcome(as(enforced, c.user), c.call); (later != now) != (c.want != "") {
				l.t.Errorf("%s: observed, it gives\n%s\nand enforced\n%s", c.name, now, later)
			}
		}
	})
}

func TestAWriteIsReportedExactlyWhenEnforcementWouldTreatItDifferently(t *testing.T) {
	const (
		changed, unsure         = "changed Author 0>0", "not compared Author 0>0"
		deniedBook, deniedShelf = "denied Book 0>0", "denied Shelf 0>0"
	)
	update := func(model func() any, column string, value any) func(*gorm.DB) *gorm.DB {
		return func(db *gorm.DB) *gorm.DB { return db.Model(model()).Update(column, value) }
	}
	book := func(id int64) func() any { return func() any { return &Book{ID: id} } }
	author := func(id int64) func() any { return func() any { return &Author{ID: id} } }
	returning := func(id int64, login string) func(*gorm.DB) *gorm.DB {
		return func(db *gorm.DB) *gorm.DB {
			return db.Model(&Author{ID: id}).Clauses(clause.Returning{}).Update("login", login)
		}
	}
	checkWrites(t, []writeCase{
		{"a permitted update", "cy", "", update(book(1), "title", "new")},
		{"a row that a Deny hides", "cy", deniedBook, update(book(4), "title", "new")},
		{"a column that cannot change", "cy", deniedBook, update(book(1), "banned", true)},
		{"that column, left as it is", "cy", "", update(book(1), "banned", false)},
		{"a refused outcome", "cy", deniedBook, update(book(1), "title", "")},
		{"a column that an insert cannot set", "cy", deniedBook, func(db *gorm.DB) *gorm.DB { return db.Create(&Book{ID: 9, AuthorID: 3, Banned: true}) }},
		{"an insert behind the wall", "cy", "", func(db *gorm.DB) *gorm.DB { return db.Create(&Shelf{ID: 9, Org: "north"}) }},
		{"an insert across the wall", "cy", deniedShelf, func(db *gorm.DB) *gorm.DB { return db.Create(&Shelf{ID: 9, Org: "south"}) }},
		{"a move across the wall", "cy", deniedShelf, update(func() any { return &Shelf{ID: 1} }, "org", "south")},
		{"a delete without a related row", "bob", deniedShelf, func(db *gorm.DB) *gorm.DB { return db.Delete(&Shelf{ID: 2}) }},
		{"a hidden field that is set", "cy", "", update(author(1), "salary", 5)},
		{"a hidden field that is cleared", "cy", changed, update(author(1), "salary", nil)},
		{"a shown field that is cleared", "cy", "", update(author(3), "salary", nil)},
		{"a Save without the hidden field", "cy", changed, func(db *gorm.DB) *gorm.DB { return db.Save(&Author{ID: 1, Login: "ann"}) }},
		{"an upsert without it", "cy", changed, func(db *gorm.DB) *gorm.DB { return db.Save(&[]Author{{ID: 1, Login: "ann"}, {ID: 3, Login: "cy"}}) }},
		{"an upsert without it where it is shown", "cy", "", func(db *gorm.DB) *gorm.DB {
			return db.Save(&[]Author{{1, "ann", new(int64(5))}, {ID: 3, Login: "cy"}, {ID: 9}})
		}},
		{"a sum with a hidden field", "cy", unsure, update(author(1), "salary", gorm.Expr("salary + 1"))},
		{"a sum with a shown field", "cy", "", update(author(3), "salary", gorm.Expr("salary + 1"))},
		{"a condition on a hidden field", "cy", unsure, func(db *gorm.DB) *gorm.DB { return db.Model(&Author{}).Where("salary > 0").Update("login", "x") }},
		{"a returned field that is shown", "cy", "", returning(3, "cy")},
		{"a returned field that is hidden", "cy", unsure, returning(1, "anne")},
	})
}

func TestAnObservedInsertStillGetsItsTenant(t *testing.T) {
	eachLibrary(t, fixture.Options{Policy: writable()}, func(l *library) {
		l.finds("", func() { l.Must(as(l.DB, "cy").Create(&Shelf{ID: 9}).Error) })
		l.Sees(l.System.Model(&Shelf{}).Where("id = 9"), "org", "north")
	})
}

func exec(sql string) func(*gorm.DB) *gorm.DB {
	return func(db *gorm.DB) *gorm.DB { return db.Exec(sql) }
}

func TestARawWriteIsObservedLikeGORMsOwn(t *testing.T) {
	const fromKeepers = "INSERT INTO authors (id, login) SELECT id, login FROM keepers WHERE true ON CONFLICT (id) DO UPDATE SET "
	checkWrites(t, []writeCase{
		{"a permitted update", "cy", "", exec("UPDATE books AS b SET title = b.title || '!' WHERE b.id < 4")},
		{"an update of a hidden row", "cy", "denied Book 0>0", exec("UPDATE books SET title = 'all'")},
		{"a column that cannot change", "cy", "denied Book 0>0", exec("UPDATE books SET banned = true WHERE id = 1")},
		{"a permitted delete", "cy", "", exec("DELETE FROM books WHERE id = 3")},
		{"a denied delete", "bob", "denied Book 0>0", exec("DELETE FROM books WHERE id = 3")},
		{"a permitted insert", "cy", "", exec("INSERT INTO shelves VALUES (9, 'north')")},
		{"a denied insert", "cy", "denied Shelf 0>0", exec("INSERT INTO shelves VALUES (8, 'north'), (9, 'south')")},
		{"a copy of readable rows", "cy", "", exec("INSERT INTO authors (id, login) SELECT id + 10, title FROM books WHERE id < 4")},
		{"a copy of hidden rows", "cy", "not compared Book 0>0", exec("INSERT INTO authors (id, login) SELECT id + 10, title FROM books")},
		{"a copy through a CTE", "cy", "not compared Book 0>0", exec("WITH b AS (SELECT * FROM books) INSERT INTO authors (id, login) SELECT id + 10, title FROM b")},
		{"a copy of a hidden field", "cy", "not compared Author 0>0", exec("INSERT INTO shelves (id, org) SELECT coalesce(salary, id + 10), 'north' FROM authors")},
		{"a denied upsert", "cy", "denied Book 0>0", exec("INSERT INTO books (id, author_id) VALUES (4, 1) ON CONFLICT (id) DO UPDATE SET title = 'met'")},
		{"an upsert from a query", "cy", "", exec(fromKeepers + "login = excluded.login")},
		{"one that clears a hidden field", "cy", "not compared Author 0>0", exec(fromKeepers + "salary = excluded.salary")},
		{"a hidden field that is cleared", "cy", "changed Author 0>0", exec("UPDATE authors SET salary = NULL")},
		{"one that an expression clears", "cy", "not compared Author 0>0", exec("UPDATE authors SET salary = nullif(id, 1) WHERE id = 1")},
		{"a shown one that it clears", "cy", "", exec("UPDATE authors SET salary = nullif(id, 3) WHERE id = 3")},
	})
}

func TestARefusalThatOnlyAFilterWouldBringIsReported(t *testing.T) {
	eachLibrary(t, fixture.Options{Policy: writable()}, func(l *library) {
		const sql = "UPDATE authors SET login = login WHERE id = 3 AND EXISTS (SELECT 1 FROM (SELECT 1) d WHERE salary > 0)"
		l.finds("refused Author 0>0", func() {
			if res := as(l.DB, "cy").Exec(sql); res.Error != nil || res.RowsAffected != 1 {
				l.t.Errorf("%d rows, %v", res.RowsAffected, res.Error)
			}
		})
	})
}
