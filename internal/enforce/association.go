package enforce

import (
	"iter"
	"reflect"
	"slices"
	"sync"

	"gorm.io/gorm"
	"gorm.io/gorm/schema"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// associations is what a call knows of the related rows that it saves or deletes.
// Each of those goes through a gate of its own; this decides whether they are tried at all.
type associations struct {
	// carrying is set when there are any.
	carrying bool
	// mode is set for the Updates by which Association's Append and Replace work.
	mode bool
	// present is the call's values less those whose rows are absent or hidden, if there are such.
	present reflect.Value
	// resumed is set for the insert of a Save whose update postponed the associations.
	resumed bool
	// cleared lists, by table, the rows that were found deletable before the first of them went.
	cleared map[string][]conn.Row
}

// saveReferenced wraps the step that saves belongs-to associations, before the statement.
func (c *call) saveReferenced(next func(*gorm.DB)) {
	if c.checked() && c.carries() {
		c.carrying, c.resumed = true, c.resume()
		c.fail(c.protect(c.conn()))
		if c.op == opUpdate && c.db.Error == nil {
			c.noteMode()
			c.fail(c.findPresent())
		}
	}
	c.saveAssociations(next)
}

// noteMode finds out whether the call is the update by which Append and Replace work.
func (c *call) noteMode() {
	if c.op == opUpdate && !c.mode {
		c.mode = calledFrom("gorm.(*Association).saveAssociation")
		c.omitNamesakes()
	}
}

// omitNamesakes keeps Append and Replace from writing a column of the model that merely
// has the name of one in the join table or the child. GORM selects the relation's
// foreign keys by name, whichever table they are in.
func (c *call) omitNamesakes() {
	stmt := c.db.Statement
	if t := c.table(); !c.mode || t == nil || t.Observed || len(stmt.Selects) == 0 {
		return
	}
	rel := stmt.Schema.Relationships.Relations[stmt.Selects[0]]
	if rel == nil || rel.Type == schema.BelongsTo {
		return
	}
	for _, ref := range rel.References {
		if f := stmt.Schema.LookUpField(ref.ForeignKey.Name); f != nil && !ref.OwnPrimaryKey && f.DBName != "" && !f.PrimaryKey {
			stmt.Omits = append(slices.Clip(stmt.Omits), f.DBName)
		}
	}
}

// saveDependents wraps the step that saves all other associations, after the statement.
func (c *call) saveDependents(next func(*gorm.DB)) {
	c.saveAssociations(next)
	if c.db.Error == nil && c.present.IsValid() {
		c.postpone()
	}
	if c.db.Error == nil {
		c.fail(c.settle())
	}
	if c.db.Error == nil && c.mode && calledFrom("gorm.(*Association).Replace") {
		c.fail(c.foreseeRemovals())
	}
}

// deleteDependents wraps the step that deletes the associations named by Select.
func (c *call) deleteDependents(next func(*gorm.DB)) {
	if c.checked() {
		c.fail(c.clearForDeletion())
	}
	c.saveAssociations(next)
}

// saveAssociations runs an association step, for the values that are present.
func (c *call) saveAssociations(next func(*gorm.DB)) {
	stmt := c.db.Statement
	all, skipHooks := stmt.ReflectValue, stmt.SkipHooks
	if c.present.IsValid() {
		if c.present.Len() == 0 {
			return
		}
		stmt.ReflectValue = c.present
	}
	stmt.SkipHooks = skipHooks && !c.resumed
	next(c.db)
	stmt.ReflectValue, stmt.SkipHooks = all, skipHooks
}

// values yields the structs that the call is about.
func (c *call) values() iter.Seq[reflect.Value] {
	return func(yield func(reflect.Value) bool) {
		each := func(v reflect.Value) bool {
			for v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface {
				v = v.Elem()
			}
			return !v.IsValid() || v.Type() != c.db.Statement.Schema.ModelType || yield(v)
		}
		v := c.db.Statement.ReflectValue
		if v.Kind() != reflect.Slice && v.Kind() != reflect.Array {
			each(v)
			return
		}
		for i := 0; i < v.Len() && each(v.Index(i)); i++ {
			continue
		}
	}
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
	guarded := c.table() != nil
	return slices.ContainsFunc(relationsOf(s), func(rel *schema.Relationship) bool {
		return (guarded || c.x.guards(rel.FieldSchema) || c.x.reaches(rel.FieldSchema)) && c.holds(rel)
	})
}

// holds reports whether one of the call's values has something in an association.
func (c *call) holds(rel *schema.Relationship) bool {
	for v := range c.values() {
		if _, zero := rel.Field.ValueOf(c.ctx, v); !zero {
			return true
		}
	}
	return false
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
	if t == nil || !t.Protected || t.Observed && !c.startsSave() {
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
		case len(v.Held) == 0 && c.mode:
			return own.Deny(t, policy.Update, "the row whose association is changed does not exist, or is hidden")
		case len(v.Held) == 0, c.op == opDelete && !v.Held.Has(policy.Delete) && narrowing(c.db.Statement) != nil:
			continue
		case c.op == opDelete && !v.Held.Has(policy.Delete):
			return own.Deny(t, policy.Delete, notAllowed)
		case c.op == opDelete:
			c.clear(t, own.keys[i])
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
