package write

import (
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/rewrite"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// The functions in this file judge rows before the statement that will write them has been built.
// Each takes a filtered DELETE that matches those rows. It is never sent.

// Foresee returns the denial that the call would meet on the rows as they are now. set is empty for a delete.
func (c *Call) Foresee(s *rewrite.Statement, set []sqlscan.Assignment) error {
	w, err := c.open(s)
	if w == nil || c.Needs == policy.Update && w.onlyStamps(w.assigned(set)) {
		return err
	}
	needs := c.Needs
	if w.onlyDeletes(set) {
		needs = policy.Delete
	}
	m, err := w.match()
	if err != nil {
		return err
	}
	return w.denyUnpermitted(m, needs, w.permitted(m, needs))
}

// ClearRelated demands that all the rows, hidden ones too, may be deleted with the row that they belong
// to, and lets the rest of the call delete them. joins says that they only link it to other rows.
func (c *Call) ClearRelated(s *rewrite.Statement, joins bool, reason string) error {
	w, err := c.open(s)
	if w == nil {
		return err
	}
	m, err := w.match()
	if err != nil {
		return w.tolerate(err)
	}
	var goes expr
	if joins && len(w.t.Ends) > 0 {
		goes = w.Test(w.GoesWithEnd(w.t), m.lookedUp())
	} else {
		goes = w.permitted(m, policy.Delete)
	}
	d := w.Engine.Dialect
	res, err := w.DB.Query(sqltext.F("SELECT {}, {} FROM {} WHERE {}{}",
		sqltext.Flag(goes), render.Plain(d, w.t.Key.Of(w.ref)), m.from, m.where, d.LockRows(w.ref)))
	if err != nil {
		return w.tolerate(err)
	}
	for _, r := range res.Rows {
		if !r.Flag(0) {
			return w.deny(policy.Delete, reason)
		}
		if w.t.Findable() {
			c.Clear(w.t, r[1:])
		}
	}
	return nil
}

// Clear lets the rest of the call delete a row that the subject has been found to have Delete on.
func (c *Call) Clear(t *model.Table, key conn.Row) {
	if c.Unit.cleared == nil {
		c.Unit.cleared = map[string][]conn.Row{}
	}
	c.Unit.cleared[t.Name] = append(c.Unit.cleared[t.Name], key)
}

// ForgetCleared takes back what [Call.Clear] has allowed, if the call is its own unit.
func (c *Call) ForgetCleared() { c.cleared = nil }
