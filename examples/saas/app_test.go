package main

import (
	"bytes"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.LongMain(m)) }

// app is the seeded application, to be used through HTTP or straight through GORM.
type app struct {
	*fixture.World
	handler http.Handler
	key     signingKey
}

// onBoth runs test on each database. It also fails if start-up logs a warning.
func onBoth(t *testing.T, test func(t *testing.T, a app)) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		var warnings bytes.Buffer
		logger := slog.New(slog.NewTextHandler(&warnings, &slog.HandlerOptions{Level: slog.LevelWarn}))
		db, guard := d.Open(t, nil), gormplugin.NewWithConfig(gormplugin.Config{Logger: logger}, entities()...)
		key := signingKey("the key of this test")
		handler, err := setUp(t.Context(), db, guard, key)
		if err != nil || warnings.Len() > 0 {
			t.Fatalf("start-up: error %v, warnings %q", err, &warnings)
		}
		world := &fixture.World{T: t, Database: d, Guard: guard, DB: db, System: db.WithContext(policy.AsSystem(t.Context()))}
		test(t, app{world, handler, key})
	})
}

// as returns a handle that acts as the user, just as a request of theirs would.
func (a app) as(user string) *gorm.DB {
	a.T.Helper()
	subject, err := subjectOf(a.T.Context(), a.DB, user)
	a.Must(err)
	return a.DB.WithContext(policy.WithSubject(a.T.Context(), subject))
}

// do sends a request such as "PATCH /path BODY" and returns the answer's body.
// It checks the status, and that a refusal changed nothing.
func (a app) do(user, request string, status int) string {
	a.T.Helper()
	method, path, body := splitRequest(request)
	r := httptest.NewRequest(method, path, bytes.NewBufferString(body))
	r.Header.Set("Content-Type", "application/json")
	if user != "" {
		token, err := a.key.issue(user)
		a.Must(err)
		r.Header.Set("Authorization", "Bearer "+token)
	}
	before, w := a.Dump(), httptest.NewRecorder()
	a.handler.ServeHTTP(w, r)
	if w.Code != status {
		a.T.Errorf("%s as %q: %d %s, want %d", request, user, w.Code, w.Body, status)
	} else if status >= 400 && a.Dump() != before {
		a.T.Errorf("%s as %q was refused, but changed the database", request, user)
	}
	return w.Body.String()
}

// attempts are GORM calls by name. Each gets a handle that acts as the user who tries it.
type attempts map[string]func(tx *gorm.DB) error

// refused checks that each attempt is forbidden and changes nothing.
func (a app) refused(user string, calls attempts) {
	a.T.Helper()
	a.changeNothing(user, policy.ErrForbidden, calls)
}

// findNothing checks that each attempt passes without effect, as it does when its rows are hidden.
func (a app) findNothing(user string, calls attempts) {
	a.T.Helper()
	a.changeNothing(user, nil, calls)
}

func (a app) changeNothing(user string, want error, calls attempts) {
	a.T.Helper()
	before := a.Dump()
	for name, call := range calls {
		if err := call(a.as(user)); !errors.Is(err, want) {
			a.T.Errorf("%s as %s: error = %v, want %v", name, user, err, want)
		}
		if a.Dump() != before {
			a.T.Fatalf("%s as %s changed the database", name, user)
		}
	}
}

// changes checks that a call succeeded and wrote exactly one row.
func (a app) changes(call *gorm.DB) {
	a.T.Helper()
	if call.Error != nil || call.RowsAffected != 1 {
		a.T.Fatalf("the call wrote %d rows, with the error %v", call.RowsAffected, call.Error)
	}
}

// seesReports checks the titles of the reports that the user can read.
func (a app) seesReports(user string, titles ...string) {
	a.T.Helper()
	a.Sees(a.as(user).Model(&Report{}), "title", titles...)
}
