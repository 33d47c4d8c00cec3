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
// the row counts as well, for a row saved through that parent's association.
func (d *Decider) Admits(t *model.Table, through bool) tree.Node {
	if !t.Protected {
		return tree.True
	}
	builtIn := d.matching(t, (*model.Rule).Admits)
	for _, l := range t.Parents {
		if !tree.Is(builtIn, tree.True) && (through || l.Holder == model.OnChild) {
			builtIn = tree.Any(builtIn, tree.Simplified(d.byParent(l, policy.Create)))
		}
	}
	q := tree.Question{Table: t, Permission: policy.Create, Inserting: true}
	switch {
	case d.hindsight.Closed && d.hindsight.Own != nil:
		return d.hindsight.Own.decide(q, builtIn)
	case d.runsGoCheck(t):
		return tree.GoCheck{Question: q, Candidates: tree.True, BuiltIn: builtIn, Written: d.hindsight.Written}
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
// child, that is missing or on which the subject has neither Read nor Create.
func (d *Decider) Placed(l *model.Link, fresh Fresh) tree.Node {
	reachable := tree.Any(fresh.has(l.Parent), d.Holds(l.Parent, policy.Read), d.Holds(l.Parent, policy.Create))
	return tree.Any(tree.Parent{Edge: d.edge(l), Where: reachable}, tree.Negate(d.Names(l)))
}

// UnderNewParent holds when the row names a fresh parent on which a custom check has a say. Rights on
// such a parent count as the call leaves them, so the row is not turned down before the call ends.
func (d *Decider) UnderNewParent(t *model.Table, fresh Fresh) tree.Node {
	var parents []tree.Node
	for _, l := range t.Parents {
		if l.Passes(policy.Create) && !l.Loops() && l.Parent.Customised() {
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
		if l.Only != nil || !t.Customised() {
			return parts[0]
		}
		// A custom check further up can give the subject Owner and withhold Delete. A new parent would then
		// gain them Delete, so each permission is tested by itself. If it is the row's own check that withholds
		// it, a new parent changes nothing, so there it is enough that some source gives it.
		for _, p := range append([]policy.Permission{policy.Create, policy.Update, policy.Delete}, t.Actions...) {
			switch {
			case t.SQLCheck != nil:
				parts = append(parts, d.anySource(t, p, d.givingSources(t, p)))
			case t.Check != nil:
				parts = append(parts, tree.Any(d.Holds(t, p), d.anySource(t, p, d.givingSources(t, p))))
			default:
				parts = append(parts, d.Holds(t, p))
			}
		}
		return tree.All(parts...)
	})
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

// InTransition holds for the rows on which a transition rule gives Update.
func (d *Decider) InTransition(t *model.Table) tree.Node {
	return d.matching(t, func(r *model.Rule) bool { return r.IsTransition })
}

// StillUpdates holds for the updated rows on which the subject has Update with their new values.
func (d *Decider) StillUpdates(t *model.Table) tree.Node {
	if !d.hindsight.Closed {
		return d.Allowed(t, policy.Update)
	}
	// The write could sway the answer, so it must be yes by the rights before it as well as now.
	parts := []tree.Node{d.With(Hindsight{}).Allowed(t, policy.Update)}
	if t.Protected {
		for _, p := range []policy.Permission{policy.Read, policy.Update} {
			var builtIn []tree.Node
			for source := range d.Sources(t, p) {
				builtIn = append(builtIn, tree.Simplified(source))
			}
			parts = append(parts, d.hindsight.Own.decide(tree.Question{Table: t, Permission: p}, d.anySource(t, p, builtIn)))
		}
	}
	if len(t.Ends) > 0 {
		parts = append(parts, d.endsReadable(t, nil), d.controlsLink(t, nil))
	}
	return tree.All(parts...)
}
