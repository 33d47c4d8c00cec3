package rewrite

import (
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/rowguard/rowguard/internal/check"
	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// RowsOf tells the compiler what the statement already says about a source's rows.
func (s *Statement) RowsOf(session *engine.Session, t *model.Table, source *sqlscan.Source, alias expr) compile.Rows {
	row := compile.RowsOf(t, alias)
	row.Rechecked = s.Rechecks(source)
	row.Alone, row.Conditioned, row.Returned = source.Alone, s.conditioned(t, source), source.Returned && source.Limit.Empty()
	if source.Sorted {
		row.SortedBy = t.Column(source.SortedBy)
	}
	if row.SortedBy == nil && !source.Alone && !source.Limit.Empty() {
		row.Leader = s.leader(source)
	}
	masked := !s.observes(t) && len(session.Hides(t)) > 0 // nothing may then be learned from its condition on the stored values
	// The planner tries conditions on its samples of rows, so one that can fail might quote a hidden value.
	if !source.Limit.Empty() && source.Depth == 0 && s.Parsed.Kind == sqlscan.Select && !s.exposure.any && !masked && len(s.options) == 0 {
		row.Statement = func() expr { return s.original(sqlscan.Span{End: len(s.Text)}) }
	}
	for _, pin := range source.Pins {
		column := t.Column(pin.Column)
		if column == nil || !t.Has(column) || len(pin.Values) > plan.MaxGiven || masked && session.MayHide(t, column) {
			continue
		}
		if row.Given == nil {
			row.Given = map[*model.Column][]expr{}
		}
		values := make([]expr, len(pin.Values))
		for i, span := range pin.Values {
			values[i] = s.original(span)
		}
		row.Given[column] = values
	}
	switch {
	case !session.RunsGo(t):
	case source.Alone && t.Findable() && !source.Slot.Cond.Empty() && (!masked || s.namesNoHidden(session, t, source.Slot.Cond)):
		row.Scope = check.Matching(t, sqltext.Raw(source.Ref), s.Named(source), s.safeCondition(source))
	default:
		row.Scope = check.Having(row.Given)
	}
	return row
}

// namesNoHidden reports whether a condition is sure to name none of t's hidden fields, nor its whole row.
func (s *Statement) namesNoHidden(session *engine.Session, t *model.Table, cond sqlscan.Span) bool {
	return !slices.ContainsFunc(s.Parsed.ColumnsIn(cond), func(c sqlscan.ColumnRef) bool {
		column := t.Column(c.Name)
		return column == nil || session.MayHide(t, column)
	})
}

// leader returns the guarded table that is joined to a source, and whose index gives their order, or nil.
func (s *Statement) leader(joined *sqlscan.Source) *model.Table {
	if len(s.Parsed.Sources) > maxJoined {
		return nil
	}
	for _, source := range s.Parsed.Sources {
		if source.Limit != joined.Limit || !source.Sorted {
			continue
		}
		if t, _ := s.guard.Catalog().Find(source.Name); t != nil { // findTables has reported any error
			if by := t.Column(source.SortedBy); by != nil && by.Indexed {
				return t
			}
		}
	}
	return nil
}

// maxJoined keeps the search for leaders from growing as the square of a statement.
const maxJoined = 64

// conditioned reports whether a source has conditions other than that for soft deletion.
func (s *Statement) conditioned(t *model.Table, source *sqlscan.Source) bool {
	if source.Slot == nil {
		return true
	}
	cond := s.Text[source.Slot.Cond.Start:source.Slot.Cond.End]
	column, isNull := strings.CutSuffix(cond, " IS NULL")
	onlyLive := isNull && t.SoftDelete != nil && !strings.Contains(column, " ") && strings.Contains(column, t.SoftDelete.Field.DBName)
	return cond != "" && !onlyLive
}

// Rechecks reports whether the statement may wait for a source's rows, and test them again.
func (s *Statement) Rechecks(source *sqlscan.Source) bool {
	w := s.Parsed.Write
	return !s.guard.Dialect.RowVersion().Empty() && (s.Parsed.Locks || w != nil && w.Target == source)
}

// Named is a source as a FROM list would have it.
func (s *Statement) Named(source *sqlscan.Source) expr {
	return s.original(sqlscan.Span{Start: source.Table.Start, End: source.Alias.End})
}

// wanted is the number of rows after which a source's query stops, or zero.
func (s *Statement) wanted(t *model.Table, source *sqlscan.Source) int {
	if by := t.Column(source.SortedBy); source.Sorted && (by != nil && !by.Indexed || by == nil && (source.Alone || source.SortedBy == "")) {
		return 0 // every row must be found before the first is known
	}
	number := func(span sqlscan.Span) int {
		n, _ := strconv.Atoi(s.Text[span.Start:span.End]) // anything else counts as no limit
		if arg, ok := s.Argument(span); ok && reflect.ValueOf(arg).CanInt() {
			n = int(reflect.ValueOf(arg).Int())
		}
		return min(max(n, 0), math.MaxInt32/2)
	}
	if limit := number(source.Limit); limit > 0 {
		return limit + number(source.Offset)
	}
	return 0
}
