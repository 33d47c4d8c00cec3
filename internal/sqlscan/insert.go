package sqlscan

import "strings"

func (p *parser) insert(w *Write) {
	w.Replaces = p.word(p.pos) == "replace"
	p.pos++
	p.resolution(w)
	p.expect("into")
	if w.Target, _ = p.relation(); w.Target == nil {
		return
	}
	p.insertAlias(w.Target)
	first, whole := p.pos, true
	if p.is(p.pos, '(') && !p.holdsQuery(p.pos) {
		if w.Columns, whole = p.writtenColumns(w.Target); whole && p.onlyRows(p.pos) {
			w.ColumnsEnd = p.since(p.pos - 1)
		}
	}
	w.ColumnList = p.since(first)
	if p.accept("overriding") {
		p.acceptAny("system", "user")
		if p.word(p.pos-1) == "user" { // the keys in VALUES are then not the ones stored
			p.unfit("in place of OVERRIDING USER VALUE leave the identity column out")
		}
		p.expect("value")
	}
	switch first = p.pos; {
	case p.accept("default", "values"):
		w.Columns, w.Rows, w.DefaultValues = nil, [][]Value{nil}, p.since(first)
	case whole && p.onlyRows(p.pos):
		p.rows(w)
	default:
		p.insertedQuery(w)
	}
	for p.accept("on", "conflict") {
		if w.Conflict != nil {
			p.unfit("give the insert only one ON CONFLICT")
		}
		w.Conflict = p.conflict(w.Target)
	}
}

// insertedQuery reads the query whose rows are inserted. The clauses after it cannot name its tables.
func (p *parser) insertedQuery(w *Write) {
	first, scope := p.pos, p.scope
	ctes := p.with()
	if b := p.compound(false); b != nil && b.outputs.end > b.outputs.first {
		w.QueryOutputs = p.span(b.outputs.first, b.outputs.end)
	}
	p.leave(ctes)
	w.Query, p.scope = p.since(first), scope
}

func (p *parser) insertAlias(target *Source) {
	first := p.pos
	if !p.accept("as") || !p.expectName("an alias") {
		return
	}
	target.Alias, target.Ref, target.Identity = p.since(first), p.text(first+1), p.identity(first+1)
	target.Hint = Span{target.Alias.End, target.Alias.End}
	if ref := p.folded(first + 1); ref == "excluded" || strings.HasPrefix(ref, ownPrefix) {
		p.fail("the alias of the table written is excluded, or starts with " + ownPrefix + "; give it another")
	}
}

// onlyRows reports whether token i starts a VALUES list that is not part of a larger query.
func (p *parser) onlyRows(i int) bool {
	if p.word(i) != "values" {
		return false
	}
	for p.is(i+1, '(') {
		if i = p.after(i + 1); !p.is(i, ',') {
			return p.endsStatement(i) || p.is(i, ')') || p.word(i) == "on" || p.word(i) == "returning"
		}
	}
	return false
}

func (p *parser) rows(w *Write) {
	p.pos++
	for more := true; more; more = p.acceptSymbol(',') {
		row := make([]Value, 0, len(w.Columns))
		p.expectSymbol('(')
		for more := true; more; more = p.acceptSymbol(',') {
			row = append(row, p.value())
		}
		w.Rows = append(w.Rows, row)
		if p.expectSymbol(')'); len(row) != len(w.Rows[0]) || w.Columns != nil && len(row) != len(w.Columns) {
			p.fail("a row of VALUES does not have one value for each column")
		}
	}
}

func (p *parser) startsConflict(i int) bool {
	return p.word(i) == "on" && p.word(i+1) == "conflict" && !p.is(i+2, '.')
}

func (p *parser) conflict(target *Source) *Conflict {
	c, first := &Conflict{}, p.pos
	if p.accept("on", "constraint") {
		if p.expectName("a constraint") {
			c.Constraint = p.folded(p.pos - 1)
		}
	} else if p.acceptSymbol('(') {
		p.conflictTarget(c)
	}
	where, _ := p.optionalWhere(nil)
	c.Target, c.TargetWhere = p.since(first), where.Cond
	p.expect("do")
	if !p.accept("nothing") {
		p.expect("update")
		p.expect("set")
		c.Set = p.assignments(target)
		c.Slot, _ = p.optionalWhere(nil)
	}
	return c
}

func (p *parser) conflictTarget(c *Conflict) {
	for more := true; more; more = p.acceptSymbol(',') {
		first := p.expression(inItem)
		end := p.columnEnd(first)
		if end > first && (end == p.pos || p.isName(end)) {
			c.Columns = append(c.Columns, p.folded(end-1))
		}
		if word := p.word(end); word == "asc" || word == "desc" {
			end++
		}
		c.Computed = c.Computed || end != p.pos
	}
	p.expectSymbol(')')
}
