package rewrite

import (
	"slices"
	"strconv"
	"strings"

	"github.com/rowguard/rowguard/internal/sqlscan"
)

// amendment replaces a span by text. If arg is not nil, a placeholder for it follows, and then after.
type amendment struct {
	sqlscan.Span
	text  string
	arg   any
	after string
}

// amend makes the amendments, which are in order of position, and reads the statement again.
func (s *Statement) amend(amendments ...amendment) error {
	if len(amendments) == 0 {
		return nil
	}
	a := amender{Statement: s, numbers: map[int]int{}}
	for _, m := range amendments {
		if err := a.copyUpTo(m.Start); err != nil {
			return err
		}
		if a.text.WriteString(m.text); m.arg != nil {
			a.placeholder(-1, m.arg)
			a.text.WriteString(m.after)
		}
		a.from = m.End
	}
	if err := a.copyUpTo(len(s.Text)); err != nil {
		return err
	}
	parsed := s.guard.parsed.known(a.text.String())
	if parsed == nil {
		var err error
		if parsed, err = s.guard.parsed.parse(s.guard.Dialect.Syntax(), a.text.String()); err != nil {
			return s.Unsupported("%v. Simplify the statement, or run it with policy.AsSystem", err)
		}
	}
	if parsed.Kind != s.Parsed.Kind || len(parsed.Sources) != len(s.Parsed.Sources) {
		return s.Unsupported("this write of %s is not understood. Simplify it, or run it with policy.AsSystem", s.Target.Label)
	}
	for i := range s.regions {
		s.regions[i].Span = moved(s.regions[i].Span, s.Parsed, parsed)
	}
	s.Parsed, s.Query = parsed, Query{parsed.SQL, a.args}
	s.Out = Query{s.Text, slices.Concat(s.options, s.Args)}
	return nil
}

// moved returns a span of the amended statement that has the same tables as one of the original. That is all that a region is for.
func moved(span sqlscan.Span, before, after *sqlscan.Statement) sqlscan.Span {
	if span.Contains(before.Write.Target.Table) {
		return sqlscan.Span{End: len(after.SQL)}
	}
	var tables sqlscan.Span
	for i, source := range before.Sources {
		if !span.Contains(source.Table) {
			continue
		}
		if tables.Empty() {
			tables.Start = after.Sources[i].Table.Start
		}
		tables.End = after.Sources[i].Table.End
	}
	return tables
}

// amender writes an amended statement, and numbers its placeholders anew.
type amender struct {
	*Statement
	text strings.Builder
	args []any
	// from is how far the original has been copied, and numbers has the new number of each of its arguments.
	from    int
	numbers map[int]int
}

func (a *amender) copyUpTo(end int) error {
	for _, p := range a.params(sqlscan.Span{Start: a.from, End: end}) {
		if p.Arg >= len(a.Args) {
			return a.Unsupported("placeholder %d has no argument; pass one for each", p.Arg+1)
		}
		a.text.WriteString(a.Text[a.from:p.Start])
		a.placeholder(p.Arg, a.Args[p.Arg])
		a.from = p.End
	}
	a.text.WriteString(a.Text[a.from:end])
	return nil
}

// placeholder writes one for argument i of the original. The value that amendments add has the index -1.
func (a *amender) placeholder(i int, value any) {
	if a.guard.Dialect.Syntax() == sqlscan.SQLite {
		a.args = append(a.args, value)
		a.text.WriteByte('?')
		return
	}
	if a.numbers[i] == 0 {
		a.args = append(a.args, value)
		a.numbers[i] = len(a.args)
	}
	a.text.WriteString("$" + strconv.Itoa(a.numbers[i]))
}
