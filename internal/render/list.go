package render

import (
	"slices"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
)

// list is a union of SELECTs that start from the subject, and not from a row. Nil is the empty list.
type list []expr

func selecting(columns []expr, from, where expr) list {
	if where.IsFalse() {
		return nil
	}
	return list{sqltext.F("SELECT {} FROM {} WHERE {}", sqltext.List(columns...), from, where)}
}

func (s list) query() expr { return sqltext.Join(" UNION ALL ", s...) }

// member holds when the row's columns are in s.
func (r *Renderer) member(columns model.Columns, row expr, shape tree.Shape, s list) expr {
	if len(s) == 0 {
		return sqltext.False()
	}
	d, query := r.Dialect, s.query()
	if shape.Discounted && len(columns) == 1 { // a list of several columns cannot be hidden
		query = d.DiscountedList(query)
	}
	switch {
	case shape.Method != tree.Seek || !columns.Indexed():
		return d.InHash(columns.Of(row), query, shape.Load)
	case len(columns) == 1:
		return d.InArray(columns[0].Of(row), query)
	}
	return sqltext.F("{} IN ({})", sqltext.Tuple(columns.Of(row)...), query)
}

// HasKeyIn holds for the rows of t whose key one of the queries selects, and finds them by that key.
func (r *Renderer) HasKeyIn(t *model.Table, row expr, queries ...expr) expr {
	return r.member(t.Key, row, tree.Shape{Method: tree.Seek}, queries)
}

// among selects columns of the rows of t, called alias, that meet where and have the values in s.
func (r *Renderer) among(columns model.Columns, t *model.Table, alias, where expr, by model.Columns, s list) list {
	if len(s) == 0 || where.IsFalse() || !by.Indexed() {
		return selecting(columns.Of(alias), r.from(t, alias), sqltext.And(r.member(by, alias, tree.Shape{}, s), where))
	}
	search := dialect.Step{Select: sqltext.List(columns.Of(alias)...), From: r.from(t, alias), Where: where}
	return list{r.Dialect.Among(search, by.Of(alias), ordered(by), s.query())}
}

// ordered reports whether the columns' types are sure to have an order.
func ordered(columns model.Columns) bool {
	return !slices.ContainsFunc(columns, func(c *model.Column) bool { return c.Type.Kind == dialect.Other || c.Type.Foreign })
}

// passed selects the values that the link's child columns have on the rows that meet n.
func (r *Renderer) passed(n tree.Parent) list {
	row := r.Alias()
	parents := r.holders(n.Parent, n.Where, row, n.ParentColumns, tagged(n.Link, model.OnParent, row))
	if n.Holder != model.InJoin {
		return parents
	}
	j := r.Alias()
	return r.among(n.ViaChild, n.Via, j, n.Via.Live(j), n.ViaParent, parents)
}

// holders selects columns of the live rows of t, called row, that meet n and also.
func (r *Renderer) holders(t *model.Table, n tree.Node, row expr, columns model.Columns, also expr) list {
	lead, rest := tree.Lead(n)
	d, decided := lead.(tree.Decision)
	if ways := tree.Alternatives(n); !decided && tree.LedBy[tree.Parent](ways...) {
		d, rest, decided = tree.Decision{Gate: tree.True, Sources: ways}, tree.True, true
	}
	if !decided {
		return selecting(columns.Of(row), r.from(t, row), sqltext.And(t.Live(row), also, r.Test(n, row)))
	}
	also = sqltext.And(also, r.Test(rest, row))
	loops, own := d.Split()
	eligible := sqltext.And(t.Live(row), r.Test(d.Gate, row))
	if len(loops) == 0 {
		return r.union(t, own, row, columns, sqltext.And(eligible, also))
	}
	roots := r.union(t, own, row, t.Key, eligible)
	if len(roots) == 0 {
		return nil
	}
	down := r.Alias()
	walk := r.Walk(down, sqltext.F("SELECT * FROM ({}) {}", roots.query(), r.Alias()), loops, false, d.Gate)
	reached := list{sqltext.F("{} SELECT * FROM {}", walk, down)}
	if also.IsTrue() && slices.Equal(columns, t.Key) && !t.Collates() {
		return reached
	}
	return r.among(columns, t, row, also, t.Key, reached)
}

// union selects columns of the rows of t, called row, that meet also and one of the
// sources. Each source has a SELECT of its own, so that each can use its own index.
func (r *Renderer) union(t *model.Table, sources []tree.Node, row expr, columns model.Columns, also expr) (all list) {
	for _, source := range sources {
		g, isGrant := source.(tree.Granted)
		lead, rest := tree.Lead(source)
		p, _ := lead.(tree.Parent)
		switch isGrant = isGrant && g.Table == t && slices.Equal(g.Key, t.Key); {
		case isGrant && also.IsTrue() && slices.Equal(columns, t.Key) && t.GrantsProve(r.Dialect):
			all = append(all, r.grantedKeys(g)...)
		case isGrant:
			all = append(all, r.among(columns, t, row, also, t.Key, r.grantedKeys(g))...)
		case p.Shape.Method != tree.LookUp:
			all = append(all, r.among(columns, t, row, sqltext.And(tagged(p.Link, model.OnChild, row), r.Test(rest, row), also), p.ChildColumns, r.passed(p))...)
		default:
			all = append(all, selecting(columns.Of(row), r.from(t, row), sqltext.And(r.Test(source, row), also))...)
		}
	}
	return all
}

// List is a query with about one row for each row of t that meets n. It is for counting them.
func (r *Renderer) List(t *model.Table, n tree.Node) expr {
	var s list
	switch n := n.(type) {
	case tree.Granted:
		s = r.grantedKeys(n)
	case tree.Decision:
		s = r.holders(t, n, r.Alias(), t.Key, sqltext.True())
	case tree.Parent:
		s = r.union(t, []tree.Node{n}, r.Alias(), n.ChildColumns, sqltext.True())
	default:
		s = r.union(t, []tree.Node{n}, r.Alias(), t.Key, sqltext.True())
	}
	if len(s) == 0 {
		return sqltext.F("SELECT 1 WHERE {}", sqltext.False())
	}
	return s.query()
}
