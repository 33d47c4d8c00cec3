package sqlscan

// Scope is the items of one FROM list, to which the columns of its block can belong.
type Scope struct {
	// Outer is the scope whose columns this one can name too, or nil.
	Outer *Scope
	Items []Item
	// Calls is set when an item is a function that takes columns, such as json_each(t.data).
	Calls bool
	// From covers the list of a SELECT's items, with their join conditions. A name in there may not see them all.
	From Span
	// GroupedBy lists the terms of its GROUP BY that stand for plain columns, with their qualifier as
	// Schema. GroupEnd is where that list ends.
	GroupedBy []Name
	GroupEnd  int

	byRef map[string][]int
}

// Item is anything in a FROM that takes a name: a table, a CTE, a subquery or a function.
type Item struct {
	// Source is nil unless it is a table.
	Source *Source
	// Ref is its alias or name, folded. It may be empty.
	Ref string
	// Nullable is set when an outer join can put NULLs in its place.
	Nullable bool
	// Obscured is set when Ref.column may mean something other than the table's column.
	Obscured bool

	// on is the condition of the LEFT JOIN of which it is the right side.
	on *Slot
}

// ColumnRef is a name in an expression that may be a column. Some keywords look like one.
type ColumnRef struct {
	// Span covers the name with its qualifiers, and Last the name alone.
	Span
	Last Span
	// Schema covers the schema and its dot. It is empty if there is none.
	Schema Span
	// Table and Name are folded. Table is empty for an unqualified name, and Name for "t.*".
	Table, Name string
	Scope       *Scope
	// Identity has them exactly as the database compares them, with the qualifier as Schema.
	Identity Name
}

// Source returns the table that the column's qualifier names, or nil.
func (c ColumnRef) Source() *Source {
	for scope := c.Scope; scope != nil && c.Table != ""; scope = scope.Outer {
		if places := scope.Named(c.Table); len(places) > 0 {
			return scope.Items[places[0]].Source
		}
	}
	return nil
}

// Named returns the places of the items that have this folded name.
func (s *Scope) Named(ref string) []int { return s.byRef[ref] }

// Nested is a query in brackets that the database may merge into the one around it.
type Nested struct {
	// Span covers the query without its brackets.
	Span
	// IsCTE is set for a common table expression. Materialized then covers its
	// [NOT] MATERIALIZED, or is empty and lies where that would go.
	IsCTE        bool
	Materialized Span
	// IsSet is set for the right side of IN or ANY, whose columns nothing else can name.
	IsSet bool
	// Beside is the scope of a LATERAL subquery's neighbours, or nil.
	Beside *Scope
	// ReadsCTE is set when it refers to a common table expression.
	ReadsCTE bool
	// Fails is set when one of its outputs can fail or, if it is lateral, anything in it.
	Fails bool
}

// Contains reports whether inner lies within s.
func (s Span) Contains(inner Span) bool { return s.Start <= inner.Start && inner.End <= s.End }

// enter starts a block. Its scope stays the current one until its query ends.
func (p *parser) enter() *block {
	b := &block{Scope: &Scope{Outer: p.outer}}
	p.scope = b.Scope
	return b
}

// noteColumn records the column that starts at token i, if one does.
func (p *parser) noteColumn(i int) {
	end := p.columnEnd(i)
	if p.kind(i) == tokString {
		end = p.lastPart(i) + 1
	}
	if end == i || p.is(i-1, '.') || p.is(end, '(') || p.word(i-1) == "as" {
		return
	}
	last := end - 1
	name := p.nameOf(i, last)
	c := ColumnRef{Span: p.span(i, end), Last: p.span(last, end), Table: name.Schema, Name: name.Table, Scope: p.scope}
	qualifier := last - 2
	if p.is(end, '.') && p.is(end+1, '*') {
		c.Table, c.Name, qualifier = name.Table, "", last
	} else {
		c.Identity.Table = p.identity(last)
	}
	if qualifier >= i {
		c.Identity.Schema = p.identity(qualifier)
	}
	if qualifier > i {
		c.Schema = p.span(i, qualifier)
	}
	p.out.Columns = append(p.out.Columns, c)
}

// items calls each with the tokens between the commas of a list.
func (p *parser) items(first, end int, each func(first, end int)) {
	for i := first; i <= end && first < end; i = p.after(i) {
		if i == end || p.is(i, ',') {
			each(first, i)
			first = i + 1
		}
	}
}

// mergeable reads a query in brackets, and records it as one that the database may merge.
func (p *parser) mergeable(n Nested) {
	open, ctes := p.pos, len(p.out.CTEs)
	q := p.subquery()
	n.Span, n.ReadsCTE = p.span(open+1, p.pos-1), len(p.out.CTEs) > ctes
	n.Fails = q.outputsFail || n.Beside != nil && (q.fails || len(q.provisos) > 0)
	p.out.Nested = append(p.out.Nested, n)
}

// derived reads a subquery in FROM. Unless it is lateral, it cannot name the items beside it.
func (p *parser) derived(b *block, lateral bool) {
	if lateral {
		p.mergeable(Nested{Beside: b.Scope})
		return
	}
	p.scope = b.Outer
	p.mergeable(Nested{})
	p.scope = b.Scope
}

// callArguments reads the arguments of a function in FROM.
func (p *parser) callArguments() {
	columns := len(p.out.Columns)
	p.brackets()
	p.found.failures++
	if p.scope != nil && len(p.out.Columns) > columns {
		p.scope.Calls, p.out.Calls = true, true
	}
}
