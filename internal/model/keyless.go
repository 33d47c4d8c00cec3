package model

import (
	"fmt"
	"slices"

	"gorm.io/gorm/schema"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// Rules need no primary key, since they test a row's own values. Only the checks of a write must find a row
// again, and only within its transaction. So the Key of a keyless table is the row's address: SQLite's
// rowid, or PostgreSQL's ctid. A view has no address. Its Key is some column, which serves only for counting rows.
//
// Neither kind of stand-in is one of the model's columns, so no value of the model and no condition gives it.

// AddKey says how to give a model a primary key.
const AddKey = "add an ID field, or tag the fields that tell its rows apart with `gorm:\"primaryKey\"`"

// NeedsKey returns an error if the entity has no primary key. what is the thing that needs one.
func (t *Table) NeedsKey(what string) error {
	if !t.Keyless {
		return nil
	}
	return t.Mistake("it has no primary key, which %s needs; %s", what, AddKey)
}

// Findable reports whether Key tells the table's rows apart, at least while they are locked.
func (t *Table) Findable() bool { return !t.Keyless || t.Stored != nil && len(t.Stored.Address) > 0 }

// SomeColumn is a column that the table has wherever a statement names it. It is never NULL, unless the table is keyless.
func (t *Table) SomeColumn() *Column {
	if !t.Keyless {
		return t.Key[0]
	}
	var some *Column
	for _, name := range t.Schema.DBNames {
		c := t.Column(name)
		if t.Has(c) && (some == nil || some.Type.Kind == dialect.Other || some.Type.Foreign) { // json, for one, cannot be compared
			some = c
		}
	}
	return some
}

// standIn gives a keyless table its Key.
func (t *Table) standIn() {
	column := func(name string, quoted expr, typ dialect.Type) *Column {
		return &Column{Column: dialect.Column{Type: typ}, Name: name, Quoted: quoted, Field: &schema.Field{}}
	}
	if t.Findable() {
		t.Key = nil
		for _, part := range t.Stored.Address {
			t.Key = append(t.Key, column(part.Name, sqltext.Raw(part.Name), dialect.Type{Name: part.Type}))
		}
	} else if some := t.SomeColumn(); some != nil {
		t.Key = Columns{column("", some.Quoted, some.Type)}
	}
}

// checkKeyless refuses those parts of an entity's policy that need a key which it lacks.
func (t *Table) checkKeyless(c *Catalog) error {
	switch {
	case !t.Keyless:
		return nil
	case t.InstanceLevel:
		return t.NeedsKey("InstanceLevel, with its grants and owners,")
	case t.Custom():
		return t.NeedsKey("a custom check")
	case len(t.Children) > 0:
		return t.NeedsKey("passing rights along " + t.Children[0].Name)
	}
	for _, l := range t.Parents {
		if l.Holder != OnChild {
			return t.NeedsKey("getting rights along " + l.Name)
		}
	}
	for _, join := range c.Tables {
		if slices.ContainsFunc(join.Ends, func(e *End) bool { return e.Table == t }) {
			return t.NeedsKey(fmt.Sprintf("its join table %s", join.Name))
		}
	}
	return nil
}
