package model

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/policy"
)

// Own reports whether a folded table name is one of rowguard's.
func Own(table string) bool { return strings.HasPrefix(table, Prefix) }

// Table returns the guarded table that GORM calls name, or nil.
func (c *Catalog) Table(name string) *Table { return c.byName[name] }

// Entity returns the entity of a model, a slice of it, or a pointer to either.
// A string is taken as the name of its table or its model.
func (c *Catalog) Entity(model any) (*Table, error) {
	t, err := c.entity(model)
	if err == nil && t.Unusable != nil {
		return nil, t.Unusable
	}
	return t, err
}

func (c *Catalog) entity(model any) (*Table, error) {
	if name, ok := model.(string); ok {
		return c.entityNamed(name)
	}
	typ := reflect.TypeOf(model)
	for typ != nil && (typ.Kind() == reflect.Pointer || typ.Kind() == reflect.Slice || typ.Kind() == reflect.Array) {
		typ = typ.Elem()
	}
	if t := c.byType[typ]; t != nil {
		return t, nil
	}
	return nil, fmt.Errorf("%w: %T is not a protected model; declare it with policy.Protect", policy.ErrInvalid, model)
}

func (c *Catalog) entityNamed(name string) (*Table, error) {
	if t := c.byName[name]; t != nil && t.Protected {
		return t, nil
	}
	var (
		labelled []*Table
		names    []string
	)
	for _, t := range c.Entities {
		names = append(names, t.Name)
		if t.Label == name {
			labelled = append(labelled, t)
		}
	}
	if len(labelled) == 1 {
		return labelled[0], nil
	}
	return nil, fmt.Errorf("%w: there is no entity %.80q; use one of %s", policy.ErrInvalid, name, strings.Join(names, ", "))
}

// Candidates returns the guarded tables that a name without a schema could mean or reach.
func (c *Catalog) Candidates(table string) []*Table {
	table = sqlscan.Fold(table)
	if t := c.relatives[table]; t != nil {
		return append(slices.Clip(c.byBare[table]), t)
	}
	return c.byBare[table]
}

// Find returns the guarded table that a name in a statement means, or nil if it
// means an unguarded one. It fails for a name that reaches guarded data by another way.
func (c *Catalog) Find(name sqlscan.Name) (*Table, error) {
	if Own(name.Table) {
		return nil, fmt.Errorf("%w: %s is one of rowguard's own tables; use the acl package, or policy.AsSystem. "+
			"To reuse a query, pass it as a ? argument and not as the text from ToSQL", policy.ErrUnsupportedSQL, name.Table)
	}
	var possible []*Table
	for _, t := range c.byBare[name.Table] {
		stored := t.Stored
		switch {
		case stored == nil:
			possible = append(possible, t)
		case name.Schema == "" && stored.Visible, name.Schema != "" && name.Schema == stored.Schema:
			return t, nil
		case name.Schema == "" && !stored.Shadowed:
			possible = append(possible, t)
		case name.Schema != "" && stored.Schema == "":
			if name.Schema == sqlscan.Fold(t.namespace) || name.Schema == "main" && t.namespace == "" {
				return t, nil
			}
			return nil, fmt.Errorf("%w: %s.%s may be the table of %s; write it without the schema, or use policy.AsSystem",
				policy.ErrUnsupportedSQL, name.Schema, name.Table, t.Label)
		}
	}
	switch {
	case len(possible) == 1:
		return possible[0], nil
	case len(possible) > 1:
		return nil, fmt.Errorf("%w: %s could be more than one protected table; write it with its schema", policy.ErrUnsupportedSQL, name.Table)
	}
	if t := c.relatives[name.Table]; t != nil {
		return nil, fmt.Errorf("%w: %s shares rows with the table of %s; query %s, or use policy.AsSystem", policy.ErrUnsupportedSQL, name.Table, t.Label, t.Name)
	}
	return nil, nil
}
