package compile

import (
	"crypto/sha256"
	"errors"
	"slices"
	"strconv"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/decide"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// Measure reads all gauges in one statement. Each has a WITH entry, and the database runs only the counts and samples that are called for.
func (s statistics) Measure(gauges []plan.Gauge) ([]plan.Reading, error) {
	if _, remote := s.env.Dialect.(dialect.Remote); !remote {
		return s.measureEach(gauges)
	}
	name := func(i int) expr { return sqltext.Raw("rg_gauge_" + strconv.Itoa(i)) }
	entries, results := make([]expr, len(gauges)), make([]expr, len(gauges))
	for i, g := range gauges {
		var cheap []expr
		for _, j := range g.After {
			limit := sqltext.Int(gauges[j].Limit)
			cheap = append(cheap, sqltext.F("(SELECT counted < {} AND sampled < {} AND counted + sampled > -2 FROM {})", limit, limit, name(j)))
		}
		entries[i] = sqltext.F("{}(counted, sampled) AS MATERIALIZED ({})", name(i), s.gauge(g, sqltext.And(cheap...)))
		results[i] = sqltext.F("SELECT {}, counted, sampled FROM {}", sqltext.Int(i), name(i))
	}
	rows, err := s.send(sqltext.F("WITH {} {}", sqltext.List(entries...), sqltext.Join(" UNION ALL ", results...)))
	if err != nil {
		return nil, err
	}
	readings := make([]plan.Reading, len(gauges))
	for _, r := range rows {
		readings[r.Int(0)] = plan.Reading{Counted: float64(r.Int(1)), Sampled: float64(r.Int(2))}
	}
	return readings, nil
}

// measureEach is for a database within the process. One statement would save nothing there, and might pass its limits.
func (s statistics) measureEach(gauges []plan.Gauge) (readings []plan.Reading, _ error) {
	costly := func(i int) bool {
		most := max(readings[i].Counted, readings[i].Sampled)
		return most < 0 || most >= float64(gauges[i].Limit)
	}
	for _, g := range gauges {
		if slices.ContainsFunc(g.After, costly) {
			g.List = nil
		}
		res, err := s.db.Query(s.gauge(g, sqltext.True()))
		if err != nil {
			return nil, err
		}
		readings = append(readings, plan.Reading{Counted: float64(res.Rows[0].Int(0)), Sampled: float64(res.Rows[0].Int(1))})
	}
	return readings, nil
}

// gauge selects the two figures of a reading. It counts only where cheap holds.
func (s statistics) gauge(g plan.Gauge, cheap expr) expr {
	return sqltext.F("SELECT n, CASE WHEN n BETWEEN 0 AND {} THEN -1 ELSE {} END FROM (SELECT CASE WHEN {} THEN {} ELSE -1 END AS n{}) rg_count",
		sqltext.Int(g.Limit-1), s.sample(g), cheap, s.count(g), s.env.Dialect.Fence())
}

func (s statistics) count(g plan.Gauge) expr {
	if g.List == nil {
		return sqltext.Int(-1)
	}
	return s.env.Dialect.DiscountedValue(sqltext.F("(SELECT count(*) FROM ({} LIMIT {}) {})", s.renderer.List(g.Table, g.List), sqltext.Int(g.Limit), s.Alias()))
}

// sample takes the two ends of the key's order, which are often the oldest and the newest rows.
func (s statistics) sample(g plan.Gauge) expr {
	if g.Test == nil {
		return sqltext.Int(-1)
	}
	var ends []expr
	for _, direction := range []string{"", " DESC"} {
		end := s.Alias()
		key := g.Table.Key.Of(end)
		ends = append(ends, sqltext.F("SELECT * FROM (SELECT {} FROM {} ORDER BY {}{} LIMIT {}) {}",
			sqltext.List(key...), g.Table.As(end), key[0], sqltext.Raw(direction), sqltext.Int(g.Sample), s.Alias()))
	}
	row := s.Alias()
	return s.env.Dialect.DiscountedValue(sqltext.F("(SELECT coalesce(sum({}) * CAST({} AS bigint) / count(*), 0) FROM {} WHERE {})",
		sqltext.Flag(s.renderer.Test(g.Test, row)), sqltext.Val(int64(g.Rows)), g.Table.As(row), s.renderer.HasKeyIn(g.Table, row, ends...)))
}

func (s statistics) send(query expr) (rows []conn.Row, err error) {
	if s.scout != nil {
		return conn.Attempt(&s.db, func() ([]conn.Row, error) { return s.scout.send(query) })
	}
	res, err := s.db.Query(query)
	if err != nil {
		return nil, err
	}
	return res.Rows, nil
}

// scout plans a statement for a subject whose memberships are yet to be read. What it plans is thrown
// away. Its use is that the hints are made in the round trip that reads the memberships, and are at hand afterwards.
type scout struct {
	read func(query expr) (*Actor, []conn.Row, error)
	// found is the subject as read, and asked is set once that has been tried.
	found *Actor
	asked bool
}

var errScouted = errors.New("rowguard: a scout sends one statement")

// NewScout returns an actor that has only the given principals. In SQL it has those in list, which
// only read can make sense of. read returns the subject as it really is, and the rows of query if it was run.
func NewScout(s policy.Subject, given []policy.Principal, book *model.Book, list expr, read func(query expr) (*Actor, []conn.Row, error)) *Actor {
	a := &Actor{Actor: decide.NewActor(s, slices.Clone(given), book), list: list, rendered: render.NewSubject(list), scout: &scout{read: read}}
	a.digest = func() [sha256.Size]byte {
		if a.scout.found != nil {
			return a.scout.found.digest()
		}
		return digestOf(sqltext.Strings(a.Principals))
	}
	return a
}

func (s *scout) send(query expr) (rows []conn.Row, err error) {
	if s.asked {
		return nil, errScouted
	}
	s.asked = true
	if s.found, rows, err = s.read(query); err == nil && len(rows) == 0 {
		err = errScouted // the subject has too many principals for a query that was planned for few
	}
	return rows, err
}
