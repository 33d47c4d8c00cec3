package compile

import (
	"math"
	"slices"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// PostgreSQL compiles a statement to machine code if the planner charges enough for it, which
// takes up to seconds. For lookups the charge is a product of guesses: the rows tested, and
// the parents of each at every level. Without statistics the guesses are far too high, so this
// file hides the charge unless it is sure to be low. Hiding takes a few microseconds.

const (
	// lowCharge is the most for one condition, of which a statement may have dozens.
	lowCharge = jitAbove / 20
	// plannedList is about what the planner charges for following one link from a list of parents, when it has no statistics.
	plannedList = lowCharge / 2
	// assumedPages is the least size that the planner gives a table that was never analysed.
	assumedPages = 10
)

// discount returns what write does, hidden from the planner if it may charge too much for
// the rows that it expects. each gives the most that it charges for one.
func (c *Compiler) discount(row Row, each func() float64, write func(Row) expr) expr {
	if row.settled || row.Shape != Correlated {
		return write(row)
	}
	if charge := each(); charge == 0 || row.expected > 0 && float64(row.expected)*charge <= lowCharge {
		row.expected = 1 // whatever is looked up from here has been counted
		return write(row)
	}
	row.settled = true
	return c.discounted(write(row))
}

// discounted hides the charge for cond, unless there is nothing to look up.
func (c *Compiler) discounted(cond expr) expr {
	if cond.IsTrue() || cond.IsFalse() {
		return cond
	}
	return c.env.Dialect.Discounted(cond)
}

// discountList hides the charge for s, which lists columns of the rows of t that have p, if that
// may be high although the list is short. A list of several columns cannot be hidden.
func (c *Compiler) discountList(t *model.Table, p policy.Permission, row Row, columns model.Columns, s set) set {
	if !row.shortLists || len(s) == 0 || len(columns) > 1 || listCharge(t, p) <= lowCharge {
		return s
	}
	return set{c.env.Dialect.DiscountedList(s.query())}
}

// listCharge is about the most that the planner charges for listing the rows of t that have p.
func listCharge(t *model.Table, p policy.Permission) (total float64) {
	for _, l := range t.Parents {
		switch {
		case !l.Passes(p):
		case l.Loops(), l.Parent.SQLCheck != nil:
			return math.Inf(1)
		default:
			total += plannedList + listCharge(l.Parent, p)
		}
	}
	return total
}

// charge is about the most that the planner charges for each row of t that is judged
// by lookups. It is infinite where that depends on statistics. A row's own rules and
// SQL check are left out, because an index may serve them only if the planner sees them.
func charge(t *model.Table, p policy.Permission, row Row) float64 {
	each := 0.0
	if t.InstanceLevel {
		each = plannedLookup
	}
	walks := false
	for _, l := range t.Parents {
		switch {
		case !l.Passes(p):
		case l.Loops() && row.named(l) == nil:
			if walks = true; !toOne(l) {
				return math.Inf(1)
			}
		default:
			each += chargeAlong(l, p, row)
		}
	}
	if walks {
		return plannedWalk + assumedDepth*each
	}
	return each
}

// chargeAlong is the part of [charge] that comes from the parents along l.
func chargeAlong(l *model.Link, p policy.Permission, row Row) float64 {
	switch {
	case row.knowsParents(l):
		return 0 // they are judged once, with a charge of their own
	case !toOne(l) || l.Parent.SQLCheck != nil:
		return math.Inf(1)
	}
	return plannedLookup + charge(l.Parent, p, Row{})
}

// toOne reports whether the planner knows that a row has one parent along l, which an index finds.
func toOne(l *model.Link) bool {
	return l.Holder == model.OnChild && slices.Equal(l.ParentColumns, l.Parent.Key) && l.Parent.Key.Indexed()
}

// settle decides what to hide of a chosen shape, where the planner's charge may be far above the one that the choice reckoned with.
func (h *hint) settle(p policy.Permission, row Row) Row {
	small, looksUp := h.pages < assumedPages, row.Shape == Mixed && row.mix.looksUp(h, row)
	switch {
	case small && h.table.SQLCheck != nil: // the check may have lookups of its own
		if row.discounted = true; row.Shape != Mixed {
			row.Shape = Hashed // no index can serve a hidden condition
		}
	case small && looksUp:
		row.discounted = true
	case row.Alone && looksUp && math.IsInf(charge(h.table, p, row), 1): // in a join the planner needs the charge, to order the tables
		row.discounted = true
	}
	row.settled, row.shortLists = true, !row.discounted && h.listing < costJIT
	return row
}
