package adapter

import (
	"database/sql"
	"fmt"
	"reflect"

	"gorm.io/gorm"
	"gorm.io/gorm/callbacks"

	"github.com/rowguard/rowguard/policy"
)

// Another plugin can answer a statement without sending it through the gate, as a
// cache does. It knows the statement only by its text before the filter, which is
// the same for every subject and for the system. So no such answer can be trusted.

var errBypassed = fmt.Errorf("%w: another plugin, such as a cache, answered this statement or changed its connection, so it was not checked; "+
	"exclude protected models from that plugin, or have it switch pools in a callback of its own, registered Before(\"*\")", policy.ErrUnsupportedSQL)

// unsentSetting marks a query that GORM did not send because it had an error by then.
const unsentSetting = "rowguard:unsent"

// afterQuery catches a plugin that keeps GORM from sending a query by setting an
// error, fills in the result, and clears the error afterwards.
func (x *enforcer) afterQuery(db *gorm.DB) {
	stmt := db.Statement
	if marked, _ := stmt.Settings.LoadAndDelete(unsentSetting); marked == stmt && db.Error == nil {
		(&gate{x: x, db: db, op: opQuery, pool: stmt.ConnPool}).bypassed()
	}
}

// bypassed fails a statement that did not come through the gate, if it names a guarded table.
func (g *gate) bypassed() {
	stmt := g.db.Statement
	if g.op == opQuery && stmt.SQL.Len() == 0 {
		callbacks.BuildQuerySQL(g.db)
	}
	if stmt.SQL.Len() == 0 || g.mayBypass() {
		return
	}
	if rows, ok := stmt.Dest.(*sql.Rows); ok && rows != nil {
		_ = rows.Close() // the refusal is the error to report
	}
	switch v := stmt.ReflectValue; {
	case g.call != nil:
	case v.Kind() == reflect.Map:
		v.Clear()
	case v.CanSet():
		v.SetZero()
	}
	_ = g.db.AddError(g.refuse(stmt.Context, errBypassed))
	if _, ok := stmt.Dest.(*sql.Row); ok {
		stmt.Dest = g.x.Replay.Row(nil, errBypassed)
	}
}

// mayBypass reports whether the statement has one answer whoever asks. The system
// needs no filter, but a result that it gets from a cache may be some subject's.
// On observed tables the refusal is only recorded.
func (g *gate) mayBypass() bool {
	stmt := g.db.Statement
	ctx := stmt.Context
	if policy.IsSystem(ctx) {
		if g.op != opQuery {
			return true
		}
		ctx = policy.WithSubject(ctx, policy.Subject{})
	}
	s, err := g.read(ctx, stmt.SQL.String(), stmt.Vars)
	return err == nil && (!s.Guarded() || s.Tolerate(errBypassed, s.Observed()) == nil) || policy.IsSystem(stmt.Context) && !s.Guarded()
}
