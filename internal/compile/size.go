package compile

import (
	"math"
	"time"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
)

// viewRows is the size that a view is taken to have.
const viewRows = 100000

// size is about how large a table is.
type size struct {
	rows, pages float64
	// each is the cost of reading a row to which an index leads, once its page is at hand.
	each float64
}

// fetching is the cost of reading n of the table's rows through an index. The more they are, the more share a page.
func (s size) fetching(n float64) float64 {
	pages := max(s.pages, 1)
	return pages*(1-math.Exp(-n/pages))*costPage + n*s.each
}

// statistic is a row of figures about a table or a column. It is the same for all subjects.
type statistic struct {
	figures conn.Row
	taken   time.Time
}

type statisticKey struct {
	table  string
	column string // empty for the whole table
}

func (c *Compiler) statistic(key statisticKey, query func() expr) (conn.Row, error) {
	if s, ok := c.env.statistics.get(key); ok && time.Since(s.taken) < hintAge {
		return s.figures, nil
	}
	res, err := c.query(query())
	if err != nil {
		return make(conn.Row, 3), err
	}
	c.env.statistics.put(key, statistic{res.Rows[0], time.Now()})
	return res.Rows[0], nil
}

func (c *Compiler) size(t *model.Table) (size, error) {
	if t.Stored != nil && t.Stored.View {
		return size{viewRows, viewRows, costScan}, nil
	}
	figures, err := c.statistic(statisticKey{table: t.Name}, func() expr { return c.env.Dialect.Size(t.Quoted) })
	return size{float64(figures.Int(0)), float64(figures.Int(1)), costScan + costPage*float64(figures.Int(2))/100}, err
}

func (c *Compiler) spread(t *model.Table, column *model.Column) (conn.Row, error) {
	return c.statistic(statisticKey{t.Name, column.Name}, func() expr { return c.env.Dialect.Spread(t.Quoted, column.Field.DBName) })
}

// rowsPerValue estimates how many rows share a value of an indexed column. Without
// statistics, a parent's children are its share of the table, and any other value's are all of it.
func (c *Compiler) rowsPerValue(t *model.Table, column *model.Column) (float64, error) {
	figures, err := c.spread(t, column)
	if each := figures.Int(0); err != nil || each > 0 {
		return float64(each), err
	}
	all, err := c.size(t)
	for _, l := range t.Parents {
		if err == nil && l.Holder == model.OnChild && l.ChildColumns[0] == column {
			parents, err := c.size(l.Parent)
			return all.rows / max(parents.rows, 1), err
		}
	}
	return all.rows, err
}

// scattered estimates the share of rows that cost a visit to another page, when
// the table is read in the order of an indexed column.
func (c *Compiler) scattered(t *model.Table, column *model.Column) (float64, error) {
	figures, err := c.spread(t, column)
	return float64(figures.Int(1)) / 100, err
}
