package render

import (
	"slices"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
)

// Linked holds when the edge joins the rows called parent and child. via is what
// must be added to a FROM list for that: nothing, or a comma and the join table.
func (r *Renderer) Linked(e tree.Edge, parent, child expr) (via, where expr) {
	l, old := e.Link, sqltext.Not(In(r.Dialect, e.Parent, parent, e.NewParents))
	if l.Holder != model.InJoin {
		return via, sqltext.And(Equal(l.ParentColumns.Of(parent), l.ChildColumns.Of(child)), tagged(l, model.OnChild, child), tagged(l, model.OnParent, parent), old)
	}
	j := r.Alias()
	return sqltext.F(", {}", r.from(l.Via, j)), sqltext.And(
		Equal(l.ChildColumns.Of(child), l.ViaChild.Of(j)), Equal(l.ParentColumns.Of(parent), l.ViaParent.Of(j)),
		l.Via.Live(j), sqltext.Not(In(r.Dialect, l.Via, j, e.NewJoinRows)), old)
}

// tagged holds when a row that may be the holder of a polymorphic link is of that link's type.
func tagged(l *model.Link, holder model.Holder, alias expr) expr {
	if l.Tag == nil || l.Holder != holder {
		return sqltext.True()
	}
	return sqltext.F("{} = {}", l.Tag.Of(alias), sqltext.Val(l.TagValue))
}

// Parents returns a new alias for the live parents of a row, and the FROM and WHERE that reach them.
func (r *Renderer) Parents(e tree.Edge, row expr) (parent, from, where expr) {
	parent = r.Alias()
	via, linked := r.Linked(e, parent, row)
	return parent, sqltext.F("{}{}", r.from(e.Parent, parent), via), sqltext.And(linked, e.Parent.Live(parent))
}

func (r *Renderer) parent(n tree.Parent, row expr) expr {
	var parents list
	switch {
	case n.EvenDeleted:
		parent := r.Alias()
		via, linked := r.Linked(n.Edge, parent, row)
		return r.exists(sqltext.F("{}{}", r.from(n.Parent, parent), via), sqltext.And(linked, r.Test(n.Where, parent)))
	case n.Shape.Method != tree.LookUp:
		parents = r.passed(n)
	case n.Known.Any():
		parents = r.knownParents(n)
	default:
		parent, from, where := r.Parents(n.Edge, row)
		return r.exists(from, sqltext.And(where, r.Test(n.Where, parent)))
	}
	return sqltext.And(tagged(n.Link, model.OnChild, row), r.member(n.ChildColumns, row, n.Shape, parents))
}

// knownParents selects those of the known parents that meet the node's condition.
func (r *Renderer) knownParents(n tree.Parent) list {
	parent := r.Alias()
	referenced := n.ParentColumns.Of(parent)
	among := sqltext.F("{} IN ({})", referenced[0], sqltext.List(n.Known.Values...))
	if n.Known.Values == nil {
		child := r.Alias()
		among = r.Dialect.InArray(referenced[0],
			sqltext.F("SELECT {} FROM {} WHERE {}", n.ChildColumns[0].Of(child), n.Child.As(child), In(r.Dialect, n.Child, child, n.Known.Children)))
	}
	return selecting(referenced, r.from(n.Parent, parent), sqltext.And(among, n.Parent.Live(parent), r.Test(n.Where, parent)))
}

// fromAncestor holds when the row, or one reached by going up through live rows that meet
// the gate, meets one of its own sources. UNION ends cycles, and a cycle alone reaches no such row.
func (r *Renderer) fromAncestor(d tree.Decision, loops []tree.Edge, own []tree.Node, row expr) expr {
	var walk, given expr
	t, up := d.Table, r.Alias()
	if e := loops[0]; len(loops) == 1 && e.Whole() && e.Direct() && e.Tag == nil {
		walk = r.climb(e.Link, up, row, d.Gate)
	} else {
		walk = r.Walk(up, sqltext.F("SELECT {}", sqltext.List(t.Key.Of(row)...)), loops, true, d.Gate)
	}
	if g, ok := own[0].(tree.Granted); ok && len(own) == 1 && slices.Equal(g.Key, t.Key) && g.Table == t {
		given = r.grantOn(g, KeyColumns(t, up)) // the ancestors' own rows need not be read again
	} else {
		ancestor := r.Alias()
		given = r.exists(r.from(t, ancestor), sqltext.And(SameKey(t, ancestor, up), sqltext.Or(r.each(own, ancestor)...)))
	}
	return sqltext.F("EXISTS ({} SELECT 1 FROM {} WHERE {})", walk, up, given)
}

// climb is [Renderer.Walk] upward from one row, for a link that is one column of
// the child. The CTE carries that column, so each ancestor is read once.
func (r *Renderer) climb(l *model.Link, cte, row expr, gate tree.Node) expr {
	t, next := l.Child, r.Alias()
	carried := func(alias expr) expr { return sqltext.List(append(t.Key.Of(alias), l.ChildColumns[0].Of(alias))...) }
	step := dialect.Step{
		Select: carried(next),
		From:   r.from(t, next),
		Where:  sqltext.And(sqltext.F("{} = {}.above", l.ParentColumns[0].Of(next), cte), t.Live(next), r.Test(gate, next)),
	}
	return sqltext.F("WITH RECURSIVE {}({}, above) AS (SELECT {} UNION {})",
		cte, sqltext.List(KeyColumns(t, expr{})...), carried(row), r.Dialect.Recur(cte, []dialect.Step{step}))
}

// Walk is a WITH clause that defines cte as the keys that start selects, and those of
// all live rows that meet gate and are reached from them, up or down the loops.
func (r *Renderer) Walk(cte, start expr, loops []tree.Edge, upward bool, gate tree.Node) expr {
	t, steps := loops[0].Child, make([]dialect.Step, len(loops))
	for i, l := range loops {
		here, next := r.Alias(), r.Alias()
		parent, child := here, next
		if upward {
			parent, child = next, here
		}
		via, linked := r.Linked(l, parent, child)
		from := sqltext.F("{}{}, {}", r.from(t, here), via, r.from(t, next))
		linked = sqltext.And(SameKey(t, here, cte), linked)
		if !upward && l.Whole() && l.Direct() && slices.Equal(l.ParentColumns, t.Key) && ordered(t.Key) {
			// The child names the key that the CTE holds, so the parent need not be read.
			from, linked = r.from(t, next), sqltext.And(r.Dialect.Sought(l.ChildColumns[0].Of(next), KeyColumns(t, cte)[0]), tagged(l.Link, model.OnChild, next))
		}
		steps[i] = dialect.Step{Select: sqltext.List(t.Key.Of(next)...), From: from, Where: sqltext.And(linked, t.Live(next), r.Test(gate, next))}
	}
	return sqltext.F("WITH RECURSIVE {}({}) AS ({} UNION {})", cte, sqltext.List(KeyColumns(t, expr{})...), start, r.Dialect.Recur(cte, steps))
}
