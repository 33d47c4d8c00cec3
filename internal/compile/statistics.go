package compile

import (
	"time"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
)

// statistics answers a planner's questions from the database.
type statistics struct{ *Compiler }

// viewRows is the size that a view is taken to have.
const viewRows = 100000

// figures is a row of numbers about a table or a column. It is the same for all subjects.
type figures struct {
	conn.Row
	taken time.Time
}

type figuresKey struct {
	table  string
	column string // empty for the whole table
}

func (s statistics) figures(key figuresKey, query func() expr) (conn.Row, error) {
	if f, ok := s.env.figures.Get(key); ok && time.Since(f.taken) < plan.MaxAge {
		return f.Row, nil
	}
	res, err := s.db.Query(query())
	if err != nil {
		return make(conn.Row, 3), err
	}
	s.env.figures.Put(key, figures{res.Rows[0], time.Now()})
	return res.Rows[0], nil
}

func (s statistics) Size(t *model.Table) (plan.Size, error) {
	if t.Stored != nil && t.Stored.View {
		return plan.Size{Rows: viewRows, Pages: viewRows}, nil
	}
	f, err := s.figures(figuresKey{table: t.Name}, func() expr { return s.env.Dialect.Size(t.Quoted) })
	return plan.Size{Rows: float64(f.Int(0)), Pages: float64(f.Int(1)), Remote: float64(f.Int(2)) / 100}, err
}

func (s statistics) Spread(t *model.Table, column *model.Column) (plan.Spread, error) {
	f, err := s.figures(figuresKey{t.Name, column.Name}, func() expr { return s.env.Dialect.Spread(t.Quoted, column.Field.DBName) })
	return plan.Spread{PerValue: float64(f.Int(0)), Scattered: float64(f.Int(1)) / 100}, err
}

func (s statistics) Estimate(query expr) (*dialect.Estimate, error) {
	return conn.Attempt(&s.db, func() (*dialect.Estimate, error) { return s.env.Dialect.Estimate(s.db.Conn, query) })
}

func (s statistics) Count(t *model.Table, conditions []tree.Node, limit int) ([]int, error) {
	if len(conditions) == 0 {
		return nil, nil
	}
	columns := make([]expr, len(conditions))
	for i, n := range conditions {
		columns[i] = s.env.Dialect.DiscountedValue(sqltext.F("(SELECT count(*) FROM ({} LIMIT {}) {})", s.renderer.List(t, n), sqltext.Int(limit), s.Alias()))
	}
	res, err := s.db.Query(sqltext.F("SELECT {}", sqltext.List(columns...)))
	if err != nil {
		return nil, err
	}
	counts := make([]int, len(conditions))
	for i := range counts {
		counts[i] = int(res.Rows[0].Int(i))
	}
	return counts, nil
}

// Sample takes the two ends of the key's order, which are often the oldest and the newest rows.
func (s statistics) Sample(t *model.Table, condition tree.Node, n int) (float64, error) {
	var ends []expr
	for _, direction := range []string{"", " DESC"} {
		end := s.Alias()
		key := t.Key.Of(end)
		ends = append(ends, sqltext.F("SELECT * FROM (SELECT {} FROM {} ORDER BY {}{} LIMIT {}) {}",
			sqltext.List(key...), t.As(end), key[0], sqltext.Raw(direction), sqltext.Int(n), s.Alias()))
	}
	row := s.Alias()
	res, err := s.db.Query(sqltext.F("SELECT count(*), sum({}) FROM {} WHERE {}",
		sqltext.Flag(s.renderer.Test(condition, row)), t.As(row), s.renderer.HasKeyIn(t, row, ends...)))
	if err != nil {
		return 0, err
	}
	return float64(res.Rows[0].Int(1)) / float64(max(res.Rows[0].Int(0), 1)), nil
}
