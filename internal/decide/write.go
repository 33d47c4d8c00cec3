package decide

import (
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// This file has the conditions that a written row must meet. Package write says when each is tested.

// Fresh holds the keys, by table name, of the rows that the present call has inserted. They may be linked freely.
type Fresh map[string][]conn.Row

func (f Fresh) has(t *model.Table) tree.Node { return tree.OneOf(t, f[t.Name]) }

// MayAdmit reports whether any row of t could pass [Decider.Admits].
func (d *Decider) MayAdmit(t *model.Table) bool {
	return !t.Protected || t.Custom() || d.HasRule(t, (*model.Rule).Admits) ||
		slices.ContainsFunc(t.Parents, func(l *model.Link) bool { return l.Passes(policy.Create) })
}

// Admits holds for the stored rows that the subject may insert: by a rule, or by
// Create on a parent that the row names. With through set, a parent that names
// the row counts as well, for a row saved through that parent's association. No Deny may bar it.
func (d *Decider) Admits(t *model.Table, through bool) tree.Node {
	if !t.Protected {
		return tree.True
	}
	return tree.All(d.Spared(t, (*model.Rule).Bars), d.admitsUnlessDenied(t, through, false))
}

// admitsUnlessDenied takes the parents of a restored row as they were, since in a cycle it could pass them the right that it needs.
func (d *Decider) admitsUnlessDenied(t *model.Table, through, restored bool) tree.Node {
	builtIn := d.Matching(t, (*model.Rule).Admits)
	for _, l := range t.Parents {
		if !tree.Is(builtIn, tree.True) && (through || l.Holder == model.OnChild) {
			byParent := tree.Simplified(d.byParent(l, policy.Create))
			if restored && l.Loops() {
				byParent = d.earlier(byParent)
			}
			builtIn = tree.Any(builtIn, byParent)
		}
	}
	q := tree.Question{Table: t, Permission: policy.Create, Inserting: true}
	switch {
	case d.hindsight.Closed && d.hindsight.Own != nil:
		return d.hindsight.Own.decide(q, builtIn)
	case d.runsGoCheck(t):
		return d.ask(tree.GoCheck{Question: q, Candidates: tree.True, BuiltIn: builtIn})
	}
	return tree.All(tree.Any(builtIn, d.Widened(q)), d.Narrowed(q))
}

// AdmitsOnlyBy reports whether [Decider.Admits], without through, can hold only by
// Create on a live parent along l. Such a row is [Decider.Placed] along l as well.
func (d *Decider) AdmitsOnlyBy(l *model.Link) bool {
	t := l.Child
	return t.Protected && !t.Custom() && !d.HasRule(t, (*model.Rule).Admits) && !slices.ContainsFunc(t.Parents, func(o *model.Link) bool {
		return o != l && o.Holder == model.OnChild && o.Passes(policy.Create)
	})
}

// Names holds when the row that stores l, a parent or a child, names a row at
// the other end. A field left at its Go zero value names one only if that exists.
func (d *Decider) Names(l *model.Link) tree.Node {
	naming, exists := l.ChildColumns, tree.Node(tree.Parent{Edge: d.edge(l), Where: tree.True, EvenDeleted: true})
	if l.Holder == model.OnParent {
		naming, exists = l.ParentColumns, tree.Child{Edge: d.edge(l), Where: tree.True}
	}
	var set, zero []tree.Node
	if l.Tag != nil {
		set = append(set, tree.Compare{Column: l.Tag, Op: policy.OpEq, Values: []any{l.TagValue}})
	}
	for _, column := range naming {
		set = append(set, tree.Compare{Column: column, Op: policy.OpNotNull})
		if v, ok := column.Zero(); ok {
			zero = append(zero, tree.Compare{Column: column, Op: policy.OpEq, Values: []any{v}})
		}
	}
	return tree.All(append(set, tree.Any(tree.Negate(tree.Any(zero...)), exists))...)
}

// Placed holds unless the row names a parent along l, which is stored on the
// child, that is missing, or on which the subject has neither Read nor Create, or is denied Create.
func (d *Decider) Placed(l *model.Link, fresh Fresh) tree.Node {
	reachable := tree.Any(fresh.has(l.Parent), d.Holds(l.Parent, policy.Read), d.Holds(l.Parent, policy.Create))
	return tree.All(tree.Any(tree.Parent{Edge: d.edge(l), Where: reachable}, tree.Negate(d.Names(l))), d.underOpen(l))
}

// underOpen holds unless the row has a parent along l that is [Decider.Closed].
func (d *Decider) underOpen(l *model.Link) tree.Node {
	return tree.Negate(d.earlier(tree.Simplified(tree.Parent{Edge: d.edge(l), Where: d.Closed(l.Parent)})))
}

// MayRestore holds for the restored rows that no Deny of Create would keep out. A row in which Has looks for the
// subject must pass the whole insert test: members who may leave a team could otherwise undo their removal.
func (d *Decider) MayRestore(t *model.Table) tree.Node {
	parts := []tree.Node{d.Spared(t, (*model.Rule).Bars)}
	if d.Enrols(t) && t.Protected {
		parts = append(parts, d.admitsUnlessDenied(t, true, true))
	}
	for _, l := range t.Parents {
		parts = append(parts, d.underOpen(l))
	}
	return tree.All(parts...)
}

// Closed holds for the rows under which a Deny of Create keeps the subject from putting children, whatever else would allow that.
func (d *Decider) Closed(t *model.Table) tree.Node { return tree.Negate(d.Undenied(t, policy.Create)) }

// Sets holds for the inserted rows in which a Deny of some columns finds one of the given ones to be neither zero nor at its default.
func (d *Decider) Sets(r *model.Rule, c *model.Column) tree.Node {
	unset := []tree.Node{tree.Compare{Column: c, Op: policy.OpIsNull}}
	if v, ok := c.Zero(); ok {
		unset = append(unset, tree.Compare{Column: c, Op: policy.OpEq, Values: []any{v}})
	}
	if v, ok := c.Default(); ok {
		unset = append(unset, tree.Compare{Column: c, Op: policy.OpEq, Values: []any{v}})
	}
	return tree.All(d.Matches(r), tree.Negate(tree.Any(unset...)))
}

// UnderNewParent holds when the row names a fresh parent on which other rows can have a say. Rights on
// such a parent count as the call leaves them, so the row is not turned down before the call ends.
func (d *Decider) UnderNewParent(t *model.Table, fresh Fresh) tree.Node {
	if slices.ContainsFunc(d.Consulted(t), func(q model.Consultation) bool { return len(q.Path) > 0 && len(fresh[q.Table.Name]) > 0 }) {
		return tree.True // a rule asks about such a row by Holds
	}
	var parents []tree.Node
	for _, l := range t.Parents {
		if l.Passes(policy.Create) && (!l.Loops() && d.Customised(l.Parent) || d.Relates(l.Parent)) {
			parents = append(parents, tree.Simplified(tree.Parent{Edge: d.edge(l), Where: fresh.has(l.Parent)}))
		}
	}
	return tree.Any(parents...)
}

// Orphaned holds when the row has no parent along l, not even a soft-deleted one.
func (d *Decider) Orphaned(l *model.Link) tree.Node {
	if l.Holder == model.OnChild {
		return tree.Negate(d.Names(l))
	}
	return tree.Negate(tree.Parent{Edge: d.edge(l), Where: tree.True, EvenDeleted: true})
}

// Childless holds when the row gives nothing along l, and names no child.
func (d *Decider) Childless(l *model.Link) tree.Node {
	if l.Holder == model.OnParent {
		return tree.Negate(d.Names(l))
	}
	return tree.Negate(tree.Child{Edge: d.edge(l), Where: tree.True})
}

// MayLink holds for the rows on which the subject has all that l would pass to them, so that the link gains them nothing.
func (d *Decider) MayLink(l *model.Link) tree.Node {
	return d.recalled(Right{Table: l.Child, Link: l}, func(d *Decider) tree.Node {
		t := l.Child
		parts := []tree.Node{d.holdsAll(t, l.Needs()...)}
		if l.Only != nil {
			return parts[0]
		}
		// A custom check or a Deny further up can give the subject Owner and withhold Delete. A new parent would then
		// gain them Delete, so each permission is tested by itself. If it is the row's own that withholds
		// it, a new parent changes nothing, so there it is enough that some source gives it.
		for _, p := range append([]policy.Permission{policy.Create, policy.Update, policy.Delete}, t.Actions...) {
			if !d.Customised(t) && !d.withheldAbove(t, p) {
				continue
			}
			given := d.anySource(t, p, d.givingSources(t, p, d.byRule(t, p)))
			if t.Check != nil {
				given = tree.Any(d.Holds(t, p), given)
			}
			parts = append(parts, given)
		}
		return tree.All(parts...)
	})
}

// withheldAbove reports whether a Deny on an ancestor of t's rows can take p, and leave Owner.
func (d *Decider) withheldAbove(t *model.Table, p policy.Permission) bool {
	return d.Denies(t) && slices.ContainsFunc(t.Parents, func(l *model.Link) bool {
		return slices.ContainsFunc(d.Addressed(l.Parent), func(r *model.Rule) bool { return r.Takes(p) && !r.Takes(policy.Read) }) ||
			!l.Loops() && d.withheldAbove(l.Parent, p)
	})
}

// Adopts holds when rows that are not fresh name the row along a link that a Has follows. Were it new,
// whoever made it would decide who has access to them.
func (d *Decider) Adopts(l *model.Link, fresh Fresh) tree.Node {
	return tree.Child{Edge: tree.Edge{Link: l}, Where: tree.Negate(fresh.has(l.Child))}
}

// Captures holds when the row has a child along l that is not fresh and on which
// the subject, before the new links, lacked something that l passes. Naming
// an absent child counts too: it would claim whatever row gets that key later.
func (d *Decider) Captures(l *model.Link, fresh Fresh, made NewLinks) tree.Node {
	held := tree.Any(fresh.has(l.Child), d.Without(made).MayLink(l))
	captures := tree.Child{Edge: d.edge(l), Where: tree.Negate(held)}
	if l.Holder != model.OnParent {
		return captures
	}
	return tree.Any(captures, tree.All(d.Names(l), tree.Negate(tree.Child{Edge: d.edge(l), Where: tree.True})))
}
