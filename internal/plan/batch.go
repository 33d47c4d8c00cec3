package plan

import (
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/tree"
)

// Batch plans several conditions that are each tested on the same n rows, and that share their lookups. It asks
// the database nothing. If a hint on the condition like is at hand, it lists those of the subject's grants that are few.
func (p *Planner) Batch(conditions []tree.Node, like tree.Node, rows Rows, n int) []tree.Node {
	shaped := func(condition tree.Node) tree.Node { return p.As(Correlated, condition, rows) }
	if h, known := p.Memory.hints.Get(p.keyOf(rows.Table, like)); known && !h.tree && !rows.Relates && !rows.RunsGo {
		c := choice{Rows: rows, shape: Mixed, mix: p.fewGrants(h, float64(n))}
		shaped = func(condition tree.Node) tree.Node { return p.apply(condition, c) }
	}
	planned := make([]tree.Node, len(conditions))
	for i, condition := range conditions {
		planned[i] = shaped(condition)
	}
	return planned
}

// fewGrants lists a table's grants where that is quicker than a lookup for each of n rows.
func (p *Planner) fewGrants(h *hint, n float64) *mix {
	m := &mix{above: map[*model.Link]*mix{}}
	m.listGrants = h.granting+h.granted*costSeek < n*(costLookup+float64(p.Principals)*costSeek)
	for _, from := range h.parents {
		if toOne(from.link) && !from.hint.tree && from.link.Parent.GrantsProve(p.Dialect) {
			m.above[from.link] = p.fewGrants(from.hint, n)
		}
	}
	return m
}
