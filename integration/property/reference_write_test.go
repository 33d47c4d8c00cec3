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
	// start is the view before the call. lost is set once one of its statements has cost the
	// subject a right. The product may then judge a later one with that right or without it.
	start *view
	lost  bool
	// overwritten has the hidden columns to which the last statement wrote.
	overwritten map[ref][]string
}

func newCall(v *view) *call {
	return &call{view: v, start: v, inserted: map[ref]bool{}, regains: v.witnesses(nil) || v.relates || v.consults}
}

func (c *call) require(name string, met bool) {
	if !met && c.lost {
		c.open = append(c.open, name)
	} else if met {
		c.met = append(c.met, name)
	} else {
		c.unmet = append(c.unmet, name)
	}
}

// undecide leaves the rest of the call to the product, which may deny it or judge it by what is there by then.
func (c *call) undecide(why string) { c.lost, c.open = true, append(c.open, why) }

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
	before, next := c.earned(c.view), c.clone()
	c.overwritten = map[ref][]string{}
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
	if via != nil && (via.join != nil || via.belongsTo()) && c.readsByHas(t, via.holder()) {
		c.undecide("a Has that may or may not see the link for which a row waits")
	}
	var added, changed []ref
	before := c.step(func(next *state) {
		for _, r := range rows {
			at, r := t.ref(r), c.withTenant(t, r)
			switch old := next.rows[at]; {
			case old == nil:
				if r["tag"] == "" {
					r = r.with(row{"tag": "draft"})
				}
				next.rows[at], c.inserted[at], added = r, true, append(added, at)
			case on.updates != nil:
				next.rows[at], changed = c.assign(at, r.only(on.updates...), true), append(changed, at)
			case !on.skip:
				c.duplicate = true
			}
		}
	})
	stored := c.view
	c.affected = int64(len(added) + len(changed))
	if e := c.entities[t]; e != nil && e.instanceLevel && c.who.ID != "" {
		owned := c.clone()
		for _, at := range added {
			owned.grants[grant{at, policy.User(c.who.ID), policy.Owner}] = 0
		}
		c.view = c.look(owned, c.who)
	}
	for _, at := range changed {
		if via != nil && maps.Equal(before.rows[at].only(on.updates...), stored.rows[at].only(on.updates...)) {
			// Saving an association that is already in place only refers to the row.
			c.require("a child that is linked again is not hidden", before.sees(t, before.rows[at]))
			continue
		}
		c.require("an upsert meets no hidden row", before.sees(t, before.rows[at]))
		if c.judgeUpdate(before, at, on.updates); slices.Equal(on.updates, []string{"deleted_at"}) && c.entities[t] != nil {
			c.require("update, for an upsert of deleted_at", before.held(at).has(canUpdate))
			c.judgeChanges(before, judging(before, c.view, c.isInserted).settled(at), at, nil)
		}
	}
	for _, at := range added {
		if c.entities[t] != nil {
			c.judgeInsertedColumns(judging(before, stored, func(other ref) bool { return c.inserted[other] && !slices.Contains(added, other) }), at)
		}
		c.judgeLinks(before, at)
		c.judgeAdoption(at)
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
			after, earlier := c.look(others, c.who), func(other ref) bool { return c.inserted[other] && !slices.Contains(added, other) }
			judged := judging(before, after, func(other ref) bool { return c.inserted[other] && other != at })
			readings := []bool{judged.mayInsert(at, through...), judging(before, after, earlier).mayInsert(at, through...)}
			if via != nil {
				// A parent that already names the new key might as well have been the one that saves it.
				readings = append(readings, judged.mayInsert(at, c.links...))
			}
			if via != nil && via.belongsTo() {
				// The row has to wait for the parent's own statement, which may take a right away.
				now := c.earned(after)
				now.evidence = before.evidence
				readings = append(readings, now.mayInsert(at, through...) && readings[0])
			}
			if via != nil && c.relates && c.inserted[via.owner] && c.entities[via.owner.table] != nil {
				// The new parent's own conditions see the call's rows. Whether those of its parents do is not said.
				owner := *judged
				owner.evidence, owner.carried = after.evidence, maps.Clone(judged.carried)
				own, denied := owner.byRules(via.owner, false)
				owner.carried[via.owner] = c.entities[via.owner.table].decide(&owner, own|judged.inherited(via.owner, false), c.rows[via.owner]) &^ denied
				owner.evidence = before.evidence
				readings = append(readings, owner.mayInsert(at, through...))
			}
			if !slices.Contains(readings, true) && stored.mayInsert(at, through...) {
				c.require(selfMade, false)
				continue
			}
			c.requireUnclear("the insert test", readings...)
		}
	}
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
			next.rows[at] = c.assign(at, set, false)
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
	next := c.clone()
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
	c.view = c.look(next, c.who)
	for _, at := range matched {
		if t.join {
			c.judgeJoinWrite(before, at, before.rows[at])
		} else {
			c.require("delete", before.held(at).has(canDelete))
		}
	}
}

// deleteJoinRows deletes, along with a row, all the live join rows that name it, hidden or not.
func (c *call) deleteJoinRows(t *table, naming row) {
	before, next := c.view, c.clone()
	for _, r := range before.all(t) {
		if !r.live() || !maps.Equal(r.only(sortedColumns(naming)...), naming) {
			continue
		}
		if next.rows[t.ref(r)] = r.with(row{"deleted_at": next.now}); !t.soft {
			next.remove(t.ref(r))
		}
		a, b, _ := relationOf(t).ends(r)
		absent := func(end ref) bool { return c.entities[end.table] != nil && before.rows[end] == nil }
		if !absent(a) && !absent(b) {
			readable := *before // the other end need not be
			readable.carried = maps.Clone(before.carried)
			readable.carried[a], readable.carried[b] = before.carried[a]|canRead, before.carried[b]|canRead
			c.judgeJoinWrite(&readable, t.ref(r), r)
		}
	}
	c.view = c.look(next, c.who)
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
	if changes("deleted_at") && now.live() {
		c.judgeRestore(before, at)
	}
	if slices.Equal(assigned, []string{"deleted_at"}) {
		if !changes("deleted_at") {
			c.requireUnclear("update or delete, for a deleted_at that stays", held.has(canUpdate), held.has(canDelete))
		}
		return
	}
	c.require("update"+either(held.has(canDelete), ", though delete is held", ""), held.has(canUpdate))
	// The row's new values count, and no other row's. Where the two readings differ, the product may ask for both.
	changed := slices.DeleteFunc(slices.Clone(assigned), func(column string) bool {
		return column == "deleted_at" || !changes(column) && !slices.Contains(c.overwritten[at], column)
	})
	kept := !held.has(canUpdate) || c.judgeChanges(before, judging(before, c.view, c.isInserted).settled(at), at, changed) || !slices.ContainsFunc(assigned, changes)
	lost := func(column string) bool { // a rule on other columns keeps nothing
		return !c.updates(at, func(rule policy.Rule) bool { return covers(rule, column) }, func(policy.Rule) bool { return false })
	}
	if held.has(canUpdate) && kept && (!c.held(at).has(canUpdate) || slices.ContainsFunc(changed, lost)) {
		c.open = append(c.open, "update afterwards")
	}
	if held.has(canUpdate) && !kept {
		released := held.has(canDelete) && slices.ContainsFunc(t.links, changes)
		for _, l := range c.linksIn(t, now) { // a foreign key along which nothing passes is no link
			released = released && slices.Contains(c.linksIn(t, old), l)
		}
		onlyCleared := !slices.ContainsFunc(t.links, func(column string) bool {
			passes := slices.ContainsFunc(c.flows, func(f flow) bool { return f.holder() == t && slices.Contains(f.toA, column) })
			return changes(column) && (now[column] != nil || !passes)
		})
		// Whether another change counts depends on the columns that rules test.
		c.requireUnclear(either(c.held(at).has(canUpdate), selfMade, "update afterwards"), released && onlyCleared && !slices.ContainsFunc(factColumns, changes) && !changes("deleted_at"), released)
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
				c.require("read or create on the parent", before.held(l.parent)&readOrCreate != 0)
			}
			c.judgeParent(before, l)
			if old != nil {
				passes := judging(before, c.view, c.isInserted).mayInsert(at)
				c.require(either(!passes && c.mayInsert(at), selfMade, "the insert test at the new place"), passes)
				if passes && !c.mayInsert(at) { // the move itself ends the right, and the product may ask for both
					c.open = append(c.open, "the insert test at the new place")
				}
			}
		}
		if c.rows[l.child] != nil {
			switch {
			case t.join:
				c.judgeParent(before, l)
				c.judgeGift(either(old == nil, "join row: ", "restored join row: "), l, before)
			case l.flow.onChild():
				c.judgeGift("on the child: ", l, before)
			default:
				if old != nil {
					c.require(parentIsOpen, !judging(before, c.view, c.isInserted).settled(at).denied(at).has(canCreate))
				}
				// A right that came only through the parent's former link need not count.
				unlinked := before.clone()
				unlinked.rows[at] = either(old == nil, now, old).with(row{}.only(l.flow.toA...))
				c.judgeGift("on the parent: ", l, either(old == nil, []*view{before}, []*view{before, c.look(unlinked, c.who)})...)
			}
		}
	}
}

const parentIsOpen = "create is not denied on the parent"

// judgeParent requires that no rule forbids putting children under a link's parent.
func (c *call) judgeParent(before *view, l link) {
	if before.rows[l.parent] != nil && slices.ContainsFunc(c.rulesOf(l.parent.table), denies) {
		c.require(parentIsOpen, !before.denied(l.parent).has(canCreate))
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
		readings = append(readings, v.whole(l.child).has(passes), v.whole(l.child).has(either(passes.has(canOwn), canOwn, passes)))
	}
	c.requireUnclear(place+"all that the link passes", readings...)
}

// judgeJoinWrite judges any write of a join row, apart from what a new link gives.
func (c *call) judgeJoinWrite(before *view, at ref, r row) {
	rel := relationOf(at.table)
	a, b, _ := rel.ends(r)
	has := func(end ref, p rights) bool { return c.inserted[end] || before.whole(end).has(p) }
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
	if readA, readB, naming := c.readers(rel); readA || readB {
		updatesA, updatesB := readA && has(a, canUpdate), readB && has(b, canUpdate)
		c.require("join row: update on the end whose Has reads it", has(a, canRead) && has(b, canRead) &&
			either(naming, updatesA == readA && updatesB == readB, updatesA || updatesB))
		return
	}
	if !byA && !byB {
		c.require("plain join row: read on the protected end", has(b, canRead))
		return
	}
	c.require("plain join row: update on one end and read on the other",
		byA && has(a, canUpdate) && has(b, canRead) || byB && has(b, canUpdate) && has(a, canRead))
}

// nextCall is where GORM ends one call and starts another, as between the
// batches of CreateInBatches. Rows inserted so far can no longer be linked freely.
func (c *call) nextCall() { c.inserted, c.start, c.lost = map[ref]bool{}, c.view, false }

func (c *call) isInserted(at ref) bool { return c.inserted[at] }

// reaches reports whether the associations of a row can be written. Those of a
// hidden row are left alone, unless the subject may put children under it.
func (c *call) reaches(t *table, owner row) bool {
	return c.held(t.ref(owner))&(canRead|canCreate) != 0
}
