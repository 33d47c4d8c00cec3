package compile

import (
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// Overlay lists links that a statement has just made. A compiler that ignores
// them tells what the subject held before, although the write has already run.
type Overlay struct {
	// Parents are, for each link, the parent rows from which it is new.
	Parents map[*model.Link][]conn.Row
	// JoinRows are the new rows of each join table.
	JoinRows map[*model.Table][]conn.Row
}

// Without returns a compiler for which the overlay's links do not exist. It
// must be used with the Correlated shape, and with scopes of its own.
func (c *Compiler) Without(o *Overlay) *Compiler {
	derived := *c
	derived.without = o
	return &derived
}

// edge holds when the rows called parent and child are linked by l. via is what
// must be added to a FROM list for that: nothing, or a comma and the join table.
func (c *Compiler) edge(l *model.Link, parent, child expr) (via, where expr) {
	d := c.env.Dialect
	if l.Holder == model.InJoin {
		j := c.Alias()
		via = sqltext.F(", {}", l.Via.As(j))
		where = sqltext.And(equal(l.ChildColumns.Of(child), l.ViaChild.Of(j)), equal(l.ParentColumns.Of(parent), l.ViaParent.Of(j)), l.Via.Live(j))
		if c.without != nil {
			where = sqltext.And(where, sqltext.Not(In(d, l.Via, j, c.without.JoinRows[l.Via])))
		}
	} else {
		where = sqltext.And(equal(l.ParentColumns.Of(parent), l.ChildColumns.Of(child)), tagged(l, model.OnChild, child), tagged(l, model.OnParent, parent))
	}
	if c.without != nil {
		where = sqltext.And(where, sqltext.Not(In(d, l.Parent, parent, c.without.Parents[l])))
	}
	return via, where
}

// tagged holds when a row that may be the holder of a polymorphic link is of that link's type.
func tagged(l *model.Link, holder model.Holder, alias expr) expr {
	if l.Tag == nil || l.Holder != holder {
		return sqltext.True()
	}
	return sqltext.F("{} = {}", l.Tag.Of(alias), sqltext.Val(l.TagValue))
}

// parents returns the live parents of row along l, as a new row and the FROM and WHERE that reach it.
func (c *Compiler) parents(l *model.Link, row Row) (parent Row, from, where expr) {
	parent = Row{Alias: c.Alias(), Scope: c.above(row.Scope, l)}
	via, linked := c.edge(l, parent.Alias, row.Alias)
	return parent, sqltext.F("{}{}", l.Parent.As(parent.Alias), via), sqltext.And(linked, l.Parent.Live(parent.Alias))
}

// byParent holds when a parent along l has p.
func (c *Compiler) byParent(l *model.Link, p policy.Permission, row Row) expr {
	if row.Shape != Correlated {
		return sqltext.And(tagged(l, model.OnChild, row.Alias), c.member(l.ChildColumns, row, c.passed(l, p)))
	}
	if values := row.Pins[l.ChildColumns[0]]; values != nil && pinnable(l) {
		// The statement names the parents, so each is judged once and not for every child.
		parent := Row{Alias: c.Alias(), Scope: c.above(row.Scope, l)}
		referenced := l.ParentColumns.Of(parent.Alias)
		named := sqltext.F("{} IN ({})", referenced[0], sqltext.List(values...))
		allowed := selecting(referenced, l.Parent.As(parent.Alias), sqltext.And(named, l.Parent.Live(parent.Alias), c.Holds(l.Parent, p, parent)))
		return sqltext.And(tagged(l, model.OnChild, row.Alias), c.member(l.ChildColumns, row, allowed))
	}
	parent, from, where := c.parents(l, row)
	return c.exists(from, sqltext.And(where, c.Holds(l.Parent, p, parent)))
}

// pinnable reports whether values compared with the child's column can as well be compared with the parent's.
func pinnable(l *model.Link) bool {
	return l.Holder == model.OnChild && len(l.ChildColumns) == 1 && l.ChildColumns[0].Type == l.ParentColumns[0].Type
}

// fromAncestor holds when the row, or one reached by going up through live rows
// that the gate lets by, gets p from somewhere else than its own entity. UNION
// ends cycles, and a cycle alone reaches no such row.
func (c *Compiler) fromAncestor(t *model.Table, p policy.Permission, row Row) expr {
	ancestor := Row{Alias: c.Alias(), Scope: c.lineage(row.Scope, t)}
	given := c.anyOf(t, p, ancestor, outside(t))
	if given.IsTrue() || given.IsFalse() {
		return given
	}
	up := c.Alias()
	start := sqltext.F("SELECT {}", sqltext.List(t.Key.Of(row.Alias)...))
	walk := c.walk(t, up, start, loops(t, p), true, func(alias expr) expr { return c.gate(t, p, Row{Alias: alias, Scope: ancestor.Scope}) })
	return sqltext.F("EXISTS ({} SELECT 1 FROM {} WHERE {})", walk, up,
		c.exists(t.As(ancestor.Alias), sqltext.And(SameKey(t, ancestor.Alias, up), given)))
}

// walk is a WITH clause that defines cte as the keys that start selects, and
// those of all live rows that pass and are reached from them, up or down the links.
func (c *Compiler) walk(t *model.Table, cte, start expr, links []*model.Link, upward bool, pass func(alias expr) expr) expr {
	steps := make([]dialect.Step, len(links))
	for i, l := range links {
		here, next := c.Alias(), c.Alias()
		parent, child := here, next
		if upward {
			parent, child = next, here
		}
		via, linked := c.edge(l, parent, child)
		steps[i] = dialect.Step{
			Select: sqltext.List(t.Key.Of(next)...),
			From:   sqltext.F("{}{}, {}", t.As(here), via, t.As(next)),
			Where:  sqltext.And(SameKey(t, here, cte), linked, t.Live(next), pass(next)),
		}
	}
	return sqltext.F("WITH RECURSIVE {}({}) AS ({} UNION {})", cte, sqltext.List(KeyColumns(t, expr{})...), start, c.env.Dialect.Recur(cte, steps))
}
