package sqlscan

import "strconv"

// cte is the head of a common table expression, as token indexes.
type cte struct {
	name, body   int
	materialized Span
}

// with reads a WITH clause, if one comes next. Its CTEs stay in scope until the
// result is passed to leave.
func (p *parser) with() (scope []string) {
	if !p.accept("with") {
		return nil
	}
	// SQLite lets a CTE see itself and its later siblings with or without RECURSIVE.
	mutual := p.dialect == SQLite
	if p.word(p.pos+1) != "as" && !p.is(p.pos+1, '(') && p.accept("recursive") {
		mutual = true
	}
	list := p.cteHeads()
	if p.err != nil {
		return nil
	}
	end := p.pos
	if mutual {
		for _, c := range list {
			scope = append(scope, p.declare(c.name))
		}
	}
	for _, c := range list {
		p.pos = c.body
		if p.mergeable(Nested{IsCTE: true, Materialized: c.materialized}); p.err != nil {
			return scope
		}
		if !mutual {
			scope = append(scope, p.declare(c.name))
		}
	}
	p.pos = end
	return scope
}

// cteHeads moves past a list of CTEs without entering their bodies.
func (p *parser) cteHeads() (list []cte) {
	for more := true; more; more = p.acceptSymbol(',') {
		name := p.pos
		p.expectName("the name of a common table expression")
		if p.is(p.pos, '(') {
			p.nameList()
		}
		p.expect("as")
		hint := p.pos
		p.accept("not")
		p.accept("materialized")
		if !p.is(p.pos, '(') {
			p.unexpected("a query in brackets")
			return nil
		}
		list = append(list, cte{name, p.pos, p.since(hint)})
		p.pos = p.after(p.pos)
		if p.accept("search") {
			p.skipToColumn("set")
		}
		if p.accept("cycle") {
			p.skipToColumn("using")
		}
	}
	return list
}

// skipToColumn moves past a SEARCH or CYCLE clause, which ends with word and a column.
func (p *parser) skipToColumn(word string) {
	for p.word(p.pos) != word && (p.isName(p.pos) || p.isConstantToken(p.pos) || p.is(p.pos, ',')) {
		p.pos++
	}
	p.expect(word)
	p.expectName("a column")
}

// declare brings the CTE named at token i into scope, and returns its identity.
func (p *parser) declare(i int) string {
	if p.ctes == nil {
		p.ctes = map[string][]string{}
	}
	id, name := p.identity(i), ownPrefix+"cte_"+strconv.Itoa(p.cteCount)
	p.cteCount++
	p.ctes[id] = append(p.ctes[id], name)
	p.rename(p.span(i, i+1), name)
	return id
}

func (p *parser) leave(scope []string) {
	for _, id := range scope {
		p.ctes[id] = p.ctes[id][:len(p.ctes[id])-1]
	}
}

// cteNamed returns the new name of the CTE that tokens first to last refer to, or "".
func (p *parser) cteNamed(first, last int) string {
	if first != last || p.ctes == nil {
		return ""
	}
	if names := p.ctes[p.identity(first)]; len(names) > 0 {
		return names[len(names)-1]
	}
	return ""
}

// rename records an edit, with spaces where the old text needed none for being quoted.
func (p *parser) rename(span Span, text string) {
	if span.Start > 0 && isNameByte(p.sql[span.Start-1]) {
		text = " " + text
	}
	if span.End < len(p.sql) {
		if c := p.sql[span.End]; isNameByte(c) || c == text[len(text)-1] && c != ' ' {
			text += " "
		}
	}
	p.out.CTEs = append(p.out.CTEs, Edit{span, text})
}
