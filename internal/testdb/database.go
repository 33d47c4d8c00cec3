// Package testdb gives each test a fresh, empty, real database.
//
// SQLite is a temporary file. Its driver is github.com/glebarez/sqlite, unless
// .ci/with has put another in that one's place. PostgreSQL is a new schema on the server that
// ROWGUARD_TEST_POSTGRES names, or else on a throwaway [Cluster] that the first
// test to need it starts. With neither, the test is skipped, or fails if
// ROWGUARD_TEST_REQUIRE is 1. A package that uses PostgreSQL calls [Main]:
//
//	func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }
package testdb

import (
	"database/sql"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/glebarez/sqlite"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"
)

// Database is one test's database. It is removed when that test ends.
type Database struct {
	// Name is "sqlite" or "postgres".
	Name string
	DSN  string
}

// Each runs test on both databases, as the subtests "sqlite" and "postgres".
func Each(t *testing.T, test func(t *testing.T, d Database)) {
	t.Helper()
	t.Run("sqlite", func(t *testing.T) { test(t, SQLite(t)) })
	t.Run("postgres", func(t *testing.T) { test(t, Postgres(t)) })
}

// SQLite returns an empty SQLite database. Foreign keys are off, as they are
// for an application that does not ask for them.
func SQLite(tb testing.TB) Database {
	tb.Helper()
	if os.Getenv("ROWGUARD_TEST_SQLITE") != "" && !CgoSQLite() {
		tb.Fatal("ROWGUARD_TEST_SQLITE is set, but the tests were built without the cgo driver; use .ci/with cgo-sqlite go test")
	}
	return Database{Name: "sqlite", DSN: filepath.Join(tb.TempDir(), "test.db") + "?_pragma=synchronous(off)"}
}

// CgoSQLite reports whether SQLite is opened with gorm.io/driver/sqlite.
func CgoSQLite() bool { return sqlite.DriverName == "sqlite3" }

// GlebarezSQLite reports whether SQLite is opened with github.com/glebarez/sqlite, as it is by default.
func GlebarezSQLite() bool {
	pool, err := sql.Open(sqlite.DriverName, "") // which connects to nothing
	if err != nil {
		panic(err)
	}
	defer pool.Close()
	return strings.Contains(reflect.TypeOf(pool.Driver()).Elem().PkgPath(), "glebarez")
}

// FixedParser reports whether SQLite is older than 3.46, so that its parser's stack holds only 100 entries.
func FixedParser(tb testing.TB) bool {
	tb.Helper()
	var version string
	if err := SQLite(tb).Open(tb, nil).Raw("SELECT sqlite_version()").Scan(&version).Error; err != nil {
		tb.Fatalf("read the version of SQLite: %v", err)
	}
	return version < "3.46" // a minor version has had two digits since 2016
}

// pragma matches a setting in the DSN of the pure Go drivers. The cgo driver would ignore it in that form.
var pragma = regexp.MustCompile(`_pragma=(\w+)\((\w+)\)`)

// Dialector returns a new GORM dialector for the database.
func (d Database) Dialector() gorm.Dialector {
	switch {
	case d.Name == "postgres":
		return postgres.Open(d.DSN)
	case CgoSQLite():
		return sqlite.Open(pragma.ReplaceAllString(d.DSN, "_$1=$2"))
	}
	return sqlite.Open(d.DSN)
}

// Open returns a new handle with its own pool, closed when the test ends. cfg
// may be nil, and is not changed; without a Logger, nothing is logged.
func (d Database) Open(tb testing.TB, cfg *gorm.Config) *gorm.DB {
	tb.Helper()
	var own gorm.Config
	if cfg != nil {
		own = *cfg
	}
	if own.Logger == nil {
		own.Logger = logger.Discard
	}
	db, err := gorm.Open(d.Dialector(), &own)
	if err != nil {
		tb.Fatalf("open %s: %v", d.Name, err)
	}
	pool, err := db.DB()
	if err != nil {
		tb.Fatalf("open %s: %v", d.Name, err)
	}
	tb.Cleanup(func() {
		if err := pool.Close(); err != nil {
			tb.Errorf("close %s: %v", d.Name, err)
		}
	})
	return db
}
