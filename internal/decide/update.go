package decide

import (
	"slices"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// This file has the conditions on an update. Most sources of Update allow any change. A rule with
// Columns or After is limited: it allows only some, and the update must be found to be one of those.

// partly holds for the rows on which a rule allows changing some columns. It passes to no child.
func (d *Decider) partly(t *model.Table) tree.Node {
	if !slices.ContainsFunc(d.Addressed(t), (*model.Rule).Partial) {
		return tree.False
	}
	return d.recalled(Right{Table: t, Partly: true}, func(d *Decider) tree.Node {
		given := tree.All(append(slices.Clip(tree.Conjuncts(d.Matching(t, (*model.Rule).Partial))), d.Undenied(t, policy.Update))...)
		return d.decision(t, policy.Update, "partly", []tree.Node{tree.True}, given)
	})
}

// Limits lists the subject's rules that allow or deny only some updates of t.
func (d *Decider) Limits(t *model.Table) (limits []*model.Rule) {
	for _, r := range d.Addressed(t) {
		if r.Limited() || r.Restricts(policy.Update) {
			limits = append(limits, r)
		}
	}
	return limits
}

// Free holds, among the rows that the subject may update, for those on which that comes from a source without limits.
func (d *Decider) Free(t *model.Table) tree.Node {
	if !slices.ContainsFunc(d.Addressed(t), (*model.Rule).Limited) {
		return tree.True
	}
	rules := d.Matching(t, func(r *model.Rule) bool { return r.Gives(policy.Update) && !r.Limited() })
	return d.onRow(t, policy.Update, "free", rules, tree.True)
}

// MayChange holds, among the rows that the subject may update, for those in which a column may change. With
// anyValue it must be so whatever the column changes to, and otherwise for some value. c is as in [model.Rule.Covers].
func (d *Decider) MayChange(t *model.Table, c *model.Column, anyValue bool) tree.Node {
	allows := d.Matching(t, func(r *model.Rule) bool { return r.Limited() && r.Covers(c) && (r.After == nil || !anyValue) })
	if !tree.Is(allows, tree.True) {
		allows = tree.Any(allows, d.Free(t))
	}
	return tree.All(allows, d.Spared(t, func(r *model.Rule) bool {
		return r.Restricts(policy.Update) && r.Covers(c) && (r.After == nil || anyValue)
	}))
}

// InTransition holds for the rows on which a transition rule without limits gives Update.
func (d *Decider) InTransition(t *model.Table) tree.Node {
	return d.Matching(t, func(r *model.Rule) bool { return r.IsTransition && !r.Limited() })
}

// StillUpdates holds for the updated rows on which the subject has Update with their new values, from a
// source without Columns or from one of the partial rules. A Deny of Update alone judges a row only as it was.
func (d *Decider) StillUpdates(t *model.Table, partial []*model.Rule) tree.Node {
	rules := func(d *Decider, p policy.Permission) tree.Node {
		if p == policy.Read || len(partial) == 0 {
			return d.byRule(t, p)
		}
		return d.Matching(t, func(r *model.Rule) bool { return r.Gives(p) || slices.Contains(partial, r) })
	}
	still := func(d *Decider) tree.Node {
		if len(partial) == 0 && !slices.ContainsFunc(d.Addressed(t), func(r *model.Rule) bool { return r.Takes(policy.Update) && !r.Takes(policy.Read) }) {
			return tree.All(d.entityHolds(t, policy.Update), d.byEnds(t, policy.Update))
		}
		return tree.All(d.onRow(t, policy.Update, "still", rules(d, policy.Update), d.Undenied(t, policy.Read)), d.byEnds(t, policy.Update))
	}
	if !d.hindsight.Closed {
		return still(d)
	}
	// The write could sway the answer, so it must be yes by the rights before it as well as now.
	parts := []tree.Node{still(d.With(Hindsight{})), d.byEnds(t, policy.Update)}
	if t.Protected {
		parts = append(parts, d.Undenied(t, policy.Read))
		for _, p := range []policy.Permission{policy.Read, policy.Update} {
			var builtIn []tree.Node
			for source := range d.sources(t, p, rules(d, p)) {
				builtIn = append(builtIn, tree.Simplified(source))
			}
			parts = append(parts, d.hindsight.Own.decide(tree.Question{Table: t, Permission: p}, d.anySource(t, p, builtIn)))
		}
	}
	return tree.All(parts...)
}

// entityHolds is [Decider.Holds], and True for a join table that is no entity.
func (d *Decider) entityHolds(t *model.Table, p policy.Permission) tree.Node {
	if !t.Protected {
		return tree.True
	}
	return d.Holds(t, p)
}
