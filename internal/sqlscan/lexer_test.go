package sqlscan

import (
	"fmt"
	"strings"
	"testing"
)

func lexingExamples() []example {
	return []example{
		{both, `SELECT 'it''s \' FROM a --'`, "a"},
		{onPostgres, `SELECT E'\' FROM x' FROM a`, "a"},
		{onSQLite, `SELECT E'\' FROM a --' FROM x`, "a"},
		{onPostgres, "SELECT E'x' -- c\n '\\' FROM x --' FROM a", "a"},
		{onPostgres, `SELECT date'\' FROM a --'`, "a"},
		{onPostgres, `SELECT $$ FROM x $$, $q$ $$ FROM x $Q$ $q$, U&'\0041' FROM a`, "a"},
		{both, `SELECT x$$ FROM a$b --$$`, "a$b"},
		{onPostgres, `SELECT 1 /* /* */ FROM x */ FROM a`, "a"},
		{onSQLite, `SELECT 1 /* /* */ FROM a /* , x`, "a"},
		{both, `SELECT 1 /*/ FROM x */ FROM a`, "a"},
		{onPostgres, "SELECT 1 --\r FROM a", "a"},
		{onSQLite, "SELECT 1 --\r FROM x\n FROM a", "a"},
		{both, "SELECT 1 +-- FROM x\n 2 */* FROM x */ 3 FROM a", "a"},
		{both, `SELECT 1. FROM a WHERE .5e+3 < 0x1F`, "a"},
		{onSQLite, `SELECT ?1FROM a`, "a"},
		{onSQLite, `SELECT x'00''l' FROM "a""b", [c""d]`, `a"b c""d`},
		{onSQLite, "\ufeffSELECT 1 FROM \ufeffa", "a"},
		{onPostgres, "SELECT 1 FROM \ufeffa", "\ufeffa"},
	}
}

func TestTokensEndWhereTheDatabaseEndsThem(t *testing.T) { check(t, lexingExamples(), sourceNames) }

func TestMalformedTokensAreRefused(t *testing.T) {
	checkRefused(t, []example{
		{both, "SELECT 1 \x00 FROM a", "NUL"},
		{both, `SELECT 1from a`, "runs into a word"},
		{both, `SELECT 0x1from a`, "runs into a word"},
		{both, `SELECT 'x''`, "string is not closed"},
		{both, `SELECT "x`, "name is not closed"},
		{onPostgres, `SELECT E'x\`, "string is not closed"},
		{onPostgres, `SELECT $a$ x $b$`, "dollar-quoted"},
		{onPostgres, `SELECT 1 /* /* */`, "comment is not closed"},
		{onSQLite, `SELECT [x`, "square brackets"},
	})
}

func TestFoldLowersASCIIAndCutsOnARuneBoundary(t *testing.T) {
	long := strings.Repeat("a", 62)
	for name, want := range map[string]string{"DocÉ": "docÉ", long + "BC": long + "b", long + "é": long} {
		if got := Fold(name); got != want {
			t.Errorf("Fold(%q) = %q, want %q", name, got, want)
		}
	}
}

func TestPlaceholdersAreNumberedOrRefused(t *testing.T) {
	for _, e := range []example{
		{both, `x = $2 AND '$3' = y$4 OR ($1 -- $5`, "$2:1 $1:0"},
		{onPostgres, `x ? y AND z = $1`, "$1:0"},
		{onSQLite, `? + '?' + [?] + ?`, "?:0 ?:1"},
		{onSQLite, `?2 + ?1`, "?2:1 ?1:0"},
		{onSQLite, `? + ?1`, "refused"},
		{onSQLite, `$1 + ?1`, "refused"},
		{onSQLite, `:a`, "refused"},
		{onSQLite, `@a`, "refused"},
		{onSQLite, `$1(')`, "refused"},
		{both, `$0`, "refused"},
		{both, `$99999999999`, "refused"},
	} {
		for _, d := range e.dialects {
			params, err := Placeholders(d, e.sql)
			var got []string
			for _, param := range params {
				got = append(got, fmt.Sprintf("%s:%d", e.sql[param.Start:param.End], param.Arg))
			}
			if err != nil {
				got = append(got, "refused")
			}
			if strings.Join(got, " ") != e.want {
				t.Errorf("dialect %d, %q: got %q (%v), want %q", d, e.sql, got, err, e.want)
			}
		}
	}
}

func TestConditionFindsMarksAndCannotEscapeItsBrackets(t *testing.T) {
	for _, e := range []example{
		{both, `{row}.a = ? AND "{row}?" IN (?, '?;') /* ? */`, "0{row} 10? 29?"},
		{both, "a -- ?\n", ""},
		{both, `a -- ?`, "refused"},
		{both, `a /* b`, "refused"},
		{both, `a) OR (b`, "refused"},
		{both, `(a`, "refused"},
		{onPostgres, `(a]`, "refused"},
		{both, `a = 'b`, "refused"},
		{both, `a; b`, "refused"},
		{both, `a = $1`, "refused"},
		{both, `a = ?1`, "refused"},
		{both, ` `, "refused"},
	} {
		for _, d := range e.dialects {
			marks, err := Condition(d, e.sql)
			var got []string
			for _, mark := range marks {
				got = append(got, fmt.Sprintf("%d%s", mark.Start, e.sql[mark.Start:mark.End]))
			}
			if err != nil {
				got = append(got, "refused")
			}
			if strings.Join(got, " ") != e.want {
				t.Errorf("dialect %d, %q: got %q (%v), want %q", d, e.sql, got, err, e.want)
			}
		}
	}
}
