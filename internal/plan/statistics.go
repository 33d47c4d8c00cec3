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
	// Count tells how many rows of t meet each of the conditions, up to limit.
	Count(t *model.Table, conditions []tree.Node, limit int) ([]int, error)
	// Sample tells what share of the n rows with the lowest keys, and the n with the highest, meet a condition.
	Sample(t *model.Table, condition tree.Node, n int) (float64, error)
	// Estimate returns nil if the database does not tell what it expects of a query.
	Estimate(query sqltext.Expr) (*dialect.Estimate, error)
}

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
