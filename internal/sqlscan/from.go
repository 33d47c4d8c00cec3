package sqlscan

import "strings"

// ownPrefix starts the aliases and CTE names that callers splice in.
const ownPrefix = "rg_"

type tokenRange struct{ first, end int }

// block is one SELECT, or the tables and WHERE of an UPDATE or a DELETE.
type block struct {
	*Scope
	outputs, condition tokenRange
	// grouped is set by DISTINCT, GROUP BY, HAVING and WINDOW.
	grouped bool
	// failingOutputs is set when one of its outputs can fail, and labels holds their names.
	failingOutputs bool
	labels         map[string]bool
	// irregular is set when a join's ON does not directly follow its right side.
	irregular bool
}

// settle gives each source of the block its slot.
func (b *block) settle(where *Slot) {
	b.byRef = make(map[string][]int, len(b.Items))
	for i, it := range b.Items {
		b.byRef[it.Ref] = append(b.byRef[it.Ref], i)
	}
	for i := range b.Items {
		it := &b.Items[i]
		if it.Source == nil {
			continue
		}
		it.Source.Scope, it.Source.Index = b.Scope, i
		it.Source.Renamed = it.Source.Renamed || strings.HasPrefix(it.Ref, ownPrefix)
		switch it.Obscured = it.Obscured || len(b.Named(it.Ref)) > 1 || b.irregular || it.Source.Renamed; {
		case it.Obscured:
		case it.on != nil:
			it.Source.Slot = it.on
		case !it.Nullable:
			it.Source.Slot = where
		}
	}
}

// join is the meaning of the keywords between two items.
type join struct {
	// left and right tell which sides keep their unmatched rows.
	left, right bool
	// bare is set for the joins that take no condition on PostgreSQL.
	bare bool
}

// joinAt returns the join that starts at token i and the token after it, or i if there is none.
func (p *parser) joinAt(i int) (j join, end int) {
	const mostWords = 4 // NATURAL LEFT OUTER JOIN
	for end = i; end < i+mostWords; end++ {
		switch p.word(end) {
		case "join":
			return j, end + 1
		case "left":
			j.left = true
		case "right":
			j.right = true
		case "full":
			j.left, j.right = true, true
		case "cross", "natural":
			j.bare = true
		case "inner", "outer":
		default:
			return join{}, i
		}
	}
	return join{}, i
}

// fromList reads items with the commas and joins between them.
func (p *parser) fromList(b *block) {
	// The items from pending on are the left side of the next join, less those
	// already known to be nullable.
	pending := len(b.Items)
	joined := pending // the first item that the next ON can name
	p.fromItem(b, true)
	for {
		j, end := p.joinAt(p.pos)
		switch {
		case end > p.pos:
			p.pos = end
		case p.acceptSymbol(','):
			j.bare = true
			if p.dialect == Postgres { // In SQLite a comma binds as tightly as JOIN.
				pending, joined = len(b.Items), len(b.Items)
			}
		case p.dialect == Postgres && b.irregular && !p.startsConflict(p.pos):
			if _, ok := p.joinCondition(b, joined); !ok {
				return
			}
			continue
		default:
			return
		}
		right := len(b.Items)
		single := p.fromItem(b, false)
		var on *Slot
		if p.dialect == SQLite || !j.bare {
			var ok bool
			on, ok = p.joinCondition(b, joined)
			b.irregular = b.irregular || !ok && p.dialect == Postgres
		}
		if p.err != nil {
			return
		}
		if j.left {
			markNullable(b.Items[right:])
			if single && !j.right {
				b.Items[right].on = on
			}
		}
		if j.right {
			markNullable(b.Items[pending:right])
			pending = right
		}
	}
}

func markNullable(items []Item) {
	for i := range items {
		items[i].Nullable = true
	}
}

// joinCondition reads ON, and returns its slot, or reads USING.
func (p *parser) joinCondition(b *block, first int) (on *Slot, ok bool) {
	switch {
	case p.accept("on"):
		return &Slot{Cond: p.since(p.condition(inJoin, b, Term{FirstItem: first}))}, true
	case p.accept("using"):
		p.nameList()
		if p.word(p.pos) == "as" {
			p.namedItem(b, "")
		}
		return nil, true
	}
	return nil, false
}

// fromItem reads one item, and reports whether it was anything but a join in brackets.
func (p *parser) fromItem(b *block, leading bool) (single bool) {
	lateral := p.dialect == Postgres && p.accept("lateral")
	if p.dialect == Postgres && p.postgresFunction(b) {
		return true
	}
	switch {
	case !p.is(p.pos, '('), p.dialect == SQLite && p.bracketsName(p.pos):
		p.table(b)
	case p.holdsQuery(p.pos):
		p.derived(b, lateral)
		p.namedItem(b, "")
	default:
		p.bracketedJoin(b, leading)
		return false
	}
	return true
}

// bracketsName reports whether the brackets at token i hold only a table's name.
func (p *parser) bracketsName(i int) bool {
	end := p.after(i)
	for ; p.is(i, '('); i++ {
		end--
		if p.after(i) != end+1 {
			return false
		}
	}
	return p.isName(i) && p.lastPart(i)+1 == end
}

func (p *parser) bracketedJoin(b *block, leading bool) {
	first := len(b.Items)
	p.pos++
	p.fromList(b)
	p.expectSymbol(')')
	end := len(b.Items)
	aliased := p.namedItem(b, "")
	// SQLite forgets the alias of a lone item in brackets, unless they come first.
	if aliased || p.dialect == SQLite && !leading && end == first+1 {
		for i := first; i < end; i++ {
			b.Items[i].Obscured = true
		}
	}
}

// postgresFunction reads a function in FROM, if one comes next.
func (p *parser) postgresFunction(b *block) bool {
	word, last := p.word(p.pos), p.lastPart(p.pos)
	switch {
	case word == "rows" && p.word(p.pos+1) == "from" && p.is(p.pos+2, '('):
		p.pos += 2
		p.callArguments()
	case p.isName(p.pos) && word != "only" && p.is(last+1, '('):
		p.call(last)
		p.pos = last + 1
		p.callArguments()
	case niladic(Postgres, word):
		p.pos++
	default:
		return false
	}
	p.risks.scalarRows = true
	p.accept("with", "ordinality")
	if p.word(p.pos) == "as" && p.is(p.pos+1, '(') {
		p.pos++
		p.brackets()
	}
	p.namedItem(b, p.folded(last))
	return true
}

// namedItem reads the alias of an item that is not a table, and reports whether there was one.
func (p *parser) namedItem(b *block, ref string) bool {
	name, _ := p.alias()
	if name >= 0 {
		ref = p.folded(name)
	}
	b.Items = append(b.Items, Item{Ref: ref})
	return name >= 0
}

// alias reads an alias. It returns the token of its name, or -1, and whether it renames columns.
func (p *parser) alias() (name int, columns bool) {
	if !p.accept("as") && !p.isBareAlias(p.pos) {
		return -1, false
	}
	name = p.pos
	if !p.expectName("an alias") {
		return -1, false
	}
	if columns = p.dialect == Postgres && p.is(p.pos, '('); columns {
		p.tableless("the columns of an alias hold a query; list only names")
	}
	return name, columns
}

func (p *parser) isBareAlias(i int) bool {
	switch p.word(i) {
	case "left", "right", "full", "inner", "outer", "cross", "natural":
		return false
	case "indexed":
		return p.dialect == Postgres
	}
	return p.isName(i) && !reserved(p.dialect, p.word(i)) && !p.startsClause(i)
}

// nameList reads "(a, b)" and returns the names, folded.
func (p *parser) nameList() (names []string) {
	p.expectSymbol('(')
	for more := true; more && p.expectName("a column"); more = p.acceptSymbol(',') {
		names = append(names, p.folded(p.pos-1))
	}
	p.expectSymbol(')')
	return names
}
