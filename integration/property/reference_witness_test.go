package property

import (
	"maps"
	"slices"
)

// witness makes a custom check read other rows, as one on a membership table does. A row
// has a witness if a row of table names the same values and, unless it is a join row, has the level.
type witness struct {
	table       *table
	own, theirs []string
	// narrows says which half of the check asks for a witness. throughView hides the table's name from the guard.
	narrows, throughView bool
}

func (w *witness) found(evidence *state, r row, level int64) bool {
	if slices.Contains(r.values(w.own), nil) {
		return false
	}
	for at, other := range evidence.rows {
		if at.table == w.table && (w.table.join || other["level"] == level) && slices.Equal(other.values(w.theirs), r.values(w.own)) {
			return true
		}
	}
	return false
}

// witnesses reports whether some check reads the rows of t. Nil stands for any table.
func (p *scheme) witnesses(t *table) bool {
	for _, e := range p.entities {
		if e.custom != nil && e.custom.witness != nil && (t == nil || e.custom.witness.table == t) {
			return true
		}
	}
	return false
}

// earned returns v without the rights that the call has gained so far on rows that were there before it.
func (c *call) earned(v *view) *view {
	out := *v
	out.carried, out.partly = maps.Clone(v.carried), maps.Clone(v.partly)
	for at, held := range c.start.carried {
		if c.inserted[at] || v.rows[at] == nil {
			continue
		}
		c.lost = c.lost || !v.carried[at].has(held) || c.start.partly[at] && !v.partly[at]
		out.carried[at] &= held
		out.partly[at] = v.partly[at] && c.start.partly[at]
		if v.consults && (v.carried[at] != held || v.doubted[at] != c.start.doubted[at]) {
			c.undecide("Holds of a row that an earlier statement has changed")
		}
	}
	return &out
}

// judging returns a view of the rows in after, with the rights that the subject held before
// and the evidence that there was. Only on the rows for which born holds are they those of after.
func judging(before, after *view, born func(ref) bool) *view {
	out := *after
	out.evidence, out.carried, out.doubted = before.evidence, maps.Clone(before.carried), map[ref]rights{}
	maps.Copy(out.doubted, before.doubted)
	for at, held := range after.carried {
		if born(at) {
			out.carried[at], out.doubted[at] = held, after.doubted[at]
		}
	}
	return &out
}

// inherited is what a row's parents pass to it.
func (v *view) inherited(at ref, doubt bool) (out rights) {
	for _, l := range v.links {
		if parent := v.rows[l.parent]; l.child == at && parent != nil && parent.live() {
			out |= either(doubt, v.doubted, v.carried)[l.parent] & l.flow.passes()
		}
	}
	return out
}

// settled returns v with what the subject holds on a row by the values that it has in the view, given the view's rights on all others.
func (v *view) settled(at ref) *view {
	if !v.consults || v.entities[at.table] == nil {
		return v // nothing asks
	}
	out := *v
	out.carried, out.doubted = maps.Clone(v.carried), maps.Clone(v.doubted)
	for range 3 { // read, what rests on read, and what rests on that
		for doubt, held := range map[bool]map[ref]rights{false: out.carried, true: out.doubted} {
			own, denied := out.byRules(at, doubt)
			held[at] = v.entities[at.table].decide(&out, own|v.inherited(at, doubt), v.rows[at]) &^ denied
		}
	}
	return &out
}

// selfMade is what a call lacks that would be allowed if its own rows could authorise it.
const selfMade = "authority that does not come from the write itself"
