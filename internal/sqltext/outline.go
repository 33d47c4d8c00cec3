package sqltext

import (
	"slices"
	"strings"
)

// A group is what a pair of brackets holds in a statement for SQLite, or the whole statement.
type group struct {
	// start and end are the offsets of the text between the brackets.
	start, end int
	// after is the keyword before the brackets, in lower case, if a subquery can follow it.
	after string
	outer *group
	inner []*group
	// query is set for a subquery.
	query bool
	// own is set if rowguard wrote the group's FROM list, and edited if it did so here or further in.
	own, edited bool
	// declares has the names that a WITH clause of the group may define.
	declares []string
	// inWith is set while that clause is being read.
	inWith bool
	// bound is set if the group may read a common table expression that is defined around it.
	bound bool
	// height is the most parser entries that the group and those within it are taken to need.
	height int
}

// mention is a token that may be the name of a table.
type mention struct {
	token string
	in    *group
}

// outline finds the groups of a statement, and the offset at which its query or write
// begins. It returns nil for text that is not one such statement with matching brackets,
// or that defines a name which could take the place of a moved subquery.
func outline(text string) (root *group, begins int) {
	root, begins = &group{end: len(text)}, -1
	var (
		g                = root
		mentions         []mention
		declared         []string
		last, beforeLast string
	)
	for start, end := token(text, 0); start < len(text); start, end = token(text, end) {
		tok := text[start:end]
		switch {
		case last == ";", tok == ")" && g == root, g == root && begins < 0 && is(tok, "trigger", "index"):
			return nil, 0
		case tok == "(":
			g = g.open(end, last, beforeLast)
		case tok == ")":
			g = g.close(start)
		case g.inWith && is(last, "with", "recursive", ","):
			g.declares, declared = append(g.declares, bare(tok)), append(declared, bare(tok))
		case is(tok, "with", "select", "values", "insert", "replace", "update", "delete") && last != ".":
			g.inWith = is(tok, "with")
			g.query = g.query || last == "(" && is(tok, "with", "select")
			if g == root && begins < 0 && is(last, "", "as", "explain", "plan") {
				begins = start
			}
		case last != "." && !strings.HasPrefix(text[end:], ".") && (isNameByte(tok[0]) || len(tok) > 1):
			g.own = g.own || isOwnAlias(tok)
			mentions = append(mentions, mention{tok, g})
		}
		last, beforeLast = tok, last
	}
	if g != root || begins < 0 || slices.ContainsFunc(declared, func(name string) bool { return strings.HasPrefix(name, movedPrefix) }) {
		return nil, 0
	}
	if len(declared) > 0 {
		for _, m := range mentions {
			if name := bare(m.token); slices.Contains(declared, name) {
				m.in.bind(name)
			}
		}
	}
	return root, begins
}

func (g *group) open(start int, last, beforeLast string) *group {
	inner := &group{start: start, outer: g}
	if is(last, "exists", "in", "from", "join") && !is(beforeLast, "distinct", ".") { // IS DISTINCT FROM takes a value
		inner.after = strings.ToLower(last)
	}
	g.inner = append(g.inner, inner)
	return inner
}

func (g *group) close(end int) (outer *group) {
	g.end, g.edited = end, g.edited || g.own
	g.height += g.entries()
	g.outer.edited = g.outer.edited || g.edited
	g.outer.height = max(g.outer.height, g.height)
	return g.outer
}

// bind marks the groups that lie between a use of name, in g, and its definition.
func (g *group) bind(name string) {
	definer := g
	for definer != nil && !slices.Contains(definer.declares, name) {
		definer = definer.outer
	}
	for ; definer != nil && g != definer; g = g.outer {
		g.bound = true
	}
}

// isOwnAlias reports whether tok has the form of the compiler's aliases.
func isOwnAlias(tok string) bool {
	number, ok := strings.CutPrefix(tok, "rg_")
	return ok && number != "" && strings.Trim(number, "0123456789") == ""
}

func is(tok string, words ...string) bool {
	for _, word := range words {
		if len(tok) == len(word) && strings.EqualFold(tok, word) {
			return true
		}
	}
	return false
}

// bare gives one form to all spellings of a name. Different names may share it, which only keeps a subquery in its place.
func bare(tok string) string {
	return strings.ToLower(strings.Map(func(r rune) rune {
		if strings.ContainsRune("'\"`[]", r) {
			return -1
		}
		return r
	}, tok))
}

func isNameByte(c byte) bool {
	return (c|0x20)-'a' < 26 || c-'0' < 10 || c == '_' || c == '$' || c >= 0x80
}

// token returns the offsets of SQLite's first token at or after from, or the length of
// text if there is none. A token is a word, something quoted, or one other byte.
func token(text string, from int) (start, end int) {
	// past is the offset after the next closer, or the end of the text.
	past := func(from int, closer string) int {
		if i := strings.Index(text[from:], closer); i >= 0 {
			return from + i + len(closer)
		}
		return len(text)
	}
	for start = from; start < len(text); {
		switch c, rest := text[start], text[start:]; {
		case c == ' ' || c-'\t' < 5:
			start++
		case strings.HasPrefix(rest, "\uFEFF"):
			start += len("\uFEFF")
		case strings.HasPrefix(rest, "--"):
			start = past(start, "\n")
		case strings.HasPrefix(rest, "/*"):
			start = past(start+2, "*/")
		case c == '[':
			return start, past(start, "]")
		case c == '\'' || c == '"' || c == '`':
			for end = start; end < len(text) && text[end] == c; { // a doubled quote stands for itself
				end = past(end+1, rest[:1])
			}
			return start, end
		case isNameByte(c):
			for end = start; end < len(text) && isNameByte(text[end]); {
				end++
			}
			return start, end
		default:
			return start, start + 1
		}
	}
	return start, start
}
