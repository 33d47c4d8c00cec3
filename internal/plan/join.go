package plan

import (
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
)

// Take the latest 50 documents, joined to their projects, in one organisation. Planned alone, the documents'
// filter knows nothing of the organisation. But the page has three ways to be filled: from the list of
// the subject's documents, from the projects that are left, or by reading the documents in order.
// Which is best depends on how many of the subject's projects are in that organisation.

// Side is one table of such a join, with its condition.
type Side struct {
	Rows
	Where tree.Node
	// Narrowed says that the statement has conditions on it, beside the join's own.
	Narrowed bool
}

// Part is what a table's condition does in a join. With the zero value it is planned as if it were alone.
type Part struct {
	// Starts says that the join is to start from these rows.
	Starts bool
	// Tested, if it is not zero, says that something else leads to so many rows, which are only tested.
	Tested float64
}

// Tally asks how many rows of a table, up to Limit, have the Given values and meet a planned condition.
type Tally struct {
	Table *model.Table
	Given map[*model.Column][]sqltext.Expr
	Where tree.Node
	Limit int
}

// Arrange gives each side its part in a page that is in the child's order, and whose parent is narrowed.
func (p *Planner) Arrange(child, parent Side) (ofChild, ofParent Part, err error) {
	if p.Memory.forced.Load() > 0 || child.Wanted == 0 || child.SortedBy == nil {
		return ofChild, ofParent, nil
	}
	j := join{Planner: p, child: child, parent: parent}
	if worthwhile, err := j.survey(); err != nil || !worthwhile {
		return ofChild, ofParent, err
	}
	if j.fromList() < costAsk {
		return ofChild, ofParent, nil // the subject sees so few that nothing could be gained
	}
	left, err := j.parentsLeft()
	switch fromParents, inOrder := j.fromParents(left), j.inOrder(left); {
	case err != nil, j.fromList() < min(fromParents, inOrder):
		return Part{}, Part{}, err
	case fromParents <= inOrder:
		return Part{Tested: max(j.reached(left), 1)}, Part{Starts: true}, nil
	}
	return Part{Tested: j.scanned(left)}, Part{Tested: max(min(j.matched, j.scanned(left)), 1)}, nil
}

// join is what is known of both sides.
type join struct {
	*Planner
	child, parent     Side
	children, parents *hint
	// matched is the number of parents that have the values which the statement gives, and each the cost of reading a child in order.
	matched, each float64
}

// survey returns false if the children are few, or are found by an index on values that the statement gives.
func (j *join) survey() (bool, error) {
	size, err := j.Statistics.Size(j.child.Table)
	if err != nil || size.Rows <= manyRows {
		return false, err
	}
	if n, err := j.Planner.matched(j.child.Rows); err != nil || n < size.Rows {
		return false, err
	}
	if j.children, err = j.hint(j.child.Table, j.child.Where); err != nil {
		return false, err
	}
	if j.parents, err = j.hint(j.parent.Table, j.parent.Where); err != nil {
		return false, err
	}
	if j.matched, err = j.Planner.matched(j.parent.Rows); err != nil {
		return false, err
	}
	spread, err := j.Statistics.Spread(j.child.Table, j.child.SortedBy)
	j.each = size.each() + spread.Scattered*costPage + 2*costProbe
	return err == nil, err
}

// parentsLeft is about how many of the subject's parents meet the statement's conditions. It asks the database only if that could pay.
func (j *join) parentsLeft() (float64, error) {
	most := min(j.parents.visible, j.matched)
	if safe := min(j.fromParents(most), j.fromList()); safe < 1.5*j.inOrder(most)+costAsk {
		return min(most, j.parents.visible*j.matched/j.parents.Rows), nil
	}
	if len(j.parent.Given) > 0 {
		rows := Rows{Table: j.parent.Table, Given: j.parent.Given, Relates: j.parent.Relates, Alone: true, Conditioned: true}
		n, err := j.Statistics.Count(Tally{j.parent.Table, rows.Given, j.Fastest(j.parent.Where, rows), MaxGiven})
		return float64(n), err
	}
	if j.child.Statement != nil {
		if kept, err := j.Statistics.Estimate(j.child.Statement()); err != nil {
			return 0, err
		} else if kept != nil {
			return most * min(kept.Rows/j.children.Rows, 1), nil
		}
	}
	return most * assumedShare, nil
}

// reached is the number of children that so many parents have.
func (j *join) reached(parents float64) float64 { return parents * j.children.Rows / j.parents.Rows }

// scanned is the number of children that are read in order before the page is full.
func (j *join) scanned(parents float64) float64 {
	passing := min(j.reached(parents), j.children.visible)
	if j.child.Narrowed {
		passing *= assumedShare
	}
	return j.children.Rows * min(float64(j.child.Wanted)/max(passing, 0.5), 1)
}

func (j *join) inOrder(parents float64) float64 { return j.scanned(parents) * j.each }

func (j *join) fromParents(parents float64) float64 {
	return parents*costSeek + j.children.fetching(j.reached(parents))
}

func (j *join) fromList() float64 {
	return j.children.listing + j.children.fetching(j.children.visible)
}

// starting plans n for all the rows that meet it, and has the database expect so few that it starts from them.
func (p *Planner) starting(n tree.Node, rows Rows) tree.Node {
	rows.Part, rows.Wanted, rows.Leader = Part{}, 0, nil
	return tree.All(p.Fastest(n, rows), tree.Rare{Table: rows.Table})
}

// onlyTested makes the choice for [Part.Tested]. The order of the join is settled, so lookups can be hidden from the planner.
func (p *Planner) onlyTested(h *hint, chosen *choice, matched float64) {
	row, n := chosen.Rows, chosen.Part.Tested
	row.Alone, chosen.shape = true, Hashed
	if m, _, discounted := p.testing(h, row, n, n, matched); m != nil {
		chosen.shape, chosen.mix, chosen.discounted = Mixed, m, discounted
	}
	if n > manyRows {
		chosen.load = dialect.Heavy
	}
}
