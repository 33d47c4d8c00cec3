package engine_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	f "github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

type (
	Shelf struct {
		ID    int64
		Books []Book
	}
	Book struct {
		ID      int64
		ShelfID int64 `gorm:"index"`
		Title   string
		Note    *string
		Cover   []byte
	}
)

func libraryPolicy() []*policy.Entity {
	return []*policy.Entity{
		policy.Protect(&Shelf{}).InstanceLevel().Propagate("Books"),
		policy.Protect(&Book{}).InstanceLevel().Rules(policy.Allow(policy.Read).To(policy.Role("librarian"))),
	}
}

// tally counts the statements that are logged, which are all that rowguard and GORM send but BEGIN and COMMIT.
type tally struct {
	logger.Interface
	atomic.Int64
}

func (t *tally) Trace(context.Context, time.Time, func() (string, int64), error) { t.Add(1) }

// library has 3,000 books on 100 shelves. The group "readers" may read shelf 1, and "editors" may update shelf 2.
type library struct {
	*f.World
	sent *tally
	// elsewhere is the system in another process.
	elsewhere *gorm.DB
}

func newLibrary(t *testing.T, d testdb.Database) library {
	l := library{sent: &tally{Interface: logger.Discard}}
	l.World = f.New(t, d, f.Options{GORM: &gorm.Config{Logger: l.sent}, Models: []any{&Shelf{}, &Book{}}, Policy: libraryPolicy()})
	const numbers = "WITH RECURSIVE s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < 3000) "
	l.Must(l.System.Exec(numbers + "INSERT INTO shelves (id) SELECT n FROM s WHERE n <= 100").Error)
	l.Must(l.System.Exec(numbers + "INSERT INTO books (id, shelf_id, title) SELECT n, (n - 1) % 100 + 1, 'title ' || n FROM s").Error)
	l.Must(l.System.Exec("ANALYZE books").Error)
	l.Must(l.System.Exec("ANALYZE shelves").Error)
	l.Must(acl.AddPermission(l.System, &Shelf{ID: 1}, policy.Group("readers"), policy.Read))
	l.Must(acl.AddPermission(l.System, &Shelf{ID: 2}, policy.Group("editors"), policy.Update))
	other := d.Open(t, nil)
	l.Must(other.Use(gormplugin.NewWithConfig(gormplugin.Config{Logger: slog.New(slog.DiscardHandler)}, libraryPolicy()...)))
	l.elsewhere = other.WithContext(policy.AsSystem(context.Background()))
	return l
}

// sends fails the test unless the work sends so many statements.
func (l library) sends(want int64, name string, work func()) {
	l.T.Helper()
	before := l.sent.Load()
	work()
	if got := l.sent.Load() - before; got != want {
		l.T.Errorf("%s: %d statements, want %d", name, got, want)
	}
}

func (l library) count(db *gorm.DB) (n int64) {
	l.T.Helper()
	l.Must(db.Model(&Book{}).Count(&n).Error)
	return n
}

func (l library) page(db *gorm.DB) (ids []int64) {
	l.T.Helper()
	l.Must(db.Model(&Book{}).Order("id DESC").Limit(3).Pluck("id", &ids).Error)
	return ids
}

func TestAChangeInAnotherProcessHoldsForTheNextRequest(t *testing.T) {
	alice, staff, readers := policy.User("alice"), policy.Group("staff"), policy.Group("readers")
	firstStatements := map[string]func(l library) bool{
		"by key": func(l library) bool {
			err := l.As("alice").First(&Book{}, 1).Error
			if !errors.Is(err, gorm.ErrRecordNotFound) {
				l.Must(err)
			}
			return err == nil
		},
		"count": func(l library) bool { return l.count(l.As("alice").Where("shelf_id = 1")) == 30 },
		"page":  func(l library) bool { return len(l.page(l.As("alice").Where("shelf_id < 2"))) == 3 },
		"outer join": func(l library) (found bool) {
			l.Must(l.As("alice").Raw("SELECT b.id IS NOT NULL FROM (SELECT 1 AS id) one LEFT JOIN books b ON b.id = one.id").Scan(&found).Error)
			return found
		},
		"in a transaction": func(l library) (found bool) {
			l.Must(l.As("alice").Transaction(func(tx *gorm.DB) error { found = l.count(tx.Where("id = 1")) == 1; return nil }))
			return found
		},
		"Can": func(l library) bool {
			can, err := l.Guard.Can(f.Context("alice"), policy.Read, &Book{ID: 1})
			l.Must(err)
			return can
		},
		"Permissions": func(l library) bool {
			held, err := l.Guard.Permissions(f.Context("alice"), []Book{{ID: 1}, {ID: 2}})
			l.Must(err)
			return held[0].Has(policy.Read)
		},
		"route": func(l library) bool {
			return l.Guard.Authorize(f.Context("alice"), policy.Requirement{Permission: policy.Read, Model: &Book{}, Key: []string{"1"}}) == nil
		},
	}
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		l := newLibrary(t, d)
		var rule acl.StoredRule
		addRule := func(r policy.Rule) (err error) {
			rule, err = acl.AddRule(l.elsewhere, &Book{}, r.Named("stored"))
			return err
		}
		dropRule := func() error { return acl.RemoveRule(l.elsewhere, rule) }
		bySQL := func(text string) func() error { return func() error { return l.elsewhere.Exec(text).Error } }
		for name, first := range firstStatements {
			for i, step := range []struct {
				change func() error
				sees   bool
			}{
				{func() error { return acl.AddMember(l.elsewhere, staff, alice) }, false},
				{func() error { return acl.AddMember(l.elsewhere, readers, staff) }, true},
				{func() error { return addRule(policy.Deny(policy.Read).To(staff)) }, false},
				{dropRule, true},
				// The two groups hold each other, so only the way in from the user tells that she has left.
				{bySQL("INSERT INTO rowguard_members VALUES ('group:readers', 'group:staff')"), true},
				{func() error { return acl.RemoveMember(l.elsewhere, staff, alice) }, false},
				{func() error { return addRule(policy.Allow(policy.Read).To(alice)) }, true},
				{dropRule, false},
				{func() error { return acl.AddMember(l.elsewhere, policy.Role("librarian"), alice) }, true},
				{bySQL("DELETE FROM rowguard_members"), false},
			} {
				l.Must(step.change())
				for request := range 3 { // the first finds the change, and the last runs on what the process has kept
					if got := first(l); got != step.sees {
						t.Fatalf("%s, step %d, request %d: sees the book: %t", name, i, request, got)
					}
				}
			}
		}
	})
}

func TestARequestOnPostgreSQLSavesTheRoundTripForMemberships(t *testing.T) {
	l := newLibrary(t, testdb.Postgres(t))
	for _, user := range []string{"warm", "alice", "bob"} {
		l.Must(acl.AddMember(l.elsewhere, policy.Group("editors"), policy.User(user)))
	}
	l.page(l.As("warm")) // the sizes of the tables, and the rules, are read once for all subjects
	l.page(l.As("nobody"))
	read := func() { l.Must(l.As("alice").First(&Book{}, 2).Error) }
	l.sends(2, "a subject's first request", read)
	l.sends(1, "a read by key", read)
	l.sends(1, "a read of a hidden row", func() { l.Sees(l.As("alice").Model(&Book{}).Where("id = 3"), "id") })
	l.sends(2, "an update behind a route's check", func() {
		ctx := f.Context("alice")
		l.Must(l.Guard.Authorize(ctx, policy.Requirement{Permission: policy.Update, Model: &Book{}, Key: []string{"2"}}))
		l.Must(l.DB.WithContext(ctx).Model(&Book{ID: 2}).Update("title", "new").Error)
	})
	page := func() {
		if got := l.page(l.As("bob")); !slices.Equal(got, []int64{2902, 2802, 2702}) {
			t.Errorf("bob's page = %v", got)
		}
	}
	l.sends(2, "a subject's first page", page)
	l.sends(1, "a later page", page)

	l.Must(acl.AddMember(l.elsewhere, policy.Group("readers"), policy.User("alice")))
	l.sends(3, "the first read after a change", read)
	l.sends(1, "the next", read)
}

func TestASubjectInManyGroupsIsReadForEachRequest(t *testing.T) {
	l := newLibrary(t, testdb.Postgres(t))
	l.Must(l.elsewhere.Exec("INSERT INTO rowguard_members SELECT 'user:alice', 'group:' || n FROM generate_series(1, 100) n UNION SELECT 'group:100', 'group:readers'").Error)
	l.page(l.As("warm"))
	count := func() {
		if n := l.count(l.As("alice")); n != 30 {
			t.Errorf("alice sees %d books, want 30", n)
		}
	}
	count()
	l.sends(2, "a later request", count)
}

func TestAFirstReadAnswersAsALaterOneDoes(t *testing.T) {
	l := newLibrary(t, testdb.Postgres(t))
	l.Must(acl.AddMember(l.elsewhere, policy.Group("readers"), policy.User("alice")))
	l.Must(l.System.Model(&Book{ID: 101}).Updates(Book{Note: new("\x01note"), Cover: []byte{0, 1}}).Error)
	l.Must(l.System.Exec("CREATE SEQUENCE calls").Error)
	describe := func(db *gorm.DB, text string, args ...any) (lines []string) {
		rows, err := db.Raw(text, args...).Rows()
		if err != nil {
			return []string{err.Error()}
		}
		defer rows.Close()
		columns, err := rows.ColumnTypes()
		l.Must(err)
		values, into := make([]any, len(columns)), make([]any, len(columns))
		for i, c := range columns {
			length, _ := c.Length()
			precision, scale, _ := c.DecimalSize()
			lines, into[i] = append(lines, fmt.Sprint(c.Name(), c.DatabaseTypeName(), c.ScanType(), length, precision, scale)), &values[i]
		}
		for rows.Next() {
			l.Must(rows.Scan(into...))
			lines = append(lines, fmt.Sprintf("%#v", values))
		}
		return append(lines, fmt.Sprint(rows.Err()))
	}
	for _, text := range []string{
		"SELECT * FROM books ORDER BY id % 7, id DESC",
		"SELECT note, cover FROM books WHERE id = 1",
		"SELECT FROM books WHERE id = 1",
		"SELECT b.id, s.id, NULL, 'text', 1.50::numeric(5, 2), 'ab'::varchar(4) FROM books b JOIN shelves s ON s.id = b.shelf_id ORDER BY 1 LIMIT 4 OFFSET 1",
		"SELECT * FROM books WHERE false",
		"SELECT max(id) FROM books WHERE id < 0 -- an aggregate of no rows",
		"SELECT id FROM books WHERE id = 1;",
		"WITH rowguard_rows AS (SELECT id FROM books) SELECT id FROM rowguard_rows UNION ALL SELECT id FROM shelves ORDER BY 1 DESC",
		"SELECT setval('calls', 1) + nextval('calls') FROM books WHERE id = 1",
		"SELECT 1 / (id - 1) FROM books WHERE id = 1",
		"SELECT absent FROM books",
	} {
		later := l.As("alice")
		l.count(later)
		if got, want := describe(l.As("alice"), text), describe(later, text); !slices.Equal(got, want) {
			t.Errorf("%s\n first: %q\n later: %q", text, got, want)
		}
	}
	pool, err := l.DB.DB()
	l.Must(err)
	if inUse := pool.Stats().InUse; inUse != 0 {
		t.Errorf("%d connections were left in use", inUse)
	}
}

func TestAStatementOnAWrongGuessRunsNothing(t *testing.T) {
	l := newLibrary(t, testdb.Postgres(t))
	l.Must(acl.AddMember(l.elsewhere, policy.Group("readers"), policy.User("alice")))
	l.Must(l.System.Exec("CREATE SEQUENCE calls").Error)
	call := func() (n []int64) {
		l.Must(l.As("alice").Raw("SELECT nextval('calls') FROM books WHERE id = 1").Scan(&n).Error)
		return n
	}
	call()
	l.Must(acl.AddMember(l.elsewhere, policy.Group("editors"), policy.User("alice")))
	if got := call(); !slices.Equal(got, []int64{2}) {
		t.Errorf("the second call gave %v, want [2]", got)
	}
	l.Must(l.elsewhere.Exec("UPDATE rowguard_meta SET format = 99").Error)
	if err := l.As("alice").First(&Book{}, 1).Error; !errors.Is(err, policy.ErrInvalid) {
		t.Errorf("under a newer format: error = %v", err)
	}
}
