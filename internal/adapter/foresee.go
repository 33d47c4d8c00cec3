package adapter

import (
	"reflect"
	"slices"

	"gorm.io/gorm"
	"gorm.io/gorm/callbacks"
	"gorm.io/gorm/clause"
	"gorm.io/gorm/schema"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/rewrite"
	"github.com/rowguard/rowguard/internal/sqlscan"
)

// A rollback cannot undo what a hook does outside the database, such as removing a
// file. So an update or delete that names its rows by key is judged before its first hook.

// foreseeDenial returns the denial that the call's rows would meet as they are now.
func (c *call) foreseeDenial(carries bool) error {
	early := c.hasEarlyHooks()
	switch t := c.table(); {
	case c.op == opCreate || c.raw || !early && !carries && !c.hasHooks():
		return nil
	case t == nil || t.Observed:
	case c.origin() == saving:
		return c.foreseeUpsert()
	case early || carries:
		if err := c.foreseeOwnRows(); err != nil {
			return err
		}
	}
	if c.op != opDelete || !early {
		return nil
	}
	// The hooks may change what there is to delete, so this is found out again after them.
	defer func() { c.present = reflect.Value{}; c.ForgetCleared() }()
	return c.clearForDeletion()
}

func (c *call) foreseeOwnRows() error {
	draft := c.db.Session(&gorm.Session{Initialized: true})
	stmt := draft.Statement
	if _, joins := stmt.Clauses["FROM"]; joins || !stmt.ReflectValue.IsValid() {
		return nil
	}
	var set []sqlscan.Assignment
	if c.op == opDelete {
		whereKeys(stmt, stmt.ReflectValue)
		if stmt.Model != nil {
			whereKeys(stmt, reflect.ValueOf(stmt.Model))
		}
	} else if set = append(c.referenceAssignments(), assignments(stmt)...); len(set) == 0 {
		return nil
	}
	s, err := c.outline(draft, func(s *rewrite.Statement) bool {
		return namesKeys(s.Target, s.Parsed.Write.Target) && !s.Parsed.Write.Varies
	})
	if s == nil {
		return err
	}
	return c.Foresee(s, set)
}

// assignments returns the columns that an update will set, and adds its model's key to its condition.
func assignments(stmt *gorm.Statement) (set []sqlscan.Assignment) {
	stmt.ReflectValue = reflect.ValueOf(stmt.ReflectValue.Interface()) // GORM cannot write the new values into a copy
	assigned := callbacks.ConvertToAssignments(stmt)
	if given, ok := stmt.Clauses["SET"].Expression.(clause.Set); ok {
		assigned = given
	}
	for _, a := range assigned {
		set = append(set, sqlscan.Assignment{Column: sqlscan.Fold(a.Column.Name)})
	}
	return set
}

// referenceAssignments returns the foreign keys that an update will set once it has saved its belongs-to associations.
func (c *call) referenceAssignments() (set []sqlscan.Assignment) {
	stmt := c.db.Statement
	if _, isMap := stmt.Dest.(map[string]any); !isMap && (reflect.ValueOf(stmt.Dest).Kind() != reflect.Pointer || stmt.Dest != stmt.Model) {
		return nil // GORM puts them in the model, and takes the values from another struct
	}
	selected, restricted := stmt.SelectAndOmitColumns(false, true)
	wanted := func(name string) bool { on, named := selected[name]; return on || !named && !restricted }
	for _, rel := range stmt.Schema.Relationships.BelongsTo {
		for _, ref := range rel.References {
			if wanted(rel.Name) && wanted(ref.ForeignKey.DBName) && c.holds(rel) {
				set = append(set, sqlscan.Assignment{Column: sqlscan.Fold(ref.ForeignKey.DBName)})
			}
		}
	}
	return set
}

// whereKeys confines a statement to the keys that values of its model have, if they have any.
func whereKeys(stmt *gorm.Statement, values reflect.Value) {
	if in := keysIn(stmt, values, stmt.Schema.PrimaryFields, stmt.Schema.PrimaryFieldDBNames); in != nil {
		stmt.AddClause(clause.Where{Exprs: []clause.Expression{in}})
	}
}

// keysIn holds where the columns equal the fields of one of the values. It is nil if those are all zero.
func keysIn(stmt *gorm.Statement, values reflect.Value, fields []*schema.Field, columns []string) clause.Expression {
	_, keys := schema.GetIdentityFieldValuesMap(stmt.Context, values, fields)
	if column, list := schema.ToQueryValues(clause.CurrentTable, columns, keys); len(list) > 0 {
		return clause.IN{Column: column, Values: list}
	}
	return nil
}

// namesKeys reports whether a condition gives values for every column of the key.
func namesKeys(t *model.Table, source *sqlscan.Source) bool {
	return !t.Keyless && !slices.ContainsFunc(t.Key, func(c *model.Column) bool {
		return !slices.ContainsFunc(source.Pins, func(pin sqlscan.Pin) bool { return pin.Column == c.Name })
	})
}

// outline returns a delete of the rows that a draft's conditions match, for asking about
// them. It is never sent. It is nil if it is not wanted, or is not on a guarded table.
func (c *call) outline(draft *gorm.DB, wanted func(*rewrite.Statement) bool) (*rewrite.Statement, error) {
	stmt := draft.Statement
	for _, live := range stmt.Schema.QueryClauses {
		stmt.AddClause(live)
	}
	delete(stmt.Clauses, "DELETE")
	stmt.AddClause(clause.Delete{})
	stmt.AddClause(clause.From{})
	stmt.Build("DELETE", "FROM", "WHERE")
	g := &gate{x: c.x, db: draft, op: opDelete, call: c, pool: conn.Unshared(c.x.PoolOf(c.db))}
	s, err := g.read(stmt.Context, stmt.SQL.String(), stmt.Vars)
	if err != nil || draft.Error != nil || s.Target == nil || !wanted(s) {
		return nil, nil // the statement itself will report a refusal
	}
	if err := s.Filter(); err != nil {
		return nil, s.Tolerate(err, s.Observed())
	}
	if s.Target == nil {
		return nil, nil
	}
	return s, nil
}
