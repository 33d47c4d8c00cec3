package write

import (
	"cmp"
	"errors"
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// The text of INSERT ... SELECT ... ON CONFLICT does not say which rows it will meet, so the database is asked.
// The statement is tried with an update that changes nothing and returns only keys, and is taken back. The keys
// that are still there afterwards are those of the rows that it meets. From then on it is like any upsert.

var errOnlyTried = conn.TakeBack("rowguard: the upsert was only tried")

// mustTry reports whether only a trial can tell which rows an upsert meets.
func (w *write) mustTry() bool {
	o := w.outline
	anyIndex := o.Conflict.Target.Empty() && !w.s.Masks()
	return !o.Query.Empty() || !o.With.Empty() || w.s.HandWritten() && (o.Conflict.Computed || anyIndex)
}

func (w *write) upsertByTrial(sameKey expr) error {
	var inserts int // how many rows the trial inserted
	lock := func() (*rowSet, error) {
		keys, err := w.try()
		if err != nil {
			return nil, err
		}
		rows, err := w.meet([]expr{w.in(keys)})
		if err == nil {
			err = w.mayMeet(rows)
		}
		if err != nil {
			return nil, err
		}
		seen := map[string]bool{}
		for _, key := range keys {
			if seen[key.ID()] {
				return nil, w.repeatedKey()
			}
			if rows.byID[key.ID()] == nil {
				seen[key.ID()] = true
			}
		}
		inserts = len(seen)
		return rows, nil
	}
	send := func(rows *rowSet) (inserted []conn.Row, err error) {
		err = w.DB.Atomic(func() (err error) {
			if inserted, err = w.sendConfined(rows, sameKey); err != nil {
				return err
			}
			return w.sameAsTried(rows, len(inserted) == inserts, sameKey)
		})
		if err != nil {
			w.done = nil
		}
		return inserted, err
	}
	for range upsertAttempts {
		if err := w.reviewed(lock, send); !errors.Is(err, errRaced) {
			return err
		}
	}
	return w.s.Unsupported("this upsert of %s met other rows each time that it was sent, so it cannot be checked; "+
		"select the rows first, and give them as VALUES", w.t.Label)
}

// try returns the keys of the rows that the upsert meets or inserts, and leaves nothing written.
func (w *write) try() (keys []conn.Row, _ error) {
	d, name := w.Engine.Dialect, w.outline.Conflict.Set[0].Column
	if i := slices.IndexFunc(w.t.Stored.Order, func(stored string) bool { return sqlscan.Fold(stored) == name }); i >= 0 {
		name = w.t.Stored.Order[i]
	}
	column := sqltext.Raw(d.Quote(name))
	q, err := w.s.Meeting(sqltext.F("{} = {}.{}", column, w.ref, column), sqltext.List(w.returning(w.t.Key)...))
	if err != nil {
		return nil, err
	}
	err = w.DB.Atomic(func() error {
		res, err := conn.Read(conn.Unshared(w.DB.Pool).QueryContext(w.s.Ctx, q.Text, q.Args...))
		if err != nil {
			return w.explain(withoutDetail(err)) // the row that it quotes may be hidden
		}
		keys, err = w.keysOf(res.Cut(len(w.t.Key)))
		return cmp.Or[error](err, errOnlyTried)
	})
	if errors.Is(err, errOnlyTried) {
		return keys, nil
	}
	return nil, err
}

// sameAsTried returns errRaced if the upsert may have passed over a row because its trial did not meet that.
func (w *write) sameAsTried(rows *rowSet, sameInserts bool, sameKey expr) error {
	skipped := w.outline.Conflict.Slot.Cond.Empty() && slices.ContainsFunc(rows.all, func(r *changedRow) bool { return r.after == nil })
	switch {
	case skipped && !sameKey.IsTrue():
		return w.Deny(w.t, policy.Update, keyChanged)
	case skipped || !sameInserts:
		return errRaced
	}
	return nil
}
