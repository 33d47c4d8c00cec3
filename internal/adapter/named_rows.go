package adapter

import (
	"reflect"
	"slices"

	"gorm.io/gorm"
	"gorm.io/gorm/schema"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/decide"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
)

// A call with associations or hooks is several statements. So that an earlier one cannot
// give a later one its right, the call first notes what the subject holds on the existing
// rows that its values name.

// namedRows is the existing rows that a call's values may name.
type namedRows struct {
	c       *call
	catalog *model.Catalog
	// tables are in the order in which they were met. linked are the rows that come as associations.
	tables       []*model.Table
	keys, linked map[*model.Table][]conn.Row
	visited      map[any]bool
}

// noteRights records the rights before the call, if one of its statements could change what a later one is allowed.
func (c *call) noteRights(carries bool) error {
	stmt := c.db.Statement
	_, upserts := stmt.Clauses["ON CONFLICT"]
	changes := carries && (c.op == opUpdate || upserts || c.db.FullSaveAssociations)
	session, err := c.x.Open(c.conn(), true, stmt.Schema.Name)
	if err != nil {
		return ignoreOurs(err) // a hook may yet give the statement a subject, and otherwise it will report this
	}
	if !changes && !session.RelatesAny() && !slices.ContainsFunc(session.Catalog.Entities, (*model.Table).Custom) {
		return nil
	}
	n := namedRows{c: c, catalog: session.Catalog, keys: map[*model.Table][]conn.Row{}, linked: map[*model.Table][]conn.Row{}, visited: map[any]bool{}}
	n.visit(stmt.Schema, stmt.ReflectValue, false)
	if !slices.ContainsFunc(n.tables, func(t *model.Table) bool {
		return session.Customised(t) || session.Relates(t) || changes && (len(session.Tested(t)) > 0 || t.SoftDelete != nil && (stmt.Unscoped || c.op == opCreate || c.db.FullSaveAssociations))
	}) {
		return nil
	}
	for _, t := range n.tables {
		rights := decide.AsParent(t)
		for _, l := range t.Parents {
			if len(n.linked[t]) > 0 {
				rights = append(rights, decide.Right{Table: t, Link: l})
			}
		}
		if err := ignoreOurs(c.NoteRights(session, rights, n.keys[t])); err != nil {
			return err
		}
	}
	return nil
}

// ignoreOurs drops a denial or refusal that the statement itself will meet, if it matters.
func ignoreOurs(err error) error {
	if engine.Observable(err) {
		return nil
	}
	return err
}

func (n *namedRows) visit(s *schema.Schema, v reflect.Value, nested bool) {
	for v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface {
		v = v.Elem()
	}
	if v.Kind() == reflect.Slice || v.Kind() == reflect.Array {
		for i := range v.Len() {
			n.visit(s, v.Index(i), nested)
		}
	}
	if !v.IsValid() || v.Type() != s.ModelType {
		return
	}
	if v.CanAddr() { // values can point at each other
		if n.visited[v.Addr().Interface()] {
			return
		}
		n.visited[v.Addr().Interface()] = true
	}
	if t := n.catalog.Table(s.Table); t != nil {
		if key := n.add(t, t.Key, s, v); key != nil && nested {
			n.linked[t] = append(n.linked[t], key)
		}
		for _, l := range t.Parents {
			if l.Holder == model.OnChild && l.Tag != nil && slices.Equal(l.ParentColumns, l.Parent.Key) {
				n.add(l.Parent, l.ChildColumns, s, v) // whatever its type, since an answer too many does no harm
			}
		}
		for _, r := range t.References() {
			if slices.Equal(r.To, r.Table.Key) {
				n.add(r.Table, r.From, s, v)
			}
		}
	}
	for _, rel := range relationsOf(s) {
		if _, zero := rel.Field.ValueOf(n.c.ctx, v); !zero {
			n.visit(rel.FieldSchema, rel.Field.ReflectValueOf(n.c.ctx, v), true)
		}
	}
}

// add notes the row of t whose key a value has in these columns, if it has one.
func (n *namedRows) add(t *model.Table, columns model.Columns, s *schema.Schema, v reflect.Value) conn.Row {
	key := keyIn(n.c.db, t, columns, s, v)
	if key == nil || !t.Protected || !t.Fits(key) {
		return nil
	}
	if n.keys[t] == nil {
		n.tables = append(n.tables, t)
	}
	n.keys[t] = append(n.keys[t], key)
	return key
}

// keyIn reads a key of t from these columns of a struct, which need not be the one that
// the policy names. It returns nil if the struct lacks them, or leaves them all zero.
func keyIn(db *gorm.DB, t *model.Table, columns model.Columns, s *schema.Schema, v reflect.Value) conn.Row {
	var (
		fields model.Columns
		set    bool
	)
	if t.Keyless {
		return nil
	}
	for i, c := range columns {
		column := *t.Key[i]
		if column.Field = s.FieldsByDBName[c.Field.DBName]; column.Field == nil {
			return nil
		}
		_, zero := column.Field.ValueOf(db.Statement.Context, v)
		fields, set = append(fields, &column), set || !zero
	}
	key, fits := fields.ValuesOf(db.Statement.Context, v)
	if !set || !fits {
		return nil
	}
	return key
}
