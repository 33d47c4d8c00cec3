package sqlscan

// write reads an INSERT, UPDATE or DELETE with read. One that is not the whole
// statement has no outline, and makes the statement Other.
func (p *parser) write(w *Write, kind Kind, outermost bool, read func(*Write)) {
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
	if !outermost {
		p.unfit("take the write out of the WITH, and send it by itself with RETURNING, in a transaction")
	}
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
	first, start, ctes := p.pos, p.found, len(p.out.CTEs)
	if p.accept(keyword) {
		first = p.pos
		p.fromList(b)
	}
	w.From = p.since(first)
	if p.word(p.pos) == "where" && p.word(p.pos+1) == "current" && p.word(p.pos+2) == "of" {
		p.unfit("in place of WHERE CURRENT OF name the row by its key")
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
	w.ReadsWith = !w.With.Empty() && len(p.out.CTEs) > ctes
	w.Target.Alone, w.Varies = w.From.Empty() && !w.ReadsWith, w.ReadsWith || p.found.since(start).varies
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
