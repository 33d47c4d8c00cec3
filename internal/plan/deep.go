package plan

import (
	"slices"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/tree"
)

// deepTree is the depth from which it is worth finding out how much of a tree a subject sees, even for one row.
const deepTree = 2 * assumedDepth

// forFew revises the choice for rows that are named by key, if they are in a tree or hang from one.
// A walk up takes two lookups for each level, and a walk down one for each row that the subject sees.
func (p *Planner) forFew(d tree.Decision, c choice) (choice, error) {
	if c.Rechecked || c.inverse {
		return c, nil
	}
	if slices.ContainsFunc(d.Sources, tree.IsLoop) {
		down, err := p.walksDown(d)
		if down {
			c.shape, c.shortLists = Hashed, true
		}
		return c, err
	}
	for _, source := range d.Sources {
		parent, _ := source.(tree.Parent)
		if above, _ := parent.Where.(tree.Decision); slices.ContainsFunc(above.Sources, tree.IsLoop) {
			down, err := p.walksDown(above)
			if down {
				c.shape, c.mix, c.shortLists = Mixed, &mix{listed: []*model.Link{parent.Link}}, true
			}
			return c, err
		}
	}
	return c, nil
}

func (p *Planner) walksDown(d tree.Decision) (bool, error) {
	loops, _ := d.Split()
	if !d.Table.Key.Indexed() || slices.ContainsFunc(loops, func(e tree.Edge) bool { return !e.Whole() || !e.ChildColumns.Indexed() }) {
		return false, nil
	}
	depth, err := p.Statistics.Depth(d.Table, loops)
	if err != nil || depth < deepTree {
		return false, err
	}
	h, err := p.hint(d.Table, d)
	// The grant that a walk up ends at is no further away than the subject sees rows.
	return err == nil && !h.vast && h.listing < min(depth, h.visible)*2*costLookup, err
}
