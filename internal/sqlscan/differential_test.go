package sqlscan

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/rowguard/rowguard/internal/testdb"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

// TestFilteredStatementsActAsIfHiddenRowsWereAbsent runs each statement filtered on
// the whole tables, and as it is on tables without their hidden rows. A missed source
// or an inexact slot makes the two differ. For a longer or another run, set
// SQLSCAN_ROUNDS and SQLSCAN_SEED.
func TestFilteredStatementsActAsIfHiddenRowsWereAbsent(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		db, err := d.Open(t, nil).DB()
		if err != nil {
			t.Fatal(err)
		}
		g := &generator{Rand: rand.New(rand.NewPCG(setting(t, "SQLSCAN_SEED", 1), 0)), dialect: SQLite, schema: "main"}
		if d.Name == "postgres" {
			g.dialect = Postgres
			if err := db.QueryRowContext(t.Context(), "SELECT current_schema").Scan(&g.schema); err != nil {
				t.Fatal(err)
			}
		}
		fill(t, db, g.dialect)
		rounds, compared := setting(t, "SQLSCAN_ROUNDS", 300), uint64(0)
		for range rounds {
			statement := g.statement()
			for _, text := range []string{statement, g.mutate(statement), g.mutate(statement), g.mutate(statement)} {
				if compare(t, db, g.dialect, text) {
					compared++
				}
			}
		}
		t.Logf("compared %d statements", compared)
		if compared < rounds {
			t.Errorf("the database accepted only %d statements in %d rounds", compared, rounds)
		}
	})
}

func setting(t *testing.T, name string, fallback uint64) uint64 {
	t.Helper()
	if os.Getenv(name) == "" {
		return fallback
	}
	n, err := strconv.ParseUint(os.Getenv(name), 10, 64)
	if err != nil {
		t.Fatal(err)
	}
	return n
}

func fill(t *testing.T, db *sql.DB, d Dialect) {
	t.Helper()
	script := `
		CREATE TABLE a (id int, k int); INSERT INTO a VALUES (1, 2), (2, 3), (3, 1), (4, NULL), (5, 4);
		CREATE TABLE b (id int, k int); INSERT INTO b VALUES (1, 1), (2, 4), (3, 2), (4, 3), (6, 5);
		CREATE TABLE docs (id int, k int); INSERT INTO docs VALUES (1, 3), (2, 2), (3, 5), (4, 1), (5, 2);
		CREATE TABLE one (id int); INSERT INTO one VALUES (1), (2), (4);
		CREATE TABLE hidden (rg_table text, rg_id int);
		INSERT INTO hidden VALUES ('a', 2), ('b', 3), ('b', 6), ('docs', 1), ('docs', 4), ('one', 2);`
	if d == Postgres {
		script += "ANALYZE a, b, docs, one, hidden" // Default estimates are large enough to set off the JIT.
	}
	if _, err := db.ExecContext(t.Context(), script); err != nil {
		t.Fatal(err)
	}
}

func visible(table, ref string) string {
	if !slices.Contains([]string{"a", "b", "docs", "one"}, table) {
		return ""
	}
	// An outer join's NULLs must fail this, or a slot on the wrong side would pass unseen.
	return fmt.Sprintf("%s.id NOT IN (SELECT rg_id FROM hidden WHERE rg_table = '%s')", ref, table)
}

// compare reports whether the statement is valid, and so was compared.
func compare(t *testing.T, db *sql.DB, d Dialect, statement string) bool {
	t.Helper()
	s, refusal := Parse(d, statement)
	if refusal == nil {
		if checkInvariants(t, d, s); s.Kind == Other {
			return false
		}
	}
	var removal string
	for _, table := range []string{"a", "b", "docs", "one"} {
		removal += fmt.Sprintf("DELETE FROM %s WHERE NOT %s;", table, visible(table, table))
	}
	want, err := results(t, db, removal, statement)
	if err != nil {
		return false
	}
	if refusal != nil {
		t.Errorf("valid SQL was refused: %v\n%q", refusal, statement)
		return false
	}
	filtered := splice(s, visible)
	if got, err := results(t, db, "SELECT 1", filtered); err != nil || !slices.Equal(got, want) {
		t.Errorf("%q\nfiltered as %q\n got %.20v, %v\nwant %.20v", statement, filtered, got, err, want)
	}
	return true
}

// results returns the sorted rows of a statement, run after setup in a transaction that is undone.
func results(t *testing.T, db *sql.DB, setup, statement string) (lines []string, err error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { err = errors.Join(err, tx.Rollback()) }()
	if _, err := tx.ExecContext(ctx, setup); err != nil {
		t.Fatal(err)
	}
	rows, err := tx.QueryContext(ctx, statement)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, rows.Close()) }()
	columns, err := rows.Columns()
	if err != nil {
		return nil, err
	}
	values, targets := make([]sql.NullString, len(columns)), make([]any, len(columns))
	for i := range values {
		targets[i] = &values[i]
	}
	for rows.Next() {
		if err := rows.Scan(targets...); err != nil {
			return nil, err
		}
		lines = append(lines, fmt.Sprint(values))
		if len(lines) > 100_000 {
			return nil, errors.New("a mutation made the recursion endless")
		}
	}
	slices.Sort(lines)
	return lines, rows.Err()
}
