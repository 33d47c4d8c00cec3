package compile

import (
	"maps"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// Scope is the candidate rows of one table for a Go check, with the answers
// found so far. Make a new one after a write.
type Scope struct {
	among func(alias expr) expr

	verdicts map[question]*verdicts
	related  map[any]*Scope // by *model.Link or *model.End
	closure  *Scope
}

// NewScope takes the condition that the candidates meet. Nil means every row.
func NewScope(among func(alias expr) expr) *Scope {
	if among == nil {
		among = func(expr) expr { return sqltext.True() }
	}
	return &Scope{among: among}
}

// Matching is the scope of the rows of t that "FROM from WHERE where" yields, where from calls them ref.
func Matching(t *model.Table, ref, from, where expr) *Scope {
	return NewScope(func(alias expr) expr {
		return sqltext.F("{} IN (SELECT {} FROM {} WHERE {})", sqltext.Tuple(t.Key.Of(alias)...), sqltext.List(t.Key.Of(ref)...), from, where)
	})
}

func (s *Scope) derive(by any, scope func() *Scope) *Scope {
	if s.related == nil {
		s.related = map[any]*Scope{}
	}
	if s.related[by] == nil {
		s.related[by] = scope()
	}
	return s.related[by]
}

// above is the scope of the parents, along l, of the rows in s.
func (c *Compiler) above(s *Scope, l *model.Link) *Scope {
	if s == nil || !l.Parent.RunsGo() {
		return nil
	}
	return s.derive(l, func() *Scope { return c.across(s, l, true) })
}

// across is the scope of the rows at the other end of l from those in s.
func (c *Compiler) across(s *Scope, l *model.Link, upward bool) *Scope {
	parent, child := c.Alias(), c.Alias()
	via, linked := c.edge(l, parent, child)
	from := sqltext.F("{}{}, {}", l.Child.As(child), via, l.Parent.As(parent))
	if upward {
		return Matching(l.Parent, parent, from, sqltext.And(linked, l.Parent.Live(parent), s.among(child)))
	}
	return Matching(l.Child, child, from, sqltext.And(linked, s.among(parent)))
}

// lineage is the scope of the rows in s and all their ancestors within t.
func (c *Compiler) lineage(s *Scope, t *model.Table) *Scope {
	links := linksWhere(t.Parents, (*model.Link).Loops)
	if s == nil || len(links) == 0 || !t.RunsGo() {
		return s
	}
	if s.closure == nil {
		row, up := c.Alias(), c.Alias()
		start := sqltext.F("SELECT {} FROM {} WHERE {}", sqltext.List(t.Key.Of(row)...), t.As(row), s.among(row))
		walk := c.walk(t, up, start, links, true, func(expr) expr { return sqltext.True() })
		s.closure = NewScope(func(alias expr) expr {
			return sqltext.F("{} IN ({} SELECT * FROM {})", sqltext.Tuple(t.Key.Of(alias)...), walk, up)
		})
		s.closure.closure = s.closure
	}
	return s.closure
}

// atEnd is the scope of the rows that the join rows in s name at one end.
func (c *Compiler) atEnd(s *Scope, join *model.Table, e *model.End) *Scope {
	if s == nil || !e.Table.RunsGo() {
		return nil
	}
	return s.derive(e, func() *Scope {
		j, end := c.Alias(), c.Alias()
		return Matching(e.Table, end, sqltext.List(join.As(j), e.Table.As(end)), sqltext.And(equal(e.Columns.Of(end), e.Via.Of(j)), s.among(j)))
	})
}

// Pinned is the scope of the rows whose columns have the pinned values.
func Pinned(pins map[*model.Column][]expr) *Scope {
	columns := slices.SortedFunc(maps.Keys(pins), func(a, b *model.Column) int { return strings.Compare(a.Name, b.Name) })
	return NewScope(func(alias expr) expr {
		conds := make([]expr, len(columns))
		for i, c := range columns {
			conds[i] = sqltext.F("{} IN ({})", c.Of(alias), sqltext.List(pins[c]...))
		}
		return sqltext.And(conds...)
	})
}
