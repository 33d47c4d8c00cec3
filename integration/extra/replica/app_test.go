// These tests put gorm.io/plugin/dbresolver between the guard and a PostgreSQL primary with a standby.
package replica_test

import (
	"context"
	"errors"
	"log/slog"
	"testing"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

type (
	project  = fixture.Project
	document = fixture.Document
)

// server returns the database of a cluster that was just started, and removes the cluster when the test ends.
func server(t *testing.T, c *testdb.Cluster, err error) testdb.Database {
	t.Helper()
	if errors.Is(err, testdb.ErrNotInstalled) {
		testdb.Skip(t, "PostgreSQL's server programs are not installed")
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := c.Remove(); err != nil {
			t.Error(err)
		}
	})
	return testdb.Database{Name: "postgres", DSN: c.DSN()}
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

// byHand runs a statement where the guard cannot see it.
func byHand(w *fixture.World, statement string) {
	w.T.Helper()
	pool, err := w.DB.DB()
	w.Must(err)
	_, err = pool.Exec(statement)
	w.Must(err)
}

func texts(w *fixture.World, query string, args ...any) (got []string) {
	w.T.Helper()
	w.Must(w.System.Raw(query, args...).Scan(&got).Error)
	return got
}

// eventually waits for something that happens on another goroutine or in another process.
func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
