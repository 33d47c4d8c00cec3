package rewrite

import (
	"slices"
	"strings"

	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// Where no WHERE or ON can take a table's filter, as on the far side of an outer join
// with USING, the filter goes into the FROM list. The statement around it must not notice.

// staysInPlace reports whether the table is still there under its own name once it is filtered.
func (s *Statement) staysInPlace(u *use) bool {
	if u.mask != nil {
		return false
	}
	if u.t.Keyless && u.exposed && !u.written && u.Scope != nil && u.Scope.Items[u.Index].Nullable {
		return false // a shield could not tell a hidden row from the NULLs of an outer join
	}
	if s.traits().TestsRightJoinAsWritten && !u.written && u.Index > 0 && u.Scope.Items[0].Nullable {
		// A shield cannot be made to come last there. And under "(a, b) IN ...", SQLite 3.41 repeats a row that has no partner.
		return false
	}
	joinable := u.Form == sqlscan.FromItem && !u.Renamed && s.traits().JoinsEmptyRow
	return u.Slot != nil || joinable && (!u.exposed || !u.Scope.Items[u.Index].Obscured)
}

// aliasOf is the name by which the filter knows the table.
func (s *Statement) aliasOf(u *use) expr {
	if s.staysInPlace(u) {
		return sqltext.Raw(u.Ref)
	}
	return sqltext.Raw("rg_0")
}

func (s *Statement) filterInFrom(u *use, cond expr) error {
	if s.staysInPlace(u) {
		// A join to a row without columns keeps all that only a table has: its system
		// columns, its schema, and the key by which it can be grouped.
		s.insert(u.Table.Start, opensPart, sqltext.Raw(" ("))
		s.insert(u.Hint.End, closesTable, sqltext.F(" JOIN (SELECT) rg_at{} ON {}) ", sqltext.Int(u.Table.Start), cond))
		return nil
	}
	var fence expr
	if u.exposed {
		fence = s.guard.Dialect.Fence()
	}
	extra, err := s.keepColumns(u)
	alias := s.aliasOf(u)
	outputs := sqltext.Raw("*")
	if u.mask != nil {
		outputs = s.outputs(u.t, u.mask, alias, s.keepGroups(u)...)
	}
	head := sqltext.F(" (SELECT {}{} FROM {} {} ", outputs, extra, s.original(u.Table), alias)
	tail := sqltext.F(" WHERE {}{}) ", cond, fence)
	switch u.Form {
	case sqlscan.InTable:
		s.replace(u.Table, sqltext.Join("", head, tail))
	case sqlscan.TableQuery:
		s.replace(sqlscan.Span{Start: u.Keyword.Start, End: u.Table.End}, sqltext.F(" SELECT * FROM{}{}{} ", head, tail, sqltext.Raw(u.Ref)))
	case sqlscan.FromItem:
		name := s.original(u.Alias)
		if name.Empty() {
			name = sqltext.Raw("AS " + u.Ref)
		}
		s.replace(sqlscan.Span{Start: u.Table.Start, End: u.Alias.End}, head)
		s.insert(u.Hint.End, closesTable, sqltext.F("{}{} ", tail, name))
	}
	return err
}

// keepColumns mends the statement's names for columns of a table that gives way to a
// subquery, which has no schema and no row ID. It returns what the subquery must select besides.
func (s *Statement) keepColumns(u *use) (extra expr, err error) {
	d, added := s.guard.Dialect, map[string]bool{}
	for _, c := range s.qualifiedColumns()[u.Source] {
		if !c.Schema.Empty() {
			s.replace(c.Schema, sqltext.Raw(" "))
		}
		if _, stored := u.t.Stored.Columns[c.Name]; stored || !s.isSystemColumn(c.Name) {
			continue
		}
		switch {
		case u.t.Stored.RowID != "":
			s.replace(c.Last, sqltext.Raw(d.Quote(u.t.Stored.RowID)))
		case s.Parsed.Stars && u.mask != nil:
			return extra, s.Unsupported("%s has hidden fields, so its %s cannot be used beside *; list the columns", u.t.Label, c.Name)
		case s.Parsed.Stars:
			return extra, s.Unsupported("the %s of %s cannot be selected beside * in this kind of join; list the columns, or join with ON", c.Name, u.t.Label)
		case !added[c.Name]:
			extra, added[c.Name] = sqltext.F("{}, rg_0.{} AS {}", extra, sqltext.Raw(c.Name), sqltext.Raw(c.Name)), true
		}
	}
	return extra, nil
}

// isSystemColumn reports whether the database gives a table this column by itself.
func (s *Statement) isSystemColumn(name string) bool {
	return s.guard.Dialect.IsRowID(name) || s.traits().NamesWholeRows && slices.Contains(systemColumns, name)
}

// qualifiedColumns lists the columns that name each table, and the system columns of one that is all of its FROM.
func (s *Statement) qualifiedColumns() map[*sqlscan.Source][]sqlscan.ColumnRef {
	if s.qualified == nil {
		s.qualified = map[*sqlscan.Source][]sqlscan.ColumnRef{}
		for _, c := range s.Parsed.Columns {
			source := c.Source()
			// A bare oid is more likely the label of an output than SQLite's row ID.
			if c.Table == "" && c.Scope != nil && len(c.Scope.Items) == 1 && c.Name != "oid" && s.isSystemColumn(c.Name) {
				source = c.Scope.Items[0].Source
			}
			if source != nil {
				s.qualified[source] = append(s.qualified[source], c)
			}
		}
	}
	return s.qualified
}

// keepNames gives each output that SQLite names by its text, and that has been edited, its old name.
func (s *Statement) keepNames() {
	if len(s.Parsed.Unnamed) == 0 {
		return
	}
	s.sortEdits()
	var names []edit
	for _, output := range s.Parsed.Unnamed {
		name, later := s.Text[output.Start:output.End], s.editsFrom(output.Start)
		// ToSQL would take a question mark in the name for a placeholder.
		if len(later) > 0 && later[0].Start < output.End && (!s.DryRun || !strings.Contains(name, "?")) {
			names = append(names, edit{at(output.End), sqltext.Raw(" AS " + s.guard.Dialect.Quote(name) + " "), closesOutput})
		}
	}
	s.edits = append(s.edits, names...)
}
