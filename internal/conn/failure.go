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
