package write

import (
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// Reasons for a denial.
const (
	keyChanged    = "a primary key cannot change"
	NotAllowed    = "a row that the statement matches does not allow it"
	MetNotAllowed = "an existing row that the statement meets does not allow it"
)

func (w *write) update() error {
	m, err := w.match()
	if err == nil {
		err = w.observeClearing(m)
	}
	if err != nil {
		return err
	}
	set, watched := w.outline.Set, w.watched()
	assigned := w.assigned(set)
	if w.onlyStamps(assigned) && !w.t.Observed {
		m.narrowed = sqltext.And(m.narrowed, w.permitted(m, policy.Update))
	}
	sameKey, err := w.keepsKey(set)
	switch {
	case err != nil:
		return err
	case !w.s.DryRun && w.onlyDeletes(set):
		return w.change(m, w.newRowSet(policy.Delete, watched, assigned), sameKey)
	}
	within := w.withinLimits(m)
	if w.s.DryRun || !w.t.Custom() && !watched.Has(assigned...) && within.IsTrue() {
		return w.direct(m, policy.Update)
	}
	// An update that assigns every column seldom changes one that matters.
	if unchanged := w.unchanged(set, watched, assigned); !unchanged.IsFalse() && m.rows.NamesOne() && !w.t.Observed {
		_, err := w.send(sqltext.And(unchanged, m.narrowed, within, w.permitted(m, policy.Update)), nil)
		if err != nil || w.done.affected > 0 {
			return err
		}
	}
	return w.change(m, w.newRowSet(policy.Update, watched, assigned), sameKey)
}

// onlyDeletes reports whether an update sets or clears the soft-delete column, and
// besides only time stamps. It then needs what a delete needs.
func (w *write) onlyDeletes(set []sqlscan.Assignment) bool {
	return w.t.SoftDelete != nil && w.assigned(set).Has(w.t.SoftDelete) &&
		!slices.ContainsFunc(set, func(a sqlscan.Assignment) bool {
			c := w.t.Column(a.Column)
			return c == nil || c != w.t.SoftDelete && (c.Field.AutoUpdateTime == 0 || w.Tested(w.t).Has(c))
		})
}

// change runs an update that may alter who has rights on what. It locks the rows
// and notes what the subject holds on them, writes exactly those, and reviews the difference.
func (w *write) change(m *match, rows *rowSet, sameKey expr) error {
	var guard expr
	lock := func() (*rowSet, error) {
		where := sqltext.And(m.where, m.narrowed)
		if !w.t.Observed {
			where = sqltext.And(where, w.permitted(m, policy.Read))
		}
		err := w.lock(rows, m, where)
		if err == nil && slices.ContainsFunc(rows.all, func(r *changedRow) bool { return !r.mayWrite }) {
			err = w.deny(rows.needs, NotAllowed)
		}
		if guard = sqltext.And(w.in(rows.keys()), sameKey); w.t.Observed {
			guard = m.narrowed
		} else if w.readsOtherRows() && !w.needsFrom() { // those may have changed since
			w.choose(rows.keys())
			guard = sameKey
		}
		return rows, err
	}
	return w.reviewed(lock, func(rows *rowSet) ([]conn.Row, error) {
		written, err := w.send(guard, rows.noted)
		if err != nil {
			return nil, err
		}
		if len(written) > len(rows.all) && !w.t.Observed {
			return nil, w.sharedKey()
		}
		if err := w.follow(rows, written); err != nil {
			return nil, err
		}
		strangers, err := w.record(rows, written)
		if err == nil && (len(strangers) > 0 || !sameKey.IsTrue() && len(written) < len(rows.all)) {
			err = w.deny(policy.Update, keyChanged)
		}
		return nil, err
	})
}

// watched lists the columns on which a decision about a row, or its links, can
// depend. The key comes first.
func (w *write) watched() model.Columns {
	columns := w.t.Structure()
	for _, l := range w.Named(w.t) {
		columns = columns.With(l.OnParentRow()...)
	}
	if !w.Unconditional(w.t, policy.Update) {
		columns = columns.With(w.Tested(w.t)...)
	}
	return columns
}

// assigned lists the model's columns that a SET list can change, generated ones included.
func (w *write) assigned(set []sqlscan.Assignment) model.Columns {
	var columns model.Columns
	for _, a := range set {
		if c := w.t.Column(a.Column); c != nil {
			columns = columns.With(c)
		}
	}
	for _, c := range w.watched() {
		if c.Generated {
			columns = columns.With(c)
		}
	}
	return columns
}

// keepsKey holds for the rows whose key a SET list leaves as it is.
func (w *write) keepsKey(set []sqlscan.Assignment) (expr, error) {
	var conds []expr
	for _, a := range set {
		c := w.t.Column(a.Column)
		isKey := c != nil && w.t.Key.Has(c)
		switch {
		case isKey && (a.Value.Kind == sqlscan.Constant || a.Value.Kind == sqlscan.Column):
			conds = append(conds, w.Engine.Dialect.Identical(c.Of(w.ref), w.s.CopyOf(a.Value.Span)))
		case isKey, c == nil && w.Engine.Dialect.IsRowID(a.Column):
			return sqltext.False(), w.Deny(w.t, policy.Update, keyChanged)
		}
	}
	return sqltext.And(conds...), nil
}

// unchanged holds for the rows in which a SET list changes no watched column. It
// is false if that cannot be told from the statement.
func (w *write) unchanged(set []sqlscan.Assignment, watched, assigned model.Columns) expr {
	if w.t.Custom() || slices.ContainsFunc(assigned, func(c *model.Column) bool { return c.Generated }) {
		return sqltext.False()
	}
	var conds []expr
	for _, a := range set {
		c := w.t.Column(a.Column)
		if c == nil || !watched.Has(c) {
			continue
		}
		conds = append(conds, w.same(c, a))
	}
	return sqltext.And(conds...)
}

// onlyStamps reports whether an update sets nothing but the time stamp of a row whose related rows
// are changed. Whoever may add a child need not be allowed that, and the stamp is then skipped.
func (w *write) onlyStamps(assigned model.Columns) bool {
	return !slices.ContainsFunc(assigned, func(c *model.Column) bool { return c.Field.AutoUpdateTime == 0 && !c.Generated }) && w.call.ChangesRelated()
}
