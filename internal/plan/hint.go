package plan

import (
	"crypto/sha256"
	"hash/maphash"
	"strconv"
	"time"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/tree"
)

const (
	// MaxAge is how long a hint or a statistic is kept.
	MaxAge = 30 * time.Second
	// A busy guard renews one hint in each renewEvery, and so may keep others until lastAge.
	renewEvery, lastAge = 50 * time.Millisecond, 10 * time.Minute
	// maxHints is the most that are kept. A subject has one for each table and permission that a list has needed.
	maxHints = 50_000
)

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
	label uint64
}

var labelSeed = maphash.MakeSeed()

func (p *Planner) keyOf(t *model.Table, n tree.Node) hintKey {
	return hintKey{p.Digest(), t, maphash.Bytes(labelSeed, appendLabel(make([]byte, 0, 256), decisionOf(t, n)))}
}

// decisionOf returns the decision that leads n, or else makes one of it.
func decisionOf(t *model.Table, n tree.Node) tree.Decision {
	lead, _ := tree.Lead(n)
	if d, decided := lead.(tree.Decision); decided {
		return d
	}
	return anyOf(t, tree.Alternatives(n))
}

// appendLabel writes what tells a condition from others on its table. Two that differ only in their values share a hint.
func appendLabel(label []byte, n tree.Node) []byte {
	switch n := n.(type) {
	case tree.Const:
		label = strconv.AppendBool(label, bool(n))
	case tree.Rules:
		label = appendLabel(label, *n.Where)
	case tree.Decision:
		label = append(label, n.Permission...)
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

// renews reports whether h should be made again. With thousands of subjects nearly every
// request would find its hint too old, so only so many are renewed each second.
func (m *Memory) renews(h *hint) bool {
	if age := time.Since(h.taken); age < MaxAge || age > lastAge {
		return age > lastAge
	}
	now, last := time.Now(), m.renewed.Load()
	return (last == nil || now.Sub(*last) > renewEvery) && m.renewed.CompareAndSwap(last, &now)
}
