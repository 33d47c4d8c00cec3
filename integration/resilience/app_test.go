package resilience_test

import (
	"context"
	"database/sql"
	"errors"
	"log/slog"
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

var (
	alice, bob = policy.User("alice"), policy.User("bob")
	signedIn   = policy.Allow(policy.Create).To(policy.Authenticated)
)

// Memo is the entity of the tests that need only one.
type Memo struct {
	ID    int64
	Title string
}

// owned is the policy in which anyone may insert a row, and then owns it.
func owned(model any) *policy.Entity { return policy.Protect(model).InstanceLevel().Rules(signedIn) }

func only(model any) fixture.Options {
	return fixture.Options{Models: []any{model}, Policy: []*policy.Entity{owned(model)}}
}

// install starts an application on db, and migrates nothing.
func install(t *testing.T, d testdb.Database, db *gorm.DB, entities ...*policy.Entity) *fixture.World {
	t.Helper()
	guard := gormplugin.NewWithConfig(gormplugin.Config{Logger: slog.New(slog.DiscardHandler)}, entities...)
	w := &fixture.World{T: t, Database: d, DB: db, Guard: guard}
	w.Must(db.Use(guard))
	w.System = db.WithContext(policy.AsSystem(context.Background()))
	return w
}

// start is install on a pool of its own.
func start(t *testing.T, d testdb.Database, entities ...*policy.Entity) *fixture.World {
	t.Helper()
	return install(t, d, d.Open(t, nil), entities...)
}

// with adds a setting to the database's DSN.
func with(d testdb.Database, setting string) testdb.Database {
	if strings.Contains(d.DSN, "?") {
		d.DSN += "&" + setting
	} else {
		d.DSN += " " + setting
	}
	return d
}

func poolOf(w *fixture.World) *sql.DB {
	w.T.Helper()
	pool, err := w.DB.DB()
	w.Must(err)
	return pool
}

// byHand runs statements where the guard cannot see them, as a migration tool would.
func byHand(w *fixture.World, statements ...string) {
	w.T.Helper()
	for _, s := range statements {
		if _, err := poolOf(w).Exec(s); err != nil {
			w.T.Fatalf("%s: %v", s, err)
		}
	}
}

func texts(w *fixture.World, query string, args ...any) []string {
	w.T.Helper()
	var got []string
	w.Must(w.System.Raw(query, args...).Scan(&got).Error)
	slices.Sort(got)
	return got
}

func count(w *fixture.World, query *gorm.DB) int {
	w.T.Helper()
	var n int64
	w.Must(query.Count(&n).Error)
	return int(n)
}

// hasGrants fails the test unless the table's grants, as "key principal permission", are exactly want.
func hasGrants(w *fixture.World, table string, want ...string) {
	w.T.Helper()
	got := texts(w, "SELECT CAST(key1 AS text) || ' ' || principal || ' ' || permission FROM rowguard_grants_"+table)
	if !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		w.T.Fatalf("grants on %s = %q, want %q", table, got, want)
	}
}

// whole fails the test if a row of the tables has no owner, or a grant has no row.
func whole(w *fixture.World, tables ...string) {
	w.T.Helper()
	for _, table := range tables {
		grants := "rowguard_grants_" + table
		if ids := texts(w, "SELECT id FROM "+table+" WHERE id NOT IN (SELECT key1 FROM "+grants+" WHERE permission = 'owner')"); len(ids) > 0 {
			w.T.Fatalf("%s %v have no owner", table, ids)
		}
		if ids := texts(w, "SELECT key1 FROM "+grants+" WHERE key1 NOT IN (SELECT id FROM "+table+")"); len(ids) > 0 {
			w.T.Fatalf("%s %v are gone, and still have grants", table, ids)
		}
	}
}

// refused fails the test unless err matches want, and its message has each of the words.
func refused(t testing.TB, err, want error, words ...string) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("error = %.300v, want %v", err, want)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Fatalf("error = %.300v, want it to mention %q", err, word)
		}
	}
}

// aboutAccess reports whether an application or the middleware would answer err with a 401, 403 or 404.
func aboutAccess(err error) bool {
	return slices.ContainsFunc([]error{policy.ErrForbidden, policy.ErrNotFound, policy.ErrNoSubject, gorm.ErrRecordNotFound},
		func(target error) bool { return errors.Is(err, target) })
}

// storeRule adds a rule through tx, and returns the call that removes it.
func storeRule(w *fixture.World, tx *gorm.DB, model any, rule policy.Rule) (remove func(tx *gorm.DB)) {
	w.T.Helper()
	stored, err := acl.AddRule(tx, model, rule)
	w.Must(err)
	return func(tx *gorm.DB) { w.Must(acl.RemoveRule(tx, stored)) }
}
