package enforce

import (
	"cmp"
	"math"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// A database may test the application's conditions on a row before the filter.
// If one of them fails there, as a cast or a division can, a hidden row has
// broken the query and may be quoted in the error.

// lookahead is how many rows of Rows and Scan are held back, so that the query can
// be run again if it fails early. Find reads them all in any case.
const lookahead = 1000

// risky reports whether a filtered statement has an expression that can fail on a value.
func (s *statement) risky() bool { return s.filtered && s.parsed.Fallible }

// readCarefully runs a risky query. If a value makes it fail, it runs again in
// the slower form in which no expression can meet a hidden row.
func (s *statement) readCarefully() (*conn.Result, error) {
	d := s.g.x.Dialect
	if s.parsed.Kind != sqlscan.Select {
		res, err := s.peek()
		return res, s.explain(err)
	}
	res, err := s.peekUndoably()
	if err == nil || !d.IsDataError(err) {
		return res, err
	}
	s.fenced = true
	if err := s.filter(); err != nil {
		return nil, s.explain(err)
	}
	s.g.sent = &s.out
	res, again := s.peek()
	if again == nil || d.IsDataError(again) {
		return res, again
	}
	return nil, s.explain(err)
}

// peekUndoably keeps a failure on a value from aborting a PostgreSQL transaction.
func (s *statement) peekUndoably() (*conn.Result, error) {
	g := s.g
	if g.x.Dialect.Syntax() != sqlscan.Postgres || !conn.InTransaction(g.pool) {
		return s.peek()
	}
	db := g.x.Conn(s.ctx, g.db, g.pool).Unprepared()
	savepoint := func(verb string) error {
		_, err := db.Exec(sqltext.Raw(verb + "SAVEPOINT rowguard_read"))
		return err
	}
	if err := savepoint(""); err != nil {
		return nil, err
	}
	res, err := s.peek()
	switch {
	case err == nil && len(res.Rows) == s.held():
		return res, nil // the connection is still busy, so the savepoint ends with the transaction
	case err == nil:
		return res, savepoint("RELEASE ")
	case g.x.Dialect.IsDataError(err):
		return nil, cmp.Or(savepoint("ROLLBACK TO "), savepoint("RELEASE "), err)
	}
	return nil, err
}

func (s *statement) held() int {
	if s.g.op == opRow {
		return lookahead
	}
	return math.MaxInt
}

func (s *statement) peek() (*conn.Result, error) {
	rows, err := s.g.pool.QueryContext(s.ctx, s.out.text, s.out.args...)
	if err != nil {
		return nil, err
	}
	return conn.Peek(rows, s.held(), s.explain)
}

// carefully is readCarefully for an update or delete that converts a column. Mere
// arithmetic, which is in many updates, is not worth the savepoint.
func (w *write) carefully(run func() error) error {
	s := w.s
	if !s.filtered || !s.parsed.Converts || s.g.db.DryRun || w.t.Observed || w.t.RunsGo() {
		return run()
	}
	if err := w.call.protect(w.DB); err != nil {
		return err
	}
	err := w.DB.Atomic(run)
	if err == nil || !w.Engine.Dialect.IsDataError(err) {
		return err
	}
	s.fenced, w.done = true, nil
	if readable := w.Allowed(w.t, policy.Read, compile.Row{Alias: w.ref}); !readable.IsTrue() {
		s.fence = readable
	}
	if err := s.filter(); err != nil {
		return err
	}
	s.filtered = false // an error can now only be about a readable row
	return run()
}

// explain withholds the text of an error that may quote a hidden row.
func (s *statement) explain(err error) error {
	if err != nil && s.filtered && s.parsed.Converts && s.g.x.Dialect.IsDataError(err) {
		return withheld{err}
	}
	return err
}

type withheld struct{ cause error }

func (w withheld) Unwrap() error { return w.cause }

func (withheld) Error() string {
	return "rowguard: the database could not convert a value; its message is withheld because it may quote a hidden row. " +
		"Run the statement with policy.AsSystem to see it"
}
