package sqltext_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/testdb"
)

// chain holds if the row of steps called from starts a path of so many steps that ends in last.
// Each level has its own argument, so a moved argument that lost its place finds no path.
func chain(from sqltext.Expr, level, depth int, last string) sqltext.Expr {
	if level > depth {
		return sqltext.Raw(last)
	}
	next := sqltext.F("rg_{}", sqltext.Int(level))
	return sqltext.F("EXISTS (SELECT 1 FROM steps {} WHERE ({}.n = {}.n + 1 AND ({} AND {}.n = {})))",
		next, next, from, chain(next, level+1, depth, last), next, sqltext.Val(level+1))
}

func TestFlattenedStatementsKeepTheirMeaning(t *testing.T) {
	db := testdb.SQLite(t).Open(t, nil)
	pool, err := db.DB()
	if err == nil {
		_, err = pool.Exec(`CREATE TABLE steps (n integer PRIMARY KEY, name text);
			WITH RECURSIVE s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < 40) INSERT INTO steps SELECT n, 'step' FROM s`)
	}
	if err != nil {
		t.Fatal(err)
	}
	fenced := "SELECT n FROM steps WHERE {}"
	for range 3 {
		fenced = "SELECT n FROM steps WHERE CASE WHEN n > 0 THEN (n IN (SELECT * FROM (" + fenced + ") x LIMIT -1 OFFSET 0)) END"
	}
	// Only row 1 starts the path. {} is the condition, with last at its bottom.
	for name, c := range map[string]struct{ statement, last string }{
		"a query":                 {"SELECT n FROM steps WHERE {};", "1"},
		"a WITH clause":           {"/* ( */ with\"x\" AS (SELECT n FROM steps WHERE {}) SELECT a.n FROM x a JOIN x b USING (n)", "1"},
		"a recursive WITH clause": {"WITH RECURSIVE x(n) AS (SELECT n FROM steps WHERE {} UNION SELECT n FROM x) SELECT n FROM x", "1"},
		"an update":               {"UPDATE steps SET name = name WHERE {} RETURNING n", "1"},
		"an upsert":               {"INSERT INTO steps VALUES (1, ''), (2, '') ON CONFLICT (n) DO UPDATE SET name = name WHERE {} RETURNING n", "1"},
		"an insert of a query":    {"REPLACE INTO steps WITH x AS (SELECT * FROM steps WHERE {}) SELECT * FROM x RETURNING n", "1"},
		"fences":                  {fenced, "1"},
		"brackets in text":        {"SELECT n AS [)] FROM steps WHERE {}", "')'')' <> (SELECT 1 AS `(`) -- )\n /* ( */"},
		"a collation":             {"SELECT n FROM steps WHERE 'STEP' IN (SELECT name COLLATE NOCASE FROM steps WHERE {}) AND n = 1", "1"},
		"a name that hides a table": {
			"SELECT n FROM steps WHERE n = 1 AND EXISTS (WITH \"Sqlite_Master\" AS (SELECT 7 AS name) SELECT 1 FROM steps WHERE " +
				"EXISTS (SELECT 1 FROM sqlite_master rg_99 WHERE rg_99.name = 7 AND {}))", "1",
		},
	} {
		t.Run(name, func(t *testing.T) {
			text, args, err := sqltext.F(c.statement, chain(sqltext.Raw("steps"), 1, 30, c.last)).Render(sqltext.Flat)
			if err != nil || !strings.Contains(text, "rg_flat_") {
				t.Fatalf("not flattened, with error %v: %s", err, text)
			}
			rows, err := pool.Query(text, args...)
			if err != nil {
				t.Fatalf("%v: %s", err, text)
			}
			defer rows.Close()
			var got []int
			for rows.Next() {
				got = append(got, 0)
				if err := rows.Scan(&got[len(got)-1]); err != nil {
					t.Fatal(err)
				}
			}
			if rows.Err() != nil || !slices.Equal(got, []int{1}) {
				t.Errorf("rows %v, with error %v; want row 1", got, rows.Err())
			}
		})
	}
}

func TestOnlyDeepFiltersAreFlattened(t *testing.T) {
	deep := chain(sqltext.Raw("steps"), 1, 30, "1")
	for name, e := range map[string]sqltext.Expr{
		"a shallow filter":        sqltext.F("SELECT n FROM steps WHERE {}", chain(sqltext.Raw("steps"), 1, 3, "1")),
		"the application's own":   sqltext.Raw("SELECT " + strings.Repeat("EXISTS (SELECT 1 FROM (SELECT ", 5) + "1" + strings.Repeat("))", 5)),
		"a name that is reserved": sqltext.F("SELECT * FROM (WITH RG_FLAT_30 AS (SELECT 1) SELECT n FROM steps WHERE {})", deep),
	} {
		if text, _, err := e.Render(sqltext.Flat); err != nil || strings.Contains(text, "MATERIALIZED") {
			t.Errorf("%s became %s, with error %v", name, text, err)
		}
	}
}
