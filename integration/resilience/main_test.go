package resilience_test

import (
	"os"
	"testing"

	"github.com/rowguard/rowguard/internal/testdb"
)

func TestMain(m *testing.M) {
	if dsn := os.Getenv(childDSN); dsn != "" {
		os.Exit(serve(testdb.Database{Name: os.Getenv(childDialect), DSN: dsn}))
	}
	os.Exit(testdb.LongMain(m))
}
