package rewrite

import (
	"slices"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// On SQLite a subquery in SET or RETURNING sees the rows that its own statement has written so far.
// They have not been judged yet, so they could uncover a row or a field, and an error could quote it.

// refuseSwayed refuses such a subquery if the write can change what is hidden from it.
func (s *Statement) refuseSwayed(u *use) error {
	if s.Target == nil || s.observes(s.Target) || u.written || !u.hides || s.observes(u.t) || s.guard.Dialect.Syntax() != sqlscan.SQLite || !s.isUsedIn(u.Table, s.followsWriting) {
		return nil
	}
	session, err := s.Session()
	if err != nil {
		return err
	}
	target := session.Catalog.Table(s.Target.Name)
	tested := slices.DeleteFunc(s.assigned(target), func(c *model.Column) bool { return !session.IsRead(target, c) && !target.Structure().Has(c) })
	w, kind := s.Parsed.Write, s.Parsed.Kind
	returned := s.isUsedIn(u.Table, w.Returning.Contains)
	oneRow := len(w.Rows) == 1 || kind == sqlscan.Update && s.RowsOf(session, target, w.Target, sqltext.Raw(w.Target.Ref)).NamesOne()
	if kind == sqlscan.Update && len(tested) == 0 || oneRow && !returned {
		return nil // it changes nobody's rights, or has written no row by then
	}
	// Any new link can pass rights on. A delete gives some only through a rule about related rows.
	if returned && kind != sqlscan.Delete || session.Relates(u.t) || u.mask != nil && session.HidingReads(u.t, tested) {
		return s.Unsupported("this write of %s can change what is hidden in %s, so on SQLite it cannot read that table in SET or RETURNING; "+
			"read it in a call of its own", target.Label, u.t.Label)
	}
	return nil
}

// isUsedIn reports whether a part of a write is in one of some places. One in its WITH may be wherever a CTE is named.
func (s *Statement) isUsedIn(part sqlscan.Span, place func(sqlscan.Span) bool) bool {
	return place(part) || s.Parsed.Write.With.Contains(part) && slices.ContainsFunc(s.Parsed.CTEs, func(named sqlscan.Edit) bool { return place(named.Span) })
}

// followsWriting reports whether a part of a write may be evaluated after some of its rows have been written.
func (s *Statement) followsWriting(part sqlscan.Span) bool {
	w := s.Parsed.Write
	return w.Returning.Contains(part) || w.Conflict != nil && part.Start >= w.Conflict.Target.End ||
		slices.ContainsFunc(w.Set, func(a sqlscan.Assignment) bool { return a.Value.Contains(part) })
}
