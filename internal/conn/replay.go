package conn

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"io"
	"reflect"
	"runtime"
)

// Replayer turns a Result, or an error, back into the concrete types that GORM
// expects from a pool. database/sql lets only a driver make those, so this is one.
type Replayer struct{ db *sql.DB }

// NewReplayer returns a Replayer. It needs no closing.
func NewReplayer() *Replayer {
	r := &Replayer{sql.OpenDB(replayDriver{})}
	r.db.SetMaxIdleConns(64)
	runtime.AddCleanup(r, func(db *sql.DB) { _ = db.Close() }, r.db)
	return r
}

// Rows yields the rows of res.
func (r *Replayer) Rows(res *Result) (*sql.Rows, error) {
	return r.db.QueryContext(context.Background(), "", res)
}

// Row yields the first row of res, or fails with err if that is not nil.
func (r *Replayer) Row(res *Result, err error) *sql.Row {
	if err != nil {
		return r.db.QueryRowContext(context.Background(), "", err)
	}
	return r.db.QueryRowContext(context.Background(), "", res)
}

var errReplayOnly = errors.New("rowguard: the replay driver only replays")

type replayDriver struct{}

func (d replayDriver) Connect(context.Context) (driver.Conn, error) { return d, nil }
func (d replayDriver) Driver() driver.Driver                        { return d }
func (d replayDriver) Open(string) (driver.Conn, error)             { return d, nil }
func (replayDriver) Prepare(string) (driver.Stmt, error)            { return nil, errReplayOnly }
func (replayDriver) Begin() (driver.Tx, error)                      { return nil, errReplayOnly }
func (replayDriver) Close() error                                   { return nil }
func (replayDriver) CheckNamedValue(*driver.NamedValue) error       { return nil }

func (replayDriver) QueryContext(_ context.Context, _ string, args []driver.NamedValue) (driver.Rows, error) {
	switch v := args[0].Value.(type) {
	case *Result:
		return &replayRows{*v}, nil
	case driver.Rows:
		return v, nil
	case error:
		return nil, v
	}
	return nil, errReplayOnly
}

type replayRows struct{ res Result }

func (r *replayRows) Columns() []string {
	names := make([]string, len(r.res.Columns))
	for i, c := range r.res.Columns {
		names[i] = c.Name()
	}
	return names
}

func (r *replayRows) Next(dest []driver.Value) error {
	if len(r.res.Rows) == 0 {
		return io.EOF
	}
	for i, v := range r.res.Rows[0] {
		dest[i] = v
	}
	r.res.Rows = r.res.Rows[1:]
	return nil
}

func (*replayRows) Close() error { return nil }

func (r *replayRows) ColumnTypeScanType(i int) reflect.Type { return r.res.Columns[i].ScanType() }
func (r *replayRows) ColumnTypeDatabaseTypeName(i int) string {
	return r.res.Columns[i].DatabaseTypeName()
}
