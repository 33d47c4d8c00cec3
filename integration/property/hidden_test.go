package property

import (
	"context"
	"errors"
	"slices"

	"github.com/rowguard/rowguard/policy"
)

// disturbHidden holds that changing hidden rows changes no answer. It compares
// the product with itself: the model only chooses the rows. They are those on
// which the subject holds nothing at all, before or after, since a row that
// cannot be read may still pass on create or an action.
func (w *world) disturbHidden(d dice) {
	v := w.scheme.look(w.state, d.subject())
	var reads []read
	var before [][]string
	for range 3 {
		r := pick(d, readKinds[:len(readKinds)-1]...).draw(d, v) // administrators list the grants of hidden rows
		reads, before = append(reads, r), append(before, w.ask(v, r))
	}
	var changed []ref
	for range 12 {
		t := d.entity(w.scheme)
		key := pick(d, d.stored(w.state, t), d.anyKey(t)).only(t.key...)
		at, next := t.ref(key), w.state.clone()
		if next.rows[at] = d.row(w.state, t, key, 2); d.oneIn(3) {
			next.remove(at)
		}
		if w.scheme.witnesses(t) || v.carried[at] != 0 || w.scheme.look(next, v.who).carried[at] != 0 {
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
		if after := w.ask(v, r); !slices.Equal(after, before[i]) {
			w.fail(v, "%s changed with the hidden rows %v\n  before %q\n  after  %q", r.text, changed, before[i], after)
		}
		w.tally.operations++
	}
	if len(changed) > 0 {
		w.tally.note("hidden rows changed", allowed)
	}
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
