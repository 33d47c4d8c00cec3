package testdb

import (
	"strings"
	"testing"
)

// A newer mattn/go-sqlite3 in go.mod would let deep SQL pass here and fail for most users.
func TestCgoDriverHasAFixedParserStackAndTakesTheSettings(t *testing.T) {
	if !CgoSQLite() {
		t.Skip("ROWGUARD_TEST_SQLITE is not cgo")
	}
	d := SQLite(t)
	d.DSN += "&_pragma=foreign_keys(1)"
	db := d.Open(t, nil)
	err := db.Exec("SELECT " + strings.Repeat("(", 100) + "1" + strings.Repeat(")", 100)).Error
	if err == nil || !strings.Contains(err.Error(), "parser stack overflow") {
		t.Errorf("100 nested brackets gave %v, want a parser stack overflow", err)
	}
	var on bool
	if err := db.Raw("PRAGMA foreign_keys").Scan(&on).Error; err != nil || !on {
		t.Errorf("foreign_keys is %v, with error %v", on, err)
	}
}
