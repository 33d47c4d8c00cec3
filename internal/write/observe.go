package write

import (
	"fmt"
	"slices"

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
		kind, verb := observe.Changed, "clears"
		if w.mayComputeZero(c, a) {
			kind, verb = observe.NotCompared, "may clear"
		}
		cleared, err := w.clears(m, c, a)
		if err != nil {
			return w.tolerate(err)
		}
		if cleared {
			w.Engine.WouldChange(w.s.Ctx, observe.Sighting{Kind: kind, Tables: []*model.Table{w.t}, Outcome: observe.Outcome{
				Detail: fmt.Sprintf("the write %s %s.%s, which is hidden and would keep its value", verb, w.t.Label, c.Field.Name),
			}})
			break
		}
	}
	return nil
}

// mayComputeZero reports whether only the database can tell if an assignment writes zero, or to which rows.
func (w *write) mayComputeZero(c *model.Column, a sqlscan.Assignment) bool {
	switch tried := w.outline.Conflict != nil && w.mustTry(); {
	case w.isZero(c, a.Value), w.copiesInserted(a):
		return tried
	case a.Value.Kind != sqlscan.Expression && a.Value.Kind != sqlscan.Column:
		return false
	}
	// Package rewrite reports a value that is computed from the hidden field itself.
	return !slices.ContainsFunc(w.s.Parsed.ColumnsIn(a.Value.Span), func(named sqlscan.ColumnRef) bool {
		return named.Name == c.Name && (named.Table == "" || named.Source() == w.outline.Target)
	})
}

// zeroed returns conditions for the rows to which an assignment may write zero.
func (w *write) zeroed(m *match, c *model.Column, a sqlscan.Assignment) (conds []expr, err error) {
	all := w.isZero(c, a.Value) || w.mayComputeZero(c, a)
	var rows [][]sqlscan.Value
	switch upsert := w.outline.Conflict != nil; {
	case all && !upsert:
		return []expr{sqltext.And(m.where, m.narrowed)}, nil
	case all && w.mustTry():
		return []expr{sqltext.True()}, nil
	case all:
		rows = w.outline.Rows
	case w.copiesInserted(a):
		for n, v := range w.inserting(c) {
			if w.isZero(c, v) {
				rows = append(rows, w.outline.Rows[n])
			}
		}
	}
	if len(rows) > 0 {
		conds, _, err = w.conflicts(rows)
	}
	return conds, err
}

// clears reports whether an assignment may write zero to a row in which the field is hidden, and is not zero.
func (w *write) clears(m *match, c *model.Column, a sqlscan.Assignment) (bool, error) {
	conds, err := w.zeroed(m, c, a)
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
