package compile

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
)

// statistics answers a planner's questions from the database.
type statistics struct {
	*Compiler
	scout *scout
}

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
	depth  bool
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
	f, err := s.figures(figuresKey{table: t.Name, column: column.Name}, func() expr { return s.env.Dialect.Spread(t.Quoted, column.Field.DBName) })
	return plan.Spread{PerValue: float64(f.Int(0)), Scattered: float64(f.Int(1)) / 100}, err
}

// maxDepth is the most ancestors that are counted.
const maxDepth = 1000

func (s statistics) Depth(t *model.Table, loops []tree.Edge) (float64, error) {
	f, err := s.figures(figuresKey{table: t.Name, depth: true}, func() expr {
		row, up := s.Alias(), s.Alias()
		key := t.Key.Of(row)
		last := sqltext.F("SELECT * FROM (SELECT {} FROM {} ORDER BY {} DESC LIMIT 1) {}", sqltext.List(key...), t.As(row), key[0], s.Alias())
		return sqltext.F("{} SELECT count(*) FROM (SELECT 1 FROM {} LIMIT {}) {}", s.renderer.Walk(up, last, loops, true, tree.True), up, sqltext.Int(maxDepth), s.Alias())
	})
	return float64(f.Int(0)), err
}

func (s statistics) Count(t plan.Tally) (int64, error) {
	if s.scout != nil {
		return 0, errScouted
	}
	row := s.Alias()
	var conds []expr
	for _, column := range slices.SortedFunc(maps.Keys(t.Given), func(a, b *model.Column) int { return strings.Compare(a.Name, b.Name) }) {
		conds = append(conds, sqltext.F("{} IN ({})", column.Of(row), sqltext.List(t.Given[column]...)))
	}
	where := sqltext.And(append(conds, t.Table.Live(row), s.renderer.Condition(t.Table, t.Where, row))...)
	res, err := s.db.Query(sqltext.F("SELECT count(*) FROM (SELECT 1 FROM {} WHERE {} LIMIT {}) {}", t.Table.As(row), where, sqltext.Int(t.Limit), s.Alias()))
	if err != nil {
		return 0, err
	}
	return res.Rows[0].Int(0), nil
}

func (s statistics) Estimate(query expr) (*dialect.Estimate, error) {
	if s.scout != nil {
		return nil, errScouted
	}
	return conn.Attempt(&s.db, func() (*dialect.Estimate, error) { return s.env.Dialect.Estimate(s.db.Conn, query) })
}
