package plan

import (
	"math"
	"slices"
	"time"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// The number of rows that are judged at each end of a table, when a source gives too many to count.
const (
	treeSample   = 8
	lookupSample = 48
	ruleSample   = 256
)

// maxGauges is about the most that go into one statement. Beyond a few levels it is
// better to learn that a parent gives nothing, and not to ask about its children at all.
const maxGauges = 8

// survey makes a hint, and those of the parents that it rests on, with one question to the
// database. The work of each gauge is bounded by about the square root of its table's size, which is where shapes break even.
type survey struct {
	*Planner
	hints map[hintKey]*hint
	// gauges are yet to be read. The drafts wait for them, parents first.
	gauges []Gauge
	drafts []*draft
}

// draft is a hint whose figures are yet to be filled in.
type draft struct {
	*hint
	key hintKey
	// own has a dial for each source, and whole is for all the rows of a tree.
	own   []dial
	whole *dial
	// restsOn lists its gauges, and those of its parents that are drafts too.
	restsOn []int
}

// dial says where a gauge's reading goes.
type dial struct {
	gauge int
	rows  *float64
	// parent is that from which the rows come, if any.
	parent *hint
}

// hint tells about how many rows of t meet n.
func (p *Planner) hint(t *model.Table, n tree.Node) (*hint, error) {
	if h, ok := p.Memory.hints.Get(p.keyOf(t, n)); ok && !p.Memory.renews(h) {
		return h, nil
	}
	s := &survey{Planner: p, hints: map[hintKey]*hint{}}
	h, err := s.draft(t, n)
	if err == nil {
		err = s.read()
	}
	return h, err
}

// hint returns one that is known, or else a draft.
func (s *survey) hint(t *model.Table, n tree.Node) (*hint, error) {
	key := s.keyOf(t, n)
	if h := s.hints[key]; h != nil {
		return h, nil
	}
	if h, ok := s.Memory.hints.Get(key); ok && time.Since(h.taken) < MaxAge {
		return h, nil
	}
	return s.draft(t, n)
}

func (s *survey) draft(t *model.Table, n tree.Node) (*hint, error) {
	size, err := s.Statistics.Size(t)
	size.Rows = max(size.Rows, 1)
	h := &hint{Size: size, table: t, taken: time.Now()}
	if tree.Is(n, tree.True) {
		h.visible, h.ruled, h.vast, h.listing = h.Rows, h.Rows, true, h.Rows*costScan
		return h, err
	}
	decision := decisionOf(t, n)
	loops, own := decision.Split()
	h.tree, h.searchable = len(loops) > 0, len(t.Key) == 1 && t.Key.Indexed() && len(loops) == 0
	for _, source := range own {
		if lead, _ := tree.Lead(source); err == nil && tree.LedBy[tree.Parent](source) {
			err = s.inherit(h, lead.(tree.Parent))
		}
	}
	if err == nil && len(s.gauges) >= maxGauges {
		err = s.read()
	}
	if err != nil {
		return nil, err
	}
	d := &draft{hint: h, key: s.keyOf(t, n)}
	s.gaugeSources(d, own)
	if h.tree && len(d.own) > 0 {
		d.whole = new(s.gauge(d, decision, &h.visible, true, treeSample, d.restsOn))
	}
	s.hints[d.key], s.drafts = h, append(s.drafts, d)
	return h, nil
}

func (s *survey) inherit(h *hint, n tree.Parent) error {
	above, err := s.hint(n.Parent, n.Where)
	h.parents = append(h.parents, inheritance{link: n.Link, hint: above})
	h.searchable = h.searchable && len(n.ChildColumns) == 1 && n.ChildColumns.Indexed() && n.Reversible()
	if err == nil && h.searchable && n.Holder == model.OnChild {
		var each float64
		each, err = s.rowsPerValue(h.table, n.ChildColumns[0])
		h.coarse = h.coarse || each > h.Rows/300
	}
	return err
}

// gaugeSources adds a gauge for each of a decision's own sources that can give anything.
func (s *survey) gaugeSources(d *draft, sources []tree.Node) {
	var onRow []tree.Node
	parents := d.parents
	for _, source := range sources {
		switch lead, _ := tree.Lead(source); lead.(type) {
		case tree.Granted:
			d.own = append(d.own, s.gauge(d, source, &d.granted, true, lookupSample, nil))
		case tree.Parent:
			s.gaugeParent(d, source, &parents[0])
			parents = parents[1:]
		default:
			onRow = append(onRow, source)
		}
	}
	if len(onRow) > 0 {
		ruled := tree.Any(onRow...)
		if d.searchable = false; !indexed(ruled) {
			d.listing += d.Rows * costScan
		}
		d.own = append(d.own, s.gauge(d, ruled, &d.ruled, indexed(ruled), ruleSample, nil))
	}
}

func (s *survey) gaugeParent(d *draft, source tree.Node, from *inheritance) {
	above, sample := from.hint, lookupSample
	var after []int
	if i := slices.IndexFunc(s.drafts, func(other *draft) bool { return other.hint == above }); i >= 0 {
		after = s.drafts[i].restsOn
	}
	if after == nil && above.visible == 0 && !above.vast {
		return
	}
	if above.tree {
		sample = treeSample
	}
	dial := s.gauge(d, source, &from.rows, !above.vast && from.link.ChildColumns.Indexed(), sample, after)
	dial.parent = above
	d.own = append(d.own, dial)
}

// gauge asks how many rows meet n. countable says that they can be found cheaply, unless one of the gauges in after finds many.
func (s *survey) gauge(d *draft, n tree.Node, rows *float64, countable bool, sample int, after []int) dial {
	g := Gauge{Table: d.table, Rows: d.Rows, Limit: d.limit(), Sample: sample, After: slices.Clone(after)}
	if countable {
		g.List = s.apply(n, choice{shape: Hashed, listed: true})
	}
	if d.table.Key.Indexed() { // without an index, finding the rows of a sample would read the table
		g.Test = s.apply(n, choice{})
	}
	s.gauges = append(s.gauges, g)
	d.restsOn = slices.Compact(slices.Sorted(slices.Values(slices.Concat(d.restsOn, after, []int{len(s.gauges) - 1}))))
	return dial{gauge: len(s.gauges) - 1, rows: rows}
}

// limit is the most rows that are counted.
func (h *hint) limit() int { return int(max(6*math.Sqrt(h.Rows), 1000)) }

// read has the database read the gauges, and completes the drafts.
func (s *survey) read() (err error) {
	var readings []Reading
	if len(s.gauges) > 0 {
		if readings, err = s.Statistics.Measure(s.gauges); err != nil {
			return err
		}
	}
	for _, d := range s.drafts {
		d.key.actor = s.Digest() // the subject may only now be known
		d.complete(readings, s.Principals)
		s.Memory.hints.PutWithin(maxHints, d.key, d.hint)
	}
	s.gauges, s.drafts = nil, nil
	return nil
}

func (d *draft) complete(readings []Reading, principals int) {
	for _, dial := range d.own {
		d.set(dial, readings[dial.gauge])
	}
	if d.table.InstanceLevel {
		d.granting = costStart + float64(principals)*costSeek + d.granted*costList
	}
	d.visible, d.listing = d.ruled+d.granted, d.listing+d.granting+d.fetching(d.ruled)
	for _, from := range d.parents {
		d.visible += from.rows
		if d.listing += from.listing() + from.keys()*costSeek + d.fetching(from.rows) + from.rows*costList; !from.link.ChildColumns.Indexed() {
			d.listing += d.Rows * costScan
		}
	}
	if d.whole != nil && (d.visible > 0 || d.vast) {
		d.set(*d.whole, readings[d.whole.gauge])
		d.listing += d.visible * costLookup
	}
	d.visible = min(d.visible, d.Rows)
}

// set takes a count that was finished as it is. Otherwise the sample tells, as far as it agrees with what else is known.
func (d *draft) set(to dial, r Reading) {
	least, limit := *to.rows, float64(d.limit())
	switch {
	case r.Counted >= 0 && r.Counted < limit:
		*to.rows = r.Counted
		return
	case r.Counted >= 0:
		least = 1.5 * r.Counted
	case to.parent != nil && to.parent.visible == 0 && !to.parent.vast:
		return
	case to.parent != nil:
		least = d.Rows * min(to.parent.visible/to.parent.Rows, 0.5/lookupSample)
	}
	if r.Sampled < 0 {
		r.Sampled = assumedShare * d.Rows
	}
	*to.rows = min(max(least, r.Sampled), d.Rows)
	d.vast = d.vast || *to.rows >= limit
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
