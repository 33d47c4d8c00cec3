package compile

import (
	"slices"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// walks reports whether a decision on t can involve a walk through a tree.
func walks(t *model.Table) bool {
	return slices.ContainsFunc(t.Parents, func(l *model.Link) bool { return l.Loops() || walks(l.Parent) })
}

// rechecked is Holds for a row that PostgreSQL may test a second time, in the
// version that another transaction has just committed. Two forms would then judge
// the old version: a list of keys, and a correlated walk, whose rows are reused
// from the first test. The Hashed shape has neither, so it takes over.
func (c *Compiler) rechecked(t *model.Table, p policy.Permission, row Row) expr {
	version := c.env.Dialect.RowVersion()
	row.Rechecked = false
	usual := c.Holds(t, p, row)
	if version.Empty() || t.RunsGo() || usual.IsTrue() || usual.IsFalse() { // a write locks the rows of a Go check first
		return usual
	}
	if row.Shape == Keys {
		return sqltext.And(usual, c.Holds(t, p, Row{Alias: row.Alias, Rechecked: true}))
	}
	sound := c.discounted(c.Holds(t, p, Row{Alias: row.Alias, Shape: Hashed})) // it is seldom needed, but always charged
	if t.Stored.View {
		return sound
	}
	old := c.Alias()
	same := sqltext.And(equal(t.Key.Of(old), t.Key.Of(row.Alias)), sqltext.F("{}.{} = {}.{}", old, version, row.Alias, version))
	unchanged := c.discount(Row{expected: row.expected}, func() float64 { return plannedLookup }, func(Row) expr { return c.exists(t.As(old), same) })
	return sqltext.F("CASE WHEN {} THEN {} ELSE {} END", unchanged, usual, sound)
}
