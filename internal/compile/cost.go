package compile

import (
	"math"

	"github.com/rowguard/rowguard/internal/model"
)

// Costs in microseconds, as integration/bench finds them. Only their proportions matter.
const (
	costScan    = 0.1   // pass one row in a scan
	costProbe   = 0.04  // test one value against a hash
	costCompare = 0.005 // test one value against one element of an array
	costList    = 0.15  // put one key in a list
	costPage    = 0.6   // visit one page of a table out of order
	costSeek    = 1.2   // descend an index for one key
	costLookup  = 2     // run a subquery that does so
	costStart   = 15    // start a list
	costJIT     = 20000 // compile a statement to machine code
)

const (
	// assumedDepth is the number of ancestors that a row in a tree is taken to have.
	assumedDepth = 10
	// jitRows is the number of rows from which PostgreSQL finds lookups dear enough to compile.
	jitRows = 3000
	// usualResult is the number of rows that a statement is taken to return when its conditions say nothing.
	usualResult = 200
	// maxListed bounds a hash, which the database holds in memory whatever its size.
	maxListed = 2e6
	// maxCompared bounds an array that the planner might test element by element.
	maxCompared = 1000
	// exactPages is how many pages a bitmap scan tells apart in the default work_mem.
	// Beyond that it tests every row of a page against the arrays.
	exactPages = 40000
)

// cheapest shapes row for a statement that can match so many rows, and stops after wanted.
func (c *Compiler) cheapest(h *hint, row Row, matched, wanted float64) Row {
	// The rows to test for one that passes. A subject who sees none still gets a fraction.
	sparsity := h.rows / max(h.visible, 0.5)
	tested, planned := matched, matched
	if wanted > 0 {
		tested, planned = min(matched, wanted*sparsity), min(matched, 2*wanted)
	}
	m, cost := c.judging(h, tested, planned, row)
	cost += tested * costScan
	if row.Returned && !row.Whole && len(row.Pins) == 0 && wanted == 0 {
		// Lookups cost little beside returning rows, and long lists would swamp a short result.
		if guess := usualResult * sparsity; guess < min(tested, jitRows) {
			m, _ = c.judging(h, guess, guess, row)
		}
	}
	if row.Shape, row.mix = Mixed, m; m == nil {
		row.Shape = Hashed
	}
	if keys := h.listing + h.visible*(costSeek+costPage); keys < cost {
		cost, row.Shape, row.mix = keys, Keys, nil
	}
	if arrays := h.byArrays(row); arrays < cost {
		row.Shape, row.mix, row.stops = Arrays, nil, wanted > 0
	}
	return row
}

// fetching is the cost of reading n of the table's rows through an index.
func (h *hint) fetching(n float64) float64 { return min(n, h.pages)*costPage + n*costScan }

// byArrays is the cost of the Arrays shape. It is infinite where the planner may
// not be able to use an index for each source.
func (h *hint) byArrays(row Row) float64 {
	cost, elements := h.granting+h.granted*costSeek+h.fetching(h.visible), h.granted
	for _, from := range h.parents {
		cost += from.listing()
		elements += from.keys()
	}
	switch {
	case !h.searchable || elements > maxCompared && !row.Whole:
		return math.Inf(1)
	case h.coarse || min(h.visible, h.pages) > exactPages:
		return cost + h.rows*(costScan+elements*costCompare)
	}
	return cost
}

// judging returns the cheapest way to test n rows one by one, and its cost. The
// planner will expect planned rows. A nil mix stands for listing a whole tree.
func (c *Compiler) judging(h *hint, n, planned float64, row Row) (*mix, float64) {
	grant := costLookup + float64(len(c.Principals))*2*costCompare
	lookups := func(n, each float64) float64 {
		if planned > jitRows {
			return n*each + costJIT*min(planned/jitRows, 20)
		}
		return n * each
	}
	listing := func(n, keys, cost float64) float64 {
		if keys > maxListed {
			return math.Inf(1)
		}
		return min(n, 1) * (cost + keys*costList + n*costProbe)
	}
	m := &mix{}
	if h.tree {
		walks := n
		for _, l := range h.table.Parents {
			if named := row.named(l); l.Loops() && named != nil {
				walks = float64(len(named))
			}
		}
		up := lookups(walks, assumedDepth*(costLookup+grant)*float64(1+len(h.parents))) + (n-walks)*grant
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
			up, down := lookups(n, grant), listing(n, h.granted, h.granting)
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
		if up += parents * costLookup; plannedParents > jitRows {
			up += lookups(0, 0)
		}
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
