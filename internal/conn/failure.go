package conn

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"io"
	"net"
	"reflect"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/internal/sqltext"
)

// IsFailure reports whether err comes from the database, the network or an ended context.
func IsFailure(err error) bool {
	var (
		postgres interface{ SQLState() string }
		pgx      interface{ SafeToRetry() bool }
		network  net.Error
	)
	lost := []error{context.Canceled, context.DeadlineExceeded, driver.ErrBadConn, sql.ErrConnDone, sql.ErrTxDone, io.ErrUnexpectedEOF}
	return errors.As(err, &postgres) || errors.As(err, &pgx) || errors.As(err, &network) ||
		slices.ContainsFunc(lost, func(target error) bool { return errors.Is(err, target) }) || anonymousFailure(err)
}

// anonymousFailure finds the failures that have neither a value nor a method to be
// known by: those of SQLite's several drivers, and that of a closed pool.
func anonymousFailure(err error) bool {
	for ; err != nil; err = errors.Unwrap(err) {
		typ := reflect.TypeOf(err)
		if typ.Kind() == reflect.Pointer {
			typ = typ.Elem()
		}
		if strings.Contains(typ.PkgPath(), "sqlite") || err.Error() == "sql: database is closed" {
			return true
		}
		if joined, ok := err.(interface{ Unwrap() []error }); ok {
			return slices.ContainsFunc(joined.Unwrap(), anonymousFailure)
		}
	}
	return false
}

// Series is a run of statements that stops at the first failure of the database. On PostgreSQL
// a further one would only say that the transaction is aborted, and hide a retryable error.
type Series struct {
	*Conn
	failed error
}

// Attempt runs work, which may use the database, unless that has already failed.
func Attempt[T any](s *Series, work func() (T, error)) (result T, err error) {
	if s.failed != nil {
		return result, s.failed
	}
	if result, err = work(); IsFailure(err) {
		s.failed = err
	}
	return result, err
}

// Query is [Conn.Query] as one of the series.
func (s *Series) Query(q sqltext.Expr) (*Result, error) {
	return Attempt(s, func() (*Result, error) { return s.Conn.Query(q) })
}
