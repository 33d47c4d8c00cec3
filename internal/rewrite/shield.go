package rewrite

import (
	"slices"

	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// A shield keeps what can fail away from hidden rows. The condition
//
//	pages > 3 AND code::int = 7
//
// becomes
//
//	(pages > 3 AND CASE WHEN <filter> THEN (code::int = 7) END) AND <filter>
//
// The harmless part stays free to use an index. The filter is still there by
// itself, so which rows are returned never depends on a shield.

// shield edits the exposed parts of either the block whose source is alone, or all others.
func (s *Statement) shield(uses []use, alone bool) {
	x := &s.exposure
	if !slices.ContainsFunc(uses, func(u use) bool { return u.hides }) {
		return
	}
	due := func(term *sqlscan.Term) bool {
		items := term.Scope.Items
		return alone == (len(items) == 1 && items[0].Source != nil && items[0].Source.Alone)
	}
	for _, part := range x.parts {
		if guard := s.shieldOf(part); due(part.term) && !guard.IsTrue() {
			s.insert(part.Start, opensPart, sqltext.F(" CASE WHEN {} THEN (", guard))
			s.insert(part.End, closesPart, sqltext.Raw(") END "))
		}
	}
	for _, term := range x.probed {
		// A database may leave a constant unevaluated until some row, perhaps a hidden one,
		// gets as far as it. As a condition of its own it is evaluated before any row.
		for _, probe := range term.Probes {
			if due(term) && !term.Grouped {
				s.insert(term.End, closesTerm, sqltext.F(" AND (({}) IS NULL) IN (1=1, 1=0) ", s.original(probe)))
			}
		}
	}
	if !alone {
		s.fenceNested(uses)
	}
}

// shieldOf holds unless one of the rows that the part may meet is hidden.
func (s *Statement) shieldOf(part exposedPart) expr {
	if part.term.Grouped {
		return sqltext.Raw("count(*) >= 0") // with an aggregate in it, the term cannot be moved to the WHERE
	}
	var conds []expr
	for _, u := range part.uses {
		if !u.hides || u.shield.Empty() || u.shield.IsTrue() || !s.staysInPlace(u) {
			continue
		}
		key, shield := u.t.SomeColumn().Of(s.aliasOf(u)), u.shield
		if u.Scope.Items[u.Index].Nullable {
			shield = sqltext.Or(sqltext.F("{} IS NULL", key), shield)
		}
		conds = append(conds, shield, s.guard.Dialect.Last(key))
	}
	return sqltext.And(conds...)
}

// fenceNested keeps the database from merging a subquery into the query around it,
// where that would bring something that can fail next to the subquery's filter.
func (s *Statement) fenceNested(uses []use) {
	var hiding []int // the places of tables with hidden rows, in order
	for _, u := range uses {
		if u.hides {
			hiding = append(hiding, u.Table.Start)
		}
	}
	slices.Sort(hiding)
	for _, n := range s.Parsed.Nested {
		i, _ := slices.BinarySearch(hiding, n.Start)
		reads := i < len(hiding) && hiding[i] < n.End || n.ReadsCTE || n.Beside != nil
		switch {
		case !reads || !n.Fails && (!s.exposure.loose || n.IsSet):
		case n.IsCTE && n.Materialized.Empty():
			s.insert(n.Materialized.Start, closesQuery, sqltext.Raw(" MATERIALIZED "))
		case n.IsCTE:
			s.replace(n.Materialized, sqltext.Raw(" MATERIALIZED "))
		default:
			s.insert(n.Start, opensQuery, sqltext.Raw("SELECT * FROM ("))
			s.insert(n.End, closesQuery, sqltext.F(") rg_fenced{}", s.guard.Dialect.Fence()))
		}
	}
}
