package write

import (
	"cmp"
	"errors"
	"slices"

	"github.com/rowguard/rowguard/internal/check"
	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/decide"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// A write is reviewed on the rows as stored, so the review could be swayed by the write:
// a custom check may read the very membership that is being inserted. When that can be so,
// the write is taken back, all that the review needs is asked of the data as it was, and the
// write is sent again. That holds for views, functions and triggers too, since none is
// looked into.

// trial is what a write stored the first time.
type trial struct {
	inserted []conn.Row
	// neighbours are the other rows on which its review can ask something.
	neighbours []compile.Neighbours
	own        *check.Proposal
	moved      bool
	// values are those of the columns that must come out the same again.
	values []conn.Row
}

// sendAndReview calls send, which returns the keys that it inserted, and reviews the result.
func (w *write) sendAndReview(rows *rowSet, send func() ([]conn.Row, error)) error {
	unit := w.call.Unit
	fresh := len(unit.fresh[w.t.Name])
	sendAndNote := func() (inserted []conn.Row, err error) {
		if inserted, err = send(); err == nil {
			unit.noteFresh(w.t, fresh, inserted)
			w.noteChanges(rows, inserted)
		}
		return inserted, err
	}
	if !w.maySwayReview(rows) {
		inserted, err := sendAndNote()
		if err != nil {
			return err
		}
		return w.reviewAs(w.hindsight(false), rows, inserted)
	}
	var first *trial
	err := w.DB.Atomic(func() error {
		inserted, err := sendAndNote()
		if err != nil {
			return err
		}
		if !w.swaysRules(rows, inserted) {
			if err := w.reviewAs(w.hindsight(false, w.t), rows, inserted); !errors.Is(err, decide.ErrOwnWrite) {
				return err
			}
		}
		if first, err = w.noteTrial(rows, inserted); err == nil && first.own == nil && len(first.neighbours) == 0 {
			first = nil // nothing has to be asked, as for the members of a new team
			return w.reviewAs(w.hindsight(true), rows, inserted)
		}
		return cmp.Or(err, decide.ErrOwnWrite)
	})
	if err != nil {
		w.done = nil // it has been rolled back
	}
	if first == nil || !errors.Is(err, decide.ErrOwnWrite) {
		return err
	}
	w.admitted, w.changes = nil, nil
	return w.redo(first, rows, sendAndNote)
}

// maySwayReview reports whether what the statement writes could change an answer in its review.
func (w *write) maySwayReview(rows *rowSet) bool {
	t := w.t
	if w.Customised(t) || slices.ContainsFunc(t.Children, func(l *model.Link) bool { return w.Customised(l.Child) }) ||
		slices.ContainsFunc(t.Ends, func(e *model.End) bool { return w.Customised(e.Table) }) {
		return true
	}
	return len(t.Children) > 0 && len(rows.all) > 0 && rows.assigned.Has(w.facts()...) &&
		(w.outline.Conflict != nil || rows.assigned.Has(w.links()...) || len(rows.all) > 1 && slices.ContainsFunc(t.Children, (*model.Link).Loops))
}

// swaysRules reports whether the statement changed what some rows pass on, and
// also made a link or changed another row, which they may pass it to.
func (w *write) swaysRules(rows *rowSet, inserted []conn.Row) bool {
	facts, links := w.facts(), w.links()
	unwatched := slices.ContainsFunc(facts, func(c *model.Column) bool { return rows.assigned.Has(c) && !rows.watched.Has(c) })
	changed := rows.keysWhere(func(r *changedRow) bool {
		return rows.changed(r, facts...) || r.after != nil && (unwatched || w.t.Custom() && !w.call.OnlyLinks())
	})
	return len(w.t.Children) > 0 && len(changed) > 0 && (len(inserted) > 0 ||
		len(rows.keysWhere(func(r *changedRow) bool { return rows.changed(r, links...) })) > 0 ||
		len(rows.all) > 1 && slices.ContainsFunc(w.t.Children, (*model.Link).Loops))
}

// facts lists the columns, other than links, that decide what a row passes on.
func (w *write) facts() model.Columns {
	if w.t.SoftDelete == nil {
		return w.Tested(w.t)
	}
	return w.Tested(w.t).With(w.t.SoftDelete)
}

// links lists the columns that decide what a row is linked to.
func (w *write) links() model.Columns {
	return slices.DeleteFunc(w.t.Structure(), func(c *model.Column) bool { return c == w.t.SoftDelete || w.t.Key.Has(c) })
}

// hindsight is how to judge while the given tables, and those of rows that wait for a parent, hold unjudged rows.
func (w *write) hindsight(closed bool, written ...*model.Table) decide.Hindsight {
	for _, p := range w.call.Unit.pending {
		written = append(written, p.w.t)
	}
	h := decide.Hindsight{Ledger: w.call.Unit.ledger(w.Subject), Closed: closed, Written: written, Past: w.past()}
	h.Admitted = func(t *model.Table) []conn.Row {
		if t == w.t {
			return append(w.call.admittedRows(t), w.admitted...)
		}
		return w.call.admittedRows(t)
	}
	return h
}

// judgeAs makes the write's conditions judge as h says, until the result is called.
func (w *write) judgeAs(h decide.Hindsight) (restore func()) {
	usual := w.Decider
	w.Decider = w.With(h)
	return func() { w.Decider = usual }
}

func (w *write) reviewAs(h decide.Hindsight, rows *rowSet, inserted []conn.Row) error {
	defer w.judgeAs(h)()
	w.recalls = h
	err := w.review(rows, inserted)
	if err == nil {
		w.keepAdmitted()
	}
	return err
}

// keepAdmitted lets the rest of the call count the rows that have been admitted so far as its own.
func (w *write) keepAdmitted() {
	w.call.admittedRows(w.t, w.admitted...)
	w.admitted = nil
}

// noteTrial reads what is needed of the written rows while they are there.
func (w *write) noteTrial(rows *rowSet, inserted []conn.Row) (*trial, error) {
	t, ledger := w.t, w.call.Unit.ledger(w.Subject)
	updated := rows.keysWhere(func(r *changedRow) bool { return r.after != nil })
	first := &trial{inserted: inserted, moved: slices.ContainsFunc(rows.all, func(r *changedRow) bool {
		return rows.changed(r, w.links()...) || w.Enrols(t) && rows.changed(r, t.SoftDelete)
	})}
	linking := func(l *model.Link) []conn.Row { return rows.newOrChanged(inserted, l.OnParentRow()) }
	neighbours, err := w.NeighboursOf(t, slices.Concat(inserted, updated), linking)
	for _, n := range neighbours {
		far := n.Rights[0].Table
		n.Keys = without(without(n.Keys, w.call.admittedRows(far)), w.call.Unit.fresh[far.Name])
		if slices.ContainsFunc(n.Rights, func(r decide.Right) bool { return !ledger.Knows(r, n.Keys) }) {
			first.neighbours = append(first.neighbours, n)
		}
	}
	if err == nil {
		first.own, err = w.Checks.Propose(t, inserted, updated)
	}
	if err == nil && first.own != nil {
		first.values, err = w.repeatable(slices.Concat(inserted, updated))
	}
	return first, err
}

// redo asks about a trial, which has been rolled back, and sends the statement again.
func (w *write) redo(first *trial, rows *rowSet, send func() ([]conn.Row, error)) error {
	h := w.hindsight(false)
	before := w.With(h)
	own, err := w.Checks.Consider(before, first.own, first.moved, h.Written)
	for _, n := range first.neighbours {
		if err == nil {
			err = w.Learn(before, h.Ledger, n.Rights, n.Keys)
		}
	}
	if err := w.tolerate(w.explainOwnWrite(err)); err != nil {
		return err
	}
	w.giveKeys(first.inserted)
	for _, r := range rows.all {
		r.after = nil
	}
	inserted, err := send()
	if err == nil && first.own != nil {
		err = w.tolerate(w.sameAsTrial(first, own, rows, inserted))
	}
	if err != nil {
		return err
	}
	h = w.hindsight(true)
	h.Own = own
	return w.reviewAs(h, rows, inserted)
}

// explainOwnWrite denies a write whose check reads rows that cannot be taken back, and are yet to be allowed.
func (w *write) explainOwnWrite(err error) error {
	if !errors.Is(err, decide.ErrOwnWrite) {
		return err
	}
	return w.Deny(w.t, w.call.Needs, "a custom check reads rows that this call has inserted before their parent; insert the parent first, in the same transaction")
}

// giveKeys has the second insert use the keys that the first drew, which a sequence does not give back.
func (w *write) giveKeys(keys []conn.Row) {
	o, ending := w.outline, w.Engine.Dialect.GivenKeys()
	if ending.Empty() || w.t.Keyless || o.ColumnsEnd.Empty() || len(keys) != len(o.Rows) {
		return
	}
	drawn := slices.DeleteFunc(slices.Clone(w.t.Key), func(c *model.Column) bool { return slices.Contains(o.Columns, c.Name) || c.Generated })
	each := func(part func(*model.Column) expr) (list expr) {
		for _, c := range drawn {
			list = sqltext.F("{}, {}", list, part(c))
		}
		return list
	}
	if len(drawn) > 0 {
		w.s.AddColumns(sqltext.F("{}{} ", each(func(c *model.Column) expr { return c.Quoted }), ending), func(n int) expr {
			return each(func(c *model.Column) expr { return sqltext.Val(keys[n][slices.Index(w.t.Key, c)]) })
		})
	}
}

// sameAsTrial makes sure that the check was asked about the rows that are now stored, and passes its answers on to them.
func (w *write) sameAsTrial(first *trial, own decide.OwnAnswers, rows *rowSet, inserted []conn.Row) error {
	values, err := w.repeatable(slices.Concat(inserted, rows.keysWhere(func(r *changedRow) bool { return r.after != nil })))
	if err != nil {
		return err
	}
	if len(inserted) != len(first.inserted) || !slices.EqualFunc(values, first.values, func(a, b conn.Row) bool { return a.ID() == b.ID() }) {
		return w.s.Unsupported("the custom check of %s reads that table, so this write is tried before it is made, and it stored other values the second time; "+
			"pass random or generated values as arguments", w.t.Label)
	}
	own.Rename(first.inserted, inserted)
	return nil
}

// repeatable reads, in the order of keys, the columns that the statement computes. If it
// may skip rows, those that it gives as constants tell which rows it did not skip. Times
// are left out, since a clock moves on.
func (w *write) repeatable(keys []conn.Row) ([]conn.Row, error) {
	var columns model.Columns
	note := func(name string, v sqlscan.Value, always bool) {
		computed := v.Kind == sqlscan.Expression || v.Kind == sqlscan.Column && !w.outline.From.Empty()
		if c := w.t.Column(name); c != nil && w.t.Has(c) && c.Type.Kind != dialect.Time && (computed || always && v.Kind == sqlscan.Constant) {
			columns = columns.With(c)
		}
	}
	for _, a := range w.set() {
		note(a.Column, a.Value, false)
	}
	for _, name := range w.queried() {
		note(name, sqlscan.Value{Kind: sqlscan.Expression}, true)
	}
	for _, row := range w.outline.Rows {
		for i, v := range row {
			note(w.outline.Columns[i], v, len(keys) < len(w.outline.Rows))
		}
	}
	if len(columns) == 0 {
		return nil, nil
	}
	d := w.Engine.Dialect
	row, among := w.Keyed(w.t, keys)
	res, err := w.DB.Query(sqltext.F("SELECT {}, {} FROM {} WHERE {}", render.Plain(d, columns.Of(row.Alias)), render.Plain(d, w.t.Key.Of(row.Alias)), w.t.As(row.Alias), among))
	if err != nil {
		return nil, err
	}
	byKey := map[string]conn.Row{}
	for i, key := range res.Cut(len(w.t.Key)) {
		byKey[key.ID()] = res.Rows[i]
	}
	values := make([]conn.Row, len(keys))
	for i, key := range keys {
		values[i] = byKey[key.ID()]
	}
	return values, nil
}
