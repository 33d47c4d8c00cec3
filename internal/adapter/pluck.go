package adapter

import (
	"database/sql"
	"reflect"
	"time"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/rewrite"
)

// withZeros lets Pluck read a hidden field into a []string or the like, which cannot
// take NULL. The field then comes out as Go's zero value, as it does in a struct.
func (g *gate) withZeros(s *rewrite.Statement, rows *sql.Rows) (*sql.Rows, error) {
	if !s.ReadsMasked() || g.op != opQuery {
		return rows, nil
	}
	zero := plainZero(reflect.TypeOf(g.db.Statement.Dest))
	if zero == nil {
		return rows, nil
	}
	res, err := conn.Read(rows, nil)
	if err != nil {
		return nil, err
	}
	for _, row := range res.Rows {
		if len(row) == 1 && row[0] == nil {
			row[0] = zero
		}
	}
	return g.x.Replay.Rows(res)
}

// plainZero is the driver's zero for what dest points to, or has a slice of. It is nil if that can take NULL by itself.
func plainZero(dest reflect.Type) any {
	if dest == nil || dest.Kind() != reflect.Pointer {
		return nil
	}
	t := dest.Elem()
	if t.Kind() == reflect.Slice && t != reflect.TypeFor[[]byte]() {
		t = t.Elem()
	}
	switch zero := reflect.Zero(t); {
	case reflect.PointerTo(t).Implements(reflect.TypeFor[sql.Scanner]()):
		return nil
	case t == reflect.TypeFor[time.Time]():
		return time.Time{}
	case t.Kind() == reflect.String:
		return ""
	case t.Kind() == reflect.Bool, zero.CanInt(), zero.CanUint(), zero.CanFloat():
		return int64(0)
	}
	return nil
}
