package compile

import (
	"math"
	"slices"

	"github.com/rowguard/rowguard/internal/dialect"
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
	// Mixed is Correlated for some grants and parents, and Hashed for others.
	// Only [Compiler.Choose] can say for which.
	Mixed
)

// Shapes lists every shape.
func Shapes() []Shape { return []Shape{Correlated, Hashed, Arrays, Keys, Mixed} }

// String is the shape's name.
func (s Shape) String() string {
	return [...]string{"correlated", "hashed", "arrays", "keys", "mixed"}[s]
}

// Force makes every later filter take one shape, so that tests can hold each to the same results.
func (e *Env) Force(s Shape) { e.forced.Store(int32(s) + 1) }

// mix says which parts of a Mixed filter are listed. The others are looked up.
type mix struct {
	listGrants, grantsFirst bool
	listed                  []*model.Link
	// above has the mix of parents that are looked up.
	above map[*model.Link]*mix
	// id is equal for equal mixes of one table.
	id string
}

func (m *mix) identified(t *model.Table) *mix {
	id := []byte{'('}
	if m.listGrants {
		id = append(id, 'G')
	}
	if m.grantsFirst {
		id = append(id, '1')
	}
	for _, l := range t.Parents {
		if id = append(id, ','); slices.Contains(m.listed, l) {
			id = append(id, 'L')
		} else if above := m.above[l]; above != nil {
			id = append(id, above.id...)
		}
	}
	m.id = string(append(id, ')'))
	return m
}

// alternating is the mix of a forced filter. It uses both forms as often as it can.
func alternating(t *model.Table, list bool) *mix {
	m := &mix{listGrants: list, grantsFirst: list, above: map[*model.Link]*mix{}}
	for _, l := range outside(t) {
		if list = !list; list {
			m.listed = append(m.listed, l)
		} else {
			m.above[l] = alternating(l.Parent, !m.listGrants)
		}
	}
	return m.identified(t)
}

// looksUp reports whether the shape starts from the row, and not from the subject.
func (s Shape) looksUp() bool { return s == Correlated || s == Mixed }

func (r Row) listsGrants() bool { return !r.Shape.looksUp() || r.mixed().listGrants }

func (r Row) lists(l *model.Link) bool {
	return reversible(l) && (!r.Shape.looksUp() || slices.Contains(r.mixed().listed, l))
}

func (r Row) mixed() mix {
	if r.Shape != Mixed || r.mix == nil {
		return mix{}
	}
	return *r.mix
}

// MaxPinned is the longest list of values that is worth giving as a pin.
const MaxPinned = 2000

// fewRows are judged by lookups, without finding out how much the subject sees.
const fewRows = 32

// Choose returns row with the shape that should be fastest for p. wanted is the
// number of rows after which the statement stops, or zero if it needs all.
func (c *Compiler) Choose(t *model.Table, p policy.Permission, row Row, wanted int) (Row, error) {
	row.Shape, row.mix, row.stops, row.discounted = Correlated, nil, false, false
	row.expected, row.settled, row.shortLists = 0, false, false
	if row.load = dialect.Usual; namesFew(t, row) {
		if row.load = dialect.Light; t.Key.Indexed() {
			row.expected = int(namedRows(t, row))
		}
	}
	row.Alone = row.Alone && !row.Rechecked // a second test of a row is known to be sound only for plain subqueries
	if forced := c.env.forced.Load(); forced > 0 {
		if row.Shape, row.stops = Shape(forced-1), wanted > 0; row.Shape == Mixed {
			row.mix, row.discounted = alternating(t, true), row.Alone
			row.settled = true
		}
		if row.shortLists = row.Alone; row.Alone && row.load == dialect.Usual {
			row.load = dialect.Heavy
		}
		return row, nil
	}
	if !t.Protected || t.RunsGo() || row.load == dialect.Light || !t.InstanceLevel && namesParents(t, row) || c.ruledAll(t, p) {
		return row, nil
	}
	matched, err := c.matched(t, row)
	if err != nil || matched <= fewRows {
		row.load = dialect.Light
		if matched > 0 { // an empty table may be one that the planner takes to have thousands of rows
			row.expected = int(math.Ceil(matched))
		}
		return row, err
	}
	h, err := c.hint(t, p)
	if err != nil {
		return row, err
	}
	row, err = c.cheapest(h, row, matched, float64(wanted))
	return h.settle(p, row), err
}

// namedRows is the number of keys that the statement gives, or zero.
func namedRows(t *model.Table, row Row) float64 {
	n := 1.0
	for _, column := range t.Key {
		n *= float64(len(row.Pins[column]))
	}
	return n
}

func namesFew(t *model.Table, row Row) bool {
	n := namedRows(t, row)
	return n > 0 && n <= fewRows
}

// namesParents reports whether the statement names a few parents along every link that t has.
func namesParents(t *model.Table, row Row) bool {
	return !slices.ContainsFunc(t.Parents, func(l *model.Link) bool { return row.named(l) == nil || len(row.named(l)) > fewRows })
}

// matched estimates how many rows the statement's pins leave.
func (c *Compiler) matched(t *model.Table, row Row) (float64, error) {
	if n := namedRows(t, row); n > 0 {
		return n, nil
	}
	size, err := c.size(t)
	n := size.rows
	for column, values := range row.Pins {
		if err == nil && column.Indexed && n > fewRows {
			var each float64
			each, err = c.rowsPerValue(t, column)
			n = min(n, each*float64(len(values)))
		}
	}
	return n, err
}
