package sqlscan

import (
	"slices"
	"testing"
)

func FuzzParseKeepsItsInvariants(f *testing.F) {
	for _, e := range slices.Concat(readExamples(), lexingExamples(), writeExamples(), otherExamples()) {
		f.Add(e.sql)
	}
	f.Add(`WITH c AS (SELECT 1) SELECT * FROM c, a WHERE (x, y) IN ((1, $1)) AND z = 2 LIMIT 1; DO $$ 'x' $$`)
	f.Fuzz(func(t *testing.T, sql string) {
		for _, d := range both {
			if marks, err := Condition(d, sql); err == nil && !slices.IsSortedFunc(marks, func(a, b Span) int { return a.Start - b.Start }) {
				t.Errorf("marks out of order: %v", marks)
			}
			if s, err := Parse(d, sql); err == nil {
				checkInvariants(t, d, s)
			}
		}
	})
}

func checkInvariants(t *testing.T, d Dialect, s *Statement) {
	t.Helper()
	if params, err := Placeholders(d, s.SQL); err != nil || !slices.Equal(params, s.Params) {
		t.Errorf("%q: Placeholders gives %v, %v, and Parse %v", s.SQL, params, err, s.Params)
	}
	if (s.Write != nil) != (s.Kind != Select && s.Kind != Other) {
		t.Errorf("%q: kind %d with write %v", s.SQL, s.Kind, s.Write)
	}
	starts, ends := map[int]bool{}, map[int]bool{0: true}
	l := newLexer(d, s.SQL)
	for kind, span := l.next(); kind != tokEnd; kind, span = l.next() {
		starts[span.Start], ends[span.End] = true, true
	}
	for _, span := range allSpans(s) {
		if span.Start > span.End || !ends[span.End] || !span.Empty() && !starts[span.Start] {
			t.Errorf("%q: %v is not on token boundaries", s.SQL, span)
		}
	}
	end := 0
	for _, source := range s.Sources {
		if source.Table.Start < end || source.Alias.Start < source.Table.End || source.Hint.Start < source.Alias.End {
			t.Errorf("%q: %+v is out of order", s.SQL, source)
		}
		end = source.Hint.End
		if name := source.Name.Table; name != "" {
			if tables, _ := NewIndex([]string{name}, nil).Hits(s.SQL); len(tables) != 1 {
				t.Errorf("%q: the index misses %q", s.SQL, name)
			}
		}
	}
	// Renaming CTEs must neither hide a table nor make one appear, but for their own new names.
	renamed := splice(s, func(_, _ string) string { return "" })
	if again, err := Parse(d, renamed); err != nil || len(again.Sources) > len(s.Sources) {
		t.Errorf("%q became %q, which reads other tables or fails: %v", s.SQL, renamed, err)
	}
}

func allSpans(s *Statement) (spans []Span) {
	sources := slices.Clone(s.Sources)
	for _, edit := range s.CTEs {
		spans = append(spans, edit.Span)
	}
	if w := s.Write; w != nil {
		sources = append(sources, w.Target)
		spans = append(spans, w.With, w.From, w.Returning, w.ColumnList, w.DefaultValues, w.Query, w.QueryOutputs)
		set := w.Set
		if c := w.Conflict; c != nil {
			set = slices.Concat(set, c.Set)
			if spans = append(spans, c.TargetWhere); c.Slot != nil {
				spans = append(spans, c.Slot.Cond)
			}
		}
		for _, a := range set {
			spans = append(spans, a.Value.Span)
		}
		for _, v := range slices.Concat(w.Rows...) {
			spans = append(spans, v.Span)
		}
	}
	for _, x := range sources {
		if spans = append(spans, x.Table, x.Alias, x.Hint, x.Keyword, x.Limit, x.Offset); x.Slot != nil {
			spans = append(spans, x.Slot.Cond)
		}
		for _, pin := range x.Pins {
			spans = append(spans, pin.Values...)
		}
	}
	return spans
}
