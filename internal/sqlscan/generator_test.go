package sqlscan

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

// generator draws statements over the tables a, b and docs, which have the columns
// id and k, and one, which has only id. Their results do not depend on row order.
type generator struct {
	*rand.Rand
	dialect Dialect
	schema  string
	aliases int
}

func (g *generator) pick(options ...string) string { return options[g.IntN(len(options))] }

// choose picks among the common options and those of the dialect.
func (g *generator) choose(common, postgres, sqlite []string) string {
	if g.dialect == Postgres {
		return g.pick(slices.Concat(common, postgres)...)
	}
	return g.pick(slices.Concat(common, sqlite)...)
}

// expand replaces each <symbol> of a template. ref is a name in scope.
func (g *generator) expand(template, ref string, depth int) string {
	var out strings.Builder
	for {
		before, rest, found := strings.Cut(template, "<")
		if out.WriteString(before); !found {
			return out.String()
		}
		var symbol string
		symbol, template, _ = strings.Cut(rest, ">")
		out.WriteString(g.symbol(symbol, ref, depth))
	}
}

func (g *generator) symbol(symbol, ref string, depth int) string {
	switch symbol {
	case "ref":
		return ref
	case "n":
		return strconv.Itoa(1 + g.IntN(5))
	case "table":
		name := g.pick("a", "b", "docs")
		return g.choose([]string{name, name, strings.ToUpper(name), `"` + name + `"`, g.schema + "." + name},
			nil, []string{"[" + name + "]", "`" + name + "`", "'" + name + "'"})
	case "query":
		return g.query(depth - 1)
	case "select":
		return g.block(depth - 1)
	case "cond":
		return g.condition(ref, depth-1)
	}
	panic("unknown symbol " + symbol)
}

func (g *generator) statement() string {
	g.aliases = 0
	template := "<query>"
	if g.IntN(5) == 0 {
		template = g.choose([]string{
			"UPDATE <table> AS w SET k = 9 WHERE <cond> RETURNING id",
			"UPDATE docs AS w SET k = 9 FROM <table> u LEFT JOIN b v ON v.k = u.id WHERE w.k = v.id RETURNING 1",
			"DELETE FROM <table> AS w WHERE <cond> RETURNING id",
			"DELETE FROM <table> RETURNING id",
			"INSERT INTO a (id, k) VALUES (99, (SELECT sum(id) FROM (<query>) q)) RETURNING k",
		}, []string{"DELETE FROM a w USING <table> u WHERE w.k = u.id AND <cond> RETURNING w.id"}, nil)
	}
	words := strings.Split(g.expand(template, "w", 4), " ")
	for i := range words {
		if g.IntN(12) == 0 {
			words[i] += g.choose([]string{"\n", "\t", "/* ' FROM docs */", "-- \" , docs\n", "/**/"},
				[]string{"/* /* */ ' */", "--'\r"}, []string{"/* /* */", "--\r'\n", " \ufeff"})
		}
	}
	return strings.Join(words, " ") + g.pick("", "", ";", " -- end")
}

func (g *generator) query(depth int) string {
	if depth <= 0 || g.IntN(2) == 0 {
		return g.block(depth)
	}
	return g.expand(g.choose([]string{
		"<select> UNION ALL <select>",
		"<select> EXCEPT <select> ORDER BY 1, 2 LIMIT <n>",
		"WITH hidden AS (<query>) <select>",
		"WITH c(id, k) AS MATERIALIZED (<query>) SELECT c.id, d.k FROM c LEFT JOIN <table> d ON d.id = c.k",
		"WITH docs AS (SELECT id, k + 1 AS k FROM " + g.schema + ".docs) <select>",
		"WITH RECURSIVE r AS (SELECT id, k FROM a UNION SELECT b.id, b.k FROM r JOIN b ON b.id = r.k) SELECT * FROM r",
	}, []string{
		"(<query>) INTERSECT (TABLE <table>)",
		"TABLE <table>",
		`WITH "A" AS (<query>), b AS (<query>) <select>`,
		"WITH a AS (TABLE b), b AS (TABLE a) <select>",
	}, []string{
		"WITH a AS (SELECT * FROM B), b AS (SELECT * FROM docs WHERE k != <n>) <select>",
	}), "", depth)
}

func (g *generator) block(depth int) string {
	from, refs := g.from(depth)
	x, y := g.pick(refs...), g.pick(refs...)
	where := g.pick("", " WHERE <cond>")
	template := g.pick(
		"SELECT <ref>.id, "+y+".k FROM @"+where,
		"SELECT DISTINCT <ref>.id, "+y+".k FROM @"+where+" ORDER BY 1, 2 LIMIT <n> OFFSET 1",
		"SELECT <ref>.id, count(*) AS k FROM @"+where+" GROUP BY <ref>.id HAVING count(*) != <n>",
		"SELECT <ref>.id, count(*) OVER w AS k FROM @"+where+" WINDOW w AS (ORDER BY "+y+".k)",
		"SELECT <ref>.id, CASE WHEN <cond> THEN 1. ELSE 0 END AS k FROM @"+where,
	)
	head, tail, _ := strings.Cut(template, "@")
	return g.expand(head, x, depth) + from + g.expand(tail, x, depth)
}

func (g *generator) from(depth int) (from string, refs []string) {
	from, last := g.item(depth)
	refs = []string{last}
	for range g.IntN(3) {
		item, ref := g.item(depth - 1)
		on := " ON " + ref + ".id = " + last + ".k"
		switch g.IntN(8) {
		case 0:
			from += g.pick(", ", " CROSS JOIN ") + item
		case 1:
			inner, innerRef := g.item(0)
			nested := item + g.pick(" JOIN ", " LEFT JOIN ", " RIGHT JOIN ") + inner + " ON " + innerRef + ".k = " + ref + ".k"
			from += g.pick(" JOIN ", " LEFT JOIN ") + g.choose([]string{"(" + nested + ")"}, []string{nested}, nil) + on
			refs = append(refs, innerRef)
		case 2:
			from += g.pick(" LEFT JOIN "+item+" USING (id)", " NATURAL LEFT JOIN "+item, " FULL JOIN "+item+on)
		default:
			from += g.pick(" JOIN ", " LEFT JOIN ", " LEFT OUTER JOIN ", " RIGHT JOIN ") + item + on +
				g.expand(g.pick("", " AND <cond>"), ref, depth-1)
		}
		refs, last = append(refs, ref), ref
	}
	return from, refs
}

func (g *generator) item(depth int) (item, ref string) {
	g.aliases++
	ref = g.pick("t", "t", "t", "rg_t") + strconv.Itoa(g.aliases)
	if g.aliases == 2 {
		ref = g.choose([]string{ref, "docs", `"from"`}, []string{"indexed", "within"}, []string{"offset", "window", "for", "fetch", "do"})
	}
	if depth > 0 && g.IntN(5) == 0 {
		return g.expand("(<query>) <ref>", ref, depth), ref
	}
	if g.aliases == 1 && g.IntN(2) == 0 {
		return g.choose([]string{"a", g.schema + ".a"}, []string{"ONLY a"}, []string{"(a)"}), "a"
	}
	return g.expand(g.choose([]string{"<table> <ref>", "<table> AS <ref>"},
		[]string{"ONLY <table> <ref>", "<table> <ref>(id, k)", "<table> * <ref>", g.schema + ".b <ref> TABLESAMPLE system (100)"},
		[]string{"(<table>) <ref>", "main.b <ref> NOT INDEXED"}), ref, depth), ref
}

func (g *generator) condition(ref string, depth int) string {
	if depth > 0 && g.IntN(2) == 0 {
		return g.expand(g.pick("<cond> OR <cond>", "(<cond>) AND NOT (<cond>)", "EXISTS (<query>)",
			"<ref>.k IN (SELECT id FROM (<query>) q)", "<ref>.id != (SELECT count(*) FROM <table>)"), ref, depth)
	}
	return g.expand(g.choose([]string{
		"<ref>.k != <n>", "<ref>.id IN (<n>, <n>)", "<ref>.k BETWEEN 2 AND <n>", "<ref>.k IS DISTINCT FROM <n>",
		"<ref>.id IS NULL", `'\' != ' FROM docs --'`,
	}, []string{
		`E'\' FROM docs' != $x$'$$$x$`, "E'x'\n'\\'' != ''", "substring('abc' FROM <ref>.k FOR 1) != 'b'",
		"<ref>.k = ANY (ARRAY(TABLE one))", "left('abc', <ref>.k::int) != 'a'",
	}, []string{"<ref>.k IN one", "<ref>.k NOT IN main.'one'", "x'27' != <ref>.k"}), ref, depth)
}

// mutate makes a few edits that tend to move the ends of strings, comments and clauses.
func (g *generator) mutate(sql string) string {
	words := strings.Split(sql, " ")
	for range 1 + g.IntN(2) {
		i := g.IntN(len(words))
		switch g.IntN(5) {
		case 0:
			words[i] = ""
		case 1:
			words[i] = g.pick(words...)
		case 2:
			if i > 0 {
				words[i-1], words[i] = words[i-1]+words[i], ""
			}
		default:
			words[i] += g.pick(" ", " ", "") + g.pick("'", "''", `"`, "--", "/*", "*/", "\r", "\n", "$$", `\`, ".", "(", ")", ",",
				"E", "AS", "NOT", "LEFT", "RIGHT", "NATURAL", "OUTER", "distinct", "window", "offset", "select", "table",
				"ONLY", "LATERAL", "ALL", ", docs", "JOIN b", "ON true", "OR true", "IN one", "isnull", ", (TABLE one)")
		}
	}
	return strings.Join(words, " ")
}
