package conn

import (
	"cmp"
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"io"
	"reflect"
	"time"
)

// ErrUnmet says that a statement from dialect.Remote.Provided found its proviso untrue, and so ran nothing.
var ErrUnmet = errors.New("rowguard: the memberships or rules have changed")

// Unwrap turns the result of a statement from dialect.Remote.Provided into that of the query within it.
func (r *Result) Unwrap() error {
	if len(r.Rows) == 0 {
		return ErrUnmet
	}
	if r.Cut(1)[0][0] == nil {
		r.Rows = nil
	}
	return nil
}

// LogUnmet logs such a statement that ran nothing. GORM logs only the one that is sent in its place.
func (c *Conn) LogUnmet(begin time.Time, text string, args []any) { c.trace(begin, text, args, 0, nil) }

// Relay is [Result.Unwrap] for rows that are yet to be read. It holds one of them at a
// time. It closes rows when its own are closed.
func (r *Replayer) Relay(ctx context.Context, rows *sql.Rows) (*sql.Rows, error) {
	names, err := rows.Columns()
	if err != nil {
		return nil, cmp.Or(rows.Err(), rows.Close(), err)
	}
	from := &relay{rows: rows, names: names[:len(names)-1], row: make(Row, len(names)), into: make([]any, len(names))}
	for i := range from.row {
		from.into[i] = &from.row[i]
	}
	if err = from.read(); errors.Is(err, io.EOF) {
		err = ErrUnmet
	}
	var relayed *sql.Rows
	if from.ahead = true; err == nil {
		relayed, err = r.db.QueryContext(ctx, "", from)
	}
	if err != nil {
		return nil, cmp.Or(rows.Close(), err)
	}
	return relayed, nil
}

// relay is a driver's rows that come from other rows, less their last column.
type relay struct {
	rows  *sql.Rows
	names []string
	// types are read only if they are asked for.
	types []*sql.ColumnType
	// row is the latest that was read, and ahead is set until that has been passed on.
	row   Row
	into  []any
	ahead bool
}

func (r *relay) read() error {
	if !r.rows.Next() {
		return cmp.Or(r.rows.Err(), io.EOF)
	}
	return r.rows.Scan(r.into...)
}

func (r *relay) Next(dest []driver.Value) error {
	for {
		if !r.ahead {
			if err := r.read(); err != nil {
				return err
			}
		}
		if r.ahead = false; r.row[len(dest)] != nil { // else it only stands for an empty result
			for i := range dest {
				dest[i] = r.row[i]
			}
			return nil
		}
	}
}

func (r *relay) Close() error { return r.rows.Close() }

func (r *relay) Columns() []string { return r.names }

// typeOf is the zero type once the context has ended, and has closed the rows.
func (r *relay) typeOf(i int) *sql.ColumnType {
	if r.types == nil {
		if r.types, _ = r.rows.ColumnTypes(); r.types == nil {
			return &sql.ColumnType{}
		}
	}
	return r.types[i]
}

func (r *relay) ColumnTypeScanType(i int) reflect.Type {
	return cmp.Or(r.typeOf(i).ScanType(), reflect.TypeFor[any]())
}

func (r *relay) ColumnTypeDatabaseTypeName(i int) string { return r.typeOf(i).DatabaseTypeName() }
func (r *relay) ColumnTypeLength(i int) (int64, bool)    { return r.typeOf(i).Length() }
func (r *relay) ColumnTypeNullable(i int) (bool, bool)   { return r.typeOf(i).Nullable() }

func (r *relay) ColumnTypePrecisionScale(i int) (precision, scale int64, ok bool) {
	return r.typeOf(i).DecimalSize()
}
