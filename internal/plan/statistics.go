package plan

import (
	"math"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
)

// Statistics is all that a planner asks of the database.
type Statistics interface {
	Size(t *model.Table) (Size, error)
	// Spread describes an indexed column.
	Spread(t *model.Table, column *model.Column) (Spread, error)
	// Depth is the number of ancestors that the row with the highest key has, as a sample of a tree's depth.
	Depth(t *model.Table, loops []tree.Edge) (float64, error)
	// Measure returns a reading for each gauge.
	Measure(gauges []Gauge) ([]Reading, error)
	Count(t Tally) (int64, error)
	// Estimate returns nil if the database does not tell what it expects of a query.
	Estimate(query sqltext.Expr) (*dialect.Estimate, error)
}

// Gauge asks about how many rows of a table meet a condition.
type Gauge struct {
	Table *model.Table
	// Rows is the size of the table.
	Rows float64
	// List, if it is not nil, is the condition in a shape for counting its rows up to Limit. They are counted only
	// if each of the earlier gauges in After has found fewer than its own limit, because listing them starts from all of those.
	List  tree.Node
	Limit int
	After []int
	// Test, if it is not nil, is the condition in a shape for lookups. Unless the count
	// was finished, it is tried on the Sample rows with the lowest keys, and those with the highest.
	Test   tree.Node
	Sample int
}

// Reading is the number of rows that a gauge has counted, and the number that its sample suggests. Each is negative if it was not taken.
type Reading struct{ Counted, Sampled float64 }

// Size is about how large a table is.
type Size struct {
	Rows, Pages float64
	// Remote is the share of a visit to a page that any row costs when an index leads to it.
	Remote float64
}

// Spread is about how a column's values lie in its table.
type Spread struct {
	// PerValue is the number of rows that share a value, or zero if that is unknown.
	PerValue float64
	// Scattered is the share of rows that cost a visit to another page, when the table is read in the column's order.
	Scattered float64
}

// each is the cost of reading a row to which an index leads, once its page is at hand.
func (s Size) each() float64 { return costScan + costPage*s.Remote }

// fetching is the cost of reading n of the table's rows through an index. The more they are, the more share a page.
func (s Size) fetching(n float64) float64 {
	pages := max(s.Pages, 1)
	return pages*(1-math.Exp(-n/pages))*costPage + n*s.each()
}

// rowsPerValue estimates how many rows share a value of an indexed column. Without
// statistics, a parent's children are its share of the table, and any other value's are all of it.
func (p *Planner) rowsPerValue(t *model.Table, column *model.Column) (float64, error) {
	spread, err := p.Statistics.Spread(t, column)
	if err != nil || spread.PerValue > 0 {
		return spread.PerValue, err
	}
	all, err := p.Statistics.Size(t)
	for _, l := range t.Parents {
		if err == nil && l.Holder == model.OnChild && l.ChildColumns[0] == column {
			parents, err := p.Statistics.Size(l.Parent)
			return all.Rows / max(parents.Rows, 1), err
		}
	}
	return all.Rows, err
}
