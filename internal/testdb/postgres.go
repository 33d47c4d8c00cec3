package testdb

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	_ "github.com/jackc/pgx/v5/stdlib" // the "pgx" driver
)

// shared is the PostgreSQL server of this test process.
var shared server

type server struct {
	once    sync.Once
	err     error
	dsn     string
	admin   *sql.DB
	cluster *Cluster // nil when the environment names the server
}

func (s *server) start() {
	if s.dsn = os.Getenv("ROWGUARD_TEST_POSTGRES"); s.dsn == "" {
		if s.cluster, s.err = StartCluster(nil); s.err != nil {
			return
		}
		s.dsn = s.cluster.DSN()
	}
	s.admin, s.err = sql.Open("pgx", s.dsn)
}

func (s *server) stop() error {
	var err error
	if s.admin != nil {
		err = s.admin.Close()
	}
	if s.cluster != nil {
		err = errors.Join(err, s.cluster.Remove())
	}
	return err
}

// exec gives up in the end, so that a lock left by a test fails that test
// instead of hanging the run.
func (s *server) exec(statement string) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	_, err := s.admin.ExecContext(ctx, statement)
	return err
}

// Main runs a package's tests, removes the cluster if one was started, and
// returns the exit code.
func Main(m *testing.M) int {
	code := m.Run()
	if err := shared.stop(); err != nil {
		fmt.Fprintln(os.Stderr, "testdb:", err)
		return max(code, 1)
	}
	return code
}

// LongMain is [Main] for a suite that takes too long for "go test -short", which passes over it.
func LongMain(m *testing.M) int {
	if flag.Parse(); testing.Short() {
		fmt.Println("This suite is skipped with -short.")
		return 0
	}
	return Main(m)
}

// Postgres returns an empty PostgreSQL schema, which is the whole search_path
// of its DSN. Without a server it calls [Skip].
func Postgres(tb testing.TB) Database {
	tb.Helper()
	shared.once.Do(shared.start)
	if errors.Is(shared.err, ErrNotInstalled) {
		Skip(tb, "PostgreSQL is not installed and ROWGUARD_TEST_POSTGRES is not set")
	}
	if shared.err != nil {
		tb.Fatalf("start PostgreSQL: %v", shared.err)
	}
	schema := "test_" + strings.ToLower(rand.Text()[:12])
	if err := shared.exec("CREATE SCHEMA " + schema); err != nil {
		tb.Fatalf("create a schema: %v", err)
	}
	tb.Cleanup(func() {
		if err := shared.exec("DROP SCHEMA IF EXISTS " + schema + " CASCADE"); err != nil {
			tb.Errorf("drop schema %s (is a transaction still open?): %v", schema, err)
		}
	})
	return Database{Name: "postgres", DSN: withSearchPath(shared.dsn, schema)}
}

// withSearchPath accepts both forms of DSN: a URL, and keyword=value pairs.
func withSearchPath(dsn, schema string) string {
	if !strings.HasPrefix(dsn, "postgres://") && !strings.HasPrefix(dsn, "postgresql://") {
		return dsn + " search_path=" + schema
	}
	// Versions of pgx disagree on which of a parameter's values counts, so the URL gets only one.
	base, query, _ := strings.Cut(dsn, "?")
	others := slices.DeleteFunc(strings.Split(query, "&"), func(p string) bool { return p == "" || strings.HasPrefix(p, "search_path=") })
	return base + "?" + strings.Join(append(others, "search_path="+schema), "&")
}
