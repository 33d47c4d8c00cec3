package enforce

import (
	"strings"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/sqlscan"
)

// A database may test the application's conditions on a row before the filter.
// If one of them fails there, as a cast or a division can, a hidden row has
// broken the query and may be quoted in the error.

// lookahead is how many rows are held back, so that the query can be run again if it fails early.
const lookahead = 1000

// risky reports whether a filtered statement has an expression that can fail on a value.
func (s *statement) risky() bool {
	return s.filtered && (s.parsed.Converts || strings.ContainsAny(s.in.text, "/%"))
}

// readCarefully runs a risky query. If a value makes it fail, it runs again in
// the slower form in which no expression can meet a hidden row.
func (s *statement) readCarefully() (*conn.Result, error) {
	res, err := s.peek()
	d := s.g.x.Dialect
	aborted := d.Syntax() == sqlscan.Postgres && conn.InTransaction(s.g.pool)
	if err == nil || !d.IsDataError(err) || aborted || s.parsed.Kind != sqlscan.Select {
		return res, s.explain(err)
	}
	s.fenced = true
	if err := s.filter(); err != nil {
		return nil, err
	}
	res, again := s.peek()
	if again == nil || d.IsDataError(again) {
		return res, again
	}
	return nil, s.explain(err)
}

func (s *statement) peek() (*conn.Result, error) {
	rows, err := s.g.pool.QueryContext(s.ctx, s.out.text, s.out.args...)
	if err != nil {
		return nil, err
	}
	return conn.Peek(rows, lookahead, s.explain)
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
