package compile

import (
	"math"
	"slices"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
)

// Costs in microseconds, as integration/bench finds them. Only their proportions matter.
const (
	costScan    = 0.1   // pass one row in a scan
	costProbe   = 0.035 // test one value against a hash
	costCompare = 0.005 // test one value against one element of an array
	costList    = 0.15  // put one key in a list
	costPage    = 1.8   // visit one page of a table out of order
	costSeek    = 1.2   // descend an index for one key
	costLookup  = 2     // run a subquery that does so
	costHide    = 0.4   // hide one row's lookups from the planner
	costStart   = 15    // start a list
	costAsk     = 300   // ask the planner about a statement
	costPlanned = 4     // do what the planner charges one unit for
	costJIT     = 20000 // compile a statement to machine code
)

const (
	// assumedDepth is the number of ancestors that a row in a tree is taken to have.
	assumedDepth = 10
	// assumedShare is the share of rows that a statement's own conditions are taken to keep, if the planner cannot tell.
	assumedShare = 0.1
	// plannedLookup is what PostgreSQL's planner charges for a lookup, and plannedWalk for a
	// walk up a tree. From jitAbove in all it compiles the statement, and from five times that it optimises the code.
	plannedLookup, plannedWalk = 9, 250
	jitAbove                   = 70000
	// usualResult is the number of rows that a statement is taken to return when its conditions say nothing.
	usualResult = 200
	// manyRows repay a larger hash table.
	manyRows = 1000
	// maxListed bounds a hash, which the database holds in memory whatever its size.
	maxListed = 2e6
	// maxCompared bounds an array that the planner might test element by element.
	maxCompared = 1000
	// exactPages is how many pages a bitmap scan tells apart in the default work_mem.
	// Beyond that it tests every row of a page against the arrays.
	exactPages = 40000
)

// cheapest shapes row for a statement that can match so many rows, and stops after wanted.
func (c *Compiler) cheapest(h *hint, row Row, matched, wanted float64) (Row, error) {
	// The rows to test for one that passes. A subject who sees none still gets a fraction.
	sparsity := h.rows / max(h.visible, 0.5)
	tested, planned := matched, matched
	if wanted > 0 {
		tested, planned = min(matched, wanted*sparsity), min(matched, 2*wanted)
	}
	m, cost, discounted := c.testing(h, row, tested, planned, matched)
	if row.Returned && !row.whole() && len(row.Pins) == 0 && wanted == 0 {
		// Lookups cost little beside returning rows, and long lists would swamp a short result.
		if guess := usualResult * sparsity; guess < tested {
			m, _, discounted = c.testing(h, row, guess, min(planned, guess), matched)
		}
	}
	keys, arrays := h.listing+h.visible*costSeek+h.fetching(h.visible), h.byArrays(row)
	if row.Leader != nil && tested < matched {
		// Starting from these rows means fetching and sorting all of the leader's that they join.
		leader, err := c.size(row.Leader)
		if err != nil {
			return row, err
		}
		joined := leader.fetching(h.visible * leader.rows / h.rows)
		keys, arrays, cost = keys+joined, arrays+joined, cost+tested*costSeek
	}
	scan, err := c.scanning(h, row, matched, tested, min(keys, arrays)-cost)
	if (row.Alone || row.Statement != nil) && tested > manyRows {
		row.load = dialect.Heavy
	}
	switch cost += scan; {
	case arrays < min(keys, cost):
		row.Shape, row.stops = Arrays, wanted > 0
	case keys < cost:
		row.Shape = Keys
	case m == nil:
		row.Shape = Hashed
	default:
		row.Shape, row.mix, row.discounted = Mixed, m, discounted
	}
	return row, err
}

// testing is [Compiler.judging] for a statement's own rows. With no join order to get
// wrong, lookups can be hidden from the planner, where it would charge them to all matched rows.
func (c *Compiler) testing(h *hint, row Row, n, planned, matched float64) (m *mix, cost float64, discounted bool) {
	if !row.Alone {
		m, cost = c.judging(h, n, planned, row)
		return m, cost, false
	}
	if m, cost = c.judging(h, n, 0, row); m == nil || matched*h.planned() <= jitAbove || !m.looksUp(h, row) {
		return m, cost, false
	}
	cost += n * costHide
	if listed, all := c.judging(h, n, math.Inf(1), row); all < cost && (listed == nil || !listed.looksUp(h, row)) {
		return listed, all, false
	}
	return m, cost, true
}

// looksUp reports whether the mix runs a subquery for each row. Named parents are judged once.
func (m *mix) looksUp(h *hint, row Row) bool {
	return h.tree || h.table.InstanceLevel && !m.listGrants ||
		slices.ContainsFunc(h.parents, func(from inheritance) bool { return m.above[from.link] != nil && row.named(from.link) == nil })
}

// scanning is the cost of reading the matched rows in the statement's order, until
// tested of them have met its own conditions. A search that few rows meet may read
// them all, so the planner is asked if that decides whether the cost is below rival.
func (c *Compiler) scanning(h *hint, row Row, matched, tested, rival float64) (float64, error) {
	each := costScan
	if row.SortedBy != nil && tested < matched {
		scattered, err := c.scattered(h.table, row.SortedBy)
		if err != nil {
			return 0, err
		}
		each = h.each + scattered*costPage
	}
	best, worst := tested*each, matched*each
	switch {
	case !row.Conditioned || !row.Alone && row.SortedBy == nil:
		return best, nil
	case row.Statement != nil && best < rival && rival < worst:
		if rival < 1.25*best+costAsk {
			return worst, nil // too little to gain
		}
		kept, err := attempt(c, func() (*dialect.Estimate, error) { return c.env.Dialect.Estimate(c.db, row.Statement()) })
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
func (h *hint) byArrays(row Row) float64 {
	// An array is sorted first, which makes each descent of the index cheaper.
	cost, elements := h.granting+h.granted*costSeek/2+h.fetching(h.visible), h.granted
	for _, from := range h.parents {
		cost += from.listing()
		elements += from.keys()
	}
	switch {
	case !h.searchable || elements > maxCompared && !row.whole():
		return math.Inf(1)
	case h.coarse || min(h.visible, h.pages) > exactPages:
		return cost + h.rows*(costScan+elements*costCompare)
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
func (c *Compiler) judging(h *hint, n, planned float64, row Row) (*mix, float64) {
	grant := costLookup + float64(len(c.Principals))*2*costCompare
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
		return m.identified(h.table), up
	}
	total := 0.0
	// pass takes away the rows that a source has let through.
	pass := func(rows float64) { n *= max(1-rows/h.rows, 0.001) }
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
		above, up := c.judging(from.hint, parents, plannedParents, Row{})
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
	return m.identified(h.table), total
}
