package rewrite

import (
	"slices"
	"strings"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
)

// Hand-written SQL can leave unsaid what GORM always says. So before a write is filtered,
//
//	INSERT INTO notes VALUES (1, 'a')
//
// becomes, for a table with a tenant,
//
//	INSERT INTO notes (id, text, org_id) VALUES (1, 'a', $1)
//
// and is read again. The checks then have one form to deal with.

// Complete spells out what a write of a guarded table leaves unsaid. It must precede [Statement.Filter].
func (s *Statement) Complete() error {
	if s.Target == nil || !s.HandWritten() && s.Parsed.Write.With.Empty() && (s.Parsed.Kind != sqlscan.Insert || s.Parsed.Write.Columns != nil) {
		return nil
	}
	if _, err := s.catalog(); err != nil || s.Target == nil {
		return err
	}
	if !s.Parsed.Write.With.Empty() { // a CTE must not stand in for a table that a check reads
		amendments := make([]amendment, len(s.Parsed.CTEs))
		for i, rename := range s.Parsed.CTEs {
			amendments[i] = amendment{Span: rename.Span, text: rename.Text}
		}
		if err := s.amend(amendments...); err != nil {
			return err
		}
	}
	if s.Parsed.Kind != sqlscan.Insert {
		return nil
	}
	session, err := s.Session()
	if err != nil {
		return err
	}
	t := session.Catalog.Table(s.Target.Name)
	if err = s.listColumns(t); err == nil {
		err = s.refuseUnclearColumns(t)
	}
	for _, wall := range t.Tenants {
		if value, ok := session.Tenant(wall); ok && err == nil && s.HandWritten() {
			err = s.giveTenant(wall.Column, value)
		}
	}
	return err
}

// listColumns names the columns of VALUES that have no list. They then mean what the checks take them to, even if the table has changed.
func (s *Statement) listColumns(t *model.Table) error {
	w := s.Parsed.Write
	if !w.ColumnList.Empty() || len(w.Rows) == 0 || len(w.Rows[0]) == 0 {
		return nil
	}
	var names []string
	sqlite, given := s.guard.Dialect.Syntax() == sqlscan.SQLite, len(w.Rows[0])
	for _, name := range t.Stored.Order {
		if !sqlite || !t.Stored.Columns[sqlscan.Fold(name)].Generated {
			names = append(names, s.guard.Dialect.Quote(name))
		}
	}
	if given > len(names) || sqlite && given < len(names) {
		return s.Unsupported("this insert has %d values, and the table of %s had %d columns at start-up; list the columns", given, t.Label, len(names))
	}
	return s.amend(amendment{Span: w.ColumnList, text: " (" + strings.Join(names[:given], ", ") + ") "})
}

// refuseUnclearColumns refuses what SQLite allows: two values for one column, and a second name for the key.
func (s *Statement) refuseUnclearColumns(t *model.Table) error {
	w := s.Parsed.Write
	if s.guard.Dialect.Syntax() != sqlscan.SQLite {
		return nil
	}
	seen := map[string]bool{}
	for _, name := range w.Columns {
		if _, stored := t.Stored.Columns[name]; !stored && t.Stored.RowID != "" && s.guard.Dialect.IsRowID(name) {
			return s.Unsupported("this insert of %s sets its %s; call that column %s", t.Label, name, t.Stored.RowID)
		}
		if seen[name] {
			return s.Unsupported("this insert of %s lists the column %s twice; list it once", t.Label, name)
		}
		seen[name] = true
	}
	return nil
}

// giveTenant gives the rows of an insert the subject's tenant, if it leaves that column out, or its VALUES leave it zero.
// It is a convenience: the wall itself judges the rows as stored.
func (s *Statement) giveTenant(c *model.Column, value any) error {
	w, name := s.Parsed.Write, s.guard.Dialect.Quote(c.Field.DBName)
	giving := func(span sqlscan.Span, before, after string) amendment { return amendment{span, before, value, after} }
	var amendments []amendment
	if i := slices.Index(w.Columns, c.Name); i >= 0 {
		for _, row := range w.Rows {
			if s.isUnset(c, row[i]) {
				amendments = append(amendments, giving(row[i].Span, " ", " "))
			}
		}
		return s.amend(amendments...)
	}
	switch {
	case !w.DefaultValues.Empty() && w.ColumnList.Empty():
		return s.amend(giving(w.DefaultValues, " ("+name+") VALUES (", ") "))
	case w.Columns == nil:
		return nil
	}
	amendments = append(amendments, amendment{Span: at(w.ColumnList.End - len(")")), text: ", " + name})
	for _, row := range w.Rows {
		amendments = append(amendments, giving(at(row[len(row)-1].End), ", ", " "))
	}
	before, after := ", ", " "
	if c.Type.Name != "" { // in a query, PostgreSQL may take it for text
		before, after = ", CAST(", " AS "+c.Type.Name+") "
	}
	switch {
	case !w.QueryOutputs.Empty():
		amendments = append(amendments, giving(at(w.QueryOutputs.End), before, after))
	case !w.Query.Empty():
		amendments = append(amendments, giving(at(w.Query.Start), " SELECT *"+before, after+"FROM ("),
			amendment{Span: at(w.Query.End), text: ") rg_given WHERE 1=1 "})
	}
	return s.amend(amendments...)
}

// isUnset reports whether a value is DEFAULT, or sure to be zero.
func (s *Statement) isUnset(c *model.Column, v sqlscan.Value) bool {
	if arg, bound := s.Argument(v.Span); bound {
		return c.IsZero(s.Ctx, arg)
	}
	return v.Kind == sqlscan.Default || c.SpellsZero(s.Text[v.Start:v.End])
}
