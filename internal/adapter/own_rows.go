package adapter

import (
	"reflect"
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/write"
	"github.com/rowguard/rowguard/policy"
)

// ownRows is those of a call's values that have a key, as rows of its protected table.
type ownRows struct {
	*engine.Session
	t      *model.Table
	values []reflect.Value
	keys   []conn.Row
}

// ownRows returns nil if the model lacks its key, or the table is not protected. An
// observed one counts only for Save, whose children must wait for their parent there too.
func (c *call) ownRows() (*ownRows, error) {
	t := c.table()
	if t == nil || !t.Protected || t.Keyless || t.Observed && c.origin() != saving {
		return nil, nil
	}
	session, err := c.x.Open(c.conn(), true, t.Label)
	if t.Observed && engine.Observable(err) {
		return nil, nil // the statement itself will report it
	}
	if err != nil {
		return nil, err
	}
	own := &ownRows{Session: session, t: session.Catalog.Table(t.Name)}
	var key model.Columns // the model need not be the struct that the policy names
	for _, k := range own.t.Key {
		column := *k
		if column.Field = c.db.Statement.Schema.FieldsByDBName[k.Field.DBName]; column.Field == nil {
			return nil, nil
		}
		key = append(key, &column)
	}
	for v := range c.values() {
		if slices.ContainsFunc(key, func(k *model.Column) bool { _, zero := k.Field.ValueOf(c.ctx, v); return !zero }) {
			values, _ := key.ValuesOf(c.ctx, v)
			own.values, own.keys = append(own.values, v), append(own.keys, values)
		}
	}
	return own, nil
}

// findPresent authorises the call's own rows before their associations are
// touched. A hidden row is absent, so its associations are left alone.
func (c *call) findPresent() error {
	own, err := c.ownRows()
	if own == nil {
		return err
	}
	t, asked := own.t, []policy.Permission{policy.Read, policy.Create}
	if c.op == opDelete {
		asked[1] = policy.Delete
		if err := lockKeys(own.Session, t, own.keys); err != nil {
			return err
		}
	}
	if t.Observed {
		asked = nil
	}
	verdicts, err := own.Judge(t, own.keys, asked...)
	if err != nil {
		return err
	}
	present := reflect.MakeSlice(reflect.SliceOf(reflect.PointerTo(c.db.Statement.Schema.ModelType)), 0, len(verdicts))
	for i, v := range verdicts {
		switch {
		case t.Observed && v.Exists:
		case len(v.Held) == 0 && c.ChangesRelated():
			return own.Deny(t, policy.Update, "the row whose association is changed does not exist, or is hidden")
		case len(v.Held) == 0, c.op == opDelete && !v.Held.Has(policy.Delete) && narrowing(c.db.Statement) != nil:
			continue
		case c.op == opDelete && !v.Held.Has(policy.Delete):
			return own.Deny(t, policy.Delete, write.NotAllowed)
		case c.op == opDelete:
			c.Clear(t, own.keys[i])
		}
		present = reflect.Append(present, addressOf(own.values[i]))
	}
	if present.Len() < len(verdicts) {
		c.present = present
	}
	return nil
}

func lockKeys(session *engine.Session, t *model.Table, keys []conn.Row) error {
	keys = slices.DeleteFunc(slices.Clone(keys), func(key conn.Row) bool { return key == nil || !t.Fits(key) })
	d, alias := session.Engine.Dialect, session.Alias()
	_, err := session.DB.Query(sqltext.F("SELECT 1 FROM {} WHERE {}{}", t.As(alias), render.In(d, t, alias, keys), d.LockRows(alias)))
	return err
}

func addressOf(v reflect.Value) reflect.Value {
	if v.CanAddr() {
		return v.Addr()
	}
	p := reflect.New(v.Type())
	p.Elem().Set(v)
	return p
}
