// Package plan gives a tree the shape in which the database should find it cheapest. The
// result selects the same rows, so a wrong choice costs time and nothing else. The package
// does not know what a permission is.
//
// survey.go finds out about how many rows each source gives, cost.go compares the shapes,
// apply.go rewrites the tree for the one chosen, and jit.go hides costs from PostgreSQL.
// join.go plans two joined tables together, and deep.go a few rows in a deep tree.
package plan

import (
	"cmp"
	"crypto/sha256"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/memo"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
)

// Shape is one of several forms of a whole decision.
type Shape int32

// The shapes.
const (
	// Correlated looks up grants and parents for each row. It suits few rows.
	Correlated Shape = iota
	// Hashed lists what the subject was granted once, and tests each row against that.
	Hashed
	// Arrays lists the same, and finds the rows through their indexes.
	Arrays
	// Keys lists the key of every permitted row. It suits a subject who sees few.
	Keys
	// Mixed is Correlated for some grants and parents, and Hashed for others.
	Mixed
)

// Shapes lists every shape.
func Shapes() []Shape { return []Shape{Correlated, Hashed, Arrays, Keys, Mixed} }

// String is the shape's name.
func (s Shape) String() string {
	return [...]string{"correlated", "hashed", "arrays", "keys", "mixed"}[s]
}

// looksUp reports whether the shape starts from the row, and not from the subject.
func (s Shape) looksUp() bool { return s == Correlated || s == Mixed }

// MaxGiven is the longest list of values that is worth putting in [Rows.Given].
const MaxGiven = 2000

// Rows is what a statement says about the rows that a condition is for.
type Rows struct {
	Table *model.Table
	// Given has the values to which the statement confines some columns, and Keys has the rows' keys if
	// it confines those. A plan may turn down a row that does not have them.
	Given map[*model.Column][]sqltext.Expr
	Keys  []conn.Row
	// Rechecked is set for rows that the database tests again if they change while the statement waits for them.
	Rechecked bool
	// RunsGo is set if the condition may have the answers of a Go check, which cover only the rows that lookups will reach.
	RunsGo bool
	// Relates is set if the condition may have a Has.
	Relates bool

	// The other fields only guide [Planner.Fastest]. Alone says that the statement has no join,
	// and Conditioned that it has conditions other than for soft deletion. Returned says that it
	// hands every matching row to the application, and OnlyTested that something else finds the rows.
	Alone, Conditioned, Returned, OnlyTested bool
	// Wanted is the number of rows after which the statement stops, or zero if it needs all.
	Wanted int
	// SortedBy is the column that leads the statement's order, or Leader the joined table that has it.
	SortedBy *model.Column
	Leader   *model.Table
	Part     Part
	// Statement gives the whole statement, unfiltered, for the database to estimate. It may be nil.
	Statement func() sqltext.Expr

	// inverse is set under a Not.
	inverse bool
}

// named returns the values to which the statement confines the parents along l, or nil.
func (r Rows) named(l *model.Link) []sqltext.Expr {
	if len(r.Given) == 0 || !l.Direct() || r.inverse {
		return nil
	}
	return r.Given[l.ChildColumns[0]]
}

// givenKeys is the number of keys that the statement gives, or zero.
func (r Rows) givenKeys() int {
	n := 1
	for _, column := range r.Table.Key {
		n = min(n*len(r.Given[column]), math.MaxInt32/MaxGiven)
	}
	return n
}

// NamesOne reports whether the statement gives one value for each column of the key.
func (r Rows) NamesOne() bool { return r.givenKeys() == 1 }

// whole reports whether the statement reads one table, and all of it.
func (r Rows) whole() bool { return r.Alone && !r.Conditioned }

// Memory is what all of one guard's planners share. Its zero value is ready.
type Memory struct {
	forced atomic.Int32
	hints  memo.Map[hintKey, *hint]
	// renewed is when a hint was last made again for its age.
	renewed atomic.Pointer[time.Time]
}

// Force makes every later filter take one shape, so that tests can hold each to the same results.
func (m *Memory) Force(s Shape) { m.forced.Store(int32(s) + 1) }

// ForgetHints drops what is known about subjects, so that a benchmark can time finding it out.
func (m *Memory) ForgetHints() { m.hints.Clear() }

// Planner plans the conditions of one subject.
type Planner struct {
	Memory     *Memory
	Dialect    dialect.Dialect
	Statistics Statistics
	// Principals is the number that the subject has. Digest is the same for subjects who have the same ones.
	Principals int
	Digest     func() [sha256.Size]byte
}

// As gives n one shape, without asking the database anything.
func (p *Planner) As(shape Shape, n tree.Node, rows Rows) tree.Node {
	if rows.Relates {
		n = bypassed(n)
	}
	c := unchosen(rows)
	if !rows.RunsGo {
		c.shape = shape
	}
	if c.shape == Mixed {
		c.mix, c.settled = alternating(rows.Table, true), true
	}
	if c.Alone {
		c.discounted, c.shortLists, c.load = c.shape == Mixed, true, cmp.Or(c.load, dialect.Heavy)
	}
	return p.apply(n, c)
}

// Fastest gives each decision that n demands the shape that should be fastest.
func (p *Planner) Fastest(n tree.Node, rows Rows) tree.Node {
	if forced := p.Memory.forced.Load(); forced > 0 {
		return p.As(rows.usable(Shape(forced-1)), n, rows)
	}
	if rows.Part.Starts {
		return p.starting(n, rows)
	}
	if rows.Relates {
		n, rows.Relates = bypassed(n), false
	}
	switch n := n.(type) {
	case tree.And:
		return tree.Map(n, func(part tree.Node) tree.Node { return p.Fastest(part, rows) })
	case tree.Not:
		if ways := tree.Alternatives(n.Of); tree.LedBy[tree.Parent](ways...) {
			return tree.Negate(p.fastest(anyOf(rows.Table, ways), rows.negated()))
		}
	case tree.Decision:
		if outside, d := gateOutside(n); len(outside) > 0 {
			return tree.All(p.Fastest(tree.All(outside...), rows), p.fastest(d, rows))
		}
		return p.fastest(n, rows)
	case tree.Or, tree.Parent:
		if ways := tree.Alternatives(n); tree.LedBy[tree.Parent](ways...) || tree.LedBy[tree.Decision](ways...) {
			return p.fastest(anyOf(rows.Table, ways), rows)
		}
	}
	return p.apply(n, unchosen(rows))
}

func (p *Planner) fastest(d tree.Decision, rows Rows) tree.Node {
	c, err := p.choose(d, rows)
	if err != nil {
		return tree.Failed{Err: err}
	}
	c.shape = rows.usable(c.shape)
	return p.apply(d, c)
}

// anyOf is a decision without a label, so that other conditions can be planned as one is.
func anyOf(t *model.Table, ways []tree.Node) tree.Decision {
	return tree.Decision{Table: t, Gate: tree.True, Sources: ways}
}

// gateOutside takes the denials out of a decision's gate. They then get shapes of their own, and an index
// can serve them even if the rest is hidden from the planner. A tree keeps them too, for a row's ancestors.
func gateOutside(d tree.Decision) (outside []tree.Node, rest tree.Decision) {
	if tree.Is(d.Gate, tree.True) {
		return nil, d
	}
	var inside []tree.Node
	isTree := slices.ContainsFunc(d.Sources, tree.IsLoop)
	for _, part := range tree.Conjuncts(d.Gate) {
		_, own := part.(tree.Rules)
		out := own || !isTree && !tree.Contains[tree.SQLCheck](part)
		if out {
			outside = append(outside, part)
		}
		if isTree || !out {
			inside = append(inside, part)
		}
	}
	d.Gate = tree.All(inside...)
	return outside, d
}

// negated is the same rows for a condition that is negated. No row may then be turned down unseen, and none can be found by it.
func (r Rows) negated() Rows {
	r.inverse, r.OnlyTested = true, true
	return r
}

// usable replaces the shapes that are for finding rows, where rows are only tested, and a list of keys where they have none.
func (r Rows) usable(s Shape) Shape {
	if r.OnlyTested && (s == Arrays || s == Keys) {
		return Hashed
	}
	if s == Keys && r.Table.Keyless {
		return Arrays
	}
	return s
}

// fewRows are judged by lookups, without finding out how much the subject sees.
const fewRows = 32

// unchosen is lookups, with all that can be said of the rows without statistics.
func unchosen(rows Rows) choice {
	c := choice{Rows: rows, expected: len(rows.Keys)}
	c.Alone = c.Alone && !c.Rechecked      // a second test of a row is known to be sound only for plain subqueries
	c.Rechecked = c.Rechecked && !c.RunsGo // a write locks the rows of a Go check first
	if n := rows.givenKeys(); n > 0 && n <= fewRows {
		if c.load = dialect.Light; c.Table.Key.Indexed() {
			c.expected = n
		}
	}
	return c
}

func (p *Planner) choose(d tree.Decision, rows Rows) (choice, error) {
	c, t := unchosen(rows), rows.Table
	unnamed := func(source tree.Node) bool {
		lead, _ := tree.Lead(source)
		if parent, ok := lead.(tree.Parent); ok {
			return c.named(parent.Link) == nil || len(c.named(parent.Link)) > fewRows
		}
		return tree.Contains[tree.Granted](source) || tree.Contains[tree.Parent](source)
	}
	if rows.RunsGo || !slices.ContainsFunc(d.Sources, unnamed) {
		return c, nil
	}
	if c.load == dialect.Light {
		return p.forFew(d, c)
	}
	matched, err := p.matched(rows)
	if err != nil || matched <= fewRows {
		if c.load = dialect.Light; matched > 0 { // an empty table may be one that the database takes to have thousands of rows
			c.expected = int(math.Ceil(matched))
		}
		return c, err
	}
	h, err := p.hint(t, d)
	if err == nil {
		err = p.cheapest(h, &c, matched)
		h.settle(d, &c)
	}
	return c, err
}

// matched estimates how many rows have the values that the statement gives.
func (p *Planner) matched(rows Rows) (float64, error) {
	if n := rows.givenKeys(); n > 0 {
		return float64(n), nil
	}
	size, err := p.Statistics.Size(rows.Table)
	n := size.Rows
	for column, values := range rows.Given {
		if err == nil && column.Indexed && n > fewRows {
			var each float64
			each, err = p.rowsPerValue(rows.Table, column)
			n = min(n, each*float64(len(values)))
		}
	}
	return n, err
}
