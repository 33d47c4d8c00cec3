package compile

import (
	"crypto/sha256"
	"math"
	"slices"
	"time"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

const hintAge = 30 * time.Second

// hint is about how much of a table a subject can see, and by which ways. It holds
// sizes and never keys, so a stale one cannot show a row whose grant was revoked.
type hint struct {
	size
	taken time.Time
	table *model.Table
	// visible rows come from rules, from the rows' own grants, from parents, and in a tree from each other.
	visible, ruled, granted float64
	parents                 []inheritance
	tree                    bool
	// vast is set if there were too many visible rows to count.
	vast bool
	// listing is the cost of listing the visible rows, and granting that of listing the grants.
	listing, granting float64
	// searchable is set if the Arrays shape has an index for each source. coarse is set
	// if a parent has so many of the rows that the planner may scan the table all the same.
	searchable, coarse bool
}

// inheritance is what comes along one link from another entity.
type inheritance struct {
	link *model.Link
	hint *hint // of the parent
	rows float64
}

// keys is the length of the list that a row is tested against.
func (i inheritance) keys() float64 {
	if i.link.Holder == model.InJoin {
		return i.rows
	}
	return i.hint.visible
}

// listing is the cost of making that list.
func (i inheritance) listing() float64 {
	if i.link.Holder == model.InJoin {
		return i.hint.listing + i.hint.visible*costSeek + i.rows*costList
	}
	return i.hint.listing
}

type hintKey struct {
	actor      [sha256.Size]byte
	table      *model.Table
	permission policy.Permission
}

// ForgetHints drops what is known about subjects, so that a benchmark can time finding it out.
func (e *Env) ForgetHints() { e.hints.clear() }

func (c *Compiler) hint(t *model.Table, p policy.Permission) (*hint, error) {
	if p == policy.FullControl {
		p = policy.Delete
	}
	key := hintKey{c.digest(), t, p}
	if h, ok := c.env.hints.get(key); ok && time.Since(h.taken) < hintAge {
		return h, nil
	}
	h, err := c.probe(t, p)
	if err == nil {
		c.env.hints.put(key, h)
	}
	return h, err
}

// probe makes a hint from those of the parents. Its work is bounded by about the
// square root of the table's size, which is where shapes break even.
func (c *Compiler) probe(t *model.Table, p policy.Permission) (h *hint, err error) {
	h = &hint{table: t, tree: len(loops(t, p)) > 0}
	if h.size, err = c.size(t); err != nil {
		return nil, err
	}
	h.rows, h.taken = max(h.rows, 1), time.Now()
	if c.ruledAll(t, p) {
		h.visible, h.ruled, h.vast, h.tree, h.listing = h.rows, h.rows, true, false, h.rows*costScan
		return h, nil
	}
	h.searchable = len(t.Key) == 1 && t.Key.Indexed() && !h.tree
	for _, l := range outside(t) {
		if l.Passes(p) {
			if err := c.inherit(h, l, p); err != nil {
				return nil, err
			}
		}
	}
	if err := c.survey(h, c.ways(h, p)); err != nil {
		return nil, err
	}
	if t.InstanceLevel {
		h.granting = costStart + float64(len(c.Principals))*costSeek + h.granted*costList
	}
	h.visible, h.listing = h.ruled+h.granted, h.listing+h.granting+h.fetching(h.ruled)
	for _, from := range h.parents {
		h.visible += from.rows
		if h.listing += from.listing() + from.keys()*costSeek + h.fetching(from.rows) + from.rows*costList; !from.link.ChildColumns.Indexed() {
			h.listing += h.rows * costScan
		}
	}
	if h.tree && (h.visible > 0 || h.vast) {
		all := way{rows: &h.visible, holds: func(row Row) expr { return c.Holds(t, p, row) }, sample: treeSample}
		if !h.vast {
			all.list = c.holders(t, p, t.Key, func(expr) expr { return sqltext.True() })
		}
		if err := c.survey(h, []way{all}); err != nil {
			return nil, err
		}
		h.listing += h.visible * costLookup
	}
	h.visible = min(h.visible, h.rows)
	return h, nil
}

func (c *Compiler) inherit(h *hint, l *model.Link, p policy.Permission) error {
	above, err := c.hint(l.Parent, p)
	if err != nil {
		return err
	}
	h.parents = append(h.parents, inheritance{link: l, hint: above})
	if h.searchable = h.searchable && len(l.ChildColumns) == 1 && l.ChildColumns.Indexed() && reversible(l); h.searchable && l.Holder == model.OnChild {
		var each float64
		each, err = c.rowsPerValue(h.table, l.ChildColumns[0])
		h.coarse = h.coarse || each > h.rows/300
	}
	return err
}

// The number of rows that are judged at each end of a table, when a way gives too many to count.
const (
	treeSample   = 8
	lookupSample = 48
	ruleSample   = 256
)

// way is one source of a permission, to be sized.
type way struct {
	// rows gets the estimate. It may start as a lower bound.
	rows *float64
	// list selects the rows that it gives. It is nil if they cannot be found cheaply.
	list   set
	holds  func(Row) expr
	sample int
}

// ways lists the sources of p that can give anything, except the table's own rows.
func (c *Compiler) ways(h *hint, p policy.Permission) []way {
	t := h.table
	var ways []way
	widened := func(row Row) expr { return c.widened(question{t, p, false}, row.Alias) }
	if widens := !widened(Row{Alias: c.Alias()}).IsFalse(); widens || len(c.giving(t, p)) > 0 {
		w := way{rows: &h.ruled, sample: ruleSample, holds: func(row Row) expr { return sqltext.Or(c.byRule(t, p, row), widened(row)) }}
		if h.searchable = false; widens || slices.ContainsFunc(c.giving(t, p), (*boundRule).scans) {
			h.listing += h.rows * costScan
		} else {
			row := Row{Alias: c.Alias()}
			w.list = selecting([]expr{sqltext.Int(1)}, t.As(row.Alias), w.holds(row))
		}
		ways = append(ways, w)
	}
	if t.InstanceLevel {
		ways = append(ways, way{&h.granted, c.granted(t, p), func(row Row) expr { return c.byGrant(t, p, row) }, lookupSample})
	}
	for i, from := range h.parents {
		w := way{rows: &h.parents[i].rows, holds: func(row Row) expr { return c.byParent(from.link, p, row) }, sample: lookupSample}
		switch {
		case from.hint.visible == 0 && from.hint.ruled == 0 && !from.hint.vast:
			continue
		case !from.hint.vast && from.link.ChildColumns.Indexed():
			w.list = c.receivers(from.link, p, c.Alias(), from.link.ChildColumns, sqltext.True())
		default:
			*w.rows = h.rows * min(from.hint.visible/from.hint.rows, 0.5/lookupSample)
		}
		if from.hint.tree {
			w.sample = treeSample
		}
		ways = append(ways, w)
	}
	return ways
}

// survey counts what each way gives, up to a limit, and samples the ways that it could not count.
func (c *Compiler) survey(h *hint, ways []way) error {
	limit := int(max(6*math.Sqrt(h.rows), 1000))
	var counts []expr
	for _, w := range ways {
		if w.list != nil {
			count := sqltext.F("(SELECT count(*) FROM ({} LIMIT {}) {})", w.list.query(), sqltext.Int(limit), c.Alias())
			counts = append(counts, c.env.Dialect.DiscountedValue(count))
		}
	}
	if len(counts) > 0 {
		res, err := c.query(sqltext.F("SELECT {}", sqltext.List(counts...)))
		if err != nil {
			return err
		}
		found := res.Rows[0]
		for i, w := range ways {
			if w.list != nil {
				if *w.rows = float64(found.Int(0)); *w.rows == float64(limit) {
					ways[i].list, *w.rows = nil, 1.5*float64(limit)
				}
				found = found[1:]
			}
		}
	}
	for _, w := range ways {
		if w.list != nil {
			continue
		}
		share, err := c.share(h.table, w)
		if err != nil {
			return err
		}
		*w.rows = min(max(*w.rows, share*h.rows), h.rows)
		h.vast = h.vast || *w.rows >= float64(limit)
	}
	return nil
}

// share judges the rows with the lowest and the highest keys, which are often the oldest and the newest.
func (c *Compiler) share(t *model.Table, w way) (float64, error) {
	if !t.Key.Indexed() {
		return 0.1, nil // finding them would read the table
	}
	var ends set
	for _, direction := range []string{"", " DESC"} {
		end := c.Alias()
		key := t.Key.Of(end)
		ends = append(ends, sqltext.F("SELECT * FROM (SELECT {} FROM {} ORDER BY {}{} LIMIT {}) {}",
			sqltext.List(key...), t.As(end), key[0], sqltext.Raw(direction), sqltext.Int(w.sample), c.Alias()))
	}
	row := Row{Alias: c.Alias()}
	res, err := c.query(sqltext.F("SELECT count(*), sum({}) FROM {} WHERE {}",
		sqltext.Flag(w.holds(row)), t.As(row.Alias), c.member(t.Key, Row{Alias: row.Alias, Shape: Keys}, ends)))
	if err != nil {
		return 0, err
	}
	return float64(res.Rows[0].Int(1)) / float64(max(res.Rows[0].Int(0), 1)), nil
}
