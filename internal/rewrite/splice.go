package rewrite

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// edit replaces a span of the statement, or inserts at an empty one.
type edit struct {
	sqlscan.Span
	text expr
	role role
}

// role orders the edits that start at one place. What closes the text on the left comes
// first, from the inside out. Then comes what opens the text on the right, from the outside in.
type role int

const (
	closesPart role = iota
	closesTerm
	closesTable
	closesCondition
	addsWhere
	closesOutput
	closesQuery
	opensQuery
	opensCondition
	opensPart
	replaces
)

func (r role) closes() bool { return r <= closesQuery }

func at(offset int) sqlscan.Span { return sqlscan.Span{Start: offset, End: offset} }

// sortEdits puts the edits in the order in which their text appears. It must precede their use.
func (s *Statement) sortEdits() {
	slices.SortStableFunc(s.edits, func(a, b edit) int { return cmp.Or(a.Start-b.Start, int(a.role-b.role)) })
}

func (s *Statement) insert(offset int, r role, text expr) {
	s.edits = append(s.edits, edit{at(offset), text, r})
}

func (s *Statement) replace(span sqlscan.Span, text expr) {
	s.edits = append(s.edits, edit{span, text, replaces})
}

// editsFrom returns the edits that start at offset or later.
func (s *Statement) editsFrom(offset int) []edit {
	first, _ := slices.BinarySearchFunc(s.edits, offset, func(e edit, offset int) int { return e.Start - offset })
	return s.edits[first:]
}

// Edited is a part of the statement with its edits applied and its arguments attached.
func (s *Statement) Edited(span sqlscan.Span) expr {
	var b sqltext.Builder
	s.splice(&b, span)
	return b.Expr()
}

func (s *Statement) splice(b *sqltext.Builder, span sqlscan.Span) {
	from := span.Start
	for _, e := range s.editsFrom(from) {
		if e.Start > span.End {
			break
		}
		if e.role.closes() && e.Start == span.Start || !e.role.closes() && e.Start == span.End {
			continue // it belongs to the neighbouring text
		}
		s.copy(b, sqlscan.Span{Start: from, End: e.Start})
		b.Add(e.text)
		from = e.End
	}
	s.copy(b, sqlscan.Span{Start: from, End: span.End})
}

// original is a part of the statement as it was written.
func (s *Statement) original(span sqlscan.Span) expr {
	var b sqltext.Builder
	s.copy(&b, span)
	return b.Expr()
}

func (s *Statement) copy(b *sqltext.Builder, span sqlscan.Span) {
	from := span.Start
	for _, p := range s.params(span) {
		b.Text(s.Text[from:p.Start])
		if p.Arg < len(s.Args) {
			b.Given(p.Arg, s.Args[p.Arg])
		} else {
			b.Add(sqltext.Fail(fmt.Errorf("%w: placeholder %d has no argument; pass one for each", policy.ErrUnsupportedSQL, p.Arg+1)))
		}
		from = p.End
	}
	b.Text(s.Text[from:span.End])
}

func (s *Statement) params(span sqlscan.Span) []sqlscan.Param {
	index := func(offset int) int {
		i, _ := slices.BinarySearchFunc(s.Parsed.Params, offset, func(p sqlscan.Param, offset int) int { return p.Start - offset })
		return i
	}
	return s.Parsed.Params[index(span.Start):index(span.End)]
}

// Argument returns the value of a span that is a single placeholder.
func (s *Statement) Argument(span sqlscan.Span) (any, bool) {
	if params := s.params(span); len(params) == 1 && params[0].Span == span && params[0].Arg < len(s.Args) {
		return s.Args[params[0].Arg], true
	}
	return nil, false
}

// ArgumentsIn returns the values of the placeholders within a span.
func (s *Statement) ArgumentsIn(span sqlscan.Span) (args []any) {
	for _, p := range s.params(span) {
		if p.Arg < len(s.Args) {
			args = append(args, s.Args[p.Arg])
		}
	}
	return args
}

// CopyOf is a constant for use in another place than its own. A placeholder
// becomes a new one, since PostgreSQL would try to give both places one type.
func (s *Statement) CopyOf(span sqlscan.Span) expr {
	if v, ok := s.Argument(span); ok {
		return sqltext.Val(v)
	}
	return s.Edited(span)
}

func (s *Statement) render(e expr) (Query, error) {
	text, args, err := e.Render(s.guard.Dialect.Style())
	if len(s.options) > 0 {
		args = slices.Concat(s.options, args)
	}
	return Query{text, args}, err
}
