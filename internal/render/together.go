package render

import (
	"slices"
	"strconv"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
)

// Together is [Renderer.Test] for several conditions on one row, such as one for each permission. They
// mostly ask different things of the same grants and parents, so each of those is looked up once:
//
//	LEFT JOIN LATERAL (SELECT max(<gives read>) AS f0, max(<gives update>) AS f1 FROM grants g WHERE g.key1 = row.id AND ...) rg_1 ON true
//
// lookups must follow the row in its FROM list. The dialect must have LATERAL.
func (r *Renderer) Together(nodes []tree.Node, row expr) (conds []expr, lookups expr) {
	at := &place{Renderer: r, row: row}
	for _, n := range nodes {
		conds = append(conds, at.test(n))
	}
	return conds, at.joined()
}

// place is a row, with the lookups that start from it.
type place struct {
	*Renderer
	row     expr
	lookups []*lookup
}

// lookup finds the parents along a link, or else the grants of a table that a key names. It tells which of its tests one of them meets.
type lookup struct {
	link  *model.Link
	table *model.Table
	key   model.Columns

	found             *place
	name, from, where expr
	tests             []expr
	// on is set if from lists all the subject's grants. They are then summed up once for each key, and joined to the row.
	on expr
	// single is set if there is at most one parent, which is then joined to the row as it is.
	single bool
}

func (p *place) test(n tree.Node) expr {
	each := func(parts []tree.Node) []expr {
		conds := make([]expr, len(parts))
		for i, part := range parts {
			conds[i] = p.test(part)
		}
		return conds
	}
	switch n := n.(type) {
	case tree.Const, tree.Rules, tree.Compare, tree.CompareColumns, tree.Deleted:
		return p.Test(n, p.row)
	case tree.And:
		return sqltext.And(each(n)...)
	case tree.Or:
		return sqltext.Or(each(n)...)
	case tree.Not:
		return sqltext.Not(p.test(n.Of))
	case tree.Discounted:
		if sharesAll(n.Of) {
			return p.test(n.Of) // the planner expects one row of each lookup, so there is no charge to hide
		}
	case tree.Decision:
		if loops, _ := n.Split(); len(loops) == 0 && n.Shape.Method == tree.LookUp {
			return sqltext.And(p.test(n.Gate), sqltext.Or(each(n.Sources)...))
		}
	case tree.Granted:
		l := p.grantsOf(n)
		return l.meets(Giving(p.Dialect, n.Table, n.Permission, l.found.row))
	case tree.Parent:
		if shared(n) {
			l := p.parentsOf(n.Edge)
			if l.single {
				return sqltext.And(sqltext.F("{} IS NOT NULL", n.Parent.Key[0].Of(l.found.row)), l.found.test(n.Where))
			}
			return l.meets(l.found.test(n.Where))
		}
	}
	return p.Test(n, p.row)
}

// shared reports whether the parents are few, so that it does not matter that a lookup reads them all.
func shared(n tree.Parent) bool {
	return n.Shape.Method == tree.LookUp && !n.Known.Any() && !n.EvenDeleted && n.Whole() && n.Holder == model.OnChild && slices.Equal(n.ParentColumns, n.Parent.Key)
}

// sharesAll reports whether n needs no subquery but shared lookups.
func sharesAll(n tree.Node) bool {
	switch n := n.(type) {
	case tree.Const, tree.Rules, tree.Compare, tree.CompareColumns, tree.Deleted, tree.And, tree.Or, tree.Not, tree.Discounted, tree.Decision, tree.Granted:
	case tree.Parent:
		if !shared(n) {
			return false
		}
	default:
		return false
	}
	all := true
	tree.Each(n, func(part tree.Node) { all = all && sharesAll(part) })
	return all
}

func (p *place) grantsOf(n tree.Granted) *lookup {
	if i := slices.IndexFunc(p.lookups, func(l *lookup) bool { return l.table == n.Table && slices.Equal(l.key, n.Key) }); i >= 0 {
		return p.lookups[i]
	}
	g, from, principal, _ := p.grants(n)
	if n.Shape.Method != tree.LookUp {
		search := dialect.Step{Select: sqltext.List(append(KeyColumns(n.Table, g), sqltext.F("{}.permission", g))...), From: from, Where: p.Unexpired(g)}
		all := p.Alias()
		l := p.add(&lookup{table: n.Table, key: n.Key}, all)
		l.from = sqltext.F("({}) {}", p.Dialect.Seek(search, principal, p.Subject.principals, n.Shape.Crowd == tree.Vast), all)
		l.on = Equal(KeyColumns(n.Table, l.name), n.Key.Of(p.row))
		return l
	}
	if n.Shape.Crowd > tree.Few {
		principal = p.Dialect.Unindexed(principal)
	}
	where := sqltext.And(Equal(KeyColumns(n.Table, g), n.Key.Of(p.row)), p.IsPrincipal(principal), p.Unexpired(g))
	return p.add(&lookup{table: n.Table, key: n.Key, from: from, where: where}, g)
}

func (p *place) parentsOf(e tree.Edge) *lookup {
	if i := slices.IndexFunc(p.lookups, func(l *lookup) bool { return l.link == e.Link }); i >= 0 {
		return p.lookups[i]
	}
	parent, from, where := p.Parents(e, p.row)
	return p.add(&lookup{link: e.Link, from: from, where: where, single: e.Parent.GrantsProve(p.Dialect)}, parent)
}

func (p *place) add(l *lookup, found expr) *lookup {
	l.found, l.name = &place{Renderer: p.Renderer, row: found}, p.Alias()
	p.lookups = append(p.lookups, l)
	return l
}

// meets holds when one of the rows that the lookup finds meets cond.
func (l *lookup) meets(cond expr) expr {
	if cond.IsFalse() || cond.Err() != nil {
		return cond
	}
	column := sqltext.Raw("f" + strconv.Itoa(len(l.tests)))
	l.tests = append(l.tests, sqltext.F("max({}) AS {}", sqltext.Flag(cond), column))
	return sqltext.F("({}.{} = 1)", l.name, column)
}

func (p *place) joined() expr {
	var b sqltext.Builder
	for _, l := range p.lookups {
		switch {
		case l.single:
			b.Add(sqltext.F(" LEFT JOIN {} ON {}{}", l.from, l.where, l.found.joined()))
		case len(l.tests) == 0:
		case l.on.Empty():
			b.Add(sqltext.F(" LEFT JOIN LATERAL (SELECT {} FROM {}{} WHERE {}) {} ON true", sqltext.List(l.tests...), l.from, l.found.joined(), l.where, l.name))
		default:
			keys := sqltext.List(KeyColumns(l.table, l.found.row)...)
			b.Add(sqltext.F(" LEFT JOIN (SELECT {}, {}{} FROM {} GROUP BY {}) {} ON {}", keys, sqltext.List(l.tests...), p.Dialect.Ample(), l.from, keys, l.name, l.on))
		}
	}
	return b.Expr()
}
