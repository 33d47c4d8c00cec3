package sqlscan

import "strings"

// dottedName reads a table's name, and returns its first and last tokens.
func (p *parser) dottedName() (first, last int, ok bool) {
	first = p.pos
	if !p.expectName("a table") {
		return 0, 0, false
	}
	last = p.lastPart(first)
	p.pos = last + 1
	return first, last, true
}

// relation reads a table's name with what may surround it: ONLY and * on
// PostgreSQL, and brackets. It also returns the new name of the CTE of that name.
// The source is nil after an error.
func (p *parser) relation() (s *Source, cte string) {
	start, depth := p.pos, 0
	if p.dialect == SQLite || p.accept("only") {
		for p.acceptSymbol('(') {
			depth++
		}
	}
	first, last, _ := p.dottedName()
	for range depth {
		p.expectSymbol(')')
	}
	if p.dialect == Postgres {
		p.acceptSymbol('*')
	}
	if p.err != nil {
		return nil, ""
	}
	s = &Source{Name: p.nameOf(first, last), Ref: p.text(last), Identity: p.identity(last), Depth: p.depth}
	if p.kind(last) == tokField && reserved(p.dialect, s.Name.Table) {
		s.Ref = `"` + s.Name.Table + `"` // public.order is a table, but order.id is no column
	}
	s.setTable(p.since(start))
	return s, p.cteNamed(first, last)
}

func (s *Source) setTable(span Span) {
	s.Table = span
	s.Alias = Span{span.End, span.End}
	s.Hint = s.Alias
}

// arguments reads the arguments that SQLite allows after a virtual table, and makes
// them part of its name. It reports whether the table is one of SQLite's own functions.
func (p *parser) arguments(s *Source) (builtin bool) {
	if p.dialect != SQLite || !p.is(p.pos, '(') {
		return false
	}
	if p.isName(p.pos - 1) {
		p.call(p.pos - 1)
	}
	if sqliteFunction(s.Name.Table) {
		p.callArguments()
		return true
	}
	p.tableless("the arguments of a virtual table read another table; join that table instead")
	s.setTable(Span{s.Table.Start, p.since(p.pos).End})
	return false
}

func sqliteFunction(name string) bool {
	switch name {
	case "json_each", "json_tree", "jsonb_each", "jsonb_tree", "generate_series":
		return true
	}
	return strings.HasPrefix(name, "pragma_")
}

// table reads a table or a CTE in FROM.
func (p *parser) table(b *block) {
	s, cte := p.relation()
	if s == nil {
		return
	}
	builtin := p.arguments(s)
	it := p.tableAlias(s)
	p.hint(s)
	switch {
	case builtin:
		it.Source = nil
	case cte != "":
		if it.Source = nil; s.Alias.Empty() {
			cte += " AS " + s.Ref
		}
		p.rename(s.Table, cte)
	default:
		p.out.Sources = append(p.out.Sources, s)
	}
	b.Items = append(b.Items, it)
}

func (p *parser) tableAlias(s *Source) Item {
	it := Item{Source: s, Ref: s.Name.Table}
	first := p.pos
	if name, columns := p.alias(); name >= 0 {
		s.Alias, s.Ref, s.Identity = p.since(first), p.text(name), p.identity(name)
		s.Hint = Span{s.Alias.End, s.Alias.End}
		it.Ref, s.Renamed = p.folded(name), columns
	}
	// SQLite takes these for names in FROM, but not at the start of an expression.
	switch word := lower(s.Ref); word {
	case "with", "cast", "raise", "current_date", "current_time", "current_timestamp":
		s.Ref = `"` + word + `"`
	}
	return it
}

func (p *parser) hint(s *Source) {
	first := p.pos
	switch {
	case p.dialect == SQLite && p.accept("not", "indexed"):
	case p.dialect == SQLite && p.accept("indexed", "by"):
		p.expectName("an index")
	case p.dialect == Postgres && p.accept("tablesample"):
		const reason = "the arguments of TABLESAMPLE read a table; pass the value as an argument"
		p.dottedName()
		p.tableless(reason)
		if p.accept("repeatable") {
			p.tableless(reason)
		}
	default:
		return
	}
	s.Hint = p.since(first)
}

// tableless reads brackets that callers move as plain text, so that no table
// in them could be filtered. If there is one, it fails with reason.
func (p *parser) tableless(reason string) {
	if !p.is(p.pos, '(') {
		p.unexpected(`"("`)
		return
	}
	before := p.references()
	if p.callArguments(); p.references() > before {
		p.fail(reason)
	}
}

// references counts the places found so far that callers may edit.
func (p *parser) references() int { return len(p.out.Sources) + len(p.out.CTEs) }

// inTable reads the table of SQLite's "x IN t".
func (p *parser) inTable() {
	if s, cte := p.relation(); s != nil && !p.arguments(s) {
		s.Form = InTable
		p.bareSource(s, cte)
	}
}

// tableQuery reads the table of PostgreSQL's "TABLE t".
func (p *parser) tableQuery() {
	keyword := p.since(p.pos - 1)
	if s, cte := p.relation(); s != nil {
		s.Form, s.Keyword = TableQuery, keyword
		p.bareSource(s, cte)
	}
}

func (p *parser) bareSource(s *Source, cte string) {
	switch {
	case cte == "":
		p.out.Sources = append(p.out.Sources, s)
	case s.Form == TableQuery: // Its ORDER BY may use the old name.
		p.rename(Span{s.Keyword.Start, s.Table.End}, "SELECT * FROM "+cte+" AS "+s.Ref)
	default:
		p.rename(s.Table, cte)
	}
}
