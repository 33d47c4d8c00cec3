package rewrite

import (
	"slices"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/sqlscan"
)

// maxSpread bounds the search for the table of a column that does not name one. In a
// block with more items, such a column is taken to belong to each.
const maxSpread = 16

// exposure is the parts of a statement that can fail, and could meet a hidden row before its filter does.
type exposure struct {
	parts []exposedPart
	// probed are the terms that can fail only in operands that name no column.
	probed []*sqlscan.Term
	// loose is set when such a part may use what a subquery in FROM or a CTE puts out.
	loose bool
	// any is set when there is such a part at all, whichever tables it uses.
	any bool

	uses map[*sqlscan.Source]*use
}

// exposedPart is a part of a term, with the guarded tables whose rows it may meet.
type exposedPart struct {
	sqlscan.Span
	term *sqlscan.Term
	uses []*use
}

// noteComputed reads the statement again if it names a virtual column. That looks like
// any other, but stands for an expression, which runs on each row that is looked at.
func (s *Statement) noteComputed() error {
	var computed []string
	for _, t := range s.Touched {
		if t.Stored != nil {
			computed = append(computed, t.Stored.Computed...)
		}
	}
	if len(computed) == 0 || !slices.ContainsFunc(s.Parsed.Columns, func(c sqlscan.ColumnRef) bool { return slices.Contains(computed, c.Name) }) {
		return nil
	}
	parsed, err := sqlscan.ParseComputed(s.guard.Dialect.Syntax(), s.Text, computed)
	if err == nil {
		s.Parsed = parsed
	}
	return err
}

// expose finds the statement's exposure, and marks the uses that are part of it.
func (s *Statement) expose(uses []use) {
	x := &s.exposure
	if len(s.Parsed.Terms)+len(s.Parsed.Nested) == 0 && !s.Parsed.Calls {
		return
	}
	x.uses = make(map[*sqlscan.Source]*use, len(uses))
	for i := range uses {
		x.uses[uses[i].Source] = &uses[i]
	}
	for i := range s.Parsed.Terms {
		term := &s.Parsed.Terms[i]
		parts := term.Parts
		broken := slices.ContainsFunc(term.Provisos, func(p sqlscan.Proviso) bool { return !s.Parsed.Holds(p, s.Args, x.typeOf) })
		if broken && (len(parts) == 0 || len(parts[0].Operands) > 0) {
			parts = []sqlscan.Part{{Span: term.Span, Operands: []sqlscan.Span{term.Span}}}
		}
		if len(parts) == 0 && len(term.Probes) > 0 {
			x.probed = append(x.probed, term)
		}
		for _, part := range parts {
			s.exposePart(term, part)
		}
	}
	x.loose = x.loose || s.Parsed.Calls
	beside := map[*sqlscan.Scope]bool{}
	for _, n := range s.Parsed.Nested {
		beside[n.Beside] = beside[n.Beside] || n.Fails || x.loose
		x.any, x.loose = x.any || n.Fails, x.loose || n.Beside != nil && n.Fails
	}
	for i := range uses {
		if u := &uses[i]; u.Scope != nil && (u.Scope.Calls || beside[u.Scope]) {
			u.exposed, u.unshielded, x.any = true, true, true
		}
	}
}

func (s *Statement) exposePart(term *sqlscan.Term, part sqlscan.Part) {
	x := &s.exposure
	exposed, met := exposedPart{Span: part.Span, term: term}, map[int]bool{}
	meet := func(i int) {
		if met[i] {
			return
		}
		met[i] = true
		item := term.Scope.Items[i]
		x.loose = x.loose || item.Source == nil
		if u := x.uses[item.Source]; u != nil && !term.Grouped {
			u.exposed, exposed.uses = true, append(exposed.uses, u)
		}
	}
	everything := len(part.Operands) == 0
	for _, operand := range part.Operands {
		for _, c := range s.Parsed.ColumnsIn(operand) {
			everything = everything || !x.place(c, term, s.traits().OnSeesLaterTables, meet)
		}
	}
	for i := term.FirstItem; i < term.EndItem && everything; i++ {
		meet(i)
	}
	x.any, x.parts = true, append(x.parts, exposed)
}

// place calls meet for each item of the term's block that the column may belong to. It returns
// false if that can be any. With ahead set, an ON can also name the items that follow it.
func (x *exposure) place(c sqlscan.ColumnRef, term *sqlscan.Term, ahead bool, meet func(item int)) bool {
	for inner := c.Scope; inner != term.Scope && inner != nil; inner = inner.Outer {
		if slices.ContainsFunc(x.candidates(c, inner), func(i int) bool { return x.claims(inner.Items[i], c) }) {
			return true // it belongs to a subquery
		}
	}
	scope, found := term.Scope, false
	if len(scope.Items) > maxSpread && c.Table == "" {
		return false
	}
	for _, i := range x.candidates(c, scope) {
		item := scope.Items[i]
		if !ahead && (i < term.FirstItem || i >= term.EndItem) {
			continue
		}
		switch sure := c.Table != "" || item.Ref == c.Name || x.claims(item, c); {
		case item.Obscured:
			return false
		case sure || item.Source == nil:
			meet(i)
			found = found || sure && item.Source != nil
		}
	}
	if c.Table != "" { // the alias of a join in brackets stands for the tables in it
		return found || !slices.ContainsFunc(scope.Items, func(item sqlscan.Item) bool { return item.Obscured })
	}
	// A name that no guarded table is known to have may be a column added since start-up.
	return found || c.Scope != scope
}

// candidates lists the places of the items that a column's qualifier allows.
func (*exposure) candidates(c sqlscan.ColumnRef, scope *sqlscan.Scope) []int {
	if c.Table != "" {
		return scope.Named(c.Table)
	}
	places := make([]int, min(len(scope.Items), maxSpread))
	for i := range places {
		places[i] = i
	}
	return places
}

// claims reports whether a column that may belong to the item is known to.
func (x *exposure) claims(item sqlscan.Item, c sqlscan.ColumnRef) bool {
	u := x.uses[item.Source]
	if u == nil || u.t.Stored == nil || item.Obscured || c.Name == "" {
		return c.Table != "" && !item.Obscured
	}
	_, has := u.t.Stored.Columns[c.Name]
	return has
}

// typeOf returns the type of a column of a guarded table, "text" for any type of text, or "".
func (x *exposure) typeOf(c sqlscan.ColumnRef) string {
	if c.Scope == nil {
		return ""
	}
	source := c.Source()
	for _, i := range x.candidates(c, c.Scope) {
		if item := c.Scope.Items[i]; c.Table == "" && x.claims(item, c) {
			source = item.Source
		}
	}
	u := x.uses[source]
	if u == nil || u.t.Stored == nil || u.Renamed {
		return ""
	}
	if typ := u.t.Stored.Columns[c.Name].Type; typ.Kind != dialect.Text || typ.Foreign {
		return typ.Name
	}
	return "text"
}
