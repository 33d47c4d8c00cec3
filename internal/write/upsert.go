package write

import (
	"errors"
	"slices"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

const (
	// conflictChunk is how many rows of an upsert one query looks for.
	conflictChunk = 1000
	// upsertAttempts bounds the repeats of an upsert whose keys others keep inserting.
	upsertAttempts = 20
)

var errRaced = conn.TakeBack("rowguard: other transactions kept inserting the keys of this upsert; try again")

// upsert locks the rows that the statement will meet, and lets it update only
// those. Every other key that comes back is then proved to be an insert.
func (w *write) upsert() error {
	if w.rowsMove() && len(w.outline.Conflict.Set) > 0 {
		return w.needsKey("the rows that an upsert updates cannot be told from those that it inserts")
	}
	sameKey, err := w.keepsKey(w.outline.Conflict.Set)
	if err != nil {
		return err
	}
	if err := w.refuseHiddenTarget(); err != nil {
		return err
	}
	if err := w.observeClearing(nil); err != nil {
		return err
	}
	if w.mustTry() {
		return w.upsertByTrial(sameKey)
	}
	conflicts, named, err := w.conflicts(w.outline.Rows)
	if err != nil {
		return err
	}
	lock := func() (*rowSet, error) {
		rows, err := w.meet(conflicts)
		if err == nil {
			err = w.mayMeet(rows)
		}
		return rows, err
	}
	for range upsertAttempts {
		mayRace := false // if so, it may have to be taken back and sent again
		err = w.reviewed(lock, func(rows *rowSet) (inserted []conn.Row, err error) {
			mayRace = named > len(rows.all) || w.t.Observed
			attempt := func() (err error) {
				inserted, err = w.sendUpsert(rows, conflicts, sameKey)
				return err
			}
			if mayRace {
				err = w.DB.Atomic(attempt)
			} else {
				err = attempt()
			}
			if err != nil {
				w.done = nil
			}
			return inserted, err
		})
		if !errors.Is(err, errRaced) || !mayRace {
			return err
		}
	}
	return errRaced
}

// refuseHiddenTarget refuses an upsert that finds rows by a hidden field, since the row that it changes would be the one with that value.
func (w *write) refuseHiddenTarget() error {
	names, err := w.conflictTarget()
	if conflict := w.outline.Conflict; conflict.Computed && w.mustTry() {
		err = nil
		for _, c := range w.s.Parsed.ColumnsIn(conflict.Target) {
			names = append(names, c.Name)
		}
	} else if conflict.Target.Empty() && w.mustTry() && w.s.Masks() {
		return w.s.Unsupported("%s has hidden fields, by which this upsert could find rows; name its columns after ON CONFLICT", w.t.Label)
	}
	for _, name := range names {
		if c := w.t.Column(name); c != nil && !w.s.Shown(c).IsTrue() {
			return w.s.Unsupported("%s of %s may be hidden, so an upsert cannot find rows by it; use the primary key, or find the row first", c.Field.Name, w.t.Label)
		}
	}
	return err
}

func (w *write) meet(conflicts []expr) (*rowSet, error) {
	watched, assigned := w.watched(), w.assigned(w.outline.Conflict.Set)
	if w.call.OnlyLinks() {
		watched = watched.With(assigned...)
	}
	rows := w.newRowSet(policy.Update, watched, assigned)
	for _, where := range conflicts {
		m := &match{rows: compile.RowsOf(w.t, w.ref), from: w.s.Named(w.outline.Target), where: where}
		err := w.holdForCheck(m)
		if err == nil {
			err = w.lock(rows, m, where)
		}
		if err != nil {
			return nil, err
		}
	}
	return rows, nil
}

func (w *write) mayMeet(rows *rowSet) error {
	if slices.ContainsFunc(rows.all, func(r *changedRow) bool { return !r.mayRead || !r.mayWrite && !w.call.OnlyLinks() }) {
		return w.deny(policy.Update, MetNotAllowed)
	}
	return nil
}

// sendUpsert returns the keys inserted, or errRaced if the statement met a row that was not there to be locked.
func (w *write) sendUpsert(rows *rowSet, conflicts []expr, sameKey expr) ([]conn.Row, error) {
	inserted, err := w.sendConfined(rows, sameKey)
	if err != nil || w.done.affected == len(w.outline.Rows) {
		return inserted, err
	}
	now, err := w.meet(conflicts)
	if err != nil {
		return nil, err
	}
	for _, key := range inserted {
		delete(now.byID, key.ID())
	}
	for id := range now.byID {
		if rows.byID[id] == nil {
			return nil, errRaced
		}
	}
	conflict := w.outline.Conflict
	switch {
	case len(conflict.Set) == 0 || !conflict.Slot.Cond.Empty():
		return inserted, nil // the application's own clause skipped them
	case slices.ContainsFunc(rows.all, func(r *changedRow) bool { return r.after == nil }) && !sameKey.IsTrue():
		return nil, w.Deny(w.t, policy.Update, keyChanged)
	}
	return nil, w.s.Unsupported("an upsert of %s met a row that its values do not name; "+
		"list the unique columns in OnConflict.Columns, give each row a value for them, and send each key once", w.t.Label)
}

// sendConfined lets an upsert update only the rows of the set, and returns the keys inserted.
func (w *write) sendConfined(rows *rowSet, sameKey expr) ([]conn.Row, error) {
	written, err := w.send(sqltext.And(w.in(rows.keys()), sameKey), rows.noted)
	if err != nil {
		return nil, err
	}
	inserted, err := w.record(rows, written)
	// SQLite can update a row twice. What the first time uncovers, the second could copy and cover again.
	if err == nil && w.s.Masks() && len(written)-len(inserted) > len(rows.keysWhere(func(r *changedRow) bool { return r.after != nil })) {
		return nil, w.repeatedKey()
	}
	return inserted, err
}

func (w *write) repeatedKey() error {
	return w.s.Unsupported("an upsert of %s names one row twice, which cannot be checked; send each key once", w.t.Label)
}

// conflicts returns conditions for the existing rows that some of the statement's rows
// name, and how many of those name one.
func (w *write) conflicts(rows [][]sqlscan.Value) (conds []expr, named int, err error) {
	columns, err := w.conflictTarget()
	if err != nil {
		return nil, 0, err
	}
	var tuples [][]expr
	for _, row := range rows {
		var tuple []expr
		for _, name := range columns {
			if i := slices.Index(w.outline.Columns, name); i >= 0 && i < len(row) && row[i].Kind != sqlscan.Default {
				tuple = append(tuple, w.s.CopyOf(row[i].Span))
			}
		}
		if len(tuple) == len(columns) {
			tuples = append(tuples, tuple)
		}
	}
	partial := sqltext.True()
	if span := w.outline.Conflict.TargetWhere; !span.Empty() {
		partial = sqltext.F("({})", w.s.Edited(span))
	}
	for chunk := range slices.Chunk(tuples, conflictChunk) {
		conds = append(conds, sqltext.And(w.anyTuple(columns, chunk), partial))
	}
	return conds, len(tuples), nil
}

func (w *write) anyTuple(names []string, tuples [][]expr) expr {
	column := func(i int) expr {
		if c := w.t.Column(names[i]); c != nil {
			return c.Of(w.ref)
		}
		return sqltext.F("{}.{}", w.ref, sqltext.Raw(w.Engine.Dialect.Quote(names[i])))
	}
	if len(names) == 1 {
		return sqltext.F("{} IN ({})", column(0), sqltext.List(slices.Concat(tuples...)...))
	}
	alternatives := make([]expr, len(tuples))
	for n, tuple := range tuples {
		conds := make([]expr, len(tuple))
		for i, v := range tuple {
			conds[i] = sqltext.F("{} = ({})", column(i), v)
		}
		alternatives[n] = sqltext.And(conds...)
	}
	return sqltext.Or(alternatives...)
}

func (w *write) conflictTarget() ([]string, error) {
	conflict := w.outline.Conflict
	switch {
	case conflict.Computed:
		return nil, w.s.Unsupported("an upsert of %s cannot be checked when its conflict target is an expression; use a unique index on plain columns, or find the row first", w.t.Label)
	case conflict.Constraint != "":
		return w.constraintColumns(conflict.Constraint)
	case len(conflict.Columns) > 0:
		return conflict.Columns, nil
	}
	return namesOf(w.t.Key), nil
}

func (w *write) constraintColumns(name string) ([]string, error) {
	if columns := w.t.Stored.Unique[sqlscan.Fold(name)]; columns != nil {
		return columns, nil
	}
	return nil, w.s.Unsupported("%s has no unique constraint %q that was there at start-up; list its columns in OnConflict.Columns", w.t.Label, name)
}

func namesOf(columns model.Columns) []string {
	names := make([]string, len(columns))
	for i, c := range columns {
		names[i] = c.Name
	}
	return names
}
