package plan

import (
	"crypto/sha256"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// MaxAge is how long a hint or a statistic is kept.
const MaxAge = 30 * time.Second

// hint is about how much of a table a subject can see, and by which ways. It holds
// sizes and never keys, so a stale one cannot show a row whose grant was revoked.
type hint struct {
	Size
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
	actor [sha256.Size]byte
	table *model.Table
	label string
}

// appendLabel writes what tells a condition from others on its table. Two that differ only in their values share a hint.
func appendLabel(label []byte, n tree.Node) []byte {
	switch n := n.(type) {
	case tree.Decision:
		if n.Permission != "" {
			return append(label, n.Permission...)
		}
	case tree.Parent:
		label = append(label, n.Name...)
	case tree.Compare:
		label = strconv.AppendInt(append(append(label, n.Column.Name...), n.Op...), int64(len(n.Values)), 10)
	case tree.Not:
		label = append(label, '!')
	}
	label = append(label, '(')
	tree.Each(n, func(part tree.Node) { label = appendLabel(label, part) })
	return append(label, ')')
}

// hint tells about how many rows of t meet n.
func (p *Planner) hint(t *model.Table, n tree.Node) (*hint, error) {
	lead, _ := tree.Lead(n)
	d, decided := lead.(tree.Decision)
	if !decided {
		d = anyOf(t, tree.Alternatives(n))
	}
	key := hintKey{p.Digest(), t, string(appendLabel(nil, d))}
	if h, ok := p.Memory.hints.Get(key); ok && time.Since(h.taken) < MaxAge {
		return h, nil
	}
	size, err := p.Statistics.Size(t)
	size.Rows = max(size.Rows, 1)
	h := &hint{Size: size, table: t, taken: time.Now()}
	if tree.Is(n, tree.True) {
		h.visible, h.ruled, h.vast, h.listing = h.Rows, h.Rows, true, h.Rows*costScan
	} else if err == nil {
		err = p.probe(h, d)
	}
	if err == nil {
		p.Memory.hints.Put(key, h)
	}
	return h, err
}

// probe fills a hint from those of the parents. Its work is bounded by about the
// square root of the table's size, which is where shapes break even.
func (p *Planner) probe(h *hint, d tree.Decision) error {
	t := h.table
	loops, own := d.Split()
	h.tree, h.searchable = len(loops) > 0, len(t.Key) == 1 && t.Key.Indexed() && len(loops) == 0
	gauges, err := p.gauges(h, own)
	if err == nil {
		err = p.measure(h, gauges)
	}
	if err != nil {
		return err
	}
	if t.InstanceLevel {
		h.granting = costStart + float64(p.Principals)*costSeek + h.granted*costList
	}
	h.visible, h.listing = h.ruled+h.granted, h.listing+h.granting+h.fetching(h.ruled)
	for _, from := range h.parents {
		h.visible += from.rows
		if h.listing += from.listing() + from.keys()*costSeek + h.fetching(from.rows) + from.rows*costList; !from.link.ChildColumns.Indexed() {
			h.listing += h.Rows * costScan
		}
	}
	if h.tree && (h.visible > 0 || h.vast) {
		err = p.measure(h, []gauge{{d, &h.visible, !h.vast, treeSample}})
		h.listing += h.visible * costLookup
	}
	h.visible = min(h.visible, h.Rows)
	return err
}

// The number of rows that are judged at each end of a table, when a source gives too many to count.
const (
	treeSample   = 8
	lookupSample = 48
	ruleSample   = 256
)

// gauge is a condition whose rows are to be counted.
type gauge struct {
	node tree.Node
	// rows gets the estimate. It may start as a lower bound.
	rows *float64
	// countable is set if the rows can be found cheaply. Otherwise a sample is judged.
	countable bool
	sample    int
}

// gauges lists those of a decision's own sources that can give anything.
func (p *Planner) gauges(h *hint, sources []tree.Node) (gauges []gauge, err error) {
	var onRow []tree.Node
	h.parents = make([]inheritance, 0, len(sources)) // the gauges point into it
	for _, source := range sources {
		switch lead, _ := tree.Lead(source); lead := lead.(type) {
		case tree.Granted:
			gauges = append(gauges, gauge{source, &h.granted, true, lookupSample})
		case tree.Parent:
			from, err := p.inherit(h, lead)
			if err != nil {
				return nil, err
			}
			above := from.hint
			g := gauge{source, &from.rows, !above.vast && lead.ChildColumns.Indexed(), lookupSample}
			if !g.countable {
				from.rows = h.Rows * min(above.visible/above.Rows, 0.5/lookupSample)
			}
			if above.tree {
				g.sample = treeSample
			}
			if above.visible > 0 || above.vast {
				gauges = append(gauges, g)
			}
		default:
			onRow = append(onRow, source)
		}
	}
	if len(onRow) > 0 {
		ruled := tree.Any(onRow...)
		if h.searchable = false; !indexed(ruled) {
			h.listing += h.Rows * costScan
		}
		gauges = append(gauges, gauge{ruled, &h.ruled, indexed(ruled), ruleSample})
	}
	return gauges, nil
}

func (p *Planner) inherit(h *hint, n tree.Parent) (*inheritance, error) {
	above, err := p.hint(n.Parent, n.Where)
	h.parents = append(h.parents, inheritance{link: n.Link, hint: above})
	h.searchable = h.searchable && len(n.ChildColumns) == 1 && n.ChildColumns.Indexed() && n.Reversible()
	if err == nil && h.searchable && n.Holder == model.OnChild {
		var each float64
		each, err = p.rowsPerValue(h.table, n.ChildColumns[0])
		h.coarse = h.coarse || each > h.Rows/300
	}
	return &h.parents[len(h.parents)-1], err
}

// indexed reports whether indexes can find the rows that meet a condition on their own columns.
func indexed(n tree.Node) bool {
	switch n := n.(type) {
	case tree.Rules:
		return indexed(*n.Where)
	case tree.And:
		return slices.ContainsFunc(n, indexed)
	case tree.Or:
		return !slices.ContainsFunc(n, func(part tree.Node) bool { return !indexed(part) })
	case tree.Compare:
		return n.Column.Indexed && !n.Column.Type.Foreign && n.Op != policy.OpNe && n.Op != policy.OpHasPrefix
	}
	return false
}

// measure counts what each gauge gives, up to a limit, and takes a sample of those that it could not count.
func (p *Planner) measure(h *hint, gauges []gauge) error {
	limit := int(max(6*math.Sqrt(h.Rows), 1000))
	var lists []tree.Node
	for _, g := range gauges {
		if g.countable {
			lists = append(lists, p.apply(g.node, choice{shape: Hashed, listed: true}))
		}
	}
	counts, err := p.Statistics.Count(h.table, lists, limit)
	if err != nil {
		return err
	}
	for _, g := range gauges {
		if g.countable {
			if *g.rows, counts = float64(counts[0]), counts[1:]; *g.rows < float64(limit) {
				continue
			}
			*g.rows *= 1.5
		}
		share := assumedShare // without an index, finding the rows of a sample would read the table
		if h.table.Key.Indexed() {
			if share, err = p.Statistics.Sample(h.table, p.apply(g.node, choice{}), g.sample); err != nil {
				return err
			}
		}
		*g.rows = min(max(*g.rows, share*h.Rows), h.Rows)
		h.vast = h.vast || *g.rows >= float64(limit)
	}
	return nil
}
