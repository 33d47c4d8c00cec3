package observe_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

type (
	// Author has a field that only its own user and the role hr may read.
	Author struct {
		ID     int64
		Login  string
		Salary *int64
	}
	// Shelf is behind a tenant wall, and can be read by its keepers.
	Shelf struct {
		ID      int64
		Org     string
		Keepers []Keeper
	}
	Keeper struct {
		ID, ShelfID int64
		Login       string
	}
	// Book is shared by grants, unless it is banned.
	Book struct {
		ID       int64
		Title    string
		Banned   bool
		AuthorID int64
		Author   *Author
		Genres   []Genre `gorm:"many2many:book_genres"`
	}
	// Genre is not protected.
	Genre struct{ ID int64 }
)

func entities() []*policy.Entity {
	mine := policy.Eq("Login", policy.CurrentUser)
	return []*policy.Entity{
		policy.Protect(&Author{}).Rules(
			policy.Allow(policy.Read).To(policy.Role("staff"), policy.Role("hr")),
			policy.Allow(policy.Read).To(policy.Authenticated).When(mine),
			policy.Deny(policy.Read).Columns("Salary").Unless(mine).Except(policy.Role("hr"))),
		policy.Protect(&Shelf{}).Tenant("Org", policy.Attr("org")).Rules(
			policy.Allow(policy.Read).To(policy.Role("staff"), policy.Role("hr")),
			policy.Allow(policy.Read).To(policy.Authenticated).When(policy.Has("Keepers", mine))),
		policy.Protect(&Book{}).InstanceLevel().Rules(
			policy.Allow(policy.Read).To(policy.Role("staff")),
			policy.Deny(policy.Read).When(policy.Eq("Banned", true)).Except(policy.Role("hr"))),
	}
}

// library has three authors, three shelves and four books. ann owns every book, and bob may read the second and third.
type library struct {
	*fixture.World
	t      *testing.T
	log    bytes.Buffer
	events []gormplugin.Event
	// tables are the protected ones.
	tables []string
}

func (l *library) logger() *slog.Logger { return slog.New(slog.NewTextHandler(&l.log, nil)) }

func newLibrary(t *testing.T, d testdb.Database, o fixture.Options) *library {
	l := &library{t: t, tables: []string{"authors", "shelves", "books"}}
	o.Guard.Logger = l.logger()
	if o.Guard.OnDenial == nil {
		o.Guard.OnDenial = func(_ context.Context, e gormplugin.Event) { l.events = append(l.events, e) }
	}
	l.World = fill(t, d, o)
	l.log.Reset()
	return l
}

func fill(tb testing.TB, d testdb.Database, o fixture.Options) *fixture.World {
	o.Guard.Observe = o.Guard.ObserveModels == nil
	if o.Models = []any{&Author{}, &Shelf{}, &Keeper{}, &Genre{}, &Book{}}; o.Policy == nil {
		o.Policy = entities()
	}
	w := fixture.New(tb, d, o)
	w.Must(w.System.Create([]Author{{1, "ann", new(int64(71001))}, {2, "bob", new(int64(73002))}, {3, "cy", new(int64(72003))}}).Error)
	w.Must(w.System.Create([]Shelf{{1, "north", []Keeper{{Login: "bob"}}}, {2, "north", nil}, {3, "south", []Keeper{{Login: "bob"}}}}).Error)
	books := []Book{
		{ID: 1, Title: "secret-d", AuthorID: 1, Genres: []Genre{{1}}}, {ID: 2, Title: "secret-c", AuthorID: 2, Genres: []Genre{{1}}},
		{ID: 3, Title: "secret-b", AuthorID: 3}, {ID: 4, Title: "secret-a", AuthorID: 1, Banned: true},
	}
	w.Must(w.System.Create(books).Error)
	for _, b := range books {
		w.Must(acl.AddPermission(w.System, &Book{ID: b.ID}, policy.User("ann"), policy.Owner))
		if b.ID == 2 || b.ID == 3 {
			w.Must(acl.AddPermission(w.System, &Book{ID: b.ID}, policy.User("bob"), policy.Read))
		}
	}
	return w
}

func eachLibrary(t *testing.T, o fixture.Options, test func(l *library)) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) { test(newLibrary(t, d, o)) })
}

// subjects are all of the northern tenant. Only shelf 3 is hidden from ann.
var subjects = map[string]policy.Subject{
	"ann": {ID: "ann", Roles: []string{"hr"}, Attrs: map[string]any{"org": "north"}},
	"bob": {ID: "bob", Attrs: map[string]any{"org": "north"}},
	"cy":  {ID: "cy", Roles: []string{"staff"}, Attrs: map[string]any{"org": "north"}},
}

func as(db *gorm.DB, user string) *gorm.DB {
	return db.WithContext(policy.WithSubject(context.Background(), subjects[user]))
}

// found runs work, and describes what it has added to the summary, such as "changed Book 4>2".
func (l *library) found(work func()) string {
	type seen struct{ group, callers string }
	calls := map[seen]int64{}
	var lines []string
	for _, afterwards := range []bool{false, true} {
		if afterwards {
			work()
		}
		for _, f := range l.Guard.Observations().Findings {
			for _, c := range f.Chains {
				key := seen{fmt.Sprint(f.Route, f.Entity, f.Kind), fmt.Sprint(c.Callers)}
				if afterwards && c.Calls > calls[key] {
					lines = append(lines, fmt.Sprintf("%s %s %d>%d", f.Kind, f.Entity, c.Rows, c.EnforcedRows))
				}
				calls[key] = c.Calls
			}
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, ", ")
}

func (l *library) finds(want string, work func()) {
	l.t.Helper()
	if got := l.found(work); got != want {
		l.t.Errorf("found %q, want %q; the log:\n%s", got, want, &l.log)
	}
}

func (l *library) wantLogged(text string, lines int) {
	l.t.Helper()
	got := 0
	for line := range strings.Lines(l.log.String()) {
		if strings.Contains(line, text) {
			got++
		}
	}
	if got != lines {
		l.t.Errorf("%d lines have %q, want %d:\n%s", got, text, lines, &l.log)
	}
}

// list reads all four books.
func (l *library) list(db *gorm.DB) {
	l.t.Helper()
	l.Sees(db.Model(&Book{}), "id", "1", "2", "3", "4")
}

func (l *library) oneConnection() {
	pool, err := l.DB.DB()
	l.Must(err)
	pool.SetMaxOpenConns(1)
}
