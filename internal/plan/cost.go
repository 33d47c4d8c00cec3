package plan

import (
	"math"
	"slices"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
)

// cheapest makes the choice for a statement that can match so many rows.
func (p *Planner) cheapest(h *hint, chosen *choice, matched float64) error {
	if chosen.Part.Tested > 0 {
		p.onlyTested(h, chosen, matched)
		return nil
	}
	row, wanted := chosen.Rows, float64(chosen.Wanted)
	// The rows to test for one that passes. A subject who sees none still gets a fraction.
	sparsity := h.Rows / max(h.visible, 0.5)
	tested, planned := matched, matched
	if wanted > 0 {
		tested, planned = min(matched, wanted*sparsity), min(matched, 2*wanted)
	}
	if wanted > 0 && row.inverse { // most rows pass
		tested = planned
	}
	m, cost, discounted := p.testing(h, row, tested, planned, matched)
	if row.inverse {
		if chosen.shape = Hashed; m != nil {
			chosen.shape, chosen.mix, chosen.discounted = Mixed, m, discounted
		}
		return nil
	}
	if row.Returned && !row.whole() && len(row.Given) == 0 && wanted == 0 {
		// Lookups cost little beside returning rows, and long lists would swamp a short result.
		if guess := usualResult * sparsity; guess < tested {
			m, _, discounted = p.testing(h, row, guess, min(planned, guess), matched)
		}
	}
	keys, arrays := h.listing+h.visible*costSeek+h.fetching(h.visible), h.byArrays(row)
	if row.Leader != nil && tested < matched {
		// Starting from these rows means fetching and sorting all of the leader's that they join.
		leader, err := p.Statistics.Size(row.Leader)
		if err != nil {
			return err
		}
		joined := leader.fetching(h.visible * leader.Rows / h.Rows)
		keys, arrays, cost = keys+joined, arrays+joined, cost+tested*costSeek
	}
	scan, err := p.scanning(h, row, matched, tested, min(keys, arrays)-cost)
	if (row.Alone || row.Statement != nil) && tested > manyRows {
		chosen.load = dialect.Heavy
	}
	switch cost += scan; {
	case arrays < min(keys, cost):
		chosen.shape = Arrays
	case keys < cost:
		chosen.shape = Keys
	case m == nil:
		chosen.shape = Hashed
	default:
		chosen.shape, chosen.mix, chosen.discounted = Mixed, m, discounted
	}
	return err
}

// testing is [Planner.judging] for a statement's own rows. With no join order to get
// wrong, lookups can be hidden from the planner, where it would charge them to all matched rows.
func (p *Planner) testing(h *hint, row Rows, n, planned, matched float64) (m *mix, cost float64, discounted bool) {
	if !row.Alone {
		m, cost = p.judging(h, n, planned, row)
		return m, cost, false
	}
	if m, cost = p.judging(h, n, 0, row); m == nil || matched*h.planned() <= jitAbove || !m.looksUp(h, row) {
		return m, cost, false
	}
	cost += n * costHide
	if listed, all := p.judging(h, n, math.Inf(1), row); all < cost && (listed == nil || !listed.looksUp(h, row)) {
		return listed, all, false
	}
	return m, cost, true
}

// looksUp reports whether the mix runs a subquery for each row. Named parents are judged once.
func (m *mix) looksUp(h *hint, row Rows) bool {
	return h.tree || h.table.InstanceLevel && !m.listGrants ||
		slices.ContainsFunc(h.parents, func(from inheritance) bool { return m.above[from.link] != nil && row.named(from.link) == nil })
}

// scanning is the cost of reading the matched rows in the statement's order, until
// tested of them have met its own conditions. A search that few rows meet may read
// them all, so the planner is asked if that decides whether the cost is below rival.
func (p *Planner) scanning(h *hint, row Rows, matched, tested, rival float64) (float64, error) {
	each := costScan
	if row.SortedBy != nil && tested < matched {
		spread, err := p.Statistics.Spread(h.table, row.SortedBy)
		if err != nil {
			return 0, err
		}
		each = h.each() + spread.Scattered*costPage
	}
	best, worst := tested*each, matched*each
	switch {
	case !row.Conditioned || !row.Alone && row.SortedBy == nil:
		return best, nil
	case row.Statement != nil && best < rival && rival < worst:
		if rival < 1.25*best+costAsk {
			return worst, nil // too little to gain
		}
		kept, err := p.Statistics.Estimate(row.Statement())
		if err != nil {
			return 0, err
		}
		if kept != nil { // an index may find the rows sooner than a scan in order does
			return min(best*max(matched/max(kept.Rows, 1), 1), worst, kept.Cost*costPlanned), nil
		}
	}
	return min(best/assumedShare, worst), nil
}

// byArrays is the cost of the Arrays shape. It is infinite where the planner may
// not be able to use an index for each source.
func (h *hint) byArrays(row Rows) float64 {
	// An array is sorted first, which makes each descent of the index cheaper.
	cost, elements := h.granting+h.granted*costSeek/2+h.fetching(h.visible), h.granted
	for _, from := range h.parents {
		cost += from.listing()
		elements += from.keys()
	}
	switch {
	case !h.searchable || elements > maxCompared && !row.whole():
		return math.Inf(1)
	case h.coarse || min(h.visible, h.Pages) > exactPages:
		return cost + h.Rows*(costScan+elements*costCompare)
	}
	return cost
}

// planned is about what the planner charges for judging one row by lookups. It
// charges for all of them, however few rows will get as far as the later ones.
func (h *hint) planned() float64 {
	each := float64(plannedLookup)
	for _, from := range h.parents {
		each += plannedLookup + from.hint.planned()
	}
	if h.tree {
		return plannedWalk + assumedDepth*each
	}
	return each
}

// compiling is the cost of JIT for a statement to which the planner charges so much.
func compiling(planned float64) float64 {
	switch {
	case planned > 5*jitAbove:
		return 15 * costJIT
	case planned > jitAbove:
		return costJIT
	}
	return 0
}

// judging returns the cheapest way to test n rows one by one, and its cost. The
// planner will expect planned rows. A nil mix stands for listing a whole tree.
func (p *Planner) judging(h *hint, n, planned float64, row Rows) (*mix, float64) {
	grant := costLookup + float64(p.Principals)*2*costCompare
	listing := func(n, keys, cost float64) float64 {
		if keys > maxListed {
			return math.Inf(1)
		}
		return min(n, 1) * (cost + keys*costList + n*costProbe)
	}
	m := &mix{}
	if h.tree {
		walks, plannedWalks := n, planned
		for _, l := range h.table.Parents {
			if named := row.named(l); l.Loops() && named != nil {
				walks, plannedWalks = float64(len(named)), float64(len(named))
			}
		}
		up := walks*assumedDepth*(costLookup+grant)*float64(1+len(h.parents)) + (n-walks)*grant + compiling(plannedWalks*h.planned())
		if down := listing(n, h.visible, h.listing); down < up {
			return nil, down
		}
		return m, up
	}
	total := 0.0
	// pass takes away the rows that a source has let through.
	pass := func(rows float64) { n *= max(1-rows/h.Rows, 0.001) }
	grants := func() {
		if h.table.InstanceLevel {
			up, down := n*grant+compiling(planned*plannedLookup), listing(n, h.granted, h.granting)
			m.listGrants, total = down < up, total+min(up, down)
			pass(h.granted)
		}
	}
	pass(h.ruled)
	if m.grantsFirst = h.granted > h.visible-h.ruled-h.granted; m.grantsFirst {
		grants()
	}
	for _, from := range h.parents {
		parents, plannedParents := n, planned
		if named := row.named(from.link); named != nil {
			parents, plannedParents = float64(len(named)), float64(len(named))
		}
		above, up := p.judging(from.hint, parents, plannedParents, Rows{})
		up += parents*costLookup + compiling(plannedParents*(plannedLookup+from.hint.planned()))
		if down := listing(n, from.keys(), from.listing()); above == nil || down < up {
			m.listed, total = append(m.listed, from.link), total+min(up, down)
		} else {
			if m.above == nil {
				m.above = map[*model.Link]*mix{}
			}
			m.above[from.link], total = above, total+up
		}
		pass(from.rows)
	}
	if !m.grantsFirst {
		grants()
	}
	return m, total
}
