package compile

import (
	"slices"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// set is a union of SELECTs that start from the subject and not from a row. Nil is the empty set.
type set []expr

func selecting(columns []expr, from, where expr) set {
	if where.IsFalse() {
		return nil
	}
	return set{sqltext.F("SELECT {} FROM {} WHERE {}", sqltext.List(columns...), from, where)}
}

func (s set) query() expr { return sqltext.Join(" UNION ALL ", s...) }

// member holds when the row's columns are in s.
func (c *Compiler) member(columns model.Columns, row Row, s set) expr {
	switch d := c.env.Dialect; {
	case len(s) == 0:
		return sqltext.False()
	case row.Shape == Hashed || row.Shape.looksUp() || !columns.Indexed():
		return d.InHash(columns.Of(row.Alias), s.query(), row.load)
	case len(columns) == 1:
		return d.InArray(columns[0].Of(row.Alias), s.query())
	}
	return sqltext.F("{} IN ({})", sqltext.Tuple(columns.Of(row.Alias)...), s.query())
}

// among selects columns of the rows of t, called alias, that meet where and have the values in s.
func (c *Compiler) among(columns model.Columns, t *model.Table, alias, where expr, by model.Columns, s set) set {
	if len(s) == 0 || where.IsFalse() || !by.Indexed() {
		return selecting(columns.Of(alias), t.As(alias), sqltext.And(c.member(by, Row{Alias: alias}, s), where))
	}
	search := dialect.Step{Select: sqltext.List(columns.Of(alias)...), From: t.As(alias), Where: where}
	return set{c.env.Dialect.Among(search, by.Of(alias), ordered(by), s.query())}
}

// ordered reports whether the columns' types are sure to have an order.
func ordered(columns model.Columns) bool {
	return !slices.ContainsFunc(columns, func(c *model.Column) bool { return c.Type.Kind == dialect.Other || c.Type.Foreign })
}

// passed selects the values that the child columns of l have on the rows to which it passes p.
func (c *Compiler) passed(l *model.Link, p policy.Permission) set {
	parents := c.holders(l.Parent, p, l.ParentColumns, func(alias expr) expr { return tagged(l, model.OnParent, alias) })
	if l.Holder != model.InJoin {
		return parents
	}
	j := Row{Alias: c.Alias()}
	return c.among(l.ViaChild, l.Via, j.Alias, l.Via.Live(j.Alias), l.ViaParent, parents)
}

// holders selects columns of the live rows of t that meet also, and on which the actor has p.
func (c *Compiler) holders(t *model.Table, p policy.Permission, columns model.Columns, also func(alias expr) expr) set {
	row := Row{Alias: c.Alias(), Shape: Hashed}
	within := loops(t, p)
	if len(within) == 0 {
		return c.union(t, p, row, columns, t.Parents, sqltext.And(t.Live(row.Alias), also(row.Alias), c.gate(t, p, row)))
	}
	roots := c.union(t, p, row, t.Key, outside(t), sqltext.And(t.Live(row.Alias), c.gate(t, p, row)))
	if len(roots) == 0 {
		return nil
	}
	down := c.Alias()
	start := sqltext.F("SELECT * FROM ({}) {}", roots.query(), c.Alias())
	walk := c.walk(t, down, start, within, false, func(alias expr) expr { return c.gate(t, p, Row{Alias: alias}) })
	reached := set{sqltext.F("{} SELECT * FROM {}", walk, down)}
	if also(row.Alias).IsTrue() && slices.Equal(columns, t.Key) && !collates(t) {
		return reached
	}
	return c.among(columns, t, row.Alias, also(row.Alias), t.Key, reached)
}

// union has one SELECT for each source of p, so that each can use its own index.
func (c *Compiler) union(t *model.Table, p policy.Permission, row Row, columns model.Columns, links []*model.Link, also expr) set {
	meeting := func(cond expr) set { return selecting(columns.Of(row.Alias), t.As(row.Alias), sqltext.And(cond, also)) }
	s := meeting(c.byRule(t, p, row))
	if c.ruledAll(t, p) {
		return s
	}
	for _, l := range links {
		if l.Passes(p) {
			s = append(s, c.receivers(l, p, row.Alias, columns, also)...)
		}
	}
	granted := c.granted(t, p)
	if !also.IsTrue() || !slices.Equal(columns, t.Key) || !c.grantsProve(t) {
		granted = c.among(columns, t, row.Alias, also, t.Key, granted)
	}
	return slices.Concat(s, granted, meeting(c.byWidening(t, p, row)))
}

// receivers selects columns of the rows, called alias, that meet also and to which l passes p.
func (c *Compiler) receivers(l *model.Link, p policy.Permission, alias expr, columns model.Columns, also expr) set {
	if !reversible(l) {
		return selecting(columns.Of(alias), l.Child.As(alias), sqltext.And(c.byParent(l, p, Row{Alias: alias}), also))
	}
	return c.among(columns, l.Child, alias, sqltext.And(tagged(l, model.OnChild, alias), also), l.ChildColumns, c.passed(l, p))
}

// byKeys lists the keys of all permitted rows first, and fetches only those.
func (c *Compiler) byKeys(t *model.Table, p policy.Permission, row Row) expr {
	if c.ruledAll(t, p) {
		return c.gate(t, p, row)
	}
	inner := Row{Alias: c.Alias(), Shape: Hashed}
	keys := c.discountList(t, p, row, t.Key, c.union(t, p, inner, t.Key, t.Parents, sqltext.True()))
	return sqltext.And(c.member(t.Key, row, keys), c.gate(t, p, row))
}
