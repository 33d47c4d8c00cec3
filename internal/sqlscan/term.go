package sqlscan

import "slices"

// A database may test the parts of a condition in any order, and so may try the
// application's own on a row that the filter would have removed. If that fails, a hidden
// row has broken the statement, and the message may quote it. So each part is taken to
// be able to fail, unless it is made only of operations that harmless.go lists.

// Term is one of the ANDed parts of a WHERE, ON or HAVING. Only those are
// recorded about which there is something to say.
type Term struct {
	Span
	Scope *Scope
	// Items[FirstItem:EndItem] of its scope are those that it can name.
	FirstItem, EndItem int
	// Grouped is set in HAVING.
	Grouped bool
	// Parts are the places where it can fail on some row's values.
	Parts []Part
	// Provisos must all hold. If one does not, the whole term can fail.
	Provisos []Proviso
	// Probes are its operands that can fail but name no column, such as to_tsquery($1).
	Probes []Span
	// Varies is set when a second evaluation may give another answer or have an
	// effect, as with random(), an unknown function or a subquery that has a LIMIT.
	Varies bool
}

// Part is an expression that can be put inside a CASE.
type Part struct {
	Span
	// Operands are the stretches of it on whose columns a failure can depend.
	// If there are none, it can depend on any column in scope.
	Operands []Span
}

// findings adds up what has been found in all expressions so far. The difference
// between its values before and after a subquery describes that subquery.
type findings struct {
	failures, failingOutputs, variations int
	provisos                             []Proviso
}

// summary describes a subquery to the expression around it.
type summary struct {
	fails, outputsFail, varies bool
	// single is set when it cannot give several rows.
	single   bool
	provisos []Proviso
}

func (f findings) since(start findings) summary {
	return summary{
		fails: f.failures > start.failures, outputsFail: f.failingOutputs > start.failingOutputs,
		varies: f.variations > start.variations, provisos: slices.Clip(f.provisos[len(start.provisos):]),
	}
}

// condition reads a WHERE, ON or HAVING, and returns its first token. The terms take their place from like.
func (p *parser) condition(where place, b *block, like Term) int {
	first := p.nonEmptyRun(where)
	if p.err != nil || b == nil {
		return first
	}
	like.Scope, like.EndItem = b.Scope, len(b.Items)
	p.conjuncts(first, p.pos, func(first, end int) { p.term(b, like, first, end) })
	return first
}

func (p *parser) term(b *block, t Term, first, end int) {
	e := examiner{parser: p, at: first, end: end}
	v := e.whole()
	t.Span, t.Provisos, t.Varies = p.span(first, end), e.provisos, v.varies
	switch {
	case t.Grouped && p.startsWithAggregate(first):
		t.Provisos = nil // it is tested on groups of rows that have passed
	case b.failingOutputs && p.usesLabel(b, first, end):
		t.Parts = []Part{{Span: t.Span}}
	case !v.fails && v.reads:
		t.Probes = v.probes
	case !v.fails:
	case v.sides != nil:
		for _, side := range v.sides { // each by itself, so that the database can still join on them
			t.Parts = append(t.Parts, Part{side, []Span{side}})
		}
	case v.culprits != nil:
		t.Parts = []Part{{t.Span, v.culprits}}
	default:
		t.Parts = []Part{{t.Span, []Span{t.Span}}}
	}
	p.note(v.fails || len(t.Parts) > 0, t.Varies)
	p.found.provisos = append(p.found.provisos, t.Provisos...)
	if len(t.Parts)+len(t.Provisos)+len(t.Probes) > 0 || t.Varies {
		p.out.Terms = append(p.out.Terms, t)
	}
}

func (p *parser) startsWithAggregate(i int) bool {
	return slices.Contains([]string{"count", "sum", "avg"}, p.word(i)) && p.is(i+1, '(')
}

func (p *parser) note(fails, varies bool) {
	if fails {
		p.found.failures++
	}
	if varies {
		p.found.variations++
	}
}

// examineList notes what can happen in a list of outputs, of sort terms or of the like,
// and reports whether it can fail. each is told how far the expression in each item goes.
func (p *parser) examineList(first, end int, each func(first, stop, end int)) (fails bool) {
	for first < end && p.err == nil {
		next := first
		for next < end && !p.is(next, ',') {
			next = p.after(next)
		}
		e := examiner{parser: p, at: first, end: next}
		v := e.or()
		stop := e.at
		for e.at < next && p.isName(e.at) && e.at < stop+3 { // a label, or DESC NULLS LAST
			e.at++
		}
		if e.lost || e.at < next {
			v, stop = p.opaque(first, next), -1
		}
		if each != nil {
			each(first, stop, next)
		}
		failing := v.fails || len(e.provisos) > 0
		p.note(failing || len(v.probes) > 0, v.varies)
		fails, first = fails || failing, next+1
	}
	return fails
}

// outputs examines the outputs of a block, or a RETURNING list.
func (p *parser) outputs(first, end int) (fail bool) {
	if p.dialect == Postgres && p.depth == 0 {
		return false // they are worked out for the result's rows only, and nothing else can name them
	}
	if p.word(first) == "all" {
		first++
	}
	fail = p.examineList(first, end, func(first, stop, end int) {
		unnamed := stop == end || stop < 0 && p.is(end-1, ')')
		if p.dialect == SQLite && unnamed && p.columnEnd(first) != end && !p.is(end-1, '*') {
			p.out.Unnamed = append(p.out.Unnamed, p.span(first, end))
		}
	})
	if fail {
		p.found.failingOutputs++
	}
	return fail
}

// conjuncts calls each with the ANDed terms of tokens first to end, and those of any in brackets.
func (p *parser) conjuncts(first, end int, each func(first, end int)) {
	ands := p.ands(first, end)
	if len(ands) == 0 {
		if p.is(first, '(') && p.after(first) == end && !p.holdsQuery(first) {
			p.conjuncts(first+1, end-1, each)
		} else if first < end {
			each(first, end)
		}
		return
	}
	for _, and := range append(ands, end) {
		p.conjuncts(first, and, each)
		first = and + 1
	}
}

// ands lists the tokens at which a condition splits into terms that must all hold.
func (p *parser) ands(first, end int) (ands []int) {
	cases, betweens := 0, 0
	for i := first; i < end; i = p.after(i) {
		switch word := p.word(i); {
		case word == "case":
			cases++
		case word == "end" && cases > 0 && (p.endsOperand(i-1) || p.is(i-1, ']')):
			cases--
		case cases > 0:
		case word == "or", p.is(i, ','):
			return nil
		case word == "between":
			betweens++
		case word == "and" && betweens > 0:
			betweens--
		case word == "and":
			ands = append(ands, i)
		}
	}
	return ands
}
