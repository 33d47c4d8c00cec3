// Package testdb gives each test a fresh, empty, real database.
//
// SQLite is a temporary file. Its driver is pure Go, or gorm.io/driver/sqlite if
// ROWGUARD_TEST_SQLITE is cgo. PostgreSQL is a new schema on the server that
// ROWGUARD_TEST_POSTGRES names, or else on a throwaway [Cluster] that the first
// test to need it starts. With neither, the test is skipped, or fails if
// ROWGUARD_TEST_REQUIRE is 1. A package that uses PostgreSQL calls [Main]:
//
//	func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }
package testdb

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/libtnb/sqlite"
	"gorm.io/driver/postgres"
	official "gorm.io/driver/sqlite"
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
	if driver := os.Getenv(driverVariable); driver != "" && !CgoSQLite() {
		tb.Fatalf("%s is %q; set it to cgo, or leave it empty", driverVariable, driver)
	}
	return Database{Name: "sqlite", DSN: filepath.Join(tb.TempDir(), "test.db") + "?_pragma=synchronous(off)"}
}

const driverVariable = "ROWGUARD_TEST_SQLITE"

// CgoSQLite reports whether SQLite is opened with gorm.io/driver/sqlite. The version of
// SQLite that it installs by default has a parser whose stack holds only 100 entries.
func CgoSQLite() bool { return os.Getenv(driverVariable) == "cgo" }

// pragma matches a setting in the DSN of the pure Go driver. The cgo driver would ignore it in that form.
var pragma = regexp.MustCompile(`_pragma=(\w+)\((\w+)\)`)

// Dialector returns a new GORM dialector for the database.
func (d Database) Dialector() gorm.Dialector {
	switch {
	case d.Name == "postgres":
		return postgres.Open(d.DSN)
	case CgoSQLite():
		return official.Open(pragma.ReplaceAllString(d.DSN, "_$1=$2"))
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
