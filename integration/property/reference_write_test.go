package property

import (
	"maps"
	"slices"

	"github.com/rowguard/rowguard/policy"
)

// call is one GORM or acl call made on the model. It goes on past an unmet
// requirement, so that the generators can look for calls that miss exactly one.
type call struct {
	*view
	// met and unmet name the requirements. One that is unmet denies the call.
	met, unmet []string
	// open names those that the documents leave undecided here. The product may
	// deny the call, but if it does not, the result must be the model's.
	open []string
	// duplicate is set when the database itself must reject a key.
	duplicate bool
	// inserted holds the rows that this call made.
	inserted map[ref]bool
	// affected is the number of rows that the last statement wrote.
	affected int64
	// regains is set when the call may rightly add to what its maker holds: it
	// changes what rules look at, restores a row, or changes the policy.
	regains bool
}

func newCall(v *view) *call { return &call{view: v, inserted: map[ref]bool{}} }

func (c *call) require(name string, met bool) {
	if met {
		c.met = append(c.met, name)
	} else {
		c.unmet = append(c.unmet, name)
	}
}

// requireUnclear is for a requirement that the documents let one read in several ways.
func (c *call) requireUnclear(name string, readings ...bool) {
	if slices.Contains(readings, true) && slices.Contains(readings, false) {
		c.open = append(c.open, name)
		return
	}
	c.require(name, readings[0])
}

// step moves the call to the state that change makes, and returns the view before.
func (c *call) step(change func(next *state)) *view {
	before, next := c.view, c.clone()
	change(next)
	c.view = c.look(next, c.who)
	return before
}

// conflict says what an insert does with a row that exists.
type conflict struct {
	skip    bool
	updates []string
}

// saving is the parent through whose association rows are inserted.
type saving struct {
	association
	owner ref
}

// insert is one INSERT. It returns the insert tests, for the caller to run once
// the parent through which the rows are saved is in place.
func (c *call) insert(t *table, rows []row, on conflict, via *saving) (finish func()) {
	var added, changed []ref
	before := c.step(func(next *state) {
		for _, r := range rows {
			at := t.ref(r)
			switch old := next.rows[at]; {
			case old == nil:
				if r["tag"] == "" {
					r = r.with(row{"tag": "draft"})
				}
				next.rows[at], c.inserted[at], added = r, true, append(added, at)
			case on.updates != nil:
				next.rows[at], changed = old.with(r.only(on.updates...)), append(changed, at)
			case !on.skip:
				c.duplicate = true
			}
		}
	})
	stored := c.view
	c.affected = int64(len(added) + len(changed))
	if e := c.entities[t]; e != nil && e.instanceLevel && c.who.ID != "" {
		c.step(func(next *state) {
			for _, at := range added {
				next.grants[grant{at, policy.User(c.who.ID), policy.Owner}] = 0
			}
		})
	}
	for _, at := range changed {
		if via != nil && maps.Equal(before.rows[at].only(on.updates...), stored.rows[at].only(on.updates...)) {
			// Saving an association that is already in place only refers to the row.
			c.require("a child that is linked again is not hidden", before.sees(t, before.rows[at]))
			continue
		}
		c.require("an upsert meets no hidden row", before.sees(t, before.rows[at]))
		if c.judgeUpdate(before, at, on.updates); slices.Equal(on.updates, []string{"deleted_at"}) && !t.join {
			c.require("update, for an upsert of deleted_at", before.held(at).has(canUpdate))
		}
	}
	for _, at := range added {
		c.judgeLinks(before, at)
		for _, l := range before.links {
			if l.parent == at && before.rows[l.child] != nil {
				c.judgeGift("adopting: ", l, before)
			}
		}
	}
	return func() {
		for _, at := range added {
			if c.entities[t] == nil {
				continue
			}
			through := c.through(via, at)
			// A row cannot vouch for itself, and the documents do not say whether
			// it can for another row of its statement.
			others := c.clone()
			maps.DeleteFunc(others.grants, func(g grant, _ int64) bool { return g.on == at })
			readings := []bool{c.look(others, c.who).mayInsert(at, through...)}
			if via == nil || !via.belongsTo() {
				readings = append(readings, stored.mayInsert(at, through...), before.placing(at, stored.rows[at]).mayInsert(at, through...))
			}
			if via != nil {
				// A parent that already names the new key might as well have been the one that saves it.
				readings = append(readings, c.look(others, c.who).mayInsert(at, c.links...))
			}
			c.requireUnclear("the insert test", readings...)
		}
	}
}

// placing returns a view in which a row has new values but every decision is as it was.
func (v *view) placing(at ref, r row) *view {
	out := *v
	out.state = v.clone()
	out.rows[at] = r
	return &out
}

func (c *call) through(via *saving, child ref) (out []link) {
	for i := range c.flows {
		if f := &c.flows[i]; via != nil && f.relation == via.relation && f.fromA == via.ofA {
			out = append(out, link{f, via.owner, child})
		}
	}
	return out
}

// matching returns the rows that an update or delete acts on.
func (c *call) matching(v *view, t *table, where filter) []ref {
	var out []ref
	for _, r := range where.apply(v, t) {
		out = append(out, t.ref(r))
	}
	c.affected = int64(len(out))
	return out
}

func (c *call) update(t *table, where filter, set row) {
	matched := c.matching(c.view, t, where)
	before := c.step(func(next *state) {
		for _, at := range matched {
			next.rows[at] = next.rows[at].with(set)
		}
	})
	for _, at := range matched {
		c.judgeUpdate(before, at, slices.Collect(maps.Keys(set)))
	}
}

func (c *call) delete(t *table, where filter) {
	c.deleteAsOf(c.view, t, where)
}

// deleteAsOf deletes the rows that match in before, and judges them there.
func (c *call) deleteAsOf(before *view, t *table, where filter) {
	matched := c.matching(before, t, where)
	c.step(func(next *state) {
		for _, at := range matched {
			if next.rows[at] == nil {
				continue
			}
			if t.soft && !where.unscoped {
				next.rows[at] = next.rows[at].with(row{"deleted_at": next.now})
			} else {
				next.remove(at)
			}
		}
	})
	for _, at := range matched {
		if t.join {
			c.judgeJoinWrite(before, at, before.rows[at])
		} else {
			c.require("delete", before.held(at).has(canDelete))
		}
	}
}

func (c *call) judgeUpdate(before *view, at ref, assigned []string) {
	t, old, now := at.table, before.rows[at], c.rows[at]
	changes := func(column string) bool { return old[column] != now[column] }
	c.regains = c.regains || changes("deleted_at") && !t.join || slices.ContainsFunc(factColumns[:5], changes)
	if t.join {
		c.judgeJoinWrite(before, at, old)
		c.judgeLinks(before, at)
		return
	}
	if c.entities[t] == nil {
		return
	}
	c.require("the key stays", !slices.ContainsFunc(t.key, changes))
	held := before.held(at)
	if changes("deleted_at") {
		c.require("delete, to change deleted_at"+either(len(assigned) > 1, " among other columns", ""), held.has(canDelete))
	}
	if slices.Equal(assigned, []string{"deleted_at"}) {
		if !changes("deleted_at") {
			c.requireUnclear("update or delete, for a deleted_at that stays", held.has(canUpdate), held.has(canDelete))
		}
		return
	}
	c.require("update"+either(held.has(canDelete), ", though delete is held", ""), held.has(canUpdate))
	if held.has(canUpdate) && !c.held(at).has(canUpdate) && !before.inTransition(at) {
		released := held.has(canDelete) && slices.ContainsFunc(t.links, changes)
		for _, l := range c.linksIn(t, now) { // a foreign key along which nothing passes is no link
			released = released && slices.Contains(c.linksIn(t, old), l)
		}
		onlyCleared := !slices.ContainsFunc(t.links, func(column string) bool { return changes(column) && now[column] != nil })
		// Whether another change counts depends on the columns that rules test.
		c.requireUnclear("update afterwards", released && onlyCleared && !slices.ContainsFunc(factColumns, changes) && !changes("deleted_at"), released)
	}
	c.judgeLinks(before, at)
}

// judgeLinks judges the links that a written row stores and did not store before.
func (c *call) judgeLinks(before *view, at ref) {
	t, old, now := at.table, before.rows[at], c.rows[at]
	if t.join && old == nil {
		c.judgeJoinWrite(before, at, now)
	}
	for _, l := range c.linksIn(t, now) {
		if slices.Contains(c.linksIn(t, old), l) {
			continue
		}
		parent := c.rows[l.parent]
		if !l.flow.onChild() {
			c.require("the linked rows exist", parent != nil && c.rows[l.child] != nil)
		} else {
			c.require("the named parent exists", parent != nil && parent.live())
			if parent != nil && parent.live() && !c.inserted[l.parent] {
				const readOrCreate = canRead | canCreate
				c.requireUnclear("read or create on the parent", before.held(l.parent)&readOrCreate != 0, c.held(l.parent)&readOrCreate != 0)
			}
			if old != nil {
				c.requireUnclear("the insert test at the new place", before.placing(at, now).mayInsert(at), c.mayInsert(at))
			}
		}
		if c.rows[l.child] != nil {
			switch {
			case t.join:
				c.judgeGift(either(old == nil, "join row: ", "restored join row: "), l, before)
			case l.flow.onChild():
				c.judgeGift("on the child: ", l, before)
			default:
				// "Already" can mean before the statement, or after it but for the link's columns.
				unlinked := c.clone()
				unlinked.rows[at] = now.with(row{}.only(l.flow.toA...))
				c.judgeGift("on the parent: ", l, either(old == nil, []*view{before}, []*view{before, c.look(unlinked, c.who)})...)
			}
		}
	}
}

// judgeGift requires that the maker of a link holds on the child all that it passes.
func (c *call) judgeGift(place string, l link, views ...*view) {
	if c.inserted[l.child] {
		return
	}
	passes := l.flow.passes() & c.known(l.child.table)
	var readings []bool
	for _, v := range views {
		// A custom check can leave an owner without some of what owner includes.
		readings = append(readings, v.held(l.child).has(passes), v.held(l.child).has(either(passes.has(canOwn), canOwn, passes)))
	}
	c.requireUnclear(place+"all that the link passes", readings...)
}

// judgeJoinWrite judges any write of a join row, apart from what a new link gives.
func (c *call) judgeJoinWrite(before *view, at ref, r row) {
	rel := relationOf(at.table)
	a, b, _ := rel.ends(r)
	has := func(end ref, p rights) bool { return c.inserted[end] || before.held(end).has(p) }
	propagates := false
	for _, f := range c.flows {
		if f.relation == rel {
			propagates = true
			c.require("join row: update on the parent", has(either(f.fromA, a, b), canUpdate))
		}
	}
	if propagates {
		return
	}
	byA, byB := c.entities[rel.a] != nil, c.entities[rel.b] != nil && rel.fieldOfB != ""
	if !byA && !byB {
		c.require("plain join row: read on the protected end", has(b, canRead))
		return
	}
	c.require("plain join row: update on one end and read on the other",
		byA && has(a, canUpdate) && has(b, canRead) || byB && has(b, canUpdate) && has(a, canRead))
}

// nextCall is where GORM ends one call and starts another, as between the
// batches of CreateInBatches. Rows inserted so far can no longer be linked freely.
func (c *call) nextCall() { c.inserted = map[ref]bool{} }

// reaches reports whether the associations of a row can be written. Those of a
// hidden row are left alone, unless the subject may put children under it.
func (c *call) reaches(t *table, owner row) bool {
	return c.held(t.ref(owner))&(canRead|canCreate) != 0
}
