package conn

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"io"
	"net"
	"slices"
)

// IsFailure reports whether err comes from the database, the network or an ended context.
func IsFailure(err error) bool {
	var (
		postgres interface{ SQLState() string }
		pgx      interface{ SafeToRetry() bool }
		sqlite   interface{ Code() int }
		network  net.Error
	)
	lost := []error{context.Canceled, context.DeadlineExceeded, driver.ErrBadConn, sql.ErrConnDone, sql.ErrTxDone, io.ErrUnexpectedEOF}
	return errors.As(err, &postgres) || errors.As(err, &pgx) || errors.As(err, &sqlite) || errors.As(err, &network) ||
		slices.ContainsFunc(lost, func(target error) bool { return errors.Is(err, target) })
}
