package sqlscan

import "strings"

// place tells what ends a run of expressions, besides a closing bracket.
type place uint8

const (
	inBrackets place = iota // nothing does
	inFromCall              // the same, in extract(... FROM ...) and its like
	inClause                // the next clause
	inOutputs               // the same, where PostgreSQL takes keywords as bare labels
	inItem                  // the next clause or a comma
	inJoin                  // the next clause, a comma or a join
	inLimit                 // the next clause, a comma or OFFSET
)

// expression reads a run that must not be empty, and returns its first token.
func (p *parser) expression(where place) int {
	first := p.nonEmptyRun(where)
	if p.depth > 0 { // the expression around the subquery needs to know
		p.examineList(first, p.pos, nil)
	}
	return first
}

func (p *parser) nonEmptyRun(where place) int {
	first := p.pos
	if p.run(where); p.pos == first {
		p.unexpected("an expression")
	}
	return first
}

// run moves past expressions, and reads the subqueries in them.
func (p *parser) run(where place) {
	for first := p.pos; ; {
		switch p.kind(p.pos) {
		case tokEnd:
			return
		case tokSymbol:
			if !p.punctuation(where) {
				return
			}
		case tokWord:
			if p.endsRun(where, first) {
				return
			}
			p.keyword(where)
		case tokField, tokQuoted:
			p.identifier()
		default:
			if p.isName(p.pos) && p.is(p.pos+1, '.') { // SQLite takes a string as a qualifier
				p.noteColumn(p.pos)
			}
			p.pos++
		}
	}
}

// punctuation moves past a symbol or a bracket, unless it ends the run.
func (p *parser) punctuation(where place) bool {
	switch p.symbol(p.pos) {
	case ')', ']', ';':
		return false
	case '(', '[':
		p.brackets()
		return true
	case ',':
		if where >= inItem {
			return false
		}
	case '*':
		p.out.Stars = p.out.Stars || where == inOutputs && p.endsOutput(p.pos+1)
	case ':':
		if p.is(p.pos+1, ':') {
			p.pos += 2
			p.accept("setof")
			if p.kind(p.pos) == tokWord { // a type, never a keyword
				p.pos++
			}
			return true
		}
	}
	p.pos++
	return true
}

func (p *parser) endsRun(where place, first int) bool {
	if where < inClause {
		return false
	}
	if p.startsClause(p.pos) {
		return true
	}
	switch word := p.word(p.pos); {
	case where == inLimit && word == "offset":
		return p.pos > first && p.endsOperand(p.pos-1)
	case where == inJoin && word == "join":
		return true
	case where == inJoin:
		// In SQLite, "ON a = left JOIN b" compares with a column.
		_, end := p.joinAt(p.pos)
		return end > p.pos && (p.dialect == Postgres || p.pos > first && p.endsOperand(p.pos-1))
	}
	return false
}

// startsClause reports whether token i is a keyword that no expression or list
// of outputs can hold outside brackets.
func (p *parser) startsClause(i int) bool {
	switch p.word(i) {
	case "from", "where", "having", "limit", "union", "intersect", "except", "into", "returning", "on":
		return true
	case "group", "order": // not WITHIN GROUP
		return p.word(i+1) == "by"
	case "window":
		return p.dialect == Postgres || p.isName(i+1) && p.word(i+2) == "as" && p.is(i+3, '(')
	case "offset", "fetch":
		return p.dialect == Postgres
	case "for": // not COLLATION FOR (x)
		return p.dialect == Postgres && !p.is(i+1, '(')
	case "do":
		return p.word(i+1) == "update" || p.word(i+1) == "nothing"
	}
	return false
}

// endsOperand reports whether an expression can end with token i.
func (p *parser) endsOperand(i int) bool {
	switch p.word(i) {
	case "and", "or", "not", "is", "from", "between", "like", "glob", "match", "regexp", "escape", "collate",
		"case", "when", "then", "else":
		return false
	}
	return p.kind(i) != tokSymbol || p.is(i, ')')
}

// keyword moves past a word in an expression, and any words that it governs.
func (p *parser) keyword(where place) {
	switch word := p.word(p.pos); word {
	case "as":
		if p.pos++; p.kind(p.pos) == tokWord {
			p.pos++
		}
	case "is":
		p.pos++
		p.accept("not")
		p.accept("distinct", "from")
	case "in":
		if p.pos++; p.dialect == SQLite && !p.is(p.pos, '(') {
			p.inTable()
		}
	case "select", "table", "from", "join":
		// Each of these could lead to a table, so none may pass unexplained.
		label := where == inOutputs && p.dialect == Postgres && p.endsOutput(p.pos+1)
		if !label && (word != "from" || where != inFromCall) {
			p.unexpected("an expression")
			return
		}
		p.pos++
	case "over", "filter", "within":
		if !p.is(p.pos-1, ')') { // a column of that name
			p.noteColumn(p.pos)
		}
		p.aggregates = p.aggregates || p.is(p.pos-1, ')')
		p.pos++
	default:
		p.identifier()
	}
}

func (p *parser) endsOutput(i int) bool {
	return p.endsStatement(i) || p.is(i, ',') || p.is(i, ')') || p.startsClause(i)
}

// identifier moves past a column or the name of a function.
func (p *parser) identifier() {
	if p.is(p.pos+1, '(') {
		p.call(p.pos)
	} else if p.is(p.pos-1, '.') {
		p.noteField(p.pos)
	} else {
		p.noteColumn(p.pos)
	}
	p.pos++
}

// call notes what follows from calling the function named at token i.
func (p *parser) call(i int) {
	p.noteCall(i)
	p.aggregates = p.aggregates || aggregate(p.folded(i))
	p.out.CallsUnknown = p.out.CallsUnknown || p.is(i-1, '.') || !reserved(p.dialect, p.word(i)) && !steady(p.dialect, p.folded(i))
}

// brackets reads from an opening bracket in an expression to its partner.
func (p *parser) brackets() {
	open := p.pos
	if p.is(open, '(') && (p.startsQuery(open+1) || p.is(open+1, '(') && p.isSetOperator(p.after(open+1))) {
		if word := p.word(open - 1); p.dialect == Postgres && (word == "in" || word == "any" || word == "some") {
			p.mergeable(Nested{IsSet: true})
		} else {
			p.subquery()
		}
		return
	}
	where := inBrackets
	switch p.word(open - 1) {
	case "extract", "substring", "trim", "overlay":
		where = inFromCall
	}
	p.pos++
	p.run(where)
	p.expectSymbol(closerOf(p.symbol(open)))
}

func (p *parser) isConstantToken(i int) bool {
	switch p.word(i) {
	case "null", "true", "false":
		return true
	}
	k := p.kind(i)
	return k == tokParam || k == tokString || k == tokNumber
}

// constantEnd returns the token after the placeholder or literal at i, or i if there is none.
func (p *parser) constantEnd(i int) int {
	switch {
	case p.isConstantToken(i):
		return i + 1
	case (p.is(i, '-') || p.is(i, '+')) && p.kind(i+1) == tokNumber:
		return i + 2
	}
	return i
}

// columnEnd returns the token after the column at i, or i if there is none.
func (p *parser) columnEnd(i int) int {
	if word := p.word(i); !p.isIdentifier(i) || p.isConstantToken(i) || reserved(p.dialect, word) || niladic(p.dialect, word) {
		return i
	}
	return p.lastPart(i) + 1
}

// aggregate reports whether a function is one of the databases' own aggregates.
func aggregate(name string) bool {
	switch name {
	case "count", "sum", "avg", "min", "max", "total", "every", "any_value", "median", "mode", "corr",
		"variance", "group_concat", "bool_and", "bool_or", "bit_and", "bit_or", "bit_xor", "xmlagg",
		"json_arrayagg", "json_objectagg":
		return true
	}
	return strings.Contains(name, "_agg") ||
		hasAnyPrefix(name, "stddev", "var_", "covar_", "regr_", "percentile", "json_group_", "jsonb_group_")
}

func hasAnyPrefix(s string, prefixes ...string) bool {
	for _, prefix := range prefixes {
		if strings.HasPrefix(s, prefix) {
			return true
		}
	}
	return false
}
