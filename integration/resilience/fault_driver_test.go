package resilience_test

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"sync"
	"testing"

	"github.com/glebarez/sqlite"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/rowguard/rowguard/internal/testdb"
)

// fault is what goes wrong with one statement. BEGIN and COMMIT count as statements.
type fault string

const (
	rejected     fault = "rejected"          // the database answers with an error
	cancelBefore fault = "cancelled before"  // the context ends as it is about to be sent
	cancelAfter  fault = "cancelled after"   // it runs, and the driver reports the ended context
	cutBefore    fault = "cut before"        // the connection is lost before it arrives
	cutAfter     fault = "cut before answer" // it runs, and the connection is lost
	skipped      fault = "skipped"           // the context ends, and the driver reports success without running it
)

// errSkipped is what a query gets, since only a statement without rows can be skipped in silence.
var errSkipped = fmt.Errorf("skipped: %w", context.Canceled)

var faults = []fault{rejected, cancelBefore, cancelAfter, cutBefore, cutAfter}

// ran reports whether the statement takes effect although it seems to fail.
func (f fault) ran() bool { return f == cancelAfter || f == cutAfter }

// saboteur is a connector to a real database that spoils a chosen statement.
type saboteur struct {
	driver   driver.Driver
	database testdb.Database
	faults   []fault

	mu     sync.Mutex
	fault  fault
	left   int
	cancel context.CancelFunc
	hit    string
}

func openSabotaged(t *testing.T, d testdb.Database, cfg gorm.Config) (*gorm.DB, *saboteur) {
	t.Helper()
	plain, err := d.Open(t, nil).DB()
	if err != nil {
		t.Fatal(err)
	}
	s := &saboteur{driver: plain.Driver(), database: d, faults: faults}
	pool := sql.OpenDB(s)
	t.Cleanup(func() { _ = pool.Close() })
	dialector := postgres.New(postgres.Config{Conn: pool})
	if d.Name == "sqlite" {
		s.database = with(d, "_texttotime=1&_time_format=sqlite&_busy_timeout=5000")
		dialector = &sqlite.Dialector{Conn: pool}
	}
	cfg.Logger = logger.Discard
	db, err := gorm.Open(dialector, &cfg)
	if err != nil {
		t.Fatal(err)
	}
	return db, s
}

// during runs call with statement n, from one, spoiled. hit is that statement, or empty if there were fewer.
func (s *saboteur) during(ctx context.Context, f fault, n int, call func(context.Context) error) (hit string, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s.mu.Lock()
	s.fault, s.left, s.cancel, s.hit = f, n, cancel, ""
	s.mu.Unlock()
	err = call(ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.left = 0
	return s.hit, err
}

func (s *saboteur) due(statement string) fault {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.left--; s.left != 0 {
		return ""
	}
	s.hit = statement
	if s.fault == cancelBefore || s.fault == cancelAfter || s.fault == skipped {
		s.cancel()
	}
	return s.fault
}

func (s *saboteur) Driver() driver.Driver { return s.driver }

func (s *saboteur) Connect(context.Context) (driver.Conn, error) {
	c, err := s.driver.Open(s.database.DSN)
	if err != nil {
		return nil, err
	}
	return &sabotagedConn{realConn: c.(realConn), s: s}, nil
}

type realConn interface {
	driver.Conn
	driver.ConnBeginTx
	driver.ExecerContext
	driver.QueryerContext
}

type sabotagedConn struct {
	realConn
	s    *saboteur
	lost bool
}

// send runs a statement, or does to it what is due. abandon is called if it will not run.
func (c *sabotagedConn) send(ctx context.Context, statement string, run func(ctx context.Context, unseen bool) error, abandon func()) error {
	if c.lost {
		return driver.ErrBadConn
	}
	f := c.s.due(statement)
	if f == cancelAfter && ctx.Err() == nil {
		f = "" // the statement's context is not the caller's
	}
	if f.ran() {
		if err := run(context.WithoutCancel(ctx), true); err != nil {
			return err
		}
	}
	switch f {
	case rejected:
		abandon()
		failing := map[string]string{
			"postgres": "DO $$ BEGIN RAISE 'sabotaged' USING ERRCODE = 'serialization_failure'; END $$",
			"sqlite":   "SELECT * FROM sabotaged",
		}
		_, err := c.realConn.ExecContext(context.Background(), failing[c.s.database.Name], nil)
		return err
	case cutBefore, cutAfter:
		_ = c.Close()
		return io.ErrUnexpectedEOF
	case cancelAfter:
		return context.Canceled
	case skipped:
		if ctx.Err() != nil {
			return errSkipped
		}
	case cancelBefore:
		// This driver would, by chance, run the statement or skip it in silence. Skipping has a test of its own.
		if ctx.Err() != nil && c.s.database.Name == "sqlite" && testdb.GlebarezSQLite() {
			return ctx.Err()
		}
	}
	return run(ctx, false)
}

func (c *sabotagedConn) ExecContext(ctx context.Context, text string, args []driver.NamedValue) (res driver.Result, err error) {
	err = c.send(ctx, text, func(ctx context.Context, _ bool) (err error) {
		res, err = c.realConn.ExecContext(ctx, text, args)
		return err
	}, func() {})
	if errors.Is(err, errSkipped) {
		return driver.RowsAffected(1), nil
	}
	return res, err
}

func (c *sabotagedConn) QueryContext(ctx context.Context, text string, args []driver.NamedValue) (rows driver.Rows, err error) {
	err = c.send(ctx, text, func(ctx context.Context, unseen bool) (err error) {
		if unseen {
			_, err = c.realConn.ExecContext(ctx, text, args)
		} else {
			rows, err = c.realConn.QueryContext(ctx, text, args)
		}
		return err
	}, func() {})
	return rows, err
}

func (c *sabotagedConn) BeginTx(ctx context.Context, opts driver.TxOptions) (driver.Tx, error) {
	var tx driver.Tx
	err := c.send(ctx, "BEGIN", func(ctx context.Context, _ bool) (err error) {
		tx, err = c.realConn.BeginTx(context.WithoutCancel(ctx), opts)
		return err
	}, func() {})
	if err != nil && tx != nil && !c.lost {
		err = errors.Join(err, tx.Rollback())
	}
	return sabotagedTx{tx, c}, err
}

func (c *sabotagedConn) Prepare(text string) (driver.Stmt, error) {
	return sabotagedStmt{c: c, text: text}, nil
}

// With these two, database/sql keeps a connection after a cancelled transaction, as it does for the real drivers.
func (c *sabotagedConn) IsValid() bool                      { return !c.lost }
func (c *sabotagedConn) ResetSession(context.Context) error { return nil }

func (c *sabotagedConn) Close() error {
	if c.lost {
		return nil
	}
	c.lost = true
	return c.realConn.Close()
}

type sabotagedTx struct {
	tx driver.Tx
	c  *sabotagedConn
}

func (t sabotagedTx) Commit() error {
	return t.c.send(context.Background(), "COMMIT", func(context.Context, bool) error { return t.tx.Commit() }, func() { _ = t.tx.Rollback() })
}

func (t sabotagedTx) Rollback() error {
	if t.c.lost {
		return driver.ErrBadConn
	}
	return t.tx.Rollback()
}

type sabotagedStmt struct {
	driver.Stmt // for the methods without a context, which database/sql does not call
	c           *sabotagedConn
	text        string
}

func (sabotagedStmt) Close() error  { return nil }
func (sabotagedStmt) NumInput() int { return -1 }

func (s sabotagedStmt) ExecContext(ctx context.Context, args []driver.NamedValue) (driver.Result, error) {
	return s.c.ExecContext(ctx, s.text, args)
}

func (s sabotagedStmt) QueryContext(ctx context.Context, args []driver.NamedValue) (driver.Rows, error) {
	return s.c.QueryContext(ctx, s.text, args)
}
