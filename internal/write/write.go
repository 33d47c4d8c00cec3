// Package write runs an INSERT, UPDATE or DELETE on a guarded table, whoever built it.
//
// A write that cannot change anyone's rights goes direct: the permission is put in its WHERE.
// Every other goes through one frame, [write.reviewed], in a transaction or behind a savepoint:
//
//  1. Lock the existing rows that it will change, and note what the subject holds on them.
//  2. Send it, confined to those rows, and get back the keys and the columns that matter.
//  3. Review the rows as stored. A denial undoes the write.
//
// Package decide says what each row must meet, and this one says when that is asked.
package write

import (
	"database/sql"
	"errors"
	"fmt"
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/decide"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/rewrite"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

type expr = sqltext.Expr

// write is one statement on its way through the frame.
type write struct {
	*engine.Session
	// Decider is the session's, or during a review one that looks back.
	*decide.Decider
	s       *rewrite.Statement
	call    *Call
	outline *sqlscan.Write
	t       *model.Table
	// ref qualifies the target's columns.
	ref expr
	// limits are the subject's rules that allow or deny only some updates.
	limits []*model.Rule
	// hidden has the assignments to fields that may be hidden.
	hidden map[*model.Column]hiddenSet
	// chosen is the keys of the rows that the condition was found to match, once they are fixed.
	chosen []conn.Row
	// admitted is the inserted rows that have passed the insert test so far, and recalls
	// is how the latest review judged them.
	admitted []conn.Row
	recalls  decide.Hindsight
	// changes is what the statement has written, if a rule can read it as related rows.
	changes *tree.Changes
	// done is set once the statement has run.
	done *Outcome
}

// Outcome is what a write returned, as a query and as a command.
type Outcome struct {
	Rows     *conn.Result
	Result   sql.Result
	affected int
}

// Run sends a filtered statement with its checks. It returns no outcome if the
// statement is yet to be sent: in a dry run, or when an observed one was refused.
func (c *Call) Run(s *rewrite.Statement) (*Outcome, error) {
	w, err := c.open(s)
	if w == nil {
		return nil, err
	}
	unguarded := s.Out
	switch err = w.keepHidden(); {
	case err != nil:
	case s.DryRun && s.Parsed.Kind == sqlscan.Insert:
	case s.Parsed.Kind == sqlscan.Insert:
		err = w.insert()
	case c.Needs == policy.Delete:
		err = w.pickingOnce(w.delete)
	default:
		err = w.pickingOnce(w.update)
	}
	if err != nil && w.t.Observed {
		if s.Out = unguarded; s.Narrowed() && w.done == nil && errors.Is(err, policy.ErrForbidden) {
			return nil, s.Unsupported("%v", err) // it cannot be sent as it stands, without its scope
		}
	}
	return w.done, w.tolerate(err)
}

// open returns nil and no error if there is no session, and the table is only observed.
func (c *Call) open(s *rewrite.Statement) (*write, error) {
	session, err := s.Session()
	if err != nil {
		return nil, s.Tolerate(err, s.Target.Observed)
	}
	t := session.Catalog.Table(s.Target.Name)
	return &write{
		Session: session, Decider: session.Decider, s: s, call: c, outline: s.Parsed.Write,
		t: t, ref: sqltext.Raw(s.Parsed.Write.Target.Ref), limits: session.Limits(t),
	}, nil
}

// reviewed is the frame. lock returns the existing rows that the statement
// may change, and send returns the keys of those that it has inserted.
func (w *write) reviewed(lock func() (*rowSet, error), send func(*rowSet) ([]conn.Row, error)) error {
	if err := w.protect(); err != nil {
		return err
	}
	rows, err := lock()
	if err != nil {
		return err
	}
	return w.sendAndReview(rows, func() ([]conn.Row, error) { return send(rows) })
}

// protect prepares for checks that lock rows, or look at them after they are written.
func (w *write) protect() error {
	if !w.t.Findable() {
		return w.needsKey("the rows of this write cannot be found again to be checked")
	}
	return w.call.Protect(w.DB)
}

// tolerate drops a denial if the table is only observed, so that the write goes on.
func (w *write) tolerate(err error) error { return w.s.Tolerate(err, w.t.Observed) }

func (w *write) deny(p policy.Permission, reason string) error {
	return w.tolerate(w.Deny(w.t, p, reason))
}

// send runs the statement, confined by guard. It returns the given columns of the
// rows written, as they are afterwards; the sender never sees those.
func (w *write) send(guard expr, columns model.Columns) ([]conn.Row, error) {
	return w.sendReturning(guard, w.returning(columns))
}

// returning is the columns as a RETURNING list has them.
func (w *write) returning(columns model.Columns) []expr {
	d, outputs := w.Engine.Dialect, make([]expr, len(columns))
	for i, c := range columns {
		outputs[i] = d.Plain(d.Returned(w.ref, c.Quoted))
	}
	return outputs
}

// sendReturning is [write.send] for any outputs.
func (w *write) sendReturning(guard expr, outputs []expr) ([]conn.Row, error) {
	s := w.s
	if w.chosen != nil && !s.Picked() {
		guard = sqltext.And(guard, w.in(w.chosen))
	}
	q, err := s.Confined(guard, outputs)
	if err != nil {
		return nil, err
	}
	if s.Out = q; s.DryRun {
		return nil, nil
	}
	w.call.Sent = true
	w.call.Unit.Locked = w.call.Unit.Locked || conn.InTransaction(w.DB.Pool)
	silent := w.outline.Returning.Empty()
	if silent && len(outputs) == 0 { // some drivers miscount the rows of a statement that returns any
		res, err := w.DB.Pool.ExecContext(s.Ctx, q.Text, q.Args...)
		if err != nil {
			return nil, w.explain(err)
		}
		n, err := res.RowsAffected()
		w.done = &Outcome{Rows: &conn.Result{}, Result: res, affected: int(n)}
		return nil, err
	}
	res, err := conn.Read(w.DB.Pool.QueryContext(s.Ctx, q.Text, q.Args...))
	if err != nil {
		return nil, w.explain(err)
	}
	written := res.Cut(len(outputs))
	if silent {
		res.Rows = nil
	}
	w.done = &Outcome{Rows: res, Result: returned(written), affected: len(written)}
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

// split reads the rows with these keys as they are now, and sorts the keys by whether
// they meet a condition. A row that is not found fails. Without keys, test is not called.
func (w *write) split(keys []conn.Row, test func() tree.Node) (passed, failed []conn.Row, err error) {
	if len(keys) == 0 {
		return nil, nil, nil
	}
	cond := test()
	switch {
	case tree.Is(cond, tree.True):
		return keys, nil, nil
	case tree.Is(cond, tree.False):
		return nil, keys, nil
	}
	answers, err := w.Evaluate(w.t, keys, cond)
	if err != nil {
		return nil, nil, err
	}
	holds := make(map[string]bool, len(keys))
	for _, a := range answers {
		holds[a.Key.ID()] = a.Holds[0]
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

// require denies p unless all the rows with these keys meet a condition.
func (w *write) require(keys []conn.Row, p policy.Permission, reason string, test func() tree.Node) error {
	_, failed, err := w.split(keys, test)
	if len(failed) > 0 {
		return w.deny(p, reason)
	}
	return w.tolerate(err)
}
