package testdb

import (
	"strings"
	"testing"
)

// A newer driver in go.mod or in .ci/with would let deep SQL pass here and fail for most users.
func TestOnlyTheNewestDriverHasARoomyParser(t *testing.T) {
	err := SQLite(t).Open(t, nil).Exec("SELECT " + strings.Repeat("(", 100) + "1" + strings.Repeat(")", 100)).Error
	overflows := err != nil && strings.Contains(err.Error(), "parser stack overflow")
	if overflows != FixedParser(t) || overflows != (CgoSQLite() || GlebarezSQLite()) {
		t.Errorf("100 nested brackets gave %v, and FixedParser is %t", err, FixedParser(t))
	}
}

func TestEveryDriverTakesTheSettings(t *testing.T) {
	d := SQLite(t)
	d.DSN += "&_pragma=foreign_keys(1)"
	var on bool
	if err := d.Open(t, nil).Raw("PRAGMA foreign_keys").Scan(&on).Error; err != nil || !on {
		t.Errorf("foreign_keys is %v, with error %v", on, err)
	}
}
