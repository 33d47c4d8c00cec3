package compile

import (
	"slices"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// Shape is one of several forms of a filter. All select the same rows, so a
// wrong choice costs time and nothing else.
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
)

// Shapes lists every shape.
func Shapes() []Shape { return []Shape{Correlated, Hashed, Arrays, Keys} }

// String is the shape's name.
func (s Shape) String() string { return [...]string{"correlated", "hashed", "arrays", "keys"}[s] }

// Force makes every later filter take one shape, so that tests can hold each to the same results.
func (e *Env) Force(s Shape) { e.forced.Store(int32(s) + 1) }

// MaxPinned is the longest list of values that is worth giving as a pin.
const MaxPinned = 2000

// Costs, in about microseconds, from which the cheapest shape is chosen.
const (
	costLookup  = 4.0  // judge one row by correlated lookups
	costScan    = 0.15 // read one row and test it against a hash
	costListed  = 0.3  // put one grant or parent in a set
	costFetched = 1.0  // fetch one row through an index
)

// Choose returns row with the shape that should be fastest for p. wanted is the
// number of rows after which the statement stops, or zero if it needs all.
func (c *Compiler) Choose(t *model.Table, p policy.Permission, row Row, wanted int) (Row, error) {
	if forced := c.env.forced.Load(); forced > 0 {
		row.Shape = Shape(forced - 1)
		return row, nil
	}
	row.Shape = Correlated
	if !t.Protected || t.RunsGo() || !t.InstanceLevel && len(t.Parents) == 0 || pinned(t, row) || c.Unconditional(t, p) {
		return row, nil
	}
	h, err := c.hint(t, p)
	if err == nil {
		row.Shape = h.cheapest(wanted)
	}
	return row, err
}

// pinned reports whether the statement names its rows, or their parents.
func pinned(t *model.Table, row Row) bool {
	isPinned := func(columns model.Columns) bool {
		return !slices.ContainsFunc(columns, func(c *model.Column) bool { return row.Pins[c] == nil })
	}
	return isPinned(t.Key) || slices.ContainsFunc(t.Parents, func(l *model.Link) bool { return isPinned(l.ChildColumns) })
}

func (h hint) cheapest(wanted int) Shape {
	scanned := h.rows
	if wanted > 0 && h.visible > 0 {
		scanned = min(h.rows, float64(wanted)*h.rows/h.visible)
	}
	costs := []float64{
		Correlated: scanned * costLookup,
		Hashed:     scanned*costScan + h.listed*costListed,
		Arrays:     h.visible*costFetched + h.listed*costListed,
		Keys:       2*h.visible*costFetched + h.listed*costListed,
	}
	if wanted > 0 || h.ruled {
		// The planner would test the arrays row by row, which is slower than any other shape.
		costs[Arrays] = costs[Keys] + 1
	}
	return Shape(slices.Index(costs, slices.Min(costs)))
}
