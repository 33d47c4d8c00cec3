package adapter

import (
	"reflect"
	"strings"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
)

// For an upsert GORM puts each zero field's default into the struct, whether or not the row exists. In a
// hidden field that would look like a new value to the next Save, and replace the stored one. So it is taken out again.

// keepingHiddenZero runs the step that sends an upsert.
func (c *call) keepingHiddenZero(next func(*gorm.DB)) error {
	stmt, t := c.db.Statement, c.table()
	if _, upserts := stmt.Clauses["ON CONFLICT"]; !upserts || t == nil || t.Observed || !t.Protected || t.Keyless || !c.checked() {
		next(c.db)
		return nil
	}
	session, err := c.x.Open(c.conn(), true, t.Label)
	if err != nil {
		next(c.db)
		return ignoreOurs(err) // the statement has reported it
	}
	t = session.Catalog.Table(t.Name)
	zero := map[*model.Column][]reflect.Value{}
	for _, group := range session.Hides(t) {
		for _, column := range group.Columns {
			f := stmt.Schema.FieldsByDBName[column.Field.DBName]
			if f == nil || f.DefaultValueInterface == nil && f.AutoCreateTime == 0 {
				continue
			}
			for v := range c.values() {
				if _, unset := f.ValueOf(c.ctx, v); unset && v.CanAddr() {
					zero[column] = append(zero[column], v)
				}
			}
		}
	}
	next(c.db)
	for column, values := range zero {
		if err := c.zeroWhereHidden(session, t, column, values); err != nil {
			return err
		}
	}
	return nil
}

// zeroWhereHidden clears a field in the values whose rows do not show it. After a failure it clears them all.
func (c *call) zeroWhereHidden(session *engine.Session, t *model.Table, column *model.Column, values []reflect.Value) (err error) {
	schema, shown := c.db.Statement.Schema, map[string]bool{}
	id := func(key conn.Row) string { return strings.Join(t.Key.Texts(key), "\x00") }
	if c.db.Error == nil {
		var keys []conn.Row
		for _, v := range values {
			if key := keyIn(c.db, t, t.Key, schema, v); key != nil && t.Fits(key) {
				keys = append(keys, key)
			}
		}
		session.DB.Pool = c.x.PoolOf(c.db) // the statement may have begun a transaction
		var answers []compile.Answer
		answers, err = session.Evaluate(t, keys, session.Shows(t, column))
		for _, a := range answers {
			shown[id(a.Key)] = a.Holds[0]
		}
	}
	for _, v := range values {
		if key := keyIn(c.db, t, t.Key, schema, v); key == nil || !shown[id(key)] {
			schema.FieldsByDBName[column.Field.DBName].ReflectValueOf(c.ctx, v).SetZero()
		}
	}
	return err
}
