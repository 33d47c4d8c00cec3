package sqlscan

import (
	"fmt"
	"strings"
	"testing"
)

// describeTerms writes the recorded terms of a condition: {part}, <probe>, "?" for a proviso and "~" if it varies.
func describeTerms(t *testing.T, d Dialect, condition string) string {
	s := mustParse(t, d, "SELECT * FROM t WHERE "+condition)
	var out strings.Builder
	for _, term := range s.Terms {
		if term.Scope != s.Sources[0].Scope {
			continue
		}
		for _, part := range term.Parts {
			fmt.Fprintf(&out, "{%s}", s.at(part.Span))
		}
		for _, probe := range term.Probes {
			fmt.Fprintf(&out, "<%s>", s.at(probe))
		}
		out.WriteString(strings.Repeat("?", len(term.Provisos)))
		if term.Varies {
			out.WriteString("~")
		}
	}
	return out.String()
}

func TestOnlyWhatIsKnownToBeHarmlessIsLeftAlone(t *testing.T) {
	for _, c := range []struct {
		dialects        []Dialect
		condition, want string
	}{
		{both, "a = $1 AND (b IN ($2, -3) OR NOT c BETWEEN 1 AND 2) AND d IS NOT NULL AND e<>-1", ""},
		{both, "lower(t.a) = lower($1) AND coalesce(b, 0) > 1 AND CASE c WHEN 1 THEN d ELSE e END = 2", ""},
		{both, "(a, b) IN (($1, $2)) AND a IN (SELECT b FROM u WHERE c = 1) AND a = (SELECT max(b) FROM u)", ""},
		{both, "a = 1 AND (b = 2 AND mystery(c) > 0)", "{mystery(c)}~"},
		{both, "a = 1 OR abs(c) > 0", "{abs(c)}"},
		{both, "a = abs(b) OR a IN (1, abs(c), d) OR a BETWEEN abs(e) AND 9", "{abs(b)}{abs(c)}{abs(e)}"},
		{both, "a = abs(b) OR abs(c)", "{a = abs(b) OR abs(c)}"},
		{both, "a IN (abs(b), abs(c), abs(d), abs(e), abs(f))", "{a IN (abs(b), abs(c), abs(d), abs(e), abs(f))}"},
		{both, "(a, b) IN ((abs(c), 1))", "{(a, b) IN ((abs(c), 1))}"},
		{both, "a IN (SELECT abs(b) FROM u)", "{a IN (SELECT abs(b) FROM u)}"},
		{both, "(SELECT a, b FROM u) = (c, d)", "{(SELECT a, b FROM u) = (c, d)}"},
		{both, "(a = abs(b)) IS NULL", "{(a = abs(b)) IS NULL}"},
		{onPostgres, "a = ANY(b::int[])", "{b::int[]}"},
		{both, "a = abs(b)", "{abs(b)}"},
		{both, "NOT a = abs(b)", "{NOT a = abs(b)}"},
		{both, "a > abs($1)", "<abs($1)>"},
		{both, "CASE WHEN a THEN abs($1) END > 0", "{CASE WHEN a THEN abs($1) END > 0}"},
		{both, "$1 = '' OR a > abs($1)", "{$1 = '' OR a > abs($1)}"},
		{both, "a <> (SELECT b FROM u)", "{a <> (SELECT b FROM u)}"},
		{both, "a = (SELECT b FROM u ORDER BY b LIMIT 1)", "~"},
		{both, "random() < 0.5", "~"},
		{both, "a LIKE '%' || $1 || '%'", "?"},
		{both, "$1 LIKE a", "{$1 LIKE a}"},
		{both, "a what b", "{a what b}"},
		{onSQLite, "a / b + CAST(c AS int) > date(d) AND e MATCH $1", ""},
		{onSQLite, "a ->> 'x' > 1", "{a ->> 'x'}"},
		{onPostgres, "a::text = $1::text AND b = ANY($2::int[]) AND c @> $3 AND d > now() AND e = DATE '2030-01-01'", ""},
		{onPostgres, "a + 1 > 0 AND b::int > 0 AND c || d > ''", "{a + 1}{b::int}{c || d}"},
		{onPostgres, "to_tsvector('simple', a) @@ to_tsquery($1)", "<to_tsquery($1)>"},
		{onPostgres, "a > now() - interval '1 day'", "<now() - interval '1 day'>"},
		{onPostgres, "a -> 'x' ->> 'y' = $1", "??"},
		{onPostgres, "other.lower(a) > ''", "{other.lower(a)}~"},
		{onPostgres, "a ### b", "{a ### b}"},
	} {
		for _, d := range c.dialects {
			if got := describeTerms(t, d, c.condition); got != c.want {
				t.Errorf("dialect %d, %s: got %q, want %q", d, c.condition, got, c.want)
			}
		}
	}
}

func TestAPatternIsHarmlessOnlyIfNoTextCanMakeItFail(t *testing.T) {
	for _, c := range []struct {
		condition string
		arg       any
		want      bool
	}{
		{"a LIKE $1", `50\%`, true}, {"a LIKE $1", `a\\`, true}, {"a LIKE $1", `a\`, false}, {"a LIKE $1", nil, true},
		{"a LIKE $1", new(`a\`), false}, {"a LIKE $1", []byte("a"), false}, {"a LIKE $1", strings.Repeat("%", 50001), false},
		{"a LIKE $1 || '%'", `a\`, true}, {"a LIKE concat('%', lower($1))", `a\`, false},
		{"a LIKE $1 ESCAPE '!'", `a\`, true}, {"a LIKE $1 ESCAPE '!'", `a!`, false}, {"a LIKE 'a' ESCAPE $1", `!!`, false},
		{"a ~ $1", `^ab?[0-9]+\.c$|d`, true}, {"a ~ $1", `(`, false}, {"a ~ $1", `^*`, false}, {"a ~ $1", `[z-a]`, false}, {"a ~ $1", `\q`, false},
		{"a @? $1", `$.a`, true}, {"a @? $1", `$.a ? (@ == $x)`, false},
	} {
		s := mustParse(t, Postgres, "SELECT * FROM t WHERE "+c.condition)
		if got := s.Holds(s.Terms[0].Provisos[0], []any{c.arg}, nil); got != c.want {
			t.Errorf("%s with %.20v: harmless = %v", c.condition, c.arg, got)
		}
	}
}

func TestNestingWithoutBracketsCannotExhaustTheStack(t *testing.T) {
	for _, condition := range []string{
		strings.Repeat("CASE WHEN ", 200_000) + "a" + strings.Repeat(" THEN 1 END", 200_000),
		strings.Repeat("- ", 1_000_000) + "a",
	} {
		if got := describeTerms(t, Postgres, condition); got != "{"+condition+"}" {
			t.Errorf("%.30s is not taken to be able to fail", condition)
		}
	}
}
