package compile

import (
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/rowguard/rowguard/internal/check"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/memo"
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

// figures is a row of numbers about a table or a column.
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
	return recent(&s.env.figures, key, &s.db, query)
}

// recent returns the first row of a query, which is sent only if no recent answer is kept.
func recent[K comparable](kept *memo.Map[K, figures], key K, db *conn.Series, query func() expr) (conn.Row, error) {
	if f, ok := kept.Get(key); ok && time.Since(f.taken) < plan.MaxAge {
		return f.Row, nil
	}
	res, err := db.Query(query())
	if err != nil {
		return make(conn.Row, 3), err
	}
	kept.Put(key, figures{res.Rows[0], time.Now()})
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

// maxDepth is the most ancestors that are counted. A depth is measured for only one in each depthEvery
// statements that lack a recent one, so that a process with little to do sends nothing extra for a read by key.
const maxDepth, depthEvery = 1000, 32

func (s statistics) Depth(t *model.Table, loops []tree.Edge) (float64, error) {
	kept := figuresKey{table: t.Name, depth: true}
	if old, known := s.env.figures.Get(kept); time.Since(old.taken) >= plan.MaxAge && s.env.undated.Add(1)%depthEvery != 0 {
		if !known {
			return 0, nil
		}
		return float64(old.Int(0)), nil
	}
	f, err := s.figures(kept, func() expr {
		row, up := s.Alias(), s.Alias()
		key := t.Key.Of(row)
		last := sqltext.F("SELECT * FROM (SELECT {} FROM {} ORDER BY {} DESC LIMIT 1) {}", sqltext.List(key...), t.As(row), key[0], s.Alias())
		return sqltext.F("{} SELECT count(*) FROM (SELECT 1 FROM {} LIMIT {}) {}", s.renderer.Walk(up, last, loops, true, tree.True), up, sqltext.Int(maxDepth), s.Alias())
	})
	return float64(f.Int(0)), err
}

type tallyKey struct {
	actor, given [sha256.Size]byte
	table        string
}

// Count keeps its answer for a while, because the later pages of a list ask the same.
func (s statistics) Count(t plan.Tally) (int64, error) {
	if s.scout != nil {
		return 0, errScouted
	}
	row := sqltext.Raw("rg_counted")
	given := check.Having(t.Given).Among(row)
	text, args, err := given.Render(sqltext.Numbered)
	if err != nil {
		return 0, err
	}
	key := tallyKey{s.planner.Digest(), sha256.Sum256(fmt.Appendln(nil, text, args)), t.Table.Name}
	f, err := recent(&s.env.tallies, key, &s.db, func() expr {
		where := sqltext.And(given, t.Table.Live(row), s.renderer.Condition(t.Table, t.Where, row))
		return sqltext.F("SELECT count(*) FROM (SELECT 1 FROM {} WHERE {} LIMIT {}) {}", t.Table.As(row), where, sqltext.Int(t.Limit), s.Alias())
	})
	return f.Int(0), err
}

func (s statistics) Estimate(query expr) (*dialect.Estimate, error) {
	if s.scout != nil {
		return nil, errScouted
	}
	return conn.Attempt(&s.db, func() (*dialect.Estimate, error) { return s.env.Dialect.Estimate(s.db.Conn, query) })
}
