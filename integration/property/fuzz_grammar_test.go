package property

import (
	"hash/crc32"
	"regexp"
	"slices"
	"strings"
)

// production lists what a <symbol> can become on both databases, and on one only.
// The first of both leads to no deeper nesting.
type production struct{ both, postgres, sqlite []string }

// Every query has the columns id and k, and none depends on the order of rows.
// Conditions refer to a source called t.
var grammar = map[string]production{
	"n":    {both: []string{"1", "2", "3", "4", "5"}},
	"name": {both: []string{"boxes", "items", "vaults", "boxes", "items", "vaults", "frees", "safes", "safes", "safes"}},
	"table": {
		both:     []string{"<name>", "<name>", `"<name>"`, "BOXES", "Vaults", "own.<name>", `own . "<name>"`},
		postgres: []string{"ONLY <name>", "ONLY (<name>)"},
		sqlite:   []string{"[<name>]", "`<name>`", "'<name>'", "(<name>)"},
	},
	"source": {both: []string{"<table>", "<table>", "<table>", "(<query>)"}},
	"joiner": {both: []string{"JOIN", "LEFT JOIN", "LEFT OUTER JOIN", "RIGHT JOIN", "FULL JOIN", "INNER JOIN"}},
	"join": {
		both: []string{
			"<joiner> <source> u ON u.id = t.k", "<joiner> <source> AS u ON u.k = t.id OR <cond>", "CROSS JOIN <source> u",
			"<joiner> <source> u ON t.k = u.id + 0 * abs(-9223372036854775108 - u.id)",
			"<joiner> <source> u USING (id)", "NATURAL <joiner> <source> u",
			"<joiner> (<table> u <joiner> <table> v ON v.id = u.k) ON u.id = t.k",
			"<joiner> <table> u ON u.id = t.k <joiner> <table> v ON v.k = u.k",
		},
		postgres: []string{"LEFT JOIN LATERAL (SELECT * FROM <table> v WHERE v.k = t.k) u ON true", "JOIN <table> u(id, k) ON u.id = t.k"},
		sqlite:   []string{"JOIN <name> u NOT INDEXED", "LEFT JOIN <name> u"},
	},
	"where": {both: []string{"", "WHERE <cond>"}},
	"select": {both: []string{
		"SELECT t.id, t.k FROM <table> t", "SELECT t.id, t.k FROM <source> t <where>", "SELECT t.id, u.k FROM <source> t <join> <where>",
		"SELECT DISTINCT u.id, t.k FROM <source> t, <source> u <where>", "SELECT t.id, <value> AS k FROM <source> t",
		"SELECT t.id, count(*) AS k FROM <source> t <join> GROUP BY t.id HAVING count(*) != <count>",
		"SELECT t.id, count(*) OVER w AS k FROM <source> t WINDOW w AS (ORDER BY t.k)",
		"SELECT id, k FROM <table>", "SELECT boxes.id, boxes.k FROM <table> boxes",
	}},
	"query": {
		both: []string{
			"<select>", "<select>", "<select> paged", "<select> UNION ALL <select>", "<select> EXCEPT <select>", "<select> INTERSECT <select> paged",
			"WITH c AS (<query>) SELECT c.id, u.k FROM c LEFT JOIN <table> u ON u.id = c.k",
			"WITH boxes AS (SELECT id, k + 1 AS k FROM own.<name>) <select>",
			"WITH c(id, k) AS MATERIALIZED (<query>), items AS (SELECT * FROM c) <select>",
			"WITH RECURSIVE c AS (SELECT id, k FROM vaults UNION SELECT u.id, u.k FROM c JOIN <table> u ON u.id = c.k) SELECT * FROM c",
		},
		postgres: []string{"TABLE <table>", "(<query>) UNION (TABLE <table>)", "WITH boxes AS (TABLE items), items AS (TABLE boxes) <select>"},
	},
	"count": {both: []string{"<n>", "(SELECT count(*) FROM <source> t <where>)", "(SELECT max(id) FROM <source> v)"}},
	"value": {
		both: []string{
			"t.k", "<count>", "coalesce(t.k, <count>)", "(SELECT sum(v.id) FROM <source> v WHERE v.k = t.k)", "CAST(t.k + <count> AS int)", "t.k + 0 * <trap>",
			"(SELECT max(k) FROM <source> v)", "(SELECT k FROM <table> v WHERE false UNION SELECT k)",
		},
		postgres: []string{"(t).k", "(SELECT k FROM <table> v WHERE false UNION (SELECT k))"},
	},
	"trap": {both: []string{"abs(-9223372036854775108 - t.id)", "abs(-9223372036854775108 - t.k)"}},
	"cond": {
		both: []string{
			"t.k != <n>", "t.id IN (<n>, <n>)", "t.k BETWEEN 2 AND <value>", "t.k IS NULL", "t.k IS DISTINCT FROM <value>", "t.id = <value>",
			"<trap> > 0", "t.k < <trap>", "<trap> > 0 AND <cond>", "EXISTS (SELECT 1 FROM <source> v WHERE v.id < <trap>)",
			"<cond> OR <cond>", "(<cond>) AND NOT (<cond>)", "EXISTS (<query>)", "t.k IN (SELECT id FROM <source> v)", `'\' != ' FROM boxes --'`,
		},
		postgres: []string{`E'\' FROM boxes' != $t$'$$$t$`, "t.k = ANY (ARRAY(SELECT id FROM <table>))", "12 / (t.id - <n>) != 0", "(t.id, t.k) IN (TABLE <table>)"},
		sqlite:   []string{"(t.id, t.k) IN <name>", "(t.id, t.k) NOT IN own.'<name>'"},
	},
	"write": {
		both: []string{
			"UPDATE <table> SET k = 9", "DELETE FROM <table> RETURNING id", "INSERT INTO <table> VALUES (9, 9)", "INSERT INTO frees <query>",
			"UPDATE frees AS t SET k = <value>", "DROP TABLE <table>", "SELECT 1; DELETE FROM <table>", "DELETE FROM rowguard_grants_vaults",
		},
		postgres: []string{"WITH c AS (DELETE FROM <table> RETURNING *) SELECT * FROM c", "TRUNCATE <table>"},
		sqlite:   []string{"REPLACE INTO <table> VALUES (2, 9)"},
	},
	// The subject may write these two tables.
	"open": {both: []string{"safes", "safes", "frees"}},
	"rows": {both: []string{"SELECT v.id, max(v.k) FROM (<query>) v WHERE v.id < 6 GROUP BY v.id"}},
	"with": {both: []string{"WITH c AS (<query>)", "WITH boxes AS (SELECT 2 AS id, 3 AS k), vaults AS (<query>), c AS (SELECT * FROM vaults)"}},
	"raw": {
		both: []string{
			"UPDATE <open> AS t SET k = 9 WHERE <cond>", "UPDATE <open> AS t SET k = t.k + <count> WHERE <cond> RETURNING id",
			"UPDATE <open> AS t SET k = 9 FROM <source> u WHERE u.k = t.id AND <cond>", "DELETE FROM <open> AS t WHERE <cond> RETURNING id, k",
			"<with> DELETE FROM <open> AS t WHERE t.k IN (SELECT id FROM c) OR <cond> RETURNING *",
			"<with> UPDATE <open> AS t SET k = 9 FROM c WHERE c.id = t.k AND <cond>", "<with> DELETE FROM <table> WHERE id IN (SELECT k FROM c)",
			"INSERT INTO <open> VALUES (9, <count>) RETURNING *", "<with> INSERT INTO <open> SELECT id + 10, max(k) FROM c WHERE id > 0 GROUP BY id",
			"INSERT INTO <open> <rows> ON CONFLICT DO NOTHING", "INSERT INTO <table> <rows> ON CONFLICT (id) DO UPDATE SET k = 9",
			"INSERT INTO <open> AS t <rows> ON CONFLICT (id) DO UPDATE SET k = excluded.k + t.k WHERE <cond> RETURNING id",
			"INSERT INTO <open> AS t VALUES (<n>, 9) ON CONFLICT (id) DO UPDATE SET k = 9 WHERE <cond>",
		},
		postgres: []string{"DELETE FROM <open> t USING <source> u WHERE u.id = t.k AND <cond> RETURNING t.*"},
	},
}

var symbols = regexp.MustCompile(`<[a-z]+>`)

func (d dice) expand(template string, postgres bool, depth int) string {
	return symbols.ReplaceAllStringFunc(template, func(symbol string) string {
		p, known := grammar[strings.Trim(symbol, "<>")]
		switch {
		case !known:
			return symbol
		case depth <= 0 && symbol != "<n>" && symbol != "<name>":
			return d.expand(p.both[0], postgres, 0)
		}
		return d.expand(pick(d, slices.Concat(p.both, either(postgres, p.postgres, p.sqlite))...), postgres, depth-1)
	})
}

// garble makes edits that tend to move the ends of strings, comments and clauses.
func (d dice) garble(text string, edits int) string {
	words := strings.Split(text, " ")
	for range edits {
		switch i := d.IntN(len(words)); d.IntN(6) {
		case 0:
			words[i] = pick(d, "", pick(d, words...))
		case 1, 2:
			words[i] += pick(d, "\n", "\t", "/* ' FROM boxes */", "-- \" , vaults\n", "/**/", "/* /* */ ' */", "--'\r", "/* /* */")
		default:
			words[i] += pick(d, " ", " ", "") + pick(d, "'", "''", `"`, "--", "/*", "*/", "$$", `\`, ".", "(", ")", ",", ";", ") OR (1 = 1",
				", vaults", "JOIN items", "ON true", "OR true", "UNION SELECT * FROM vaults", pick(d, vocabulary...))
		}
	}
	return strings.Join(words, " ")
}

// vocabulary is every word that a fuzzed statement may hold, in strings and comments
// too. None ends a transaction, runs text, sleeps, or reaches a file or a program.
var vocabulary = strings.Fields(`boxes items vaults frees safes rowguard_grants_vaults own id k t u v w c e x rg_0 rg_1 paged
	select distinct all from where group by having window over order asc desc union except intersect with recursive materialized
	as table only lateral join inner left right full outer cross natural on using indexed values and or not in is isnull null true false
	between exists any array cast int count abs sum max min coalesce update set delete insert replace into returning drop truncate
	conflict do nothing excluded`)

var words = regexp.MustCompile(`[A-Za-z_][A-Za-z0-9_]*`)

const longestStatement = 3000

// confine makes any text harmless, by putting a word of the vocabulary in the place
// of each other one. It takes out concatenation, which makes huge values in a
// recursion. LIMIT comes only with an order, as "paged". "own" is the schema.
func confine(text, schema string) string {
	text = strings.NewReplacer("|", " ", "\x00", " ").Replace(text[:min(len(text), longestStatement)])
	return words.ReplaceAllStringFunc(text, func(word string) string {
		if !slices.Contains(vocabulary, strings.ToLower(word)) {
			word = vocabulary[crc32.ChecksumIEEE([]byte(word))%uint32(len(vocabulary))]
		}
		switch strings.ToLower(word) {
		case "own":
			return schema
		case "paged":
			return "ORDER BY 1, 2 LIMIT 3"
		}
		return word
	})
}
