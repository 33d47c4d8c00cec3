package plan

import (
	"slices"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// choice is how the conditions on some rows are to be worked out.
type choice struct {
	Rows
	shape Shape
	mix   *mix
	load  dialect.Load
	// listed is set for a condition that is not tested on a given row, but read as a list of the rows that meet it.
	listed bool

	// expected is the number of rows that the database will expect, or zero if that is unknown.
	expected int
	// settled is set once it has been decided whether the database sees the cost of these rows' lookups.
	// discounted hides that cost, and shortLists hides that of lists which are quicker to make than JIT is.
	settled, discounted, shortLists bool
}

// mix says which parts of a Mixed decision are listed. The others are looked up.
type mix struct {
	listGrants, grantsFirst bool
	listed                  []*model.Link
	// above has the mix of each parent that is looked up.
	above map[*model.Link]*mix
}

// alternating is the mix of a forced filter. It uses both forms as often as it can.
func alternating(t *model.Table, list bool) *mix {
	m := &mix{listGrants: list, grantsFirst: list, above: map[*model.Link]*mix{}}
	for _, l := range t.Parents {
		if l.Loops() {
			continue
		}
		if list = !list; list {
			m.listed = append(m.listed, l)
		} else {
			m.above[l] = alternating(l.Parent, !m.listGrants)
		}
	}
	return m
}

// parts is the mix, which is empty for any shape but Mixed.
func (c choice) parts() mix {
	if c.shape != Mixed || c.mix == nil {
		return mix{}
	}
	return *c.mix
}

// related is the choice for rows that are looked up from each of these.
func (c choice) related() choice { return choice{expected: c.expected, settled: c.settled} }

// known tells whether the parents along an edge can be found without looking at each row.
func (c choice) known(e tree.Edge) (k tree.Known) {
	if e.Whole() && e.Direct() {
		if k.Values = c.named(e.Link); k.Values == nil && len(c.Keys) > fewRows && !c.inverse {
			k.Children = c.Keys
		}
	}
	return k
}

// The numbers of principals above which a subject is a [tree.Many] and a [tree.Vast] crowd.
const manyPrincipals, vastPrincipals = 16, 64

// shapeOf is the shape for a node that is listed, or else looked up.
func (p *Planner) shapeOf(c choice, listed bool) tree.Shape {
	s := tree.Shape{Load: c.load}
	switch {
	case listed && (c.shape == Arrays || c.shape == Keys):
		s.Method = tree.Seek
	case listed:
		s.Method = tree.Hash
	}
	switch {
	case p.Principals > vastPrincipals:
		s.Crowd = tree.Vast
	case p.Principals > manyPrincipals:
		s.Crowd = tree.Many
	}
	return s
}

// apply returns n with a shape on each node.
func (p *Planner) apply(n tree.Node, c choice) tree.Node {
	switch n := n.(type) {
	case tree.Rules:
		n.Shape.Load = c.load
		return n
	case tree.Granted:
		return discount(n, c, func(c choice) tree.Node {
			n.Shape = p.shapeOf(c, !c.shape.looksUp() || c.parts().listGrants)
			return n
		})
	case tree.Parent:
		return discount(n, c, func(c choice) tree.Node { return p.parent(n, c) })
	case tree.End:
		return discount(n, choice{expected: c.expected}, func(c choice) tree.Node { n.Where = p.apply(n.Where, c); return n })
	case tree.Child:
		n.Where = p.apply(n.Where, choice{}) // a row can have any number
		return n
	case tree.Decision:
		return p.decision(n, c)
	case tree.Not:
		c.Rows = c.negated()
		c.shape = c.usable(c.shape)
	}
	c.listed = false
	return tree.Map(n, func(part tree.Node) tree.Node { return p.apply(part, c) })
}

func (p *Planner) parent(n tree.Parent, c choice) tree.Node {
	above, known := c.parts().above[n.Link], c.known(n.Edge)
	if n.EvenDeleted || tree.IsLoop(n) {
		return n
	}
	if n.Whole() && n.Reversible() && (!c.shape.looksUp() || slices.Contains(c.parts().listed, n.Link)) {
		n.Shape, n.Where = p.shapeOf(c, true), p.apply(n.Where, choice{shape: Hashed, listed: true})
		n.Shape.Discounted = c.shortLists
		return n
	}
	if g, ok := p.onlyGrants(n); ok && known.Values == nil {
		g.Key, g.Shape = n.ChildColumns, p.shapeOf(c, above != nil && above.listGrants)
		if n.Tag == nil {
			return g
		}
		return tree.All(tree.Compare{Column: n.Tag, Op: policy.OpEq, Values: []any{n.TagValue}}, g)
	}
	parents := c.related()
	if n.Known = known; known.Any() {
		parents.expected = fewRows
	}
	if above != nil {
		parents.shape, parents.mix = Mixed, above
	}
	n.Where = p.apply(n.Where, parents)
	return n
}

// onlyGrants returns the grant if nothing else is asked of the parent, whose own table then need not be read.
func (p *Planner) onlyGrants(n tree.Parent) (g tree.Granted, ok bool) {
	if d, _ := n.Where.(tree.Decision); len(d.Sources) == 1 && tree.Is(d.Gate, tree.True) {
		g, ok = d.Sources[0].(tree.Granted)
	}
	t := n.Parent
	return g, ok && n.Whole() && n.Direct() && slices.Equal(n.ParentColumns, t.Key) && t.GrantsProve(p.Dialect) && t.SoftDelete == nil
}

func (p *Planner) decision(d tree.Decision, c choice) tree.Node {
	if c.Rechecked && (c.shape == Keys || c.shape.looksUp() && tree.Contains[tree.Again](d)) {
		return p.recheck(d, c)
	}
	loops, _ := d.Split()
	walks := c.shape.looksUp() && slices.ContainsFunc(loops, func(e tree.Edge) bool { return c.named(e.Link) == nil })
	if len(loops) > 0 && !walks && !c.listed { // a list walks down the tree instead
		d = unrolled(d)
	}
	n := discount(d, c, func(c choice) tree.Node {
		c.shortLists = c.shortLists && listCharge(d) > lowCharge
		sources, further := c, c.related()
		if further.Rechecked = c.Rechecked; !c.shape.looksUp() {
			further.shape = Hashed
		}
		if walks {
			sources = further // they are tested on the row's ancestors, of which the statement says nothing
		} else if c.shape == Keys {
			sources, d.Shape = further, p.shapeOf(c, true)
			d.Shape.Discounted = c.shortLists
		}
		d.Gate, d.Sources = p.apply(d.Gate, further), p.sources(d.Sources, sources, further)
		if c.shape == Arrays && c.Wanted > 0 {
			// Or the database would read the table in the statement's order, hoping to fill the page early.
			return tree.And{d, tree.Rare{Table: d.Table}}
		}
		return d
	})
	if c.discounted {
		return tree.Discounted{Of: n}
	}
	return n
}

// sources plans a decision's sources, cheapest first. further is for one that has decisions of its own in it.
func (p *Planner) sources(sources []tree.Node, c, further choice) []tree.Node {
	rank := func(n tree.Node) int {
		if tree.LedBy[tree.Parent](n) {
			return 2
		}
		switch n.(type) {
		case tree.Rules:
			return 0
		case tree.Granted:
			if c.parts().grantsFirst {
				return 1
			}
			return 3
		}
		return 4
	}
	planned := slices.Clone(sources)
	slices.SortStableFunc(planned, func(a, b tree.Node) int { return rank(a) - rank(b) })
	for i, source := range planned {
		if rank(source) < 4 {
			planned[i] = p.apply(source, c)
		} else {
			planned[i] = p.apply(source, further)
		}
	}
	return planned
}

// unrolled takes the first step up a tree, so that a row's parent in it can be listed, or named by the statement, like any other.
func unrolled(d tree.Decision) tree.Decision {
	step := d
	step.Sources = slices.Clone(d.Sources)
	for i, source := range d.Sources {
		if parent, _ := source.(tree.Parent); tree.IsLoop(source) {
			parent.Where = d
			step.Sources[i] = parent
		}
	}
	return step
}

// recheck plans for a row that PostgreSQL may test a second time, in the version that another
// transaction has just committed. Two forms would then judge the old version: a list of keys, and a
// walk up from the row, whose results are reused from the first test. The Hashed shape has neither, so it takes over.
func (p *Planner) recheck(d tree.Decision, c choice) tree.Node {
	c.Rechecked = false
	usual := p.apply(d, c)
	if c.shape == Keys {
		return tree.And{usual, p.apply(d, choice{Rows: Rows{Rechecked: true}})}
	}
	sound := tree.Discounted{Of: p.apply(d, choice{shape: Hashed})} // it is seldom needed, but always charged for
	if d.Table.Stored.View {
		return sound
	}
	unchanged := tree.Unchanged{Table: d.Table}
	return tree.If{Cond: discount(unchanged, choice{expected: c.expected}, func(choice) tree.Node { return unchanged }), Then: usual, Else: sound}
}
