package rewrite

import (
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// ownSlot is the WHERE that decides which rows a write changes, or nil.
func (s *Statement) ownSlot() *sqlscan.Slot {
	switch w := s.Parsed.Write; {
	case w == nil:
		return nil
	case w.Conflict != nil:
		return w.Conflict.Slot
	case s.Parsed.Kind == sqlscan.Insert:
		return nil
	default:
		return w.Target.Slot
	}
}

// OwnCondition is the application's condition in ownSlot, with the filters of the other tables that it reads.
func (s *Statement) OwnCondition() expr {
	if !s.picked.Empty() {
		return s.picked
	}
	cond := sqltext.True()
	if span := s.ownSlot().Cond; !span.Empty() {
		cond = sqltext.F("({})", s.Edited(span))
	}
	return sqltext.And(append([]expr{cond}, s.ownFilters...)...)
}

// assemble is the whole statement, confined by guard and returning more columns.
func (s *Statement) assemble(guard expr, returning ...expr) expr {
	var b sqltext.Builder
	added := append(make([]expr, 0, 8), guard)
	for _, e := range s.edits {
		added = append(added, e.text)
	}
	b.Reserve(len(s.Text)+64, len(s.Parsed.Params), added...)
	from := 0
	upTo := func(offset int) {
		s.splice(&b, sqlscan.Span{Start: from, End: offset})
		from = offset
	}
	if w := s.Parsed.Write; !s.picked.Empty() && !w.From.Empty() {
		upTo(w.From.Start)
		b.Text(" (SELECT 1) rg_once ")
		from = w.From.End
	}
	if slot := s.ownSlot(); slot != nil && (!guard.IsTrue() || len(s.ownFilters) > 0 || !s.picked.Empty()) {
		upTo(slot.Cond.Start)
		if slot.Cond.Empty() {
			b.Text(" WHERE ")
		}
		b.Add(s.guarded(guard))
		from = slot.Cond.End
	}
	if len(returning) > 0 {
		upTo(s.Parsed.Write.Returning.End)
		b.Add(s.alsoReturning(returning))
	}
	upTo(len(s.Text))
	return b.Expr()
}

// guarded is the write's own condition with guard. An upsert has no shields, so its condition waits for all of guard.
func (s *Statement) guarded(guard expr) expr {
	own := s.OwnCondition()
	if s.Parsed.Write.Conflict == nil || own.IsTrue() || guard.IsTrue() || guard.IsFalse() {
		return sqltext.And(own, guard)
	}
	return sqltext.F("CASE WHEN {} THEN {} END", guard, own)
}

// WithClause is the WITH that leads to the write, for a query that repeats its condition. It is empty if that has no need of it.
func (s *Statement) WithClause() expr {
	if w := s.Parsed.Write; w.ReadsWith && s.picked.Empty() {
		return sqltext.F("{} ", s.Edited(w.With))
	}
	return expr{}
}

// Meeting is an upsert with its DO UPDATE and RETURNING exchanged for set and returning.
func (s *Statement) Meeting(set, returning expr) (Query, error) {
	head := s.Edited(sqlscan.Span{End: s.Parsed.Write.Conflict.Target.End})
	return s.render(sqltext.F("{} DO UPDATE SET {} RETURNING {}", head, set, returning))
}

// alsoReturning is what to put at the end of the write's RETURNING list, which may be missing.
func (s *Statement) alsoReturning(columns []expr) expr {
	if s.Parsed.Write.Returning.Empty() {
		return sqltext.F(" RETURNING {}", sqltext.List(columns...))
	}
	return sqltext.F(", {}", sqltext.List(columns...))
}

// Confined is the write as it is to be sent. If it only gets more columns to
// return, its arguments, of which a batch has thousands, stay as they are.
func (s *Statement) Confined(guard expr, returning []expr) (Query, error) {
	if len(returning) > 0 && guard.IsTrue() && s.picked.Empty() && len(s.edits)+len(s.ownFilters)+len(s.options) == 0 {
		if more, fixed := s.alsoReturning(returning).Fixed(); fixed {
			end := s.Parsed.Write.Returning.End
			return Query{s.Text[:end] + more + s.Text[end:], s.Args}, nil
		}
	}
	return s.render(s.assemble(guard, returning...))
}

// Confine puts cond in the place of the FROM and the condition of the write, which are then not evaluated.
func (s *Statement) Confine(cond expr) { s.picked = cond }

// Picked reports whether [Statement.Confine] has been called.
func (s *Statement) Picked() bool { return !s.picked.Empty() }

// AddColumns gives an insert more columns. names follows those that it has, and
// takes the place of their closing bracket. more(n) follows the values of row n.
func (s *Statement) AddColumns(names expr, more func(n int) expr) {
	w := s.Parsed.Write
	for n, row := range w.Rows {
		s.insert(row[len(row)-1].End, closesQuery, more(n))
	}
	s.replace(w.ColumnsEnd, names)
	s.sortEdits()
}
