package enforce

import (
	"reflect"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"
	"gorm.io/gorm/schema"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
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
	err := c.protect(c.conn())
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

func (c *call) clear(t *model.Table, keys ...conn.Row) {
	if c.unit.cleared == nil {
		c.unit.cleared = map[string][]conn.Row{}
	}
	c.unit.cleared[t.Name] = append(c.unit.cleared[t.Name], keys...)
}

func (c *call) clearDependents(rel *schema.Relationship) error {
	draft := c.dependents(rel)
	if draft == nil {
		return nil
	}
	w, err := c.outline(draft, func(*statement) bool { return true })
	if w == nil {
		return err
	}
	m, err := w.match()
	if err != nil {
		return w.tolerate(err)
	}
	var goes expr
	d := w.Engine.Dialect
	if rel.JoinTable != nil && len(w.t.Ends) > 0 {
		goes = w.GoesWithEnd(w.t, compile.Row{Alias: w.ref, Scope: m.row.Scope, Rechecked: m.row.Rechecked})
	} else {
		goes = w.permitted(m, policy.Delete)
	}
	res, err := w.DB.Query(sqltext.F("SELECT {}, {} FROM {} WHERE {}{}",
		sqltext.Flag(goes), compile.Plain(d, w.t.Key.Of(w.ref)), m.from, m.where, d.LockRows(w.ref)))
	if err != nil {
		return w.tolerate(err)
	}
	for _, r := range res.Rows {
		if !r.Flag(0) {
			return w.deny(policy.Delete, "it is needed on all of "+rel.Schema.Name+"."+rel.Name+", to delete a row with that association")
		}
		c.clear(w.t, r[1:])
	}
	return nil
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
