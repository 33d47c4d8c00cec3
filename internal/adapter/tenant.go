package adapter

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/rowguard/rowguard/internal/model"
)

// fillTenants gives the rows of an insert the subject's tenant, where they leave that field zero.
// It is a convenience: the wall itself judges the rows as stored.
func (c *call) fillTenants() error {
	if c.op != opCreate || c.raw {
		return nil
	}
	t := c.table()
	if t == nil || len(t.Tenants) == 0 {
		return nil
	}
	session, err := c.x.Open(c.conn(), true, t.Label)
	if err != nil {
		return ignoreOurs(err)
	}
	for _, wall := range session.Catalog.Table(t.Name).Tenants {
		if value, ok := session.Tenant(wall); ok {
			if err := c.fill(wall.Column, value); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *call) fill(column *model.Column, value any) error {
	stmt, name := c.db.Statement, column.Field.DBName
	omitted := c.include(name)
	inMap := func(row map[string]any) {
		for key, given := range row {
			if key == name || key == column.Field.Name {
				if omitted || column.IsZero(c.ctx, given) {
					row[key] = value
				}
				return
			}
		}
		if row != nil {
			row[name] = value
		}
	}
	switch dest := reflect.Indirect(reflect.ValueOf(stmt.Dest)); {
	case !dest.IsValid():
	case dest.Type() == reflect.TypeFor[map[string]any]():
		row, _ := reflect.TypeAssert[map[string]any](dest)
		inMap(row)
	case dest.Type() == reflect.TypeFor[[]map[string]any]():
		rows, _ := reflect.TypeAssert[[]map[string]any](dest)
		for _, row := range rows {
			inMap(row)
		}
	case stmt.Schema != nil && stmt.Schema.FieldsByDBName[name] != nil:
		field := stmt.Schema.FieldsByDBName[name]
		for v := range c.values() {
			if _, zero := field.ValueOf(c.ctx, v); (zero || omitted) && v.CanAddr() {
				if err := field.Set(c.ctx, v, value); err != nil {
					return fmt.Errorf("rowguard: setting the tenant %s: %w", field.Name, err)
				}
			}
		}
	}
	return nil
}

// include puts a column back into an insert whose Select or Omit leaves it out, and reports whether it was.
func (c *call) include(column string) (omitted bool) {
	stmt := c.db.Statement
	selected, restricted := stmt.SelectAndOmitColumns(true, false)
	if on, named := selected[column]; on || !named && !restricted {
		return false
	}
	if restricted {
		stmt.Selects = append(slices.Clip(stmt.Selects), column)
	}
	stmt.Omits = slices.DeleteFunc(slices.Clone(stmt.Omits), func(name string) bool {
		return name == column || stmt.Schema != nil && stmt.Schema.LookUpField(name) != nil && stmt.Schema.LookUpField(name).DBName == column
	})
	return true
}
