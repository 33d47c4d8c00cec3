package write

import (
	"fmt"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/observe"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// Under enforcement, writing zero to a hidden field leaves it as it is. No error tells the application
// that its Update("reset_token", "") has stopped clearing the token, so observe mode must.

// observeClearing reports a write to an observed table that clears a hidden field in one of the rows of m.
// For an upsert, m is nil.
func (w *write) observeClearing(m *match) error {
	if !w.t.Observed || w.s.DryRun || len(w.Hides(w.t)) == 0 {
		return nil
	}
	if target := w.outline.Target; m == nil {
		m = &match{rows: w.s.RowsOf(w.Session, w.t, target, w.ref), from: w.s.Named(target)}
	}
	for _, a := range w.set() {
		c := w.t.Column(a.Column)
		if c == nil || !w.MayHide(w.t, c) {
			continue
		}
		cleared, err := w.clears(m, c, a)
		if err != nil {
			return w.tolerate(err)
		}
		if cleared {
			w.Engine.WouldChange(w.s.Ctx, observe.Sighting{Kind: observe.Changed, Tables: []*model.Table{w.t}, Outcome: observe.Outcome{
				Detail: fmt.Sprintf("the write clears %s.%s, which is hidden and would keep its value", w.t.Label, c.Field.Name),
			}})
			break
		}
	}
	return nil
}

// clears reports whether an assignment writes zero to a row in which the field is hidden, and is not zero.
func (w *write) clears(m *match, c *model.Column, a sqlscan.Assignment) (_ bool, err error) {
	var conds []expr
	if w.outline.Conflict != nil {
		var zero [][]sqlscan.Value
		if w.isZero(c, a.Value) {
			zero = w.outline.Rows
		} else if w.copiesInserted(a) {
			for n, v := range w.inserting(c) {
				if w.isZero(c, v) {
					zero = append(zero, w.outline.Rows[n])
				}
			}
		}
		conds, _, err = w.conflicts(zero)
	} else if w.isZero(c, a.Value) {
		conds = []expr{sqltext.And(m.where, m.narrowed)}
	}
	if err != nil || len(conds) == 0 {
		return false, err
	}
	before, after := w.nullIfZero(c)
	loses := sqltext.And(sqltext.F("{}{}{} IS NOT NULL", before, c.Of(w.ref), after),
		sqltext.Not(w.same(c, a)), sqltext.Not(w.Test(w.Shows(w.t, c), m.rows)))
	for _, cond := range conds {
		if found, err := w.DB.Any(m.from, sqltext.And(cond, loses)); found || err != nil {
			return found, err
		}
	}
	return false, nil
}
