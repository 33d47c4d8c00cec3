package sqlscan

import "strconv"

// startsQuery reports whether token i is the first keyword of a query.
func (p *parser) startsQuery(i int) bool {
	switch p.word(i) {
	case "select", "table":
		return true
	case "values": // otherwise a column, on PostgreSQL
		return p.is(i+1, '(')
	case "with": // otherwise a column, on SQLite
		return p.word(i+1) == "recursive" || p.isName(i+1) && (p.word(i+2) == "as" || p.is(i+2, '('))
	}
	return false
}

// holdsQuery reports whether the bracket at token i holds a query and nothing else.
func (p *parser) holdsQuery(i int) bool {
	for i++; p.is(i, '('); i++ {
		if next := p.after(i); !p.is(next, ')') && !p.startsClause(next) {
			return false
		}
	}
	return p.startsQuery(i)
}

func (p *parser) isSetOperator(i int) bool {
	word := p.word(i)
	return word == "union" || word == "intersect" || word == "except"
}

// subquery reads a statement in brackets.
func (p *parser) subquery() summary {
	open, start := p.pos, p.found
	aggregates, scope, outer := p.aggregates, p.scope, p.outer
	p.expectSymbol('(')
	if p.err == nil {
		p.depth++
		p.outer = scope
		p.data(false)
		p.depth--
	}
	p.expectSymbol(')')
	p.aggregates, p.scope, p.outer = aggregates, scope, outer
	q := p.found.since(start)
	if q.single = p.single; p.queries == nil {
		p.queries = map[int]summary{}
	}
	p.queries[open] = q
	return q
}

// compound reads queries joined by set operators, and the clauses that apply to them all.
// It returns the block of a plain SELECT that stands alone.
func (p *parser) compound(outermost bool) *block {
	p.aggregates = false
	b := p.operand()
	for p.isSetOperator(p.pos) {
		p.pos++
		p.acceptAny("all", "distinct")
		p.scope = p.outer // one operand cannot name the tables of another
		p.operand()
		b = nil
	}
	sorted, by := p.firstSortTerm()
	tail := p.pos
	limit, offset := p.tail()
	if p.depth > 0 && p.pos > tail { // rows that tie or are locked can differ from one time to the next
		p.note(false, true)
	}
	p.single = p.sql[limit.Start:limit.End] == "1" || b != nil && b.givesOneRow(p)
	if b == nil {
		return nil
	}
	for _, it := range b.Items {
		if it.Source == nil {
			continue
		}
		it.Source.Alone = outermost && len(b.Items) == 1 && it.Source.Slot != nil && !p.usesLabel(b, b.condition.first, b.condition.end)
		if !b.grouped && !p.aggregates {
			it.Source.Limit, it.Source.Offset = limit, offset
			it.Source.Returned = outermost
			if it.Source.Sorted = sorted && (by.Schema == "" || by.Schema == it.Ref); it.Source.Sorted {
				it.Source.SortedBy = by.Table
			}
		}
	}
	return b
}

// givesOneRow reports whether a block has no FROM, or starts with an aggregate over all its rows.
func (b *block) givesOneRow(p *parser) bool {
	first := b.outputs.first
	switch p.word(first) {
	case "count", "min", "max", "sum", "avg":
		return !b.grouped && p.is(first+1, '(') && p.after(first+1) == b.outputs.end
	}
	return len(b.Items) == 0
}

// firstSortTerm reports whether an ORDER BY comes next, and which column it starts
// with, if that is a plain one. Schema is then its qualifier.
func (p *parser) firstSortTerm() (sorted bool, by Name) {
	if p.word(p.pos) != "order" {
		return false, by
	}
	first := p.pos + 2
	if end := p.columnEnd(first); end > first && (p.is(end, ',') || p.kind(end) == tokWord) {
		by = p.nameOf(first, end-1)
	}
	return true, by
}

// operand reads one side of a set operation. It returns the block of a plain SELECT.
func (p *parser) operand() *block {
	switch {
	case p.accept("select"):
		return p.selectBlock()
	case p.accept("values"):
		p.enter()
		if first := p.nonEmptyRun(inClause); p.examineList(first, p.pos, nil) {
			p.found.failingOutputs++
		}
	case p.dialect == Postgres && p.accept("table"):
		p.tableQuery()
	case p.is(p.pos, '('):
		p.subquery()
	default:
		p.unexpected("a query")
	}
	return nil
}

func (p *parser) selectBlock() *block {
	b := p.enter()
	if b.grouped = p.accept("distinct"); b.grouped && p.word(p.pos) == "on" && p.is(p.pos+1, '(') {
		p.pos++
		first := p.pos
		p.brackets()
		p.examineList(first, p.pos, nil)
	}
	b.outputs.first = p.pos
	p.run(inOutputs)
	b.outputs.end = p.pos
	b.failingOutputs = p.outputs(b.outputs.first, b.outputs.end)
	if p.accept("into") {
		p.selectInto()
	}
	if p.accept("from") {
		first := p.pos
		p.fromList(b)
		b.From = p.since(first)
	}
	p.where(b)
	if p.accept("group", "by") {
		b.grouped = true
		if first := p.expression(inClause); p.err == nil {
			b.GroupEnd = p.since(first).End
			p.noteGroups(b, first)
		}
	}
	if p.accept("having") {
		b.grouped = true
		p.condition(inClause, b, Term{Grouped: true})
	}
	if p.accept("window") {
		b.grouped = true
		p.expression(inClause)
	}
	return b
}

// noteGroups reads the GROUP BY that started at token first. A term can be a column, or the number or label of an output.
func (p *parser) noteGroups(b *block, first int) {
	outputs, n := map[string]Name{}, 0
	p.items(b.outputs.first, b.outputs.end, func(first, end int) {
		n++
		last := p.columnEnd(first) - 1
		labelled := last+2 == end && p.isName(end-1) || last+3 == end && p.word(last+1) == "as"
		if last < first || last+1 != end && !labelled {
			if p.is(end-1, '*') {
				n = -len(p.tokens) // the numbers of later outputs are not known
			}
			return
		}
		if outputs[strconv.Itoa(n)] = p.nameOf(first, last); labelled {
			outputs[p.folded(end-1)] = p.nameOf(first, last)
		}
	})
	p.items(first, p.pos, func(first, end int) {
		term := ""
		if end > first && p.columnEnd(first) == end {
			b.GroupedBy, term = append(b.GroupedBy, p.nameOf(first, end-1)), p.folded(first)
		} else if p.kind(first) == tokNumber {
			term = p.text(first)
		}
		if column, ok := outputs[term]; ok && end == first+1 {
			b.GroupedBy = append(b.GroupedBy, column)
		}
	})
}

func (p *parser) selectInto() {
	p.unfit("in place of SELECT INTO make the table first, and fill it with INSERT ... SELECT")
	for p.isName(p.pos+1) && !p.startsClause(p.pos+1) {
		if !p.acceptAny("global", "local", "temp", "temporary", "unlogged", "table") {
			break
		}
	}
	if first, last, ok := p.dottedName(); ok {
		p.mention(p.nameOf(first, last))
	}
}

// where reads the WHERE of a block, if it has one, and settles the block's sources.
func (p *parser) where(b *block) {
	var slot *Slot
	slot, b.condition = p.optionalWhere(b)
	if p.err == nil {
		b.settle(slot)
		p.pin(b)
	}
}

// optionalWhere reads a WHERE. Its terms are recorded if it is that of a block.
func (p *parser) optionalWhere(b *block) (*Slot, tokenRange) {
	first := p.pos
	if p.accept("where") {
		first = p.condition(inItem, b, Term{})
	}
	return &Slot{Cond: p.since(first)}, tokenRange{first, p.pos}
}

// tail reads ORDER BY, LIMIT, OFFSET, FETCH and locking clauses. It returns the limit
// and the offset, unless either is something other than a number or a placeholder.
func (p *parser) tail() (limit, offset Span) {
	if p.accept("order", "by") {
		p.expression(inClause)
	}
	plain := true
	count := func(first, end int) Span {
		if k := p.kind(first); end == first+1 && (k == tokNumber || k == tokParam) {
			return p.span(first, end)
		}
		plain = false
		return Span{}
	}
	own := p.scope
	defer func() { p.scope = own }()
	for {
		p.scope = p.outer // a count can name the columns of outer queries only
		switch {
		case p.accept("limit"):
			first := p.expression(inLimit)
			if !p.unlimited(first) {
				limit = count(first, p.pos)
			}
			if p.dialect == SQLite && p.acceptSymbol(',') {
				first = p.expression(inItem)
				offset, limit = limit, count(first, p.pos)
			}
		case p.accept("offset"):
			first := p.expression(inItem)
			offset = count(first, p.trimWords(first, "row", "rows"))
		case p.accept("fetch"):
			first := p.expression(inItem)
			limit = count(first+1, p.trimWords(first, "row", "rows", "only"))
		case p.accept("for"):
			p.out.Locks, p.scope = true, own
			p.nonEmptyRun(inClause)
		case plain:
			return limit, offset
		default:
			return Span{}, Span{}
		}
	}
}

// unlimited reports whether the limit just read is ALL or, as GORM writes for SQLite, -1.
func (p *parser) unlimited(first int) bool {
	return p.pos == first+1 && p.word(first) == "all" ||
		p.pos == first+2 && p.is(first, '-') && p.kind(first+1) == tokNumber
}

// trimWords returns the end of the tokens read since first, less any of words at their end.
func (p *parser) trimWords(first int, words ...string) int {
	end := p.pos
	for i := len(words) - 1; i >= 0; i-- {
		if end > first && p.word(end-1) == words[i] {
			end--
		}
	}
	return end
}

// usesLabel reports whether the tokens first to end of a block's condition may use the
// label of an output, which SQLite allows. Such a condition cannot be evaluated on its own.
func (p *parser) usesLabel(b *block, first, end int) bool {
	if p.dialect != SQLite || p.err != nil {
		return false
	}
	if b.labels == nil {
		b.labels = map[string]bool{}
		for i := b.outputs.first + 1; i < b.outputs.end; i = p.after(i) {
			if p.isName(i) && p.endsOperand(i-1) && (i+1 == b.outputs.end || p.is(i+1, ',')) {
				b.labels[p.identity(i)] = true
			}
		}
	}
	for i := first; i < end && len(b.labels) > 0; i++ {
		if p.isIdentifier(i) && !p.is(i-1, '.') && !p.is(i+1, '.') && b.labels[p.identity(i)] {
			return true
		}
	}
	return false
}
