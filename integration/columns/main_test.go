package columns

import (
	"errors"
	"os"
	"strings"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.LongMain(m)) }

// undone runs a call in a transaction that it rolls back, so that many cases can share one world.
func undone(t *testing.T, db *gorm.DB, call func(tx *gorm.DB)) {
	t.Helper()
	tx := db.Begin()
	must(t, tx.Error)
	defer tx.Rollback()
	call(tx)
}

// asSystem is the same transaction without any checks.
func asSystem(tx *gorm.DB) *gorm.DB { return tx.WithContext(policy.AsSystem(tx.Statement.Context)) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("unexpected error: %v", err)
	}
}

func refused(err error) bool { return errors.Is(err, policy.ErrUnsupportedSQL) }

// deniedFor fails the test unless a call is denied, changes nothing, and names the field in its error.
func deniedFor(w *fixture.World, field string, call func() *gorm.DB) {
	w.T.Helper()
	var err error
	w.Denied(func() error { err = call().Error; return err })
	if !strings.Contains(err.Error(), field) {
		w.T.Errorf("the denial does not name %s: %v", field, err)
	}
}
