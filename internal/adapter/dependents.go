package adapter

import (
	"reflect"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"
	"gorm.io/gorm/schema"

	"github.com/rowguard/rowguard/internal/rewrite"
)

// GORM deletes the associations that Select names in no fixed order, each by a delete that
// would pass over hidden rows. So they are all judged first: none may be left without its
// parent, and the loss of one must not cost the subject the right to delete the next.

// clearForDeletion judges the call's rows, and the associations that go with them.
func (c *call) clearForDeletion() error {
	stmt := c.db.Statement
	if len(stmt.Selects) == 0 || !c.x.reaches(stmt.Schema) {
		return nil
	}
	err := c.Protect(c.conn())
	if err == nil {
		err = c.findPresent()
	}
	selected, restricted := stmt.SelectAndOmitColumns(true, false)
	for _, rel := range relationsOf(stmt.Schema) {
		if err == nil && restricted && selected[rel.Name] && rel.Type != schema.BelongsTo {
			err = c.clearDependents(rel)
		}
	}
	return err
}

func (c *call) clearDependents(rel *schema.Relationship) error {
	draft := c.dependents(rel)
	if draft == nil {
		return nil
	}
	s, err := c.outline(draft, func(*rewrite.Statement) bool { return true })
	if s == nil {
		return err
	}
	return c.ClearRelated(s, rel.JoinTable != nil, "it is needed on all of "+rel.Schema.Name+"."+rel.Name+", to delete a row with that association")
}

// dependents is a statement on the children or join rows that GORM will delete along rel, or nil.
func (c *call) dependents(rel *schema.Relationship) *gorm.DB {
	holder, parents := rel.FieldSchema, c.db.Statement.ReflectValue
	if rel.JoinTable != nil {
		holder = rel.JoinTable
	}
	if c.present.IsValid() {
		parents = c.present
	}
	var (
		fields  []*schema.Field
		columns []string
		conds   []clause.Expression
	)
	for _, ref := range rel.References {
		if ref.OwnPrimaryKey {
			fields, columns = append(fields, ref.PrimaryKey), append(columns, ref.ForeignKey.DBName)
		} else if ref.PrimaryValue != "" {
			conds = append(conds, clause.Eq{Column: clause.Column{Table: clause.CurrentTable, Name: ref.ForeignKey.DBName}, Value: ref.PrimaryValue})
		}
	}
	in := keysIn(c.db.Statement, parents, fields, columns)
	if in == nil || !c.x.guards(holder) {
		return nil
	}
	draft := c.db.Session(&gorm.Session{NewDB: true}).Table(holder.Table).Clauses(clause.Where{Exprs: append(conds, in)})
	draft.Statement.Schema, draft.Statement.Model = holder, reflect.New(holder.ModelType).Interface()
	draft.Statement.Unscoped = draft.Statement.Unscoped || c.db.Statement.Unscoped && rel.JoinTable == nil
	return draft
}
