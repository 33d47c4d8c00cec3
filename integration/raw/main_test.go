package raw

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

// A Board has an owner, and gives to its cards.
type Board struct {
	ID     int64
	Name   string `gorm:"unique"`
	Cards  []Card
	Labels []Label `gorm:"many2many:board_labels"`
}

type Card struct {
	ID        int64
	BoardID   *int64 `gorm:"index"`
	Text      string
	Votes     int64
	UpdatedAt time.Time
	DeletedAt gorm.DeletedAt
}

// A Label is not protected.
type Label struct {
	ID   int64
	Name string
}

// An Account is behind a tenant wall. Its pin is hidden from all but its user, and its rank cannot be set.
type Account struct {
	ID     int64
	Org    int64
	UserID string
	Name   string `gorm:"index:named"`
	Pin    string
	Rank   string
}

func allow(permissions ...policy.Permission) policy.Rule {
	return policy.Allow(permissions...).To(policy.Authenticated)
}

func options() fixture.Options {
	return fixture.Options{Models: []any{&Board{}, &Card{}, &Label{}, &Account{}}, Policy: []*policy.Entity{
		policy.Protect(&Board{}).InstanceLevel().Propagate("Cards").Rules(allow(policy.Create), allow(policy.Read).When(policy.Eq("Name", "open"))),
		policy.Protect(&Card{}).Rules(allow(policy.Update).When(policy.Holds(policy.Read)).Columns("Votes")),
		policy.Protect(&Account{}).Tenant("Org", policy.Attr("org")).Rules(allow(policy.FullControl),
			policy.Deny(policy.Read).Columns("Pin").Unless(policy.Eq("UserID", policy.CurrentUser)),
			policy.Deny(policy.Create, policy.Update).Columns("Rank")),
	}}
}

func as(db *gorm.DB, user string) *gorm.DB {
	return db.WithContext(policy.WithSubject(context.Background(), policy.Subject{ID: user, Attrs: map[string]any{"org": 1}}))
}

// seed gives ann board 11 to own, board 12 to read, and no sight of board 13. Each has one card.
func seed(w *fixture.World) {
	w.Must(as(w.DB, "ann").Create(&Board{ID: 11, Name: "own", Cards: []Card{{ID: 11, Text: "mine"}}}).Error)
	w.Must(as(w.DB, "bob").Create([]Board{{ID: 12, Name: "open", Cards: []Card{{ID: 12, Text: "shown"}}}, {ID: 13, Name: "closed", Cards: []Card{{ID: 13, Text: "secret"}}}}).Error)
	w.Must(w.System.Create(&Label{ID: 11, Name: "red"}).Error)
	w.Must(w.System.Create([]Account{{11, 1, "ann", "a", "1111", ""}, {12, 1, "bob", "b", "secret", ""}, {13, 2, "cy", "secret", "secret", ""}}).Error)
	if w.Database.Name == "postgres" {
		w.Must(w.System.Exec("SELECT setval(oid, 100) FROM pg_class WHERE relkind = 'S' AND relnamespace = current_schema::regnamespace").Error)
	}
}

func each(t *testing.T, test func(t *testing.T, w *fixture.World)) {
	fixture.EachWith(t, options(), func(t *testing.T, w *fixture.World) { seed(w); test(t, w) })
}

// stored reads past the guard, on the handle's own connection.
func stored(t *testing.T, db *gorm.DB, query string) string {
	t.Helper()
	res, err := conn.Read(db.Statement.ConnPool.QueryContext(t.Context(), query))
	if err != nil {
		t.Fatal(err)
	}
	return lines(res)
}

func lines(res *conn.Result) string {
	var all []string
	for _, row := range res.Rows {
		fields := make([]string, len(row))
		for i := range row {
			fields[i] = row.Text(i)
		}
		all = append(all, strings.Join(fields, "/"))
	}
	slices.Sort(all)
	return strings.Join(all, " ")
}

// example is a statement of ann's. sql may start with "postgres: " or "sqlite: ".
type example struct {
	sql  string
	args []any
	// fails is its error, which says want. Otherwise want is what the query then finds or, without one, what the statement returns.
	fails      error
	then, want string
}

func gives(sql, then, want string, args ...any) example {
	return example{sql: sql, args: args, then: then, want: want}
}

func returns(sql, want string, args ...any) example { return gives(sql, "", want, args...) }

func denied(sql string, args ...any) example {
	return example{sql: sql, args: args, fails: policy.ErrForbidden}
}

func refused(sql, fix string) example {
	return example{sql: sql, fails: policy.ErrUnsupportedSQL, want: fix}
}

// try runs each example on the seeded data. One that fails is run outside a transaction, and must change nothing.
func try(t *testing.T, examples ...example) {
	each(t, func(t *testing.T, w *fixture.World) {
		before := w.Dump()
		for _, e := range examples {
			if only, rest, found := strings.Cut(e.sql, ": "); found && !strings.Contains(only, " ") {
				if e.sql = rest; only != w.Database.Name {
					continue
				}
			}
			if e.fails == nil {
				e.succeed(t, w)
				continue
			}
			res := as(w.DB, "ann").Exec(e.sql, e.args...)
			if text := fmt.Sprint(res.Error); !errors.Is(res.Error, e.fails) || !strings.Contains(text, e.want) || strings.Contains(text, "secret") || res.RowsAffected != 0 {
				t.Errorf("%s\n got %d rows and %v\n want %v with %q", e.sql, res.RowsAffected, res.Error, e.fails, e.want)
			}
			if after := w.Dump(); after != before {
				t.Fatalf("%s\n changed\n%s\n to\n%s", e.sql, before, after)
			}
		}
	})
}

func (e example) succeed(t *testing.T, w *fixture.World) {
	tx := as(w.DB, "ann").Begin()
	defer tx.Rollback()
	res, err := conn.Read(tx.Raw(e.sql, e.args...).Rows())
	if err != nil {
		t.Errorf("%s\n failed: %v", e.sql, err)
		return
	}
	got := lines(res)
	if e.then != "" {
		got = stored(t, tx, e.then)
	}
	if got != e.want {
		t.Errorf("%s\n got  %q\n want %q", e.sql, got, e.want)
	}
}
