package compile

import (
	"slices"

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
	parent = row.related(c.Alias(), c.above(row.Scope, l))
	via, linked := c.edge(l, parent.Alias, row.Alias)
	return parent, sqltext.F("{}{}", l.Parent.As(parent.Alias), via), sqltext.And(linked, l.Parent.Live(parent.Alias))
}

// byParent holds when a parent along l has p.
func (c *Compiler) byParent(l *model.Link, p policy.Permission, row Row) expr {
	return c.discount(row, func() float64 { return chargeAlong(l, p, row) }, func(row Row) expr { return c.inherited(l, p, row) })
}

func (c *Compiler) inherited(l *model.Link, p policy.Permission, row Row) expr {
	return c.reuse(l.Child, l, p, row, func(c *Compiler, row Row) expr {
		switch {
		case row.lists(l):
			return sqltext.And(tagged(l, model.OnChild, row.Alias), c.member(l.ChildColumns, row, c.discountList(l.Child, p, row, l.ChildColumns, c.passed(l, p))))
		case row.named(l) == nil && c.onlyGrants(l, p):
			if above := row.mixed().above[l]; above != nil && above.listGrants {
				return sqltext.And(tagged(l, model.OnChild, row.Alias), c.member(l.ChildColumns, row, c.granted(l.Parent, p)))
			}
			return sqltext.And(tagged(l, model.OnChild, row.Alias), c.grantOn(l.Parent, p, l.ChildColumns.Of(row.Alias)))
		}
		return c.someParent(l, row, func(parent Row) expr {
			if parent.mix = row.mixed().above[l]; parent.mix != nil {
				parent.Shape = Mixed
			}
			return c.Holds(l.Parent, p, parent)
		})
	})
}

// someParent holds when the row has a live parent along l for which test does.
func (c *Compiler) someParent(l *model.Link, row Row, test func(parent Row) expr) expr {
	values := row.named(l)
	if c.without != nil || !row.knowsParents(l) {
		parent, from, where := c.parents(l, row)
		return c.exists(from, sqltext.And(where, test(parent)))
	}
	// The parents are known, so each is judged once and not for every child.
	named := sqltext.List(values...)
	if values == nil {
		child := c.Alias()
		named = sqltext.F("SELECT {} FROM {} WHERE {}", l.ChildColumns[0].Of(child), l.Child.As(child), row.batch(child))
	}
	parent := Row{Alias: c.Alias(), Scope: c.above(row.Scope, l), expected: fewRows, settled: row.settled}
	referenced := l.ParentColumns.Of(parent.Alias)
	among := sqltext.F("{} IN ({})", referenced[0], named)
	if values == nil {
		among = c.env.Dialect.InArray(referenced[0], named)
	}
	allowed := selecting(referenced, l.Parent.As(parent.Alias), sqltext.And(among, l.Parent.Live(parent.Alias), test(parent)))
	return sqltext.And(tagged(l, model.OnChild, row.Alias), c.member(l.ChildColumns, Row{Alias: row.Alias}, allowed))
}

// onlyGrants reports whether a parent along l has p exactly when it has a grant
// for it, so that the parent's own table need not be read.
func (c *Compiler) onlyGrants(l *model.Link, p policy.Permission) bool {
	t := l.Parent
	return c.without == nil && pinnable(l) && slices.Equal(l.ParentColumns, t.Key) && c.grantsProve(t) && t.SoftDelete == nil &&
		c.impersonal(t, p) && !slices.ContainsFunc(t.Parents, func(above *model.Link) bool { return above.Passes(p) })
}

// named returns the values to which the statement confines the parents along l, or nil.
func (r Row) named(l *model.Link) []expr {
	if !pinnable(l) {
		return nil
	}
	return r.Pins[l.ChildColumns[0]]
}

// knowsParents reports whether the parents along l can be found without looking at each row.
func (r Row) knowsParents(l *model.Link) bool {
	return r.named(l) != nil || r.batch != nil && pinnable(l)
}

// pinnable reports whether values compared with the child's column can as well be compared with the parent's.
func pinnable(l *model.Link) bool {
	return l.Holder == model.OnChild && len(l.ChildColumns) == 1 && l.ChildColumns[0].Type == l.ParentColumns[0].Type && reversible(l)
}

// reversible reports whether l links the same rows whichever side of a comparison
// each is on. SQLite takes the collation from the left.
func reversible(l *model.Link) bool {
	return l.ChildColumns[0].Type.Kind == dialect.Int && len(l.ChildColumns) == 1 && l.Via == nil ||
		!collates(l.Parent) && !collates(l.Child) && !collates(l.Via)
}

func collates(t *model.Table) bool { return t != nil && t.Stored != nil && t.Stored.Collates }

// fromAncestor holds when the row, or one reached by going up through live rows
// that the gate lets by, gets p from somewhere else than its own entity. UNION
// ends cycles, and a cycle alone reaches no such row.
func (c *Compiler) fromAncestor(t *model.Table, p policy.Permission, row Row) expr {
	ancestor := row.related(c.Alias(), c.lineage(row.Scope, t))
	given := c.anyOf(t, p, ancestor, outside(t))
	if given.IsTrue() || given.IsFalse() {
		return given
	}
	up, links := c.Alias(), loops(t, p)
	pass := func(alias expr) expr { return c.gate(t, p, Row{Alias: alias}) }
	var walk expr
	if c.without == nil && len(links) == 1 && pinnable(links[0]) && links[0].Tag == nil {
		walk = c.climb(links[0], up, row.Alias, pass)
	} else {
		walk = c.walk(t, up, sqltext.F("SELECT {}", sqltext.List(t.Key.Of(row.Alias)...)), links, true, pass)
	}
	if t.InstanceLevel && c.impersonal(t, p) && !slices.ContainsFunc(outside(t), func(l *model.Link) bool { return l.Passes(p) }) {
		given = c.grantOn(t, p, KeyColumns(t, up))
	} else {
		given = c.exists(t.As(ancestor.Alias), sqltext.And(SameKey(t, ancestor.Alias, up), given))
	}
	return sqltext.F("EXISTS ({} SELECT 1 FROM {} WHERE {})", walk, up, given)
}

// climb is [Compiler.walk] upward from one row, for a link that is one column of
// the child. The CTE carries that column, so each ancestor is read once.
func (c *Compiler) climb(l *model.Link, cte, row expr, pass func(alias expr) expr) expr {
	t, next := l.Child, c.Alias()
	carried := func(alias expr) expr { return sqltext.List(append(t.Key.Of(alias), l.ChildColumns[0].Of(alias))...) }
	step := dialect.Step{
		Select: carried(next),
		From:   t.As(next),
		Where:  sqltext.And(sqltext.F("{} = {}.above", l.ParentColumns[0].Of(next), cte), t.Live(next), pass(next)),
	}
	return sqltext.F("WITH RECURSIVE {}({}, above) AS (SELECT {} UNION {})",
		cte, sqltext.List(KeyColumns(t, expr{})...), carried(row), c.env.Dialect.Recur(cte, []dialect.Step{step}))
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
		from := sqltext.F("{}{}, {}", t.As(here), via, t.As(next))
		linked = sqltext.And(SameKey(t, here, cte), linked)
		if !upward && c.without == nil && pinnable(l) && slices.Equal(l.ParentColumns, t.Key) && ordered(t.Key) {
			// The child names the key that the CTE holds, so the parent need not be read.
			from, linked = t.As(next), sqltext.And(c.env.Dialect.Sought(l.ChildColumns[0].Of(next), KeyColumns(t, cte)[0]), tagged(l, model.OnChild, next))
		}
		steps[i] = dialect.Step{Select: sqltext.List(t.Key.Of(next)...), From: from, Where: sqltext.And(linked, t.Live(next), pass(next))}
	}
	return sqltext.F("WITH RECURSIVE {}({}) AS ({} UNION {})", cte, sqltext.List(KeyColumns(t, expr{})...), start, c.env.Dialect.Recur(cte, steps))
}
