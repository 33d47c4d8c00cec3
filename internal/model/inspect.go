package model

import (
	"errors"
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/dialect"
)

// Inspect completes a catalog that is not yet in use with the database's own
// types, and checks that the policy holds for the tables as they really are.
func (c *Catalog) Inspect(db *conn.Conn) error {
	if err := c.Dialect.Check(db); err != nil {
		return err
	}
	c.relatives = map[string]*Table{}
	var errs []error
	for _, t := range c.Tables {
		if err := c.Describe(db, t); err != nil {
			return err
		}
		if t.Stored == nil {
			if t.Protected || len(t.Carries) > 0 {
				errs = append(errs, t.Mistake("its table %s does not exist; run the application's migrations, then guard.Migrate", t.Name))
			}
			continue
		}
		for _, name := range t.Stored.Relatives {
			c.relatives[name.Table] = t
		}
	}
	for _, t := range c.Tables {
		if t.Stored == nil {
			continue
		}
		for _, r := range t.Rules {
			if err := c.DescribeRelated(db, t, r.Rule); err != nil {
				return err
			}
		}
		errs = append(errs, t.checkStored())
	}
	c.index()
	return errors.Join(append(errs, c.refuseSharedRows())...)
}

// refuseSharedRows refuses two guarded tables that reach the same rows, as a parent
// and its partition do. A statement names one table, and only that one's policy would apply.
func (c *Catalog) refuseSharedRows() error {
	for _, t := range c.Tables {
		if t.Stored == nil {
			continue
		}
		for _, name := range t.Stored.Relatives {
			for _, other := range c.byBare[name.Table] {
				if other.Stored != nil && other.Stored.Schema == name.Schema {
					return t.Mistake("its table %s shares rows with %s, the table of %s, by inheritance or partitioning, so each could be used to get around the other's policy; "+
						"protect only the parent table, and tell its rows apart with conditions", t.Name, other.Name, other.Label)
				}
			}
		}
	}
	return nil
}

// Describe sets t.Stored, and the stored types of its columns.
func (c *Catalog) Describe(db *conn.Conn, t *Table) error {
	stored, err := c.Dialect.Describe(db, t.namespace, t.bare)
	t.setStored(stored)
	return err
}

func (t *Table) setStored(described *dialect.Table) {
	if t.Stored = described; described == nil {
		return
	}
	for name, column := range t.columns {
		if stored, ok := t.Stored.Columns[name]; ok {
			if stored.Type.Name == "" || column.Type.Kind == dialect.Other && !slices.Contains(t.Key, column) {
				stored.Type.Kind = column.Type.Kind
			}
			column.Column = stored
		}
	}
	if t.Keyless {
		t.standIn()
	}
}

func (t *Table) checkStored() error {
	switch {
	case t.Stored.View && t.InstanceLevel:
		return t.Mistake("%s is not a table, so grants cannot be tied to its rows; protect it with rules and drop InstanceLevel", t.Name)
	case t.SomeColumn() == nil:
		return t.Mistake("its table has none of the model's columns; run the application's migrations, then guard.Migrate")
	case t.Stored.Replaces:
		return t.Mistake("its table has an ON CONFLICT REPLACE constraint, by which an insert would delete hidden rows; remove that clause")
	}
	for _, column := range t.Structure() {
		if !t.Has(column) {
			return t.Mistake("its table has no column %s; run the application's migrations, then guard.Migrate", column.Field.DBName)
		}
	}
	if !t.Protected {
		return nil
	}
	declared := t.Rules
	err := t.setRules()
	if err != nil {
		t.Rules = declared // the system can still list them
	}
	return err
}

// MakeDo adapts an inspected table that lacks some of its model's columns, for the
// system's use in the middle of migrations. Grants need only the table and its key.
func (t *Table) MakeDo() {
	if t.Keyless && (t.Stored == nil || t.SomeColumn() == nil) {
		t.Unusable = t.Mistake("its table %s does not exist; run the migration that makes it first", t.Name)
	} else if t.Stored == nil || slices.ContainsFunc(t.Key, func(c *Column) bool { return !t.Has(c) }) {
		t.Unusable = t.Mistake("its table %s, with the key (%s), does not exist; run the migration that makes it first", t.Name, t.Key)
	}
	if t.SoftDelete != nil && !t.Has(t.SoftDelete) {
		t.SoftDelete = nil
	}
}

// Has reports whether the table has the model's column, as far as is known.
func (t *Table) Has(c *Column) bool {
	if t.Stored == nil || t.Keyless && t.Key.Has(c) {
		return true
	}
	_, ok := t.Stored.Columns[c.Name]
	return ok
}

// Structure lists the columns that say which row this is, whether it is deleted
// and what it is linked to. The key comes first.
func (t *Table) Structure() Columns {
	columns := slices.Clone(t.Key)
	if t.SoftDelete != nil {
		columns = columns.With(t.SoftDelete)
	}
	for _, l := range t.Parents {
		columns = columns.With(l.OnChildRow()...)
	}
	for _, l := range t.Children {
		columns = columns.With(l.OnParentRow()...)
	}
	for _, e := range t.Ends {
		columns = columns.With(e.Via...)
	}
	return columns
}

// With appends the columns that cs does not have yet.
func (cs Columns) With(more ...*Column) Columns {
	for _, c := range more {
		if !slices.Contains(cs, c) {
			cs = append(cs, c)
		}
	}
	return cs
}

// Indexed reports whether an index starts with one of the columns.
func (cs Columns) Indexed() bool {
	return slices.ContainsFunc(cs, func(c *Column) bool { return c.Indexed })
}
