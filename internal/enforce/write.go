package enforce

import (
	"errors"
	"fmt"
	"slices"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// write is an INSERT, UPDATE or DELETE on a guarded table.
type write struct {
	*engine.Session
	s       *statement
	call    *call
	outline *sqlscan.Write
	t       *model.Table
	// ref qualifies the target's columns.
	ref      expr
	wantRows bool
	// chosen is the keys of the rows that the condition was found to match, once they are fixed.
	chosen []conn.Row
	// admitted is the inserted rows that have passed the insert test so far, and recalls
	// is how the latest review judged them.
	admitted []conn.Row
	recalls  *compile.Hindsight
	// done is set once the statement has run.
	done *outcome
}

// write runs the statement with its checks. It returns no outcome if the
// statement is yet to be sent: in a dry run, or when an observed one was refused.
func (s *statement) write(wantRows bool) (*outcome, error) {
	session, err := s.session(nil)
	if err != nil {
		return nil, s.tolerate(err, s.target.Observed)
	}
	w := s.newWrite(session, wantRows)
	unguarded := s.out
	switch {
	case w.call == nil:
		return nil, s.unsupported("a plugin sent this write outside GORM's own callbacks; have it call Create, Updates or Delete")
	case s.g.db.DryRun && s.parsed.Kind == sqlscan.Insert:
	case s.parsed.Kind == sqlscan.Insert:
		err = w.insert()
	case s.g.op == opDelete:
		err = w.pickingOnce(w.delete)
	default:
		err = w.pickingOnce(w.update)
	}
	if err != nil && w.t.Observed {
		if s.out = unguarded; s.narrowed() && w.done == nil && errors.Is(err, policy.ErrForbidden) {
			return nil, s.unsupported("%v", err) // it cannot be sent as it stands, without its scope
		}
	}
	return w.done, w.tolerate(err)
}

func (s *statement) newWrite(session *engine.Session, wantRows bool) *write {
	return &write{
		Session: session, s: s, call: s.g.call, outline: s.parsed.Write, wantRows: wantRows,
		t: session.Catalog.Table(s.target.Name), ref: sqltext.Raw(s.parsed.Write.Target.Ref),
	}
}

// tolerate drops a denial if the table is only observed, so that the write goes on.
func (w *write) tolerate(err error) error { return w.s.tolerate(err, w.t.Observed) }

func (w *write) deny(p policy.Permission, reason string) error {
	return w.tolerate(w.Deny(w.t, p, reason))
}

// ownSlot is the WHERE that decides which rows a write changes, or nil.
func (s *statement) ownSlot() *sqlscan.Slot {
	switch w := s.parsed.Write; {
	case w == nil:
		return nil
	case w.Conflict != nil:
		return w.Conflict.Slot
	case s.parsed.Kind == sqlscan.Insert:
		return nil
	default:
		return w.Target.Slot
	}
}

// ownCondition is the application's condition in ownSlot, with the filters of the other tables that it reads.
func (s *statement) ownCondition() expr {
	if !s.picked.Empty() {
		return s.picked
	}
	cond := sqltext.True()
	if span := s.ownSlot().Cond; !span.Empty() {
		cond = sqltext.F("({})", s.text(span))
	}
	return sqltext.And(append([]expr{cond}, s.ownFilters...)...)
}

// assemble is the whole statement, confined by guard and returning more columns.
func (s *statement) assemble(guard expr, returning ...expr) expr {
	var b sqltext.Builder
	added := append(make([]expr, 0, 8), guard)
	for _, e := range s.edits {
		added = append(added, e.text)
	}
	b.Reserve(len(s.in.text)+64, len(s.parsed.Params), added...)
	from := 0
	upTo := func(offset int) {
		s.splice(&b, sqlscan.Span{Start: from, End: offset})
		from = offset
	}
	if w := s.parsed.Write; !s.picked.Empty() && !w.From.Empty() {
		upTo(w.From.Start)
		b.Text(" (SELECT 1) rg_once ")
		from = w.From.End
	}
	if slot := s.ownSlot(); slot != nil && (!guard.IsTrue() || len(s.ownFilters) > 0 || !s.picked.Empty()) {
		upTo(slot.Cond.Start)
		if slot.Cond.Empty() {
			b.Text(" WHERE ")
		}
		b.Add(sqltext.And(s.ownCondition(), guard))
		from = slot.Cond.End
	}
	if len(returning) > 0 {
		upTo(s.parsed.Write.Returning.End)
		b.Add(s.alsoReturning(returning))
	}
	upTo(len(s.in.text))
	return b.Expr()
}

// alsoReturning is what to put at the end of the write's RETURNING list, which may be missing.
func (s *statement) alsoReturning(columns []expr) expr {
	if s.parsed.Write.Returning.Empty() {
		return sqltext.F(" RETURNING {}", sqltext.List(columns...))
	}
	return sqltext.F(", {}", sqltext.List(columns...))
}

// confined is the write as it is to be sent. If it only gets more columns to
// return, its arguments, of which a batch has thousands, stay as they are.
func (s *statement) confined(guard expr, returning []expr) (query, error) {
	if len(returning) > 0 && guard.IsTrue() && s.picked.Empty() && len(s.edits)+len(s.ownFilters)+len(s.options) == 0 {
		if more, fixed := s.alsoReturning(returning).Fixed(); fixed {
			end := s.parsed.Write.Returning.End
			return query{s.in.text[:end] + more + s.in.text[end:], s.in.args}, nil
		}
	}
	return s.render(s.assemble(guard, returning...))
}

// send runs the statement, confined by guard. It returns the given columns of the
// rows written, as they are afterwards; GORM never sees those.
func (w *write) send(guard expr, columns model.Columns) ([]conn.Row, error) {
	s, d := w.s, w.Engine.Dialect
	returning := make([]expr, len(columns))
	for i, c := range columns {
		returning[i] = d.Plain(d.Returned(w.ref, c.Quoted))
	}
	if w.chosen != nil && s.picked.Empty() {
		guard = sqltext.And(guard, w.in(w.chosen))
	}
	q, err := s.confined(guard, returning)
	if err != nil {
		return nil, err
	}
	if s.out = q; s.g.db.DryRun {
		return nil, nil
	}
	s.g.sent = &s.out
	w.call.unit.locked = w.call.unit.locked || conn.InTransaction(w.DB.Pool)
	if !w.wantRows && len(columns) == 0 {
		res, err := w.DB.Pool.ExecContext(s.ctx, q.text, q.args...)
		if err != nil {
			return nil, w.explain(err)
		}
		n, err := res.RowsAffected()
		w.done = &outcome{result: res, affected: int(n)}
		return nil, err
	}
	res, err := conn.Read(w.DB.Pool.QueryContext(s.ctx, q.text, q.args...))
	if err != nil {
		return nil, w.explain(err)
	}
	written := res.Cut(len(columns))
	w.done = &outcome{rows: res, result: returned(written), affected: len(written)}
	return written, nil
}

// returned is the result of a write that had to be sent as a query. Each row starts with its key.
type returned []conn.Row

func (r returned) RowsAffected() (int64, error) { return int64(len(r)), nil }

func (r returned) LastInsertId() (int64, error) {
	if len(r) > 0 && len(r[0]) > 0 {
		if id, ok := r[len(r)-1][0].(int64); ok {
			return id, nil
		}
	}
	return 0, errors.New("LastInsertId is not supported by this driver")
}

// permission is what the call needs in the first place.
func (w *write) permission() policy.Permission {
	return [...]policy.Permission{opCreate: policy.Create, opUpdate: policy.Update, opDelete: policy.Delete}[w.call.op]
}

// keysOf returns the keys with which rows start.
func (w *write) keysOf(rows []conn.Row) ([]conn.Row, error) {
	keys := make([]conn.Row, len(rows))
	for i, row := range rows {
		if keys[i] = row[:len(w.t.Key)]; slices.Contains(keys[i], nil) {
			return nil, fmt.Errorf("%w: a row of %s has NULL in its primary key (%s), so it cannot be checked; give it a key",
				policy.ErrUnsupportedSQL, w.t.Label, w.t.Key)
		}
	}
	return keys, nil
}

// split reads the rows with these keys as they are now, and sorts the keys by
// whether test holds. A row that is not found fails.
func (w *write) split(keys []conn.Row, test func(compile.Row) expr) (passed, failed []conn.Row, err error) {
	if len(keys) == 0 {
		return nil, nil, nil
	}
	row, among := w.Keyed(w.t, keys)
	cond := test(row)
	switch {
	case cond.IsTrue():
		return keys, nil, nil
	case cond.IsFalse():
		return nil, keys, nil
	}
	res, err := w.DB.Query(sqltext.F("SELECT {}, {} FROM {} WHERE {}",
		sqltext.Flag(cond), compile.Plain(w.Engine.Dialect, w.t.Key.Of(row.Alias)), w.t.As(row.Alias), among))
	if err != nil {
		return nil, nil, err
	}
	holds := make(map[string]bool, len(keys))
	for _, r := range res.Rows {
		earlier, twice := holds[r[1:].ID()] // the model's key need not be unique in the table
		holds[r[1:].ID()] = r.Flag(0) && (earlier || !twice)
	}
	for _, key := range keys {
		if holds[key.ID()] {
			passed = append(passed, key)
		} else {
			failed = append(failed, key)
		}
	}
	return passed, failed, nil
}

// require denies p unless test holds for all the rows with these keys.
func (w *write) require(keys []conn.Row, p policy.Permission, reason string, test func(compile.Row) expr) error {
	_, failed, err := w.split(keys, test)
	if len(failed) > 0 {
		return w.deny(p, reason)
	}
	return w.tolerate(err)
}
