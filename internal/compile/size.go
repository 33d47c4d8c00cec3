package compile

import (
	"time"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// viewRows is the size that a view is taken to have.
const viewRows = 100000

// size is about how large a table is, or one value's share of it. It is the same for all subjects.
type size struct {
	rows, pages float64
	taken       time.Time
}

type sizeKey struct {
	table  string
	column string // empty for the whole table
}

func (c *Compiler) sized(key sizeKey, query func() expr) (size, error) {
	if s, ok := c.env.sizes.get(key); ok && time.Since(s.taken) < hintAge {
		return s, nil
	}
	res, err := c.query(query())
	if err != nil {
		return size{}, err
	}
	s := size{float64(res.Rows[0].Int(0)), float64(res.Rows[0].Int(1)), time.Now()}
	c.env.sizes.put(key, s)
	return s, nil
}

func (c *Compiler) size(t *model.Table) (size, error) {
	if t.Stored != nil && t.Stored.View {
		return size{rows: viewRows, pages: viewRows}, nil
	}
	return c.sized(sizeKey{table: t.Name}, func() expr { return c.env.Dialect.Size(t.Quoted) })
}

// rowsPerValue estimates how many rows share a value of an indexed column. Without
// statistics, a parent's children are its share of the table, and any other value's are all of it.
func (c *Compiler) rowsPerValue(t *model.Table, column *model.Column) (float64, error) {
	each, err := c.sized(sizeKey{t.Name, column.Name}, func() expr {
		return sqltext.F("SELECT {}, 0", c.env.Dialect.RowsPerValue(t.Quoted, column.Field.DBName))
	})
	if err != nil || each.rows > 0 {
		return each.rows, err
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
