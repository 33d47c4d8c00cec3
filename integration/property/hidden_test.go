package property

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/rowguard/rowguard/policy"
)

// disturbHidden holds that changing hidden rows and fields changes no answer. It compares
// the product with itself: the model only chooses the rows. They are those on
// which the subject holds nothing at all, before or after, since a row that
// cannot be read may still pass on create or an action.
func (w *world) disturbHidden(d dice) {
	v := w.scheme.look(w.state, d.subject())
	var reads []read
	var before [][]string
	for range 3 {
		r := pick(d, readKinds[:len(readKinds)-1]...).draw(d, v) // administrators list the grants of hidden rows
		if got, answered := w.ask(v, r); answered {
			reads, before = append(reads, r), append(before, got)
		}
	}
	var changed []ref
	for range 12 {
		t := d.entity(w.scheme)
		key := pick(d, d.stored(w.state, t), d.anyKey(t)).only(t.key...)
		at, next := t.ref(key), w.state.clone()
		if next.rows[at] = d.row(w.state, t, key, 2); d.oneIn(3) {
			next.remove(at)
		}
		// In a row that can be read, only the hidden fields change.
		if readable := v.held(at).has(canRead); readable {
			next = w.state.clone()
			next.rows[at] = next.rows[at].with(d.facts().only(v.hiddenIn(at)...))
			if !maps.Equal(next.rows[at], w.state.rows[at]) && !w.scheme.witnesses(t) && v.sameRights(w.scheme.look(next, v.who)) {
				w.tally.note(hiddenFields, allowed)
			}
		} else if v.carried[at] != 0 {
			continue
		}
		if w.scheme.witnesses(t) || !v.sameRights(w.scheme.look(next, v.who)) {
			continue
		}
		if r := next.rows[at]; r != nil {
			must(w.t, w.system().Unscoped().Save(t.build(r)).Error)
		} else {
			must(w.t, w.system().Unscoped().Delete(t.build(key)).Error)
		}
		w.state, changed = next, append(changed, at)
	}
	w.expectState("the system's changes to hidden rows", v)
	for i, r := range reads {
		if after, answered := w.ask(v, r); answered && !slices.Equal(after, before[i]) {
			w.fail(v, "%s changed with the hidden rows %v\n  before %q\n  after  %q", r.text, changed, before[i], after)
		}
		w.tally.operations++
	}
	if len(changed) > 0 {
		w.tally.note("hidden rows changed", allowed)
	}
}

const hiddenFields = "hidden fields changed"

// sameRights reports whether the subject has the same in both views. A rule can go by a hidden row or field, and then its answer shows.
func (v *view) sameRights(other *view) bool {
	for _, views := range [][2]*view{{v, other}, {other, v}} {
		for at, held := range views[0].carried {
			if held != views[1].carried[at] || views[0].partly[at] != views[1].partly[at] || held.has(canRead) && !slices.Equal(v.hiddenIn(at), other.hiddenIn(at)) {
				return false
			}
		}
	}
	return true
}

// withoutSubject holds that a context with no subject reaches no protected table.
func (w *world) withoutSubject(d dice) {
	v, t := w.scheme.look(w.state, policy.Subject{}), d.entity(w.scheme)
	db, r := w.root.WithContext(context.Background()), d.someRow(w.state, t)
	err := pick(d,
		func() error { return db.Find(t.buildAll(nil)).Error },
		func() error { _, err := texts(db.Raw("SELECT body FROM " + t.name)); return err },
		func() error { return db.Create(t.build(r)).Error },
		func() error { return db.Model(t.build(r)).Update("body", "anyone").Error },
		func() error { return db.Delete(t.build(r)).Error },
	)()
	if !errors.Is(err, policy.ErrNoSubject) {
		w.fail(v, "a call on %v without a subject gave %v", t, err)
	}
	w.expectUnchanged("a call without a subject", v)
	w.tally.operations++
	w.tally.note("no subject", denied)
}
