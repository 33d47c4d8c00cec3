package write

import (
	"github.com/rowguard/rowguard/internal/check"
	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// match is the rows that an UPDATE or DELETE addresses, before any permission is applied.
type match struct {
	rows compile.Rows
	// from and where select them in another statement.
	from, where expr
	// narrowed is the application's Permitted scope.
	narrowed expr
}

// lookedUp stands for the same rows, in a statement that says nothing else about them.
func (m *match) lookedUp() compile.Rows {
	return compile.Rows{Rows: plan.Rows{Table: m.rows.Table, Rechecked: m.rows.Rechecked}, Alias: m.rows.Alias, Scope: m.rows.Scope}
}

// addressed is the rows that the write's condition matches, among those chosen if any are.
func (w *write) addressed() *match {
	s, target := w.s, w.outline.Target
	m := &match{rows: s.RowsOf(w.Session, w.t, target, w.ref), from: s.Named(target), where: s.OwnCondition()}
	switch others := w.outline.From; {
	case s.Picked():
	case !others.Empty():
		m.where = sqltext.F("EXISTS ({}SELECT 1 FROM {} WHERE {})", s.WithClause(), s.Edited(others), m.where)
	case w.outline.ReadsWith:
		m.where = sqltext.F("EXISTS ({}SELECT 1 WHERE {})", s.WithClause(), m.where)
	}
	if w.chosen != nil {
		m.where, m.rows.Given = w.in(w.chosen), w.givenKeys()
	}
	return m
}

func (w *write) match() (*match, error) {
	m := w.addressed()
	err := w.holdForCheck(m)
	if err == nil {
		m.narrowed = w.Permitted(m.rows, w.s.Only...)
		err = m.narrowed.Err()
	}
	return m, err
}

// holdForCheck locks the rows that a Go check will see. Its answers become a list
// of keys, which the database cannot test again if a row changes meanwhile.
func (w *write) holdForCheck(m *match) error {
	if !w.RunsGo(w.t) {
		return nil
	}
	m.rows.Scope = check.Matching(w.t, w.ref, m.from, m.where)
	if w.s.DryRun {
		return nil
	}
	if err := w.protect(); err != nil {
		return err
	}
	_, err := w.DB.Query(sqltext.F("SELECT count(*) FROM (SELECT 1 FROM {} WHERE {}{}) rg_held", m.from, m.where, w.Engine.Dialect.LockRows(w.ref)))
	return err
}

// permitted holds for the matched rows on which the subject has p.
func (w *write) permitted(m *match, p policy.Permission) expr {
	cond := w.Permitted(m.rows, p)
	if p == policy.Delete {
		// An earlier delete of the same call may have removed the link or the membership that gave the right.
		cond = sqltext.Or(cond, render.In(w.Engine.Dialect, w.t, w.ref, w.call.Unit.cleared[w.t.Name]))
	}
	return cond
}

// direct runs a write that needs no look at the rows afterwards. The permission is
// part of its WHERE, so it cannot touch a wrong row whatever happens meanwhile;
// the extra query only tells a denial from a miss.
func (w *write) direct(m *match, p policy.Permission) error {
	permitted := w.permitted(m, p)
	check := func() error { return w.denyUnpermitted(m, p, permitted) }
	guard := sqltext.And(m.narrowed, permitted)
	if w.t.Observed {
		guard = m.narrowed
	}
	// A write by key is tried first, which makes the usual case one statement.
	optimistic := m.rows.NamesOne() && !w.t.Observed
	if !optimistic {
		if err := check(); err != nil {
			return err
		}
	}
	if _, err := w.send(guard, nil); err != nil || !optimistic || w.done == nil || w.done.affected > 0 {
		return err
	}
	return check()
}

// denyUnpermitted denies p if the write matches a readable row for which permitted does not hold.
func (w *write) denyUnpermitted(m *match, p policy.Permission, permitted expr) error {
	if permitted.IsTrue() || w.s.DryRun {
		return nil
	}
	readable := sqltext.True()
	if !w.t.Observed {
		readable = w.permitted(m, policy.Read)
	}
	found, err := w.DB.Any(m.from, sqltext.And(m.where, m.narrowed, readable, sqltext.Not(permitted)))
	if found {
		return w.deny(p, NotAllowed)
	}
	return err
}

func (w *write) delete() error {
	for _, a := range w.outline.Set { // a soft delete
		if c := w.t.Column(a.Column); c != nil && c != w.t.SoftDelete && w.t.Structure().Has(c) {
			return w.s.Unsupported("deleting %s also sets its key or a link (%s); do that with Updates", w.t.Label, a.Column)
		}
	}
	m, err := w.match()
	if err != nil {
		return err
	}
	return w.direct(m, policy.Delete)
}

// in holds for the target's rows that have one of keys.
func (w *write) in(keys []conn.Row) expr { return render.In(w.Engine.Dialect, w.t, w.ref, keys) }
