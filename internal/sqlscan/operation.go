package sqlscan

import (
	"slices"
	"strings"
)

// This file is the examiner's reading of what binds tighter than a comparison.

// operator returns the operator at hand, or "". The lexer leaves it in pieces.
func (e *examiner) operator() string {
	const symbols = "+-*/<>=~!@#%^&|?"
	if e.lost {
		return ""
	}
	end := e.at
	for end < min(e.end, e.at+4) && e.symbol(end) != 0 && strings.IndexByte(symbols, e.symbol(end)) >= 0 &&
		(end == e.at || e.tokens[end].start == e.tokens[end-1].end) {
		end++
	}
	if end == e.at {
		return ""
	}
	op := e.sql[e.tokens[e.at].start:e.tokens[end-1].end]
	if e.dialect == SQLite || !strings.ContainsAny(op, "~!@#%^&|?") { // "=-1" compares with a negative number
		op = op[:1] + strings.TrimRight(op[1:], "+-")
	}
	return op
}

func compares(op string) bool {
	return slices.Contains([]string{"=", "<", ">", "<=", ">=", "<>", "!=", "=="}, op)
}

// binding is how tightly an operator binds, or zero for one that operation does not read.
func binding(op string) int {
	switch {
	case op == "", compares(op):
		return 0
	case op == "+", op == "-":
		return 2
	case op == "*", op == "/", op == "%":
		return 3
	case op == "^":
		return 4
	}
	return 1
}

func (e *examiner) operation() operand { return e.tighter(0) }

// tighter reads operands joined by the operators that bind tighter than level.
func (e *examiner) tighter(level int) operand {
	first := e.at
	v := e.deeper(e.postfix)
	for op := e.operator(); binding(op) > level; op = e.operator() {
		e.at += len(op)
		left, right := v, e.tighter(binding(op))
		switch v = e.apply(e.effectOf(op, left, right), first, left, right); op {
		case "||":
			if v.text = left.text || right.text; left.pieces != nil && right.pieces != nil {
				v.pieces = append(left.pieces, right.pieces...)
			}
		case "->", "#>":
			v.column = left.column
		case "->>", "#>>":
			v.text = true
		}
	}
	return v
}

// postfix reads an operand with its signs, casts, subscripts and collation.
func (e *examiner) postfix() operand {
	first := e.at
	if end := e.constantEnd(first); end == first && (e.sees('-') || e.sees('+') || e.sees('~')) {
		e.at++
		return e.apply(e.effectOf("-", operand{}, operand{}), first, e.deeper(e.postfix))
	}
	v := e.primary()
	for {
		switch {
		case e.sees(':') && e.is(e.at+1, ':'):
			constant := e.constantEnd(first) == e.at
			e.at += 2
			v = e.cast(v, first, constant, 0)
		case e.sees('['):
			v = e.apply(fallible, first, v, e.list(nil))
		case e.take("collate"):
			e.lost = !e.isName(e.at)
			e.at = e.lastPart(e.at) + 1
		case e.take("at", "time", "zone"):
			v = e.apply(fallible, first, v, e.deeper(e.postfix))
		default:
			return v
		}
	}
}

// cast reads the type to which v is cast, and then moves to the token after, if that is
// given. A cast of a literal or an argument is done before any row is read.
func (e *examiner) cast(v operand, first int, constant bool, after int) operand {
	name := e.next()
	if e.lost = e.lost || !e.isName(e.at); e.lost {
		return v
	}
	e.at = e.lastPart(e.at) + 1
	for e.takeAny("precision", "varying") || e.take("with", "time", "zone") || e.take("without", "time", "zone") {
		continue
	}
	toText := (name == "text" || name == "varchar") && !e.sees('(') && !e.sees('[')
	for e.sees('(') || e.sees('[') {
		e.at = e.after(e.at)
	}
	if after > 0 {
		e.lost, e.at = e.lost || e.at != after-1, after
	}
	if !constant && !toText && e.dialect == Postgres {
		return e.apply(fallible, first, v)
	}
	out := e.apply(harmless, first, v)
	if out.text = toText; toText || constant {
		out.pieces = v.pieces
	}
	return out
}

func (e *examiner) primary() operand {
	first, word := e.at, e.next()
	if e.lost = e.lost || first >= e.end; e.lost {
		return operand{}
	}
	if end := e.constantEnd(first); end > first && !e.is(end, '.') {
		e.at = end
		return operand{pieces: []Span{e.span(first, end)}, text: e.kind(first) == tokString && !strings.ContainsAny(e.text(first), "{[")}
	}
	switch last := e.lastPart(first); {
	case e.sees('('):
		return e.bracketed()
	case e.sees('*'):
		e.at++
		return operand{reads: true}
	case e.take("case"):
		return e.caseExpression(first)
	case e.is(first+1, '(') && e.takeAny("any", "some"):
		return e.members()
	case e.is(first+1, '(') && e.takeAny("exists", "all"), word == "array" && !e.is(first+1, '.') && e.take("array"):
		v := e.set()
		return operand{reads: v.reads, fails: v.fails, varies: v.varies, probes: v.probes, row: true}
	case !e.isIdentifier(first):
	case e.is(last+1, '('):
		return e.call(first, last)
	case niladic(e.dialect, word):
		e.at++
		return operand{}
	case e.dialect == Postgres && word != "" && !reserved(Postgres, word) && e.kind(first+1) == tokString: // interval '1' day
		e.at += 2
		e.takeAny("year", "month", "day", "hour", "minute", "second")
		return operand{}
	case e.columnEnd(first) > first:
		if e.at = last + 1; e.sees('.') && e.is(e.at+1, '*') {
			e.at += 2
		}
		if columns := e.out.ColumnsIn(e.span(first, e.at)); len(columns) == 1 {
			return operand{reads: true, column: &columns[0], fails: slices.Contains(e.computed, columns[0].Name)}
		}
		return operand{reads: true}
	}
	e.lost = true
	return operand{}
}

// bracketed reads an expression, a row or a scalar subquery in brackets.
func (e *examiner) bracketed() operand {
	if q, ok := e.queries[e.at]; ok {
		v := e.set()
		v.fails = v.fails || !q.single
		return v
	}
	var only operand
	n := 0
	all := e.list(func(v operand) { only, n = v, n+1 })
	if n == 1 && e.understood {
		return only
	}
	all.row = true
	return all
}

// set reads what follows IN, ANY, EXISTS or ARRAY.
func (e *examiner) set() operand {
	q, ok := e.queries[e.at]
	switch {
	case ok:
		e.at, e.provisos = e.after(e.at), append(e.provisos, q.provisos...)
		return operand{reads: true, fails: q.fails, varies: q.varies}
	case e.sees('('), e.sees('['):
		return e.list(nil)
	}
	return e.primary() // SQLite's "x IN t"
}

// members is set for what follows IN or ANY. It notes which items of a list can fail.
func (e *examiner) members() operand {
	if _, query := e.queries[e.at]; query || !e.sees('(') {
		v := e.set()
		return operand{reads: v.reads, fails: v.fails, varies: v.varies, probes: v.probes, row: true}
	}
	first, rows, failing := e.at+1, false, []Span{}
	all := e.list(func(v operand) {
		if rows = rows || v.row; v.fails {
			failing = append(failing, e.span(first, e.at))
		}
		first = e.at + 1
	})
	if all.row = true; e.understood && !rows {
		all.members = failing
	}
	return all
}

// list reads the expressions in the brackets at hand, and returns their sum. If it
// cannot follow them, they can fail, and the expression around them is still understood.
func (e *examiner) list(each func(operand)) (all operand) {
	if e.lost {
		return all
	}
	first, outer := e.at+1, e.end
	e.at, e.end = first, e.after(e.at)-1
	e.take("distinct")
	for more := e.at < e.end; more; {
		v := e.or()
		if all.add(v); each != nil {
			each(v)
		}
		if more = e.sees(','); more {
			e.at++
		}
	}
	if e.understood = !e.lost && e.at == e.end; !e.understood {
		all = e.opaque(first, e.end)
	}
	e.at, e.end, e.lost = e.end+1, outer, false
	return all
}

func (e *examiner) caseExpression(first int) operand {
	var all operand
	if e.next() != "when" {
		all.add(e.or())
	}
	for e.takeAny("when", "then", "else") {
		all.add(e.or())
	}
	e.need("end")
	return e.apply(lazy, first, all)
}

// call reads a call of the function named by the tokens first to last.
func (e *examiner) call(first, last int) operand {
	name, open := e.folded(last), last+1
	if e.word(first) == "cast" {
		e.at = open + 1
		v := e.or()
		constant := e.constantEnd(open+1) == e.at
		e.need("as")
		return e.cast(v, first, constant, e.after(open))
	}
	if e.kind(first) != tokWord || first != last {
		name = "" // some schema's own function
	}
	var (
		count  int
		pieces []Span
		known  = true
	)
	e.at = open
	all := e.list(func(v operand) {
		count, known = count+1, known && v.pieces != nil
		pieces = append(pieces, v.pieces...)
	})
	for e.take("filter") || e.take("over") || e.take("within", "group") { // a window or a filter is not followed
		first := e.at
		e.at = min(e.after(e.at), e.end)
		all.add(e.opaque(first, e.at))
	}
	all.varies = all.varies || !steady(e.dialect, name)
	all.reads = all.reads || aggregate(name)
	v := e.apply(effectOfCall(e.dialect, name, count), first, all)
	switch name {
	case "lower", "upper", "concat":
		if v.text = true; known && !v.reads {
			v.pieces = pieces
		}
	case "to_tsvector", "setweight":
		v.text = true
	}
	return v
}
