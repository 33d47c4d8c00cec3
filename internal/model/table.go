// Package model resolves a policy's models to tables, columns and relations,
// and reports every mistake in it by name.
package model

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"
	"gorm.io/gorm/schema"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

type expr = sqltext.Expr

// Table is a guarded table: a protected entity, the join table of one, or both. It can also be one that Has only reads.
type Table struct {
	// Name is the table's name as GORM has it, with any schema. Stored data refers to it.
	Name string
	// Label is the model's name, for messages.
	Label  string
	Quoted string
	Schema *schema.Schema
	Key    Columns
	// Keyless is set for an entity without a primary key. Its Key is then a stand-in; see keyless.go.
	Keyless bool
	// SoftDelete is the soft-delete column, or nil.
	SoftDelete *Column
	// Observed is set when denials on the table are only reported.
	Observed bool
	// Stored is the database's description. It is nil until the catalog is inspected.
	Stored *dialect.Table
	// Unusable is why not even the system can work with the table yet, or nil.
	Unusable error

	// Protected is set for an entity. The fields below it are unset otherwise.
	Protected     bool
	InstanceLevel bool
	// Grants describes the grant table of an instance-level entity.
	Grants  dialect.Grants
	Actions []policy.Permission
	Rules   []*Rule
	// Tenants has the comparison of each tenant wall.
	Tenants  []*Condition
	Check    policy.CheckFunc
	SQLCheck policy.SQLCheckFunc
	// Parents are the links that give to this table, Children those by which it gives.
	Parents, Children []*Link

	// Ends is set for a join table, and Carries lists the links that run through it.
	Ends    []*End
	Carries []*Link

	namespace, bare string
	columns         map[string]*Column
	alive           any // SoftDelete's value on a row that is not deleted
	relations       map[string]*relation
	// unguarded is set for a table that Has only reads, and described once the database has told of it.
	unguarded bool
	described atomic.Bool
	// declared is what the application says of an entity.
	declared *Definition
}

// Column is a column of a guarded table, or of the far end of a join table.
type Column struct {
	dialect.Column
	Name   string // folded
	Quoted expr
	Field  *schema.Field
}

// Columns is a key, or the columns of a relation.
type Columns []*Column

// Of is the column of the row with this alias.
func (c *Column) Of(alias expr) expr { return sqltext.F("{}.{}", alias, c.Quoted) }

// Of is each column of the row with this alias.
func (cs Columns) Of(alias expr) []expr {
	out := make([]expr, len(cs))
	for i, c := range cs {
		out[i] = c.Of(alias)
	}
	return out
}

// Types lists the columns' types, for casts.
func (cs Columns) Types() []string {
	out := make([]string, len(cs))
	for i, c := range cs {
		out[i] = c.Type.Name
	}
	return out
}

// String lists the columns' names.
func (cs Columns) String() string {
	names := make([]string, len(cs))
	for i, c := range cs {
		names[i] = c.Field.DBName
	}
	return strings.Join(names, ", ")
}

func newTable(db *gorm.DB, d dialect.Dialect, s *schema.Schema) *Table {
	t := &Table{Name: s.Table, Label: s.Name, Schema: s, bare: s.Table, columns: map[string]*Column{}}
	if namespace, bare, qualified := strings.Cut(s.Table, "."); qualified {
		t.namespace, t.bare = namespace, bare
	}
	t.Quoted = dialect.QuoteTable(d, t.namespace, t.bare)
	for name, f := range s.FieldsByDBName {
		c := &Column{Name: sqlscan.Fold(name), Quoted: sqltext.Raw(d.Quote(name)), Field: f}
		c.Type.Kind = kindOf(f)
		t.columns[c.Name] = c
	}
	for _, f := range s.PrimaryFields {
		t.Key = append(t.Key, t.Column(f.DBName))
	}
	t.findSoftDelete(db)
	return t
}

// findSoftDelete asks the model's query clauses what they filter by, which
// serves gorm.DeletedAt and the soft_delete plugin's types alike.
func (t *Table) findSoftDelete(db *gorm.DB) {
	for _, c := range t.Schema.QueryClauses {
		stmt := db.Session(&gorm.Session{NewDB: true, Initialized: true}).Statement
		stmt.Schema, stmt.Table, stmt.Unscoped = t.Schema, t.bare, false
		stmt.AddClause(c)
		where, _ := stmt.Clauses["WHERE"].Expression.(clause.Where)
		if _, soft := stmt.Clauses["soft_delete_enabled"]; !soft || len(where.Exprs) != 1 {
			continue
		}
		eq, _ := where.Exprs[0].(clause.Eq)
		if column, ok := eq.Column.(clause.Column); ok {
			t.SoftDelete = t.Column(column.Name)
			t.alive, _ = driverValue(eq.Value)
			return
		}
	}
}

// Column returns the column with this name in any letter case, or nil.
func (t *Table) Column(name string) *Column { return t.columns[sqlscan.Fold(name)] }

// As is the table with an alias, for a FROM list.
func (t *Table) As(alias expr) expr { return sqltext.F("{} {}", sqltext.Raw(t.Quoted), alias) }

// Live holds when the row with this alias is not soft-deleted.
func (t *Table) Live(alias expr) expr {
	switch {
	case t.SoftDelete == nil:
		return sqltext.True()
	case t.alive == nil:
		return sqltext.F("{} IS NULL", t.SoftDelete.Of(alias))
	}
	return sqltext.F("{} = {}", t.SoftDelete.Of(alias), sqltext.Val(t.alive))
}

// Custom reports whether the entity has a custom check of either form.
func (t *Table) Custom() bool { return t.Check != nil || t.SQLCheck != nil }

// Givers lists the other tables that a decision on one of t's rows reads directly.
func (t *Table) Givers() []*Table {
	var givers []*Table
	for _, l := range t.Parents {
		if givers = append(givers, l.Parent); l.Via != nil {
			givers = append(givers, l.Via)
		}
	}
	for _, e := range t.Ends {
		givers = append(givers, e.Table)
	}
	return givers
}

// Bare is the table's name as a statement has it, without a schema.
func (t *Table) Bare() sqlscan.Name { return sqlscan.Name{Table: sqlscan.Fold(t.bare)} }

// Shares reports whether a table of this name, in any schema, may have rows of t.
func (t *Table) Shares(name sqlscan.Name) bool {
	return name.Table == t.Bare().Table ||
		t.Stored != nil && slices.ContainsFunc(t.Stored.Relatives, func(r sqlscan.Name) bool { return r.Table == name.Table })
}

// Permissions lists all that can be held on the entity's rows, its actions last.
func (t *Table) Permissions() []policy.Permission {
	return append([]policy.Permission{policy.Create, policy.Read, policy.Update, policy.Delete, policy.FullControl, policy.Owner}, t.Actions...)
}

// Knows returns an error unless p is one of the entity's permissions.
func (t *Table) Knows(p policy.Permission) error {
	if all := t.Permissions(); !slices.Contains(all, p) {
		return t.Mistake("%.80q is not one of its permissions %v; declare an action with Actions", p, all)
	}
	return nil
}

// New returns a pointer to a zero value of the model.
func (t *Table) New() any { return reflect.New(t.Schema.ModelType).Interface() }

// Mistake is an error about the entity that matches [policy.ErrInvalid].
func (t *Table) Mistake(format string, args ...any) error {
	return fmt.Errorf("%w: %s: %s", policy.ErrInvalid, t.Label, fmt.Sprintf(format, args...))
}

// Has reports whether any of the columns is in cs.
func (cs Columns) Has(columns ...*Column) bool {
	return slices.ContainsFunc(columns, func(c *Column) bool { return slices.Contains(cs, c) })
}

// GrantsProve reports whether a grant's key can stand for its row's: the row is sure to exist, and the two compare alike.
func (t *Table) GrantsProve(d dialect.Dialect) bool {
	return t.InstanceLevel && d.EnforcesTies() && !slices.ContainsFunc(t.Key, func(k *Column) bool {
		return k.Type.Kind != dialect.Int && k.Type.Kind != dialect.UUID
	})
}
