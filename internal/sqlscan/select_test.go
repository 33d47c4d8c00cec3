package sqlscan

import (
	"strings"
	"testing"
)

type example struct {
	dialects  []Dialect
	sql, want string
}

// check compares what describe says of each example with what is wanted.
func check(t *testing.T, examples []example, describe func(*Statement) string) {
	t.Helper()
	for _, e := range examples {
		for _, d := range e.dialects {
			s, err := Parse(d, e.sql)
			if err != nil {
				t.Errorf("dialect %d refused %q: %v", d, e.sql, err)
			} else if got := describe(s); got != e.want {
				t.Errorf("dialect %d, %q:\n got %q\nwant %q", d, e.sql, got, e.want)
			}
		}
	}
}

// checkRefused wants an error that holds the example's want.
func checkRefused(t *testing.T, examples []example) {
	t.Helper()
	for _, e := range examples {
		for _, d := range e.dialects {
			if _, err := Parse(d, e.sql); err == nil || !strings.Contains(err.Error(), e.want) {
				t.Errorf("dialect %d, %.80q: got error %v, want one with %q", d, e.sql, err, e.want)
			}
		}
	}
}

func eachSource(describe func(*Statement, *Source) string) func(*Statement) string {
	return func(s *Statement) string {
		var parts []string
		for _, source := range s.Sources {
			parts = append(parts, describe(s, source))
		}
		return strings.Join(parts, "; ")
	}
}

func readExamples() []example {
	return []example{
		{both, `SELECT * FROM a, "B" x JOIN s.c ON 1 = 1 NATURAL JOIN d CROSS JOIN e;`, "a b s.c d e"},
		{both, `;SELECT 1 FROM a;; -- done`, "a"},
		{both, `SELECT documents, 'documents', t.documents AS documents FROM t documents`, "t"},
		{both, `SELECT (SELECT 1 FROM a) FROM b WHERE x IN (SELECT 1 FROM c) GROUP BY (SELECT 1 FROM d)
			HAVING EXISTS (SELECT 1 FROM e) WINDOW w AS (ORDER BY x ROWS (SELECT 1 FROM f) PRECEDING)
			ORDER BY (SELECT 1 FROM g) LIMIT (SELECT 1 FROM h) OFFSET (SELECT 1 FROM i)`, "a b c d e f g h i"},
		{both, `SELECT 1 FROM a UNION ALL SELECT 1 FROM b EXCEPT VALUES ((SELECT 1 FROM c))`, "a b c"},
		{both, `SELECT * FROM ((a JOIN b ON x) JOIN ((SELECT 1 FROM c) s JOIN d USING (x)) ON y)`, "a b c d"},
		{both, `SELECT x IS DISTINCT FROM y, x IS NOT DISTINCT FROM z FROM a`, "a"},
		{both, `SELECT count(*) FILTER (WHERE x) OVER (PARTITION BY y) FROM a`, "a"},
		{both, `SELECT * FROM json_each((SELECT x FROM a)) j, b`, "a b"},
		{onPostgres, `SELECT a distinct FROM t`, "t"},
		{onPostgres, `SELECT x::is distinct FROM a UNION SELECT x::setof is distinct FROM b`, "a b"},
		{onPostgres, `SELECT t.is distinct FROM t`, "t"},
		{onPostgres, `SELECT 1 select, 2 table, 3 join, 4 AS from, 5 AS as, t.from FROM t`, "t"},
		{onPostgres, `SELECT extract(year FROM x), substring(x FROM 1 FOR 2), trim(BOTH FROM x), overlay(x PLACING y FROM (SELECT 1 FROM a)) FROM b`, "a b"},
		{onPostgres, `SELECT mode() WITHIN GROUP (ORDER BY x), collation for (x), position(x IN y) FROM a WHERE within GROUP BY 1`, "a"},
		{onPostgres, `SELECT DISTINCT ON ((SELECT 1 FROM a)) ARRAY(TABLE b), x[(SELECT 1 FROM c):2] FROM ONLY d, ONLY (e), f *`, "a b c d e f"},
		{onPostgres, `(TABLE a) UNION ((SELECT 1 FROM b) ORDER BY 1) INTERSECT TABLE ONLY db.s.c`, "a b s.c"},
		{onPostgres, `SELECT x IN ((SELECT 1 FROM a) UNION (SELECT 1 FROM b)), (values), ((SELECT 1 FROM c) + 1)`, "a b c"},
		{onPostgres, `SELECT 1 FROM f((TABLE a)) WITH ORDINALITY x(y, z), LATERAL (TABLE b) l, ROWS FROM (g(), h((TABLE c))) r, j() AS (k int), current_date`, "a b c"},
		{onPostgres, `SELECT FROM a JOIN b ON left(x, 1) = y LEFT JOIN c USING (x) AS u FOR NO KEY UPDATE OF a, b SKIP LOCKED LIMIT 1`, "a b c"},
		{onSQLite, `SELECT * FROM t offset, a window, b for, c fetch, d AS left, e do, documents`, "t a b c d e documents"},
		{onSQLite, `SELECT window, offset, f(with) FROM a WHERE for OR fetch`, "a"},
		{onSQLite, "SELECT * FROM `a`, [b], 'c', main.'d' 'x', (e), ((f)) y, (g z), (h, i)", "a b c main.d e f g h i"},
		{onSQLite, `SELECT x IN a, x NOT IN main.b, (x IN 'c'), x IN d(1), x IN json_each(y) FROM documents(1)`, "a main.b c d documents"},
		{onSQLite, `SELECT * FROM a OUTER LEFT NATURAL JOIN b, c ON 1`, "a b c"},
	}
}

func TestEveryTableReadIsASource(t *testing.T) { check(t, readExamples(), sourceNames) }

func TestSourceSpansCoverNameAliasAndHint(t *testing.T) {
	check(t, []example{
		{both, `SELECT * FROM s . "T" /* c */`, `s . "T"|||"T"`},
		{both, `SELECT * FROM t AS "X"`, `t|AS "X"||"X"`},
		{onPostgres, `SELECT * FROM ONLY t a(x, y) TABLESAMPLE system (1) REPEATABLE (2)`, "ONLY t|a(x, y)|TABLESAMPLE system (1) REPEATABLE (2)|a"},
		{onPostgres, `SELECT * FROM public.Order`, `public.Order|||"order"`},
		{onSQLite, `SELECT * FROM t INDEXED BY i, u x NOT INDEXED`, "t||INDEXED BY i|t; u|x|NOT INDEXED|x"},
		{onSQLite, `SELECT * FROM (t) x, fts('q')`, "(t)|x||x; fts('q')|||fts"},
	}, eachSource(func(s *Statement, x *Source) string {
		return strings.Join([]string{s.at(x.Table), s.at(x.Alias), s.at(x.Hint), x.Ref}, "|")
	}))
}

func TestSlotIsGivenOnlyWhereItIsExact(t *testing.T) {
	check(t, []example{
		{both, "SELECT * FROM a JOIN b ON j LEFT JOIN c ON l OR m WHERE w -- x\nORDER BY 1", "w; w; l OR m"},
		{both, `SELECT * FROM a LEFT JOIN b ON l RIGHT JOIN c ON r WHERE w`, "none; l; w"},
		{both, `SELECT * FROM a FULL JOIN b ON f JOIN c ON j WHERE w`, "none; none; w"},
		{both, `SELECT * FROM a LEFT JOIN b USING (x) NATURAL LEFT JOIN c WHERE w`, "w; none; none"},
		{both, `SELECT * FROM a LEFT JOIN (b LEFT JOIN c ON i) ON o WHERE w`, "w; none; i"},
		{both, `SELECT * FROM (a JOIN b ON j) x, (c JOIN d ON k) WHERE w`, "none; none; w; w"},
		{both, `SELECT * FROM a x, (SELECT 1) X, b rg_1, c WHERE w`, "none; none; w"},
		{onPostgres, `SELECT * FROM a, b RIGHT JOIN c ON r WHERE w`, "w; none; w"},
		{onSQLite, `SELECT * FROM a, b RIGHT JOIN c ON r WHERE w`, "none; none; w"},
		{onPostgres, `SELECT * FROM a LEFT JOIN b JOIN c ON i ON o WHERE w`, "none; none; none"},
		{onPostgres, `SELECT * FROM a x(p, q), b WHERE w FOR UPDATE`, "none; w"},
		{onSQLite, `SELECT * FROM a LEFT JOIN b ON x = left JOIN c LEFT JOIN d WHERE offset`, "offset; x = left; offset; none"},
		{onSQLite, `SELECT * FROM a, (b x) WHERE w`, "w; none"},
	}, eachSource(func(s *Statement, x *Source) string {
		if x.Slot == nil {
			return "none"
		}
		return s.at(x.Slot.Cond)
	}))
}

func TestMissingWhereLiesBeforeCommentsAndLaterClauses(t *testing.T) {
	check(t, []example{
		{both, "SELECT * FROM a -- c", "SELECT * FROM a WHERE (a.ok)  -- c"},
		{both, "SELECT * FROM a GROUP BY 1;", "SELECT * FROM a WHERE (a.ok)  GROUP BY 1;"},
		{both, "DELETE FROM a RETURNING id", "DELETE FROM a WHERE (a.ok)  RETURNING id"},
	}, func(s *Statement) string { return splice(s, func(_, ref string) string { return ref + ".ok" }) })
}

func TestCTEsFollowTheScopingOfTheirDialect(t *testing.T) {
	long := strings.Repeat("n", maxName)
	check(t, []example{
		{onPostgres, `WITH a AS (SELECT * FROM a, b), b AS (SELECT * FROM a) SELECT * FROM a, b`, "a b"},
		{onSQLite, `WITH a AS (SELECT * FROM a, b), b AS (SELECT 1) SELECT * FROM a WHERE 1 IN b`, ""},
		{both, `WITH RECURSIVE a(x) AS NOT MATERIALIZED (SELECT * FROM a, b), b AS MATERIALIZED (SELECT 1) SELECT * FROM a, s.a`, "s.a"},
		{both, `SELECT * FROM (WITH a AS (SELECT 1) SELECT * FROM a) x, a`, "a"},
		{onPostgres, `WITH "A" AS (SELECT 1) SELECT * FROM A`, "a"},
		{onSQLite, `WITH "A" AS (SELECT 1) SELECT * FROM a`, ""},
		{onPostgres, `WITH ` + long + `x AS (SELECT 1) SELECT * FROM ` + long, ""},
		{onSQLite, `WITH ` + long + `x AS (SELECT 1) SELECT * FROM ` + long, long},
		{onPostgres, `WITH RECURSIVE a AS (TABLE b) SEARCH DEPTH FIRST BY x, y SET o CYCLE x SET c TO 1 DEFAULT 0 USING p TABLE a`, "b"},
	}, sourceNames)
}

func TestCTEsAreRenamedAndKeepTheirOldNameAsAlias(t *testing.T) {
	check(t, []example{
		{both, `WITH c AS (SELECT 1) SELECT * FROM c, c x`, `WITH rg_cte_0 AS (SELECT 1) SELECT * FROM rg_cte_0 AS c, rg_cte_0 x`},
		{both, `WITH"c"AS(SELECT 1)SELECT*FROM"c"x`, `WITH rg_cte_0 AS(SELECT 1)SELECT*FROM rg_cte_0 x`},
		{onPostgres, `WITH c AS (SELECT 1) TABLE c`, `WITH rg_cte_0 AS (SELECT 1) SELECT * FROM rg_cte_0 AS c`},
		{onSQLite, `WITH c AS (SELECT 1) SELECT 1 IN c`, `WITH rg_cte_0 AS (SELECT 1) SELECT 1 IN rg_cte_0`},
	}, func(s *Statement) string { return splice(s, func(_, _ string) string { return "" }) })
}

func TestPinsAreConjunctsThatFixAColumn(t *testing.T) {
	check(t, []example{
		{both, `SELECT * FROM a, b WHERE a."ID" = $1 AND (k IN (1, 'x', -2) AND b.n = NULL)`, "id=$1 k=1='x'=-2; k=1='x'=-2 n=NULL"},
		{both, `SELECT * FROM a WHERE (x, a.y) IN ((1, 2), (3, 4))`, "x=1=3 y=2=4"},
		{both, `SELECT * FROM a WHERE (x = 1 OR y = 2) AND z = 3`, "z=3"},
		{both, `SELECT * FROM a WHERE x = 1 AND y = 2 OR z = 3`, ""},
		{both, `SELECT * FROM a WHERE n BETWEEN 1 AND x = 2 AND y = 3`, "y=3"},
		{both, `SELECT * FROM a WHERE CASE WHEN p AND x = 1 AND q THEN r END AND y = 2`, "y=2"},
		{both, `SELECT * FROM a WHERE NOT x = 1 AND x <= 1 AND x = 1 + 1 AND x = y AND x NOT IN (1) AND x IN (1, y) AND b.x = 1`, ""},
		{both, `SELECT * FROM a WHERE (SELECT p AND x = 1) AND (x, y) IN ((1, 2), (3, z))`, ""},
	}, eachSource(func(s *Statement, x *Source) string {
		var pins []string
		for _, pin := range x.Pins {
			text := []string{pin.Column}
			for _, value := range pin.Values {
				text = append(text, s.at(value))
			}
			pins = append(pins, strings.Join(text, "="))
		}
		return strings.Join(pins, " ")
	}))
}

func TestLimitIsGivenOnlyWhenTheBlockCanStopEarly(t *testing.T) {
	check(t, []example{
		{both, `SELECT (SELECT max(1)) FROM a ORDER BY x LIMIT $1 OFFSET 5`, "$1/5"},
		{onSQLite, `SELECT * FROM a LIMIT 5, 10`, "10/5"},
		{onSQLite, `SELECT * FROM a LIMIT -1 OFFSET 5`, "/5"},
		{onPostgres, `SELECT * FROM a OFFSET 5 ROWS FETCH FIRST 3 ROWS ONLY`, "3/5"},
		{onPostgres, `SELECT * FROM a ORDER BY x FETCH FIRST 3 ROWS WITH TIES`, "/"},
		{both, `SELECT * FROM a LIMIT 1 OFFSET 1 + 1`, "/"},
		{both, `SELECT count(*) FROM a LIMIT 1`, "/"},
		{both, `SELECT DISTINCT x FROM a LIMIT 1`, "/"},
		{both, `SELECT x FROM a GROUP BY x LIMIT 1`, "/"},
		{both, `SELECT x FROM a ORDER BY rank() OVER () LIMIT 1`, "/"},
		{both, `SELECT x FROM a UNION SELECT x FROM b LIMIT 1`, "/; /"},
	}, eachSource(func(s *Statement, x *Source) string { return s.at(x.Limit) + "/" + s.at(x.Offset) }))
}

func TestAloneNeedsAConditionThatStandsByItself(t *testing.T) {
	check(t, []example{
		{both, `SELECT x AS y FROM a WHERE x IN (SELECT 1 FROM b)`, "alone; no"},
		{both, `SELECT * FROM a, (SELECT 1) b`, "no"},
		{both, `WITH c AS (SELECT 1) SELECT * FROM a`, "no"},
		{both, `SELECT 1 FROM a UNION SELECT 1`, "no"},
		{onSQLite, `SELECT x + 1 y FROM a WHERE y = 2`, "no"},
	}, eachSource(func(_ *Statement, x *Source) string {
		if x.Alone {
			return "alone"
		}
		return "no"
	}))
}

func TestTheFirstSortColumnOfASourceIsKnown(t *testing.T) {
	type order struct {
		sorted bool
		by     string
	}
	for sql, want := range map[string]order{
		`SELECT * FROM a LIMIT 1`:                             {},
		`SELECT * FROM a ORDER BY "a"."x" DESC, y LIMIT 1`:    {true, "x"},
		`SELECT * FROM a ORDER BY lower(x) LIMIT 1`:           {true, ""},
		`SELECT * FROM a JOIN b ON true ORDER BY b.x LIMIT 1`: {},
	} {
		s := mustParse(t, Postgres, sql).Sources[0]
		if got := (order{s.Sorted, s.SortedBy}); got != want {
			t.Errorf("%s: got %v, want %v", sql, got, want)
		}
	}
}

func TestWhatIsNotUnderstoodIsRefused(t *testing.T) {
	checkRefused(t, []example{
		{both, `SELECT * FROM a WHERE x) OR (y`, "matches no opening"},
		{both, `SELECT (1`, "not closed"},
		{both, `SELECT * FROM`, "ends where a table"},
		{both, `SELECT * FROM a WHERE ORDER BY 1`, "expected an expression"},
		{both, `SELECT * FROM a b c`, `"c" at byte 18`},
		{both, `SELECT f(x FROM documents)`, `"FROM"`},
		{both, `SELECT f(1, SELECT x FROM documents)`, `"SELECT"`},
		{both, `SELECT * FROM a WHERE x JOIN documents`, `"JOIN"`},
		{both, `SELECT * FROM a b 'secret'`, "the literal at byte 18"},
		{onSQLite, `SELECT * FROM fts((SELECT x FROM documents))`, "join that table"},
		{onPostgres, `SELECT * FROM a TABLESAMPLE system ((TABLE documents))`, "TABLESAMPLE"},
		{onPostgres, `SELECT * FROM a x(TABLE documents)`, "list only names"},
		{both, "SELECT " + strings.Repeat("(", MaxDepth+1), "nested more than 200"},
		{both, strings.Repeat(" ", MaxLength+1), "longer than 16 MiB"},
	})
}
