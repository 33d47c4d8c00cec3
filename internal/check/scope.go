package check

import (
	"maps"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
)

// Scope is the candidate rows of one table for a Go check, with the answers
// found so far. Make a new one after a write.
type Scope struct {
	among func(alias expr) expr

	verdicts map[asking]*verdicts
	related  map[any]*Scope // by *model.Link or *model.End
	closure  *Scope
}

// asking identifies a [tree.GoCheck].
type asking struct {
	tree.Question
	variant string
}

// Among holds for the rows in the scope.
func (s *Scope) Among(alias expr) expr { return s.among(alias) }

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

// Above is the scope of the parents, along l, of the rows in s.
func (r *Runner) Above(s *Scope, l *model.Link) *Scope {
	return s.derive(l, func() *Scope { return r.across(s, l, true) })
}

// across is the scope of the rows at the other end of l from those in s.
func (r *Runner) across(s *Scope, l *model.Link, upward bool) *Scope {
	parent, child := r.Renderer.Alias(), r.Renderer.Alias()
	via, linked := r.Renderer.Linked(tree.Edge{Link: l}, parent, child)
	from := sqltext.F("{}{}, {}", l.Child.As(child), via, l.Parent.As(parent))
	if upward {
		return Matching(l.Parent, parent, from, sqltext.And(linked, l.Parent.Live(parent), s.among(child)))
	}
	return Matching(l.Child, child, from, sqltext.And(linked, s.among(parent)))
}

// lineage is the scope of the rows in s and all their ancestors within t.
func (r *Runner) lineage(s *Scope, t *model.Table) *Scope {
	var loops []tree.Edge
	for _, l := range t.Parents {
		if l.Loops() {
			loops = append(loops, tree.Edge{Link: l})
		}
	}
	if len(loops) == 0 {
		return s
	}
	if s.closure == nil {
		row, up := r.Renderer.Alias(), r.Renderer.Alias()
		start := sqltext.F("SELECT {} FROM {} WHERE {}", sqltext.List(t.Key.Of(row)...), t.As(row), s.among(row))
		walk := r.Renderer.Walk(up, start, loops, true, tree.True)
		s.closure = NewScope(func(alias expr) expr {
			return sqltext.F("{} IN ({} SELECT * FROM {})", sqltext.Tuple(t.Key.Of(alias)...), walk, up)
		})
		s.closure.closure = s.closure
	}
	return s.closure
}

// atEnd is the scope of the rows that the join rows in s name at one end.
func (r *Runner) atEnd(s *Scope, join *model.Table, e *model.End) *Scope {
	return s.derive(e, func() *Scope {
		j, end := r.Renderer.Alias(), r.Renderer.Alias()
		return Matching(e.Table, end, sqltext.List(join.As(j), e.Table.As(end)), sqltext.And(render.Equal(e.Columns.Of(end), e.Via.Of(j)), s.among(j)))
	})
}

// Having is the scope of the rows whose columns have the given values.
func Having(given map[*model.Column][]expr) *Scope {
	columns := slices.SortedFunc(maps.Keys(given), func(a, b *model.Column) int { return strings.Compare(a.Name, b.Name) })
	return NewScope(func(alias expr) expr {
		conds := make([]expr, len(columns))
		for i, c := range columns {
			conds[i] = sqltext.F("{} IN ({})", c.Of(alias), sqltext.List(given[c]...))
		}
		return sqltext.And(conds...)
	})
}
