package adapter

import (
	"context"
	"iter"
	"reflect"
	"slices"

	"gorm.io/gorm"
	"gorm.io/gorm/schema"
)

// associations is what a call knows of the related rows that it saves or deletes.
// Each of those goes through a gate of its own; this decides whether they are tried at all.
type associations struct {
	// present is the call's values less those whose rows are absent or hidden, if there are such.
	present reflect.Value
	// resumed is set for the insert of a Save whose update postponed the associations.
	resumed bool
}

// saveReferenced wraps the step that saves belongs-to associations, before the statement.
func (c *call) saveReferenced(next func(*gorm.DB)) {
	if c.checked() && c.carries() {
		c.Carrying, c.resumed = true, c.resume()
		c.fail(c.Protect(c.conn()))
		if c.op == opUpdate && c.db.Error == nil {
			c.omitNamesakes()
			c.fail(c.findPresent())
		}
	}
	c.saveAssociations(next)
}

// isAssociation reports whether GORM itself makes the call, to write an association of the outer one.
// Hooks, their goroutines and other plugins make calls too, and may ignore a denial.
func (c *call) isAssociation() bool {
	p, own := placeOf(c.ctx, c.x.Engine), c.db.Statement.Schema
	return p.saving && p.call == c.outer && c.outer.saving.Load() && own != nil &&
		slices.ContainsFunc(relationsOf(c.outer.db.Statement.Schema), func(rel *schema.Relationship) bool {
			return rel.FieldSchema.ModelType == own.ModelType || rel.JoinTable != nil && rel.JoinTable.ModelType == own.ModelType
		})
}

// omitNamesakes keeps Append and Replace from writing a column of the model that merely
// has the name of one in the join table or the child. GORM selects the relation's
// foreign keys by name, whichever table they are in.
func (c *call) omitNamesakes() {
	stmt := c.db.Statement
	if t := c.table(); t == nil || t.Observed || len(stmt.Selects) == 0 || !c.ChangesRelated() {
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
		c.fail(c.Settle())
	}
	if c.db.Error == nil && c.Carrying && c.origin() == replacing {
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
	all, skipHooks, ctx := stmt.ReflectValue, stmt.SkipHooks, stmt.Context
	if c.present.IsValid() {
		if c.present.Len() == 0 {
			return
		}
		stmt.ReflectValue = c.present
	}
	stmt.SkipHooks = skipHooks && !c.resumed
	if stmt.Schema != nil && len(stmt.Schema.Relationships.Relations) > 0 {
		stmt.Context = context.WithValue(ctx, callKey{c.x.Engine}, place{c, true})
	}
	c.saving.Store(true)
	defer func() {
		c.saving.Store(false)
		stmt.ReflectValue, stmt.SkipHooks, stmt.Context = all, skipHooks, ctx
	}()
	next(c.db)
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

func (x *enforcer) guards(s *schema.Schema) bool { return x.Catalog().Table(s.Table) != nil }

// reaches reports whether a model has associations, and it or one that they lead to is guarded.
func (x *enforcer) reaches(s *schema.Schema) bool {
	if known, ok := x.reach.Get(s); ok {
		return known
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
	x.reach.Put(s, found)
	return found
}
