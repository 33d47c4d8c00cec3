package sqlscan

import "slices"

// maxNesting bounds the examiner's recursion. NOT and CASE nest without brackets.
const maxNesting = 2 * MaxDepth

// maxSides bounds the parts of one term, since each gets a copy of the filter.
const maxSides = 4

// examiner reads an expression a second time, after the parser has found its
// subqueries, to tell what can make it fail. What it cannot follow can fail.
type examiner struct {
	*parser
	// It reads the tokens from at up to end.
	at, end int
	nesting int
	// lost is set once it cannot follow, and understood says whether it could follow the latest list.
	lost, understood bool
	provisos         []Proviso
}

// operand is what is known of an expression.
type operand struct {
	// reads is set when it depends on a row, and fails when some row can make it fail.
	reads, fails, varies bool
	// probes are its failing parts that depend on no row.
	probes []Span
	// culprits are the operands that can fail, if it is a harmless comparison of them.
	// sides is the same, also through AND and OR, if each can be put in a CASE by itself.
	// members is the same for the items of a list after IN, or the array after ANY. It is nil for anything else.
	culprits, sides, members []Span

	// column is the column that it is, or is a JSON member of.
	column *ColumnRef
	// text is set when it is sure to be text or a tsvector, and no array.
	text bool
	// pieces are the constants of which it is the concatenation, or nil.
	pieces []Span
	// row is set for a list in brackets.
	row bool
}

// effect is what an operation can do with its operands.
type effect int

const (
	harmless effect = iota
	// lazy is harmless, and evaluates an operand only if the others call for it.
	lazy
	fallible
)

func (v *operand) add(o operand) {
	v.reads, v.fails, v.varies = v.reads || o.reads, v.fails || o.fails, v.varies || o.varies
	v.probes = append(v.probes, o.probes...)
}

// apply describes an operation that stands in the tokens from first on.
func (e *examiner) apply(how effect, first int, operands ...operand) (v operand) {
	for _, o := range operands {
		if v.probes == nil { // so that a long chain is not copied at each step
			v.probes, o.probes = o.probes, nil
		}
		v.add(o)
	}
	switch {
	case how == harmless, how == lazy && len(v.probes) == 0:
	case v.reads:
		v.fails = true
	case v.varies:
		v.probes = nil // a probe would call the function once more
	default:
		v.probes = []Span{e.span(first, e.at)}
	}
	return v
}

// opaque describes tokens that were not understood.
func (p *parser) opaque(first, end int) operand {
	v := operand{reads: true, fails: true}
	for i := first; i < end && !v.varies; i++ {
		v.varies = p.queries[i].varies || p.isIdentifier(i) && p.is(i+1, '(') && !reserved(p.dialect, p.word(i)) && !steady(p.dialect, p.folded(i))
	}
	return v
}

// whole reads all the tokens as one expression.
func (e *examiner) whole() operand {
	first := e.at
	if v := e.or(); !e.lost && e.at == e.end {
		return v
	}
	return e.opaque(first, e.end)
}

// next is the word at hand, or "".
func (e *examiner) next() string {
	if e.lost || e.at >= e.end {
		return ""
	}
	return e.word(e.at)
}

func (e *examiner) sees(symbol byte) bool { return !e.lost && e.at < e.end && e.is(e.at, symbol) }

// take moves past the given words if they all come next.
func (e *examiner) take(words ...string) bool {
	for n, word := range words {
		if e.lost || e.at+n >= e.end || e.word(e.at+n) != word {
			return false
		}
	}
	e.at += len(words)
	return true
}

func (e *examiner) takeAny(words ...string) bool {
	return slices.Contains(words, e.next()) && e.take(e.next())
}

func (e *examiner) need(word string) { e.lost = !e.take(word) }

// deeper runs read unless expressions are nested too deeply to follow.
func (e *examiner) deeper(read func() operand) (v operand) {
	if e.lost = e.lost || e.nesting > maxNesting; !e.lost {
		e.nesting++
		v = read()
		e.nesting--
	}
	return v
}

// or reads a whole expression. AND and OR need no precedence here: all that
// matters is whether a constant can decide that an operand is not evaluated.
func (e *examiner) or() operand {
	first := e.at
	v := e.not()
	if e.next() != "and" && e.next() != "or" {
		return v
	}
	all, constant := e.apply(harmless, first, v), !v.reads
	sides, separable := v.sides, !v.fails || v.sides != nil
	for e.takeAny("and", "or") {
		v = e.not()
		all.add(v)
		constant = constant || !v.reads
		if separable = separable && (!v.fails || v.sides != nil) && len(sides)+len(v.sides) <= maxSides; separable {
			sides = append(sides, v.sides...)
		}
	}
	if constant {
		return e.apply(lazy, first, all)
	}
	if separable && len(all.probes) == 0 {
		all.sides = sides
	}
	return all
}

func (e *examiner) not() operand {
	negated := false
	for e.take("not") {
		negated = true
	}
	v := e.predicate()
	if negated {
		v.sides = nil
	}
	return v
}

// predicate reads an operand and the comparisons that follow it.
func (e *examiner) predicate() operand {
	first := e.at
	v := e.operation()
	for simple := true; ; simple = false {
		c := comparison{}
		c.add(v, e.span(first, e.at))
		how, indexable, found := e.comparison(&c, v)
		if !found {
			return v
		}
		if v = e.apply(how, first, c.all); how == harmless && len(v.probes) == 0 {
			if v.culprits = c.culprits; simple && indexable && !c.whole && len(c.sides) <= maxSides && !slices.ContainsFunc(c.sides, e.hasAffinity) {
				v.sides = c.sides
			}
		}
	}
}

// comparison gathers the operands of one.
type comparison struct {
	all             operand
	culprits, sides []Span
	// whole is set when rows may be compared, which cannot stand in a CASE.
	whole bool
}

func (c *comparison) add(v operand, span Span) {
	if c.all.add(v); v.fails {
		c.culprits = append(c.culprits, span)
	}
	switch {
	case v.members != nil:
		c.sides = append(c.sides, v.members...)
	case v.row:
		c.whole = true
	case v.fails:
		c.sides = append(c.sides, span)
	}
}

// hasAffinity reports whether SQLite might compare an expression differently from inside a CASE.
func (e *examiner) hasAffinity(s Span) bool {
	return e.dialect == SQLite && hasAnyPrefix(e.lower[s.Start:s.End], "(", "cast")
}

// comparison reads one comparison with left, if one comes next. indexable says that it is of a kind that an index can serve.
func (e *examiner) comparison(c *comparison, left operand) (how effect, indexable, found bool) {
	right := func(read func() operand) operand {
		first := e.at
		v := read()
		c.add(v, e.span(first, e.at))
		return v
	}
	if op := e.operator(); compares(op) {
		e.at += len(op)
		right(e.operation)
		return harmless, op != "<>" && op != "!=", true
	}
	if e.takeAny("isnull", "notnull") || e.take("not", "null") {
		return harmless, false, true
	}
	if e.take("is") {
		e.take("not")
		if e.take("distinct", "from") || e.dialect == SQLite {
			right(e.operation)
		} else if !e.takeAny("null", "true", "false", "unknown") {
			e.lost = true
		}
		return harmless, false, true
	}
	negated := e.take("not")
	switch word := e.next(); {
	case e.take("between"):
		e.take("symmetric")
		right(e.operation)
		e.need("and")
		right(e.operation)
		indexable = !negated
	case e.take("in"):
		right(e.members)
		indexable = !negated
	case e.takeAny("like", "ilike", "glob"):
		pattern, escape := right(e.operation), operand{}
		if e.take("escape") {
			if escape = right(e.operation); len(escape.pieces) != 1 {
				return fallible, false, true
			}
		}
		return e.provided(left.reads, Proviso{kind: likePattern, pieces: pattern.pieces, escape: escape.pieces}), false, true
	case e.dialect == SQLite && e.takeAny("match", "regexp"), e.take("similar", "to"):
		// MATCH is answered by a virtual table, and works nowhere but at the top of a condition.
		if right(e.operation); word != "match" {
			return fallible, false, true
		}
	default:
		e.lost = e.lost || negated
		return harmless, false, false
	}
	return harmless, indexable, true
}

// provided is harmless if the proviso holds. It is fallible if that cannot be found out, or does not matter.
func (e *examiner) provided(reads bool, p Proviso) effect {
	if !reads || p.pieces == nil && p.column == nil {
		return fallible
	}
	e.provisos = append(e.provisos, p)
	return harmless
}
