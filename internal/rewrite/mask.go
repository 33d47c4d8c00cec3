package rewrite

import (
	"slices"

	"github.com/rowguard/rowguard/internal/check"
	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// A table with hidden fields gives way to a subquery that has NULL in their place:
//
//	(SELECT id, CASE WHEN <visible> THEN salary END AS salary FROM users rg_0 WHERE <filter>) AS users
//
// The statement then has no way to name the stored value, whatever it does with the table.

// mask has, by folded name, where each column that may be hidden is visible.
type mask map[string]expr

// ReadsMasked reports whether a table that the filtered statement reads has fields that may be hidden.
func (s *Statement) ReadsMasked() bool { return s.masked }

func (s *Statement) maskOf(session *engine.Session, rows compile.Rows) (mask, error) {
	var m mask
	rows.OnlyTested, rows.Statement = true, nil
	for _, group := range session.Hides(rows.Table) {
		visible := session.Filter(session.Shows(rows.Table, group.Columns[0]), rows)
		if visible.Err() != nil {
			return nil, visible.Err()
		}
		for _, c := range group.Columns {
			if m == nil {
				m = mask{}
			}
			m[c.Name] = visible
		}
	}
	return m, nil
}

// outputs is what * stands for, with the mask on. The statement groups by the columns in grouped.
func (s *Statement) outputs(t *model.Table, m mask, alias expr, grouped ...string) expr {
	d, outputs := s.guard.Dialect, make([]expr, len(t.Stored.Order))
	for i, name := range t.Stored.Order {
		quoted := sqltext.Raw(d.Quote(name))
		outputs[i] = sqltext.F("{}.{}", alias, quoted)
		if visible, hidden := m[sqlscan.Fold(name)]; hidden {
			outputs[i] = d.Masked(outputs[i], visible)
		}
		if t.Stored.Columns[sqlscan.Fold(name)].Type.Name == "json" && slices.Contains(grouped, name) {
			outputs[i] = sqltext.F("{}::jsonb", outputs[i]) // PostgreSQL cannot group by json
		}
		outputs[i] = sqltext.F("{} AS {}", outputs[i], quoted)
	}
	return sqltext.List(outputs...)
}

// keepGroups adds a masked table's columns to a GROUP BY that has its key, and returns their names. They
// make no other groups, and the database cannot know that of a subquery as it does of a table.
func (s *Statement) keepGroups(u *use) (added []string) {
	if u.Scope == nil || u.Renamed || u.t.Keyless || !s.traits().GroupsByKey {
		return nil
	}
	ref := u.Scope.Items[u.Index].Ref
	grouped := func(name string) bool {
		return slices.ContainsFunc(u.Scope.GroupedBy, func(by sqlscan.Name) bool { return by.Table == name && (by.Schema == "" || by.Schema == ref) })
	}
	if slices.ContainsFunc(u.t.Key, func(c *model.Column) bool { return !grouped(c.Name) }) {
		return nil
	}
	wholeRow := slices.ContainsFunc(s.Parsed.Columns, func(c sqlscan.ColumnRef) bool {
		return c.Table == "" && c.Name == ref || c.Table == ref && c.Name == ""
	})
	if wholeRow {
		s.insert(u.Scope.GroupEnd, closesOutput, sqltext.F(", {}.* ", sqltext.Raw(u.Ref)))
	}
	for _, name := range u.t.Stored.Order {
		folded := sqlscan.Fold(name)
		named := slices.ContainsFunc(s.Parsed.Columns, func(c sqlscan.ColumnRef) bool { return c.Name == folded && (c.Table == "" || c.Table == ref) })
		if named || wholeRow || s.Parsed.Stars {
			added = append(added, name)
			s.insert(u.Scope.GroupEnd, closesOutput, sqltext.F(", {}.{} ", sqltext.Raw(u.Ref), sqltext.Raw(s.guard.Dialect.Quote(name))))
		}
	}
	return added
}

// pinned repeats what the statement says of a table's rows, for an index to find them behind a fence.
func pinned(rows compile.Rows) expr {
	if rows.Given == nil {
		return sqltext.True()
	}
	return check.Having(rows.Given).Among(rows.Alias)
}
