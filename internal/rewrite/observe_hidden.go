package rewrite

import (
	"slices"

	"github.com/rowguard/rowguard/internal/check"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// These questions of a trial are put to single tables, and do not run the statement.

// hiding returns the uses, among those that the twin enforces, that may meet a hidden row or field.
func (t *trial) hiding(twin *Statement) (hiding []use, err error) {
	for _, u := range t.uses {
		if twin.observes(u.t) {
			continue
		}
		hides, err := t.mayMeetHidden(twin, u)
		if err != nil {
			return nil, err
		}
		if hides {
			hiding = append(hiding, u)
		}
	}
	return hiding, nil
}

func (t *trial) mayMeetHidden(twin *Statement, u use) (bool, error) {
	session, err := t.session(twin, u)
	if err != nil {
		return false, err
	}
	s, table := t.sent, session.Catalog.Table(u.t.Name)
	if u.written && s.Parsed.Kind == sqlscan.Insert {
		return true, nil // its rows are not there to be asked
	}
	masked := len(session.Hides(table)) > 0 &&
		(u.written || s.Parsed.Stars || u.Form != sqlscan.FromItem || !s.namesNoHidden(session, table, sqlscan.Span{End: len(s.Text)}))
	// Its own condition narrows the rows only if that can stand alone, and means the same with the fields hidden.
	conditioned := (u.Alone || s.aloneInInsert(u)) && !u.Slot.Cond.Empty() && (!masked || s.namesNoHidden(session, table, u.Slot.Cond))
	alias := sqltext.Raw("rg_0")
	if conditioned {
		alias = sqltext.Raw(u.Ref)
	}
	rows := s.RowsOf(session, table, u.Source, alias)
	rows.OnlyTested, rows.Rechecked, rows.Statement = true, false, nil
	from, where := table.As(alias), pinned(rows)
	if conditioned {
		from, where = s.Named(u.Source), sqltext.F("({})", s.safeCondition(u.Source))
	} else {
		rows.Scope = check.Having(rows.Given)
	}
	var shown []expr
	if !u.written { // package write reports a hidden row that is written
		shown = append(shown, session.Permitted(rows, policy.Read))
	}
	if masked {
		fields, err := s.maskOf(session, rows)
		if err != nil {
			return false, err
		}
		for _, visible := range fields {
			shown = append(shown, visible)
		}
	}
	return session.DB.Any(from, sqltext.And(where, sqltext.Not(sqltext.And(shown...))))
}

// aloneInInsert reports whether a use is all of the FROM of an insert's query, whose condition can then name nothing else.
func (s *Statement) aloneInInsert(u use) bool {
	w := s.Parsed.Write
	return w != nil && w.Query.Contains(u.Table) && len(s.Parsed.CTEs) == 0 && u.Slot != nil &&
		u.Scope != nil && u.Scope.Outer == nil && len(u.Scope.Items) == 1
}

// readsHiddenOfTarget reports whether a write may use the stored value of a field that may be hidden in its own table.
func (s *Statement) readsHiddenOfTarget() bool {
	session, err := s.Session()
	if err != nil {
		return false // package write reports it
	}
	w, table := s.Parsed.Write, session.Catalog.Table(s.Target.Name)
	if len(session.Hides(table)) == 0 {
		return false
	}
	ref := sqlscan.Fold(w.Target.Identity)
	return slices.ContainsFunc(w.Outputs, func(o sqlscan.Span) bool { return s.Text[o.Start:o.End] == "*" }) ||
		slices.ContainsFunc(s.Parsed.Columns, func(c sqlscan.ColumnRef) bool {
			if source := c.Source(); c.Table == "excluded" || source != nil && source != w.Target {
				return false
			}
			if column := table.Column(c.Name); column != nil {
				return session.MayHide(table, column)
			}
			return c.Name == "" || c.Table == "" && c.Name == ref // the whole row
		})
}

// lostRow turns a finding into a denial if the statement looks up a row, finds one now, and would find none.
func (t *trial) lostRow(twin *Statement, found finding) (finding, error) {
	s := t.sent
	i := slices.IndexFunc(t.uses, func(u use) bool { return u.Alone && u.only == nil && !u.written })
	if i < 0 || s.varies(t.uses[i].Source) {
		return found, nil
	}
	u := t.uses[i]
	session, err := t.session(twin, u)
	if err != nil {
		return found, err
	}
	table := session.Catalog.Table(u.t.Name)
	rows := s.RowsOf(session, table, u.Source, sqltext.Raw(u.Ref))
	if !rows.NamesOne() && !s.Lookup {
		return found, nil
	}
	// The comparison has often settled it already.
	settled := found.Counted && u.Returned && u.Offset.Empty() && len(t.uses) == 1 && len(session.Hides(table)) == 0
	lost := found.Rows > 0 && found.EnforcedRows == 0
	if !settled {
		from, where := s.Named(u.Source), sqltext.True()
		if !u.Slot.Cond.Empty() {
			where = sqltext.F("({})", s.Edited(u.Slot.Cond))
		}
		rows.Wanted, rows.Rechecked = 1, false
		if kept, err := session.DB.Any(from, sqltext.And(where, session.Permitted(rows, policy.Read))); kept || err != nil {
			return found, err
		}
		if lost, err = session.DB.Any(from, where); err != nil {
			return found, err
		}
	}
	if lost {
		found.Tables, found.stopped = []*model.Table{table}, session.Deny(table, policy.Read, "the row would not be found")
	}
	return found, nil
}
