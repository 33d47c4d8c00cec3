package sqlscan

import (
	"cmp"
	"slices"
	"strings"
	"testing"
)

var (
	both       = []Dialect{Postgres, SQLite}
	onPostgres = []Dialect{Postgres}
	onSQLite   = []Dialect{SQLite}
)

func mustParse(t *testing.T, d Dialect, sql string) *Statement {
	t.Helper()
	s, err := Parse(d, sql)
	if err != nil {
		t.Fatalf("dialect %d refused %q: %v", d, sql, err)
	}
	return s
}

func (s *Statement) at(span Span) string { return s.SQL[span.Start:span.End] }

func joinNames(names []Name) string {
	var parts []string
	for _, name := range names {
		parts = append(parts, strings.TrimPrefix(name.Schema+"."+name.Table, "."))
	}
	return strings.Join(parts, " ")
}

func sourceNames(s *Statement) string {
	var names []Name
	for _, source := range s.Sources {
		names = append(names, source.Name)
	}
	return joinNames(names)
}

// splice filters the tables of s as a caller would. filter returns the condition
// for a table under the given name, or "" to leave it alone.
func splice(s *Statement, filter func(table, ref string) string) string {
	edits := slices.Clone(s.CTEs)
	insert := func(at int, text string) { edits = append(edits, Edit{Span{at, at}, text}) }
	sources := s.Sources
	if s.Kind == Update || s.Kind == Delete {
		sources = append(slices.Clone(sources), s.Write.Target)
	}
	var slots []*Slot
	filters := map[*Slot]string{}
	for _, source := range sources {
		condition := filter(source.Name.Table, source.Ref)
		if condition == "" {
			continue
		}
		if slot := source.Slot; slot != nil {
			if filters[slot] == "" {
				slots = append(slots, slot)
			}
			filters[slot] += " AND (" + condition + ")"
			continue
		}
		query := "SELECT * FROM " + s.at(source.Table) + " rg_0 " + s.at(source.Hint) + " WHERE " + filter(source.Name.Table, "rg_0")
		switch source.Form {
		case InTable:
			edits = append(edits, Edit{source.Table, "(" + query + ")"})
		case TableQuery:
			edits = append(edits, Edit{Span{source.Keyword.Start, source.Table.End}, "SELECT * FROM (" + query + ") AS " + source.Ref + " "})
		case FromItem:
			alias := cmp.Or(s.at(source.Alias), "AS "+source.Ref)
			edits = append(edits, Edit{Span{source.Table.Start, source.Hint.End}, "(" + query + ") " + alias + " "})
		}
	}
	// An ON can end where a missing WHERE would go, and has to be closed first.
	for _, slot := range slots {
		if !slot.Cond.Empty() {
			insert(slot.Cond.Start, "(")
			insert(slot.Cond.End, ")"+filters[slot]+" ")
		}
	}
	for _, slot := range slots {
		if slot.Cond.Empty() {
			insert(slot.Cond.End, " WHERE"+strings.TrimPrefix(filters[slot], " AND")+" ")
		}
	}
	slices.SortStableFunc(edits, func(a, b Edit) int { return cmp.Or(a.Start-b.Start, a.End-b.End) })
	var out strings.Builder
	done := 0
	for _, edit := range edits {
		out.WriteString(s.SQL[done:edit.Start] + edit.Text)
		done = edit.End
	}
	return out.String() + s.SQL[done:]
}
