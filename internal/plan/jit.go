package plan

import (
	"math"
	"slices"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/tree"
)

// PostgreSQL compiles a statement to machine code if the planner charges enough for it, which
// takes up to seconds. For lookups the charge is a product of guesses: the rows tested, and
// the parents of each at every level. Without statistics the guesses are far too high, so this
// file hides the charge unless it is sure to be low. Hiding takes a few microseconds.

// discount returns what shaped does, hidden from the planner if it may charge too much for n on the rows that it expects.
func discount(n tree.Node, c choice, shaped func(choice) tree.Node) tree.Node {
	if c.settled || c.shape != Correlated {
		return shaped(c)
	}
	if each := charge(n, c); each == 0 || c.expected > 0 && float64(c.expected)*each <= lowCharge {
		c.expected = 1 // whatever is looked up from here has been counted
		return shaped(c)
	}
	c.settled = true
	return tree.Discounted{Of: shaped(c)}
}

// charge is about the most that the planner charges for each row that is tested by lookups. It is
// infinite where that depends on statistics. A row's own rules and SQL check are left
// out, because an index may serve them only if the planner sees them.
func charge(n tree.Node, c choice) (each float64) {
	switch n := n.(type) {
	case tree.Granted, tree.Unchanged:
		return plannedLookup
	case tree.End:
		return plannedLookup + charge(n.Where, choice{})
	case tree.Parent:
		switch {
		case n.EvenDeleted, !tree.IsLoop(n) && c.known(n.Edge).Any():
			return 0 // known parents are judged once, with a charge of their own
		case tree.Contains[tree.SQLCheck](n.Where):
			return math.Inf(1)
		case toOne(n.Link) && tree.IsLoop(n):
			return 0
		case toOne(n.Link):
			return plannedLookup + charge(n.Where, choice{})
		case n.Via == nil && n.ParentColumns.Indexed() && !tree.IsLoop(n) && charge(n.Where, choice{}) == 0:
			return plannedSearch // the search ends at the first row, and nothing is looked up from it
		}
		return math.Inf(1)
	}
	tree.Each(n, func(part tree.Node) { each += charge(part, c) })
	if d, _ := n.(tree.Decision); slices.ContainsFunc(d.Sources, tree.IsLoop) {
		return plannedWalk + assumedDepth*each
	}
	return each
}

// listCharge is about the most that the planner charges for listing the rows that meet a decision.
func listCharge(d tree.Decision) (total float64) {
	for _, source := range d.Sources {
		lead, _ := tree.Lead(source)
		if parent, ok := lead.(tree.Parent); ok {
			above, decided := parent.Where.(tree.Decision)
			if !decided {
				above = anyOf(parent.Parent, tree.Alternatives(parent.Where))
			}
			if total += plannedList + listCharge(above); parent.Loops() || tree.Contains[tree.SQLCheck](parent.Where) {
				return math.Inf(1)
			}
		}
	}
	return total
}

// toOne reports whether the planner knows that a row has one parent along l, which an index finds.
func toOne(l *model.Link) bool {
	return l.Holder == model.OnChild && slices.Equal(l.ParentColumns, l.Parent.Key) && l.Parent.Key.Indexed()
}

// settle decides what to hide of a chosen shape, where the planner's charge may be far above the one that the choice reckoned with.
func (h *hint) settle(d tree.Decision, c *choice) {
	small, looksUp := h.Pages < assumedPages, c.shape == Mixed && c.mix.looksUp(h, c.Rows)
	switch {
	case small && h.table.SQLCheck != nil: // the check may have lookups of its own
		if c.discounted = true; c.shape != Mixed {
			c.shape = Hashed // no index can serve a hidden condition
		}
	case small && looksUp:
		c.discounted = true
	case c.Alone && looksUp && math.IsInf(charge(d, *c), 1): // in a join the planner needs the charge, to order the tables
		c.discounted = true
	}
	c.settled, c.shortLists = true, !c.discounted && h.listing < costJIT
}
