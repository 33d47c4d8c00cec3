package enforce

import (
	"reflect"
	"slices"
	"sync"

	"gorm.io/gorm"
	"gorm.io/gorm/schema"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/memo"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// associations is what a call knows of the related rows that it saves or deletes.
// Each of those goes through a gate of its own; this decides whether they are tried at all.
type associations struct {
	// carrying is set when there are any, and saving while GORM is at them.
	carrying, saving bool
	// mode is set for the Updates by which Association's Append and Replace work.
	mode bool
	// present is the call's values less those whose rows are absent or hidden, if there are such.
	present reflect.Value
	// absent is set when the last of those has no row at all.
	absent bool
	// cleared lists the rows that were found deletable before their associations went.
	cleared []conn.Row
}

// postponed is a value whose Save found no row, and which GORM will insert next.
type postponed struct{ dest any }

// saveReferenced wraps the step that saves belongs-to associations, before the statement.
func (c *call) saveReferenced(next func(*gorm.DB)) {
	if c.checked() && c.carries() {
		c.carrying = true
		c.fail(c.protect(c.conn()))
		if c.op == opUpdate && c.db.Error == nil {
			c.mode = calledFrom("gorm.(*Association).saveAssociation")
			c.fail(c.findPresent())
		}
	}
	if c.resaving() {
		c.save(next) // they are needed for the insert that follows
	} else {
		c.saveOf(c.present, next)
	}
}

// resaving reports whether this is the update of a Save that found no row.
func (c *call) resaving() bool {
	return c.present.IsValid() && c.db.Statement.ReflectValue.Kind() == reflect.Struct && c.absent &&
		slices.Equal(c.db.Statement.Selects, []string{"*"}) && calledFrom("gorm.(*DB).Save")
}

// saveDependents wraps the step that saves all other associations, after the statement.
func (c *call) saveDependents(next func(*gorm.DB)) {
	stmt := c.db.Statement
	// Save of a new row with a key tries an update, and would save its children
	// there, before their parent exists. They wait for the insert that follows.
	// GORM turns hooks off for that, so they are turned on again for the children.
	if c.resaving() && !stmt.SkipHooks {
		memo.Store(c.ctx, c.x, &postponed{stmt.Dest})
	}
	if c.op == opCreate && c.carrying && stmt.SkipHooks && reflect.ValueOf(stmt.Dest).Kind() == reflect.Pointer {
		if p := memo.Load[enforcer, postponed](c.ctx, c.x); p != nil && p.dest == stmt.Dest && calledFrom("gorm.(*DB).Save") {
			memo.Store(c.ctx, c.x, &postponed{})
			stmt.SkipHooks = false
			defer func() { stmt.SkipHooks = true }()
		}
	}
	c.saveOf(c.present, next)
	if c.db.Error == nil {
		c.fail(c.settle())
	}
	if c.db.Error == nil && c.mode && calledFrom("gorm.(*Association).Replace") {
		c.fail(c.foreseeRemovals())
	}
}

// deleteDependents wraps the step that deletes the associations named by Select.
func (c *call) deleteDependents(next func(*gorm.DB)) {
	if c.checked() && len(c.db.Statement.Selects) > 0 && c.x.reaches(c.db.Statement.Schema) {
		if c.fail(c.protect(c.conn())); c.db.Error == nil {
			c.fail(c.findPresent())
		}
	}
	c.saveOf(c.present, next)
}

func (c *call) save(next func(*gorm.DB)) {
	c.saving = true
	next(c.db)
	c.saving = false
}

// saveOf runs an association step for these values only, if they are given.
func (c *call) saveOf(values reflect.Value, next func(*gorm.DB)) {
	stmt, all := c.db.Statement, c.db.Statement.ReflectValue
	if values.IsValid() {
		if values.Len() == 0 {
			return
		}
		stmt.ReflectValue = values
	}
	c.save(next)
	stmt.ReflectValue = all
}

// values returns the structs that the call is about.
func (c *call) values() []reflect.Value {
	var values []reflect.Value
	add := func(v reflect.Value) {
		for v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface {
			v = v.Elem()
		}
		if v.IsValid() && v.Type() == c.db.Statement.Schema.ModelType {
			values = append(values, v)
		}
	}
	v := c.db.Statement.ReflectValue
	if v.Kind() != reflect.Slice && v.Kind() != reflect.Array {
		add(v)
		return values
	}
	for i := range v.Len() {
		add(v.Index(i))
	}
	return values
}

func relationsOf(s *schema.Schema) []*schema.Relationship {
	r := &s.Relationships
	return slices.Concat(r.BelongsTo, r.HasOne, r.HasMany, r.Many2Many)
}

// carries reports whether the call's values hold associations, and a denial could meet one of them.
func (c *call) carries() bool {
	s := c.db.Statement.Schema
	if !c.x.reaches(s) {
		return false
	}
	guarded, values := c.table() != nil, c.values()
	return slices.ContainsFunc(relationsOf(s), func(rel *schema.Relationship) bool {
		return (guarded || c.x.guards(rel.FieldSchema) || c.x.reaches(rel.FieldSchema)) && slices.ContainsFunc(values, func(v reflect.Value) bool {
			_, zero := rel.Field.ValueOf(c.ctx, v)
			return !zero
		})
	})
}

// reachCache remembers, for each model, the answer of reaches.
type reachCache struct{ sync.Map }

func (x *enforcer) guards(s *schema.Schema) bool { return x.Catalog().Table(s.Table) != nil }

// reaches reports whether a model has associations, and it or one that they lead to is guarded.
func (x *enforcer) reaches(s *schema.Schema) bool {
	if known, ok := x.reach.Load(s); ok {
		return known == true
	}
	seen := []*schema.Schema{s}
	for i := 0; i < len(seen); i++ {
		for _, rel := range relationsOf(seen[i]) {
			if !slices.Contains(seen, rel.FieldSchema) {
				seen = append(seen, rel.FieldSchema)
			}
		}
	}
	found := len(relationsOf(s)) > 0 && slices.ContainsFunc(seen, x.guards)
	x.reach.Store(s, found)
	return found
}

// findPresent authorises the call's own rows before their associations are
// touched. A hidden row is absent, so its associations are left alone.
func (c *call) findPresent() error {
	t := c.table()
	if t == nil || !t.Protected || t.Observed {
		return nil
	}
	session, err := c.x.Open(c.conn(), true, t.Label)
	if err != nil {
		return err
	}
	t = session.Catalog.Table(t.Name)
	values := slices.DeleteFunc(c.values(), func(v reflect.Value) bool {
		return !slices.ContainsFunc(t.Key, func(k *model.Column) bool { _, zero := k.Field.ValueOf(c.ctx, v); return !zero })
	})
	keys := make([]conn.Row, len(values))
	for i, v := range values {
		keys[i], _ = t.KeyOf(c.ctx, v)
	}
	asked := []policy.Permission{policy.Read, policy.Create}
	if c.op == opDelete {
		asked[1] = policy.Delete
		if err := lockKeys(session, t, keys); err != nil {
			return err
		}
	}
	verdicts, err := session.Judge(t, keys, asked...)
	if err != nil {
		return err
	}
	present := reflect.MakeSlice(reflect.SliceOf(reflect.PointerTo(t.Schema.ModelType)), 0, len(values))
	for i, v := range verdicts {
		switch {
		case len(v.Held) == 0 && c.mode:
			return session.Deny(t, policy.Update, "the row whose association is changed does not exist, or is hidden")
		case len(v.Held) == 0:
			c.absent = !v.Exists
			continue
		case c.op == opDelete && !v.Held.Has(policy.Delete) && narrowing(c.db.Statement) != nil:
			continue
		case c.op == opDelete && !v.Held.Has(policy.Delete):
			return session.Deny(t, policy.Delete, "a row that the statement matches does not allow it")
		case c.op == opDelete:
			c.cleared = append(c.cleared, keys[i])
		}
		present = reflect.Append(present, addressOf(values[i]))
	}
	if present.Len() < len(values) {
		c.present = present
	}
	return nil
}

func lockKeys(session *engine.Session, t *model.Table, keys []conn.Row) error {
	keys = slices.DeleteFunc(slices.Clone(keys), func(key conn.Row) bool { return key == nil || !t.Fits(key) })
	d, alias := session.Engine.Dialect, session.Alias()
	_, err := session.DB.Query(sqltext.F("SELECT 1 FROM {} WHERE {}{}", t.As(alias), compile.In(d, t, alias, keys), d.LockRows(alias)))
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

// touches reports whether an update only stamps the parent of an Append or
// Replace. Whoever may add a child need not be allowed that; the stamp is then skipped.
func (c *call) touches(assigned model.Columns) bool {
	return c.mode && !slices.ContainsFunc(assigned, func(column *model.Column) bool { return column.Field.AutoUpdateTime == 0 && !column.Generated })
}
