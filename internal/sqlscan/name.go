package sqlscan

import (
	"strings"
	"unicode/utf8"
)

// maxName is the length in bytes to which PostgreSQL cuts an identifier.
const maxName = 63

// Fold returns the form in which identifiers are compared: ASCII lower case, cut
// to 63 bytes on a rune boundary. Two names that either database takes for the
// same fold alike. The reverse does not hold, which errs towards guarding.
func Fold(name string) string { return lower(truncate(name)) }

// Identity returns a name from the catalog exactly as the database compares it.
func (d Dialect) Identity(name string) string {
	if d == Postgres {
		return name
	}
	return lower(name)
}

func truncate(name string) string {
	if len(name) <= maxName {
		return name
	}
	n := maxName
	for n > maxName-utf8.UTFMax+1 && !utf8.RuneStart(name[n]) {
		n--
	}
	return name[:n]
}

// lower changes ASCII letters only, so offsets into the result hold for s too.
func lower(s string) string {
	for i := range len(s) {
		if lowerByte(s[i]) != s[i] {
			b := []byte(s)
			for ; i < len(b); i++ {
				b[i] = lowerByte(b[i])
			}
			return string(b)
		}
	}
	return s
}

func lowerByte(c byte) byte {
	if c-'A' < 26 {
		return c + ('a' - 'A')
	}
	return c
}

// unquote returns what stands between the quotes of a name or a plain string.
func unquote(text string) string {
	inner := text[1 : len(text)-1]
	if q := text[:1]; q != "[" && strings.Contains(inner, q) {
		return strings.ReplaceAll(inner, q+q, q)
	}
	return inner
}

// isName reports whether token i can be a name where the grammar wants one.
// SQLite takes a string there too.
func (p *parser) isName(i int) bool {
	return p.isIdentifier(i) || p.dialect == SQLite && p.kind(i) == tokString
}

func (p *parser) isIdentifier(i int) bool {
	k := p.kind(i)
	return k == tokWord || k == tokField || k == tokQuoted
}

// identity returns the name at token i exactly as the database compares it.
// Deciding that a name is a CTE hides it from the caller, so Fold will not do.
func (p *parser) identity(i int) string {
	t := p.tokens[i]
	name := p.lower[t.start:t.end]
	switch {
	case t.kind == tokWord || t.kind == tokField:
	case p.dialect == Postgres:
		name = unquote(p.sql[t.start:t.end])
	default:
		name = unquote(name)
	}
	if p.dialect == Postgres {
		return truncate(name)
	}
	return name
}

func (p *parser) folded(i int) string { return Fold(p.identity(i)) }

// lastPart returns the last token of the dotted name that starts at token i.
func (p *parser) lastPart(i int) int {
	for p.is(i+1, '.') && p.isName(i+2) {
		i += 2
	}
	return i
}

// nameOf returns the table named by the dotted name in tokens first to last.
func (p *parser) nameOf(first, last int) Name {
	name := Name{Table: p.folded(last)}
	if last > first {
		name.Schema = p.folded(last - 2)
	}
	return name
}

// reserved reports whether a word cannot be a table or an alias unless quoted.
func reserved(d Dialect, word string) bool {
	switch word {
	case "all", "and", "as", "case", "check", "collate", "constraint", "create", "default", "deferrable",
		"distinct", "else", "except", "foreign", "from", "group", "having", "in", "intersect", "into", "is",
		"isnull", "join", "limit", "not", "notnull", "null", "on", "or", "order", "primary", "references",
		"returning", "select", "table", "then", "to", "union", "unique", "using", "when", "where":
		return true
	case "add", "alter", "autoincrement", "between", "commit", "delete", "drop", "escape", "exists", "index",
		"insert", "nothing", "set", "transaction", "update", "values":
		return d == SQLite
	case "analyse", "analyze", "any", "array", "asc", "asymmetric", "authorization", "binary", "both", "cast",
		"collation", "column", "concurrently", "cross", "desc", "do", "end", "false", "fetch", "for", "freeze",
		"full", "grant", "ilike", "initially", "inner", "lateral", "leading", "left", "like", "natural",
		"offset", "only", "outer", "overlaps", "placing", "right", "similar", "some", "symmetric",
		"tablesample", "trailing", "true", "variadic", "verbose", "window", "with":
		return d == Postgres
	}
	return d == Postgres && niladic(d, word)
}

// niladic reports whether a word calls a function without brackets.
func niladic(d Dialect, word string) bool {
	switch word {
	case "current_date", "current_time", "current_timestamp":
		return true
	case "current_catalog", "current_role", "current_schema", "current_user", "localtime", "localtimestamp",
		"session_user", "user":
		return d == Postgres
	}
	return false
}
