package sqltext

import (
	"slices"
	"strconv"
)

// Before version 3.46 SQLite's parser has a stack of 100 entries, and each open
// bracket holds several. The two charges are above what rowguard's own SQL needs,
// which leaves room for the operators and CASE expressions in between.
const (
	// parserRoom is what remains for brackets within a statement or a common table expression.
	parserRoom     = 85
	queryEntries   = 14
	bracketEntries = 4
)

// movedPrefix starts the name of a moved subquery.
const movedPrefix = "rg_flat_"

func (g *group) entries() int {
	if g.query {
		return queryEntries
	}
	return bracketEntries
}

// movable reports whether the group means the same as a common table expression.
// That holds for any derived table. In an expression it holds only for the plain
// subqueries that rowguard writes: the application's could lose a COLLATE, or
// an aggregate of the outer query. Text without a filter is never touched,
// because it may be the name of a result column.
func (g *group) movable() bool {
	return g.query && !g.bound && (g.derived() && g.edited || g.after != "" && g.own)
}

func (g *group) derived() bool { return g.after == "from" || g.after == "join" }

// flatten moves the subqueries that are too deep for SQLite's parser to a WITH clause
// at the head of the statement, so that the nesting does not grow with the policy.
// SQLite puts a common table expression in the place where it is used before it
// resolves column names or plans, so a correlated subquery stays one.
func (e Expr) flatten() Expr {
	if fits(e.text) {
		return e
	}
	root, begins := outline(e.text)
	if root == nil {
		return e
	}
	f := flattener{source: e, holes: make([]int, 0, len(e.args))}
	for i := range len(e.text) {
		if e.text[i] == hole[0] {
			f.holes = append(f.holes, i)
		}
	}
	// A statement can have only one WITH clause, so the new entries may have to join it.
	opening, closing := "WITH ", " "
	if start, end := token(e.text, begins); is(e.text[start:end], "with") {
		opening, closing, begins = " ", ", ", end
		if start, end = token(e.text, end); is(e.text[start:end], "recursive") {
			begins = end
		}
	}
	var head, rest Builder
	f.write(&rest, root, begins, 0)
	if len(f.moved) == 0 {
		return e
	}
	f.copy(&head, 0, begins)
	return Join("", head.Expr(), Raw(opening), List(f.moved...), Raw(closing), rest.Expr())
}

// fits reports whether the text is shallow enough as it is. Most is, so this does not allocate.
func fits(text string) bool {
	held := make([]int, 1, parserRoom/bracketEntries+2) // the entries at each open bracket
	last := ""
	for start, end := token(text, 0); start < len(text); start, end = token(text, end) {
		tok, top := text[start:end], len(held)-1
		switch {
		case tok == "(":
			held = append(held, held[top]+bracketEntries)
		case tok == ")" && top > 0:
			held = held[:top]
		case last == "(" && is(tok, "with", "select"):
			held[top] += queryEntries - bracketEntries
		}
		if last = tok; held[len(held)-1] > parserRoom {
			return false
		}
	}
	return true
}

type flattener struct {
	source Expr
	// holes are the offsets of the source's arguments.
	holes []int
	// moved are the entries for the WITH clause.
	moved []Expr
}

// write appends the text of g from an offset on. The brackets around it hold so many parser entries.
func (f *flattener) write(b *Builder, g *group, from, held int) {
	for _, inner := range g.inner {
		if inner.start < from || held+inner.height <= parserRoom {
			continue
		}
		f.copy(b, from, inner.start-len("("))
		from = inner.end + len(")")
		switch {
		case !inner.movable():
			b.Text("(")
			f.write(b, inner, inner.start, held+inner.entries())
			b.Text(")")
		case inner.derived():
			b.Text(" " + f.move(inner) + " ")
		default:
			b.Text("(SELECT * FROM " + f.move(inner) + ")")
		}
	}
	f.copy(b, from, g.end)
}

// move makes an entry of g, and returns its name. Without NOT MATERIALIZED, SQLite would
// store its rows if it lies within an application's own entry that is used twice.
func (f *flattener) move(g *group) string {
	var body Builder
	f.write(&body, g, g.start, g.entries())
	name := movedPrefix + strconv.Itoa(len(f.moved)+1)
	f.moved = append(f.moved, F("{} AS NOT MATERIALIZED ({})", Raw(name), body.Expr()))
	return name
}

func (f *flattener) copy(b *Builder, start, end int) {
	first, _ := slices.BinarySearch(f.holes, start)
	last, _ := slices.BinarySearch(f.holes, end)
	b.Add(Expr{text: f.source.text[start:end], args: f.source.args[first:last]})
}
