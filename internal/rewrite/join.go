package rewrite

import (
	"slices"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/policy"
)

// arrange finds a page of rows that are joined to their parents and narrowed by a condition on
// those, and has the two filters planned together. That changes only how long the statement takes.
func (s *Statement) arrange(uses []use) error {
	if len(uses) < 2 || len(uses) > maxJoined || !s.traits().WeighsJoins || s.exposure.any || s.Parsed.Kind != sqlscan.Select {
		return nil
	}
	plain := func(u use) bool {
		return u.Depth == 0 && u.Slot != nil && !u.Limit.Empty() && u.actor == nil && u.only == nil && !u.t.Observed
	}
	first := slices.IndexFunc(uses, func(u use) bool { return plain(u) && u.Sorted && u.t.Column(u.SortedBy) != nil })
	if first < 0 {
		return nil
	}
	child := &uses[first]
	for _, l := range child.t.Parents {
		i := slices.IndexFunc(uses, func(u use) bool {
			return l.Direct() && u.t == l.Parent && u.Source != child.Source && plain(u) && s.narrows(&u, child, l.ParentColumns)
		})
		if i >= 0 && l.ChildColumns.Indexed() {
			return s.arrangePair(child, &uses[i], l)
		}
	}
	return nil
}

func (s *Statement) arrangePair(child, parent *use, l *model.Link) error {
	session, err := s.sessionOf(nil)
	if err != nil {
		return nil //nolint:nilerr // filtering meets the same error
	}
	if slices.ContainsFunc([]*model.Table{child.t, parent.t}, func(t *model.Table) bool {
		return session.Catalog.Table(t.Name) != t || session.Customised(t) || len(session.Hides(t)) > 0
	}) || session.Unconditional(child.t, policy.Read) {
		return nil
	}
	side := func(u *use) plan.Side {
		rows := s.RowsOf(session, u.t, u.Source, s.aliasOf(u)).Rows
		rows.Wanted, rows.Relates = s.wanted(u.t, u.Source), session.Relates(u.t)
		return plan.Side{Rows: rows, Where: session.Allowed(u.t, policy.Read)}
	}
	children := side(child)
	children.Narrowed = s.narrows(child, parent, l.ChildColumns)
	child.part, parent.part, err = session.Arrange(children, side(parent))
	return err
}

// narrows reports whether the conditions of a join name a column of u, other than those that join it and that for soft deletion.
func (s *Statement) narrows(u, other *use, joining model.Columns) bool {
	return slices.ContainsFunc(slices.Concat(s.Parsed.ColumnsIn(u.Slot.Cond), s.Parsed.ColumnsIn(other.Slot.Cond)), func(c sqlscan.ColumnRef) bool {
		column := u.t.Column(c.Name)
		return (c.Table == "" || c.Table == sqlscan.Fold(u.Identity)) && column != nil && column != u.t.SoftDelete && !slices.Contains(joining, column)
	})
}
