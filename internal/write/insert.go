package write

import (
	"errors"
	"reflect"
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/decide"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/store"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

const notAdmitted = "no create rule matches the row, and no parent of it gives create"

// pending is inserted rows that wait for a parent to be linked to them, later in the same call.
type pending struct {
	w    *write
	keys []conn.Row
}

// insert writes first and checks afterwards, since rules apply to the row as
// stored. RETURNING gives exactly the rows that were inserted.
func (w *write) insert() error {
	if w.outline.Conflict != nil && (len(w.outline.Conflict.Set) > 0 || w.call.MeansUpsert()) {
		return w.upsert()
	}
	if w.unchecked() {
		return nil
	}
	if w.outline.Conflict == nil && !w.MayAdmit(w.t) {
		if err := w.deny(policy.Create, notAdmitted); err != nil {
			return err
		}
	}
	none := func() (*rowSet, error) { return w.newRowSet(policy.Update, nil, nil), nil }
	return w.reviewed(none, func(*rowSet) ([]conn.Row, error) {
		written, err := w.send(sqltext.True(), w.t.Key)
		if err != nil {
			return nil, err
		}
		return w.keysOf(written)
	})
}

// unchecked reports whether any row may be inserted, and nothing follows from it.
func (w *write) unchecked() bool {
	t := w.t
	return t.Protected && !w.owns() && !t.Custom() && len(t.Parents)+len(t.Children)+len(t.Ends) == 0 && !w.call.Unit.Carrying &&
		!w.Relates(t) && !w.Denies(t) && len(w.Named(t)) == 0 && w.HasRule(t, func(r *model.Rule) bool { return r.Admits() && r.When == nil })
}

// owns reports whether inserted rows get an owner.
func (w *write) owns() bool { return w.t.InstanceLevel && !w.Subject.Anonymous() }

// placed holds when every parent that the row names exists and may be named.
func (w *write) placed() tree.Node {
	var parts []tree.Node
	for _, l := range w.t.Parents {
		if l.Holder == model.OnChild {
			parts = append(parts, w.Placed(l, w.call.Unit.fresh))
		}
	}
	return tree.All(parts...)
}

// admitPlainly settles the usual insert in one statement, which checks the rows
// and gives them their owner. It reports whether that held for all of them.
func (w *write) admitPlainly(keys []conn.Row) (bool, error) {
	t := w.t
	if len(t.Ends) > 0 || w.RunsGo(t) || w.recalls.Closed {
		return false, nil
	}
	plain := func() tree.Node {
		conds := []tree.Node{w.Admits(t, false)}
		for _, l := range t.Parents {
			if l.Holder == model.OnChild && !w.AdmitsOnlyBy(l) {
				conds = append(conds, w.Placed(l, w.call.Unit.fresh))
			}
		}
		for _, l := range t.Children {
			conds = append(conds, w.Childless(l))
		}
		return tree.All(conds...)
	}
	if !w.owns() {
		_, failed, err := w.split(keys, plain)
		return len(failed) == 0 && err == nil, w.tolerate(err)
	}
	row, among := w.Keyed(t, keys)
	row.Given = w.commonParents()
	owner := store.Owner{ID: w.Subject.ID, Since: w.Now, First: w.outline.Conflict == nil}
	n, err := store.Own(w.DB, w.Engine.Dialect, t, row.Alias, sqltext.And(among, w.Test(plain(), row)), owner)
	return n == len(keys) && err == nil, w.tolerate(err)
}

// commonParents gives the links for which all the rows of a batch give one value,
// so that the parent is judged without a search for it. A row that was stored
// with another value then fails that test, and goes on to the full one.
func (w *write) commonParents() map[*model.Column][]expr {
	if len(w.outline.Rows) < 2 {
		return nil
	}
	given := map[*model.Column][]expr{}
	for _, l := range w.t.Parents {
		i := slices.Index(w.outline.Columns, l.ChildColumns[0].Name)
		if l.Holder != model.OnChild || i < 0 {
			continue
		}
		if v, ok := w.commonValue(i); ok {
			given[l.ChildColumns[0]] = []expr{sqltext.Val(v)}
		}
	}
	return given
}

// commonValue returns the argument that every row of the insert gives for column i, if there is one.
func (w *write) commonValue(i int) (common any, ok bool) {
	for n, row := range w.outline.Rows {
		if len(row) <= i {
			return nil, false
		}
		v, bound := w.s.Argument(row[i].Span)
		if !bound || n > 0 && !reflect.DeepEqual(v, common) {
			return nil, false
		}
		common = v
	}
	return common, true
}

// admit gives inserted rows their owner if the subject may insert them. A row
// that is saved through an association may have to wait for its link, or for the rights on a new parent.
func (w *write) admit(keys []conn.Row) error {
	waiting, err := w.admitInRounds(keys, false)
	if err == nil {
		err = w.require(keys, policy.Create, unknownRelative, w.placed)
	}
	if err != nil || len(waiting) == 0 {
		return err
	}
	unit := w.call.Unit
	linkFollows := slices.ContainsFunc(w.t.Parents, func(l *model.Link) bool { return l.Holder != model.OnChild && l.Passes(policy.Create) })
	if unit == w.call || !unit.Undoable {
		return w.reject(waiting)
	}
	if !linkFollows && len(unit.pending) == 0 {
		_, others, err := w.split(waiting, func() tree.Node { return w.UnderNewParent(w.t, unit.fresh) })
		if err != nil {
			return err
		}
		if len(others) > 0 {
			return w.reject(waiting)
		}
	}
	unit.pending = append(unit.pending, pending{w, waiting})
	return nil
}

// admitInRounds returns the keys that it could not admit. A row gets its owner
// only once admitted, and can then admit its children in the next round; so rows
// that name each other cannot vouch for each other.
func (w *write) admitInRounds(keys []conn.Row, through bool) ([]conn.Row, error) {
	for len(keys) > 0 {
		passed, failed, err := w.split(keys, func() tree.Node { return w.Admits(w.t, through) })
		if err != nil || len(passed) == 0 {
			return keys, w.tolerate(err)
		}
		if err := w.own(passed); err != nil {
			return nil, err
		}
		keys, w.admitted = failed, append(w.admitted, passed...)
	}
	return nil, nil
}

func (w *write) own(keys []conn.Row) error {
	if !w.owns() {
		return nil
	}
	row, among := w.Keyed(w.t, keys)
	_, err := store.Own(w.DB, w.Engine.Dialect, w.t, row.Alias, among, store.Owner{ID: w.Subject.ID, Since: w.Now})
	return err
}

// reject denies rows that were not admitted. Where that is only observed, they stay and need their owner.
func (w *write) reject(keys []conn.Row) error {
	reason := notAdmitted
	if w.t.Custom() {
		reason += ", or its custom check refuses it"
	}
	for _, r := range w.Addressed(w.t) {
		if r.Bars() {
			if barred, _, _ := w.split(keys, func() tree.Node { return w.Matches(r) }); len(barred) > 0 { // an error leaves the reason as it is
				reason = r.Title() + " applies to it"
				break
			}
		}
	}
	if err := w.deny(policy.Create, reason); err != nil {
		return err
	}
	return w.own(keys)
}

// admitWaiting is admitInRounds for rows whose links exist by now. They cannot be taken
// back, so a check that could see them must have been asked before they were inserted.
func (w *write) admitWaiting(keys []conn.Row) (left []conn.Row, err error) {
	try := func(closed bool) {
		h := w.hindsight(closed)
		h.Own = w.recalls.Own
		defer w.judgeAs(h)()
		left, err = w.admitInRounds(keys, true)
	}
	if try(w.recalls.Closed); errors.Is(err, decide.ErrOwnWrite) && !w.recalls.Closed {
		keys = left
		try(true)
	}
	w.keepAdmitted()
	return left, w.tolerate(w.explainOwnWrite(err))
}
