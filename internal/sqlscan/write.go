package sqlscan

import "strings"

// write reads an INSERT, UPDATE or DELETE with read. One that is not the whole
// statement has no outline, and makes the statement Other.
func (p *parser) write(kind Kind, outermost bool, read func(*Write)) {
	w := &Write{}
	if read(w); p.err != nil {
		return
	}
	first := p.pos
	if p.accept("returning") {
		first = p.nonEmptyRun(inOutputs)
		if p.outputs(first, p.pos); p.err == nil {
			p.items(first, p.pos, func(first, end int) { w.Outputs = append(w.Outputs, p.span(first, max(end, first+1))) })
		}
	}
	w.Returning = p.since(first)
	if p.dialect == SQLite && kind != Insert {
		p.tail()
	}
	p.mention(w.Target.Name)
	p.other = p.other || !outermost
	p.out.Kind, p.out.Write = kind, w
}

// resolution reads SQLite's OR REPLACE and its like.
func (p *parser) resolution(w *Write) {
	if p.dialect != SQLite || !p.accept("or") {
		return
	}
	w.Replaces = p.word(p.pos) == "replace"
	if !p.acceptAny("replace", "ignore", "abort", "fail", "rollback") {
		p.unexpected("REPLACE, IGNORE, ABORT, FAIL or ROLLBACK")
	}
}

// target reads the table of an UPDATE or a DELETE, which is never a CTE.
func (p *parser) target(w *Write) *block {
	if w.Target, _ = p.relation(); w.Target == nil {
		return p.enter()
	}
	it := Item{Source: w.Target, Ref: w.Target.Name.Table}
	if p.word(p.pos) != "set" {
		it = p.tableAlias(w.Target)
	}
	p.hint(w.Target)
	b := p.enter()
	b.Items = []Item{it}
	return b
}

func (p *parser) update(w *Write) {
	p.pos++
	p.resolution(w)
	b := p.target(w)
	p.expect("set")
	w.Set = p.assignments(w.Target)
	p.affectedRows(w, b, "from")
}

func (p *parser) delete(w *Write) {
	p.pos++
	p.expect("from")
	p.affectedRows(w, p.target(w), "using")
}

// affectedRows reads the further tables, after keyword, and the WHERE of an UPDATE or a DELETE.
func (p *parser) affectedRows(w *Write, b *block, keyword string) {
	first, start := p.pos, p.found
	if p.accept(keyword) {
		first = p.pos
		p.fromList(b)
	}
	w.From = p.since(first)
	if p.word(p.pos) == "where" && p.word(p.pos+1) == "current" && p.word(p.pos+2) == "of" {
		p.other = true
	}
	if p.where(b); p.err != nil {
		return
	}
	// A target cannot be replaced by a subquery, so its name has to be usable.
	if len(b.Named(b.Items[0].Ref)) > 1 || w.Target.Renamed && !w.Target.Alias.Empty() {
		p.fail("the table written shares its name with another, or its alias starts with " + ownPrefix + "; give it another alias")
		return
	}
	if b.Items[0].Obscured = false; w.Target.Slot == nil {
		w.Target.Slot = &Slot{Cond: p.span(b.condition.first, b.condition.end)}
	}
	w.Target.Alone, w.Varies = w.From.Empty(), p.found.since(start).varies
}

func (p *parser) assignments(target *Source) (set []Assignment) {
	for more := true; more && p.err == nil; more = p.acceptSymbol(',') {
		first, whole := len(set), false
		if p.is(p.pos, '(') {
			columns, _ := p.writtenColumns(target)
			for _, column := range columns {
				set = append(set, Assignment{Column: column})
			}
		} else {
			var column string
			column, whole = p.writtenColumn(target)
			set = append(set, Assignment{Column: column})
		}
		p.expectSymbol('=')
		value := p.value()
		if !whole {
			value.Kind = Expression
		}
		for i := first; i < len(set); i++ {
			set[i].Value = value
		}
	}
	return set
}

// writtenColumn reads a column that is assigned to. It reports whether the whole of
// it is, and not a field or an element.
func (p *parser) writtenColumn(target *Source) (column string, whole bool) {
	first := p.pos
	if !p.expectName("a column") {
		return "", false
	}
	column, whole = p.folded(first), true
	if p.is(p.pos, '.') && p.isName(p.pos+1) && (column == target.Name.Table || p.text(first) == target.Ref) {
		column = p.folded(p.pos + 1)
		p.pos += 2
	}
	for ; ; whole = false {
		switch {
		case p.is(p.pos, '['):
			p.brackets()
		case p.is(p.pos, '.') && p.isName(p.pos+1):
			p.pos += 2
		default:
			return column, whole
		}
	}
}

func (p *parser) writtenColumns(target *Source) (columns []string, whole bool) {
	p.pos++
	whole = true
	for more := true; more; more = p.acceptSymbol(',') {
		column, all := p.writtenColumn(target)
		columns, whole = append(columns, column), whole && all
	}
	p.expectSymbol(')')
	return columns, whole
}

func (p *parser) value() Value {
	first := p.expression(inItem)
	v := Value{Span: p.since(first)}
	switch {
	case p.constantEnd(first) == p.pos:
		v.Kind = Constant
	case p.word(first) == "default" && p.pos == first+1:
		v.Kind = Default
	case p.columnEnd(first) == p.pos:
		v.Kind = Column
	}
	return v
}

func (p *parser) insert(w *Write) {
	w.Replaces = p.word(p.pos) == "replace"
	p.pos++
	p.resolution(w)
	p.expect("into")
	if w.Target, _ = p.relation(); w.Target == nil {
		return
	}
	p.insertAlias(w.Target)
	whole := false
	if p.is(p.pos, '(') && !p.holdsQuery(p.pos) {
		w.Columns, whole = p.writtenColumns(w.Target)
		if p.word(p.pos) == "values" {
			w.ColumnsEnd = p.since(p.pos - 1)
		}
	}
	if p.accept("overriding") {
		p.acceptAny("system", "user")
		// With USER, the keys in VALUES are not the ones stored.
		p.other = p.other || p.word(p.pos-1) == "user"
		p.expect("value")
	}
	switch {
	case p.accept("default", "values"):
		w.Columns, w.Rows = nil, [][]Value{nil}
	case whole && p.onlyRows(p.pos):
		p.rows(w)
	default:
		p.other = true
		scope := p.with()
		p.compound(false)
		p.leave(scope)
	}
	for p.accept("on", "conflict") {
		p.other = p.other || w.Conflict != nil
		w.Conflict = p.conflict(w.Target)
	}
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
		if p.expectSymbol(')'); len(row) != len(w.Columns) {
			p.fail("a row of VALUES does not have one value for each column")
		}
		w.Rows = append(w.Rows, row)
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
