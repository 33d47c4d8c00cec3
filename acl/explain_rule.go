package acl

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// ruleSteps describes the rules that allow, or those that deny: first those that match, then those that are for the subject, then the rest.
func (x explainer) ruleSteps(n *node, denying bool) []Explanation {
	var matching, near, far []Explanation
	kind := KindRule
	if denying {
		kind = KindDeny
	}
	for _, r := range x.rules[n] {
		ownRowOnly := !r.Gives(x.permission) && !r.Takes(x.permission)
		if r.Denies() != denying || ownRowOnly && n != x.root {
			continue
		}
		e := x.ruleStep(r)
		if x.readsHidden(n.table, r.Rule) {
			e.Steps, e.Truncated = nil, true
		}
		switch e.Kind = kind; {
		case r.Matches:
			matching = append(matching, e)
		case x.subject.Addresses(r.Rule):
			near = append(near, e)
		default:
			far = append(far, e)
		}
	}
	misses := append(near, far...)
	if extra := len(misses) - explainedMisses; extra > 0 {
		misses = append(misses[:explainedMisses], Explanation{Kind: kind, Truncated: true, Text: fmt.Sprintf("%d more rules", extra)})
	}
	return append(matching, misses...)
}

func (x explainer) ruleStep(r compile.RuleFact) Explanation {
	e := Explanation{Holds: r.Matches, Name: r.Name, Text: x.describeRule(r.Rule)}
	if r.Columns != nil {
		e.Columns = r.Columns.Fields()
	}
	named, exempt := slices.IndexFunc(r.Principals, x.subject.Is), slices.IndexFunc(r.Exempt, x.subject.Is)
	switch {
	case named < 0 && len(r.Principals) > 0:
		e.Text += " only to " + model.Some(r.Principals)
		return e
	case exempt >= 0:
		e.Via = x.chains.to(r.Exempt[exempt])
		e.Text += ", except to " + describeVia(e.Via)
		return e
	case named >= 0:
		e.Via = x.chains.to(r.Principals[named])
		e.Text += " to " + describeVia(e.Via)
	}
	if r.Outgrown != nil {
		e.Text += ", on all rows, since it no longer fits the models: " + model.Problem(r.Outgrown)
	}
	for i, c := range slices.Concat(r.When, r.Unless) {
		step := Explanation{Kind: KindCondition, Holds: r.Met[i], Name: c.Subject(), Text: x.describe(c)}
		if i >= len(r.When) {
			step.Text = "unless " + step.Text
		}
		if void := c.Void(); void != "" {
			step.Text += " (" + void + ")"
		}
		if lack := x.describeLack(c); lack != "" {
			step.Text += "; " + lack + ", which counts against them"
		}
		e.Steps = append(e.Steps, step)
	}
	return e
}

// refuseProbe stops an owner from finding a hidden row's values by trying
// attributes until a rule that compares them matches.
func (x explainer) refuseProbe(l *lineage) error {
	if x.asker.Administrator() {
		return nil
	}
	for _, t := range l.tables() {
		if slices.ContainsFunc(x.subject.Addressed(t), func(r *model.Rule) bool { return x.readsHidden(t, r) }) && !reflect.DeepEqual(x.subject.Subject, x.asker.Subject) {
			return x.asker.Deny(l.root().table, policy.Owner, "the answer may depend on a field that is hidden from it; ask an administrator")
		}
	}
	attrs := x.subject.Subject.Attrs
	if len(attrs) == 0 || reflect.DeepEqual(attrs, x.asker.Subject.Attrs) {
		return nil
	}
	for _, n := range l.nodes {
		unseen := !n.visible || !n.explored || slices.ContainsFunc(n.branches, func(b branch) bool { return b.more })
		if x.comparesAttributes(n.table, unseen, map[*model.Table]bool{}) {
			return x.asker.Deny(l.root().table, policy.Owner,
				"the answer may depend on comparing attributes with rows that it cannot read; leave out Attrs, or ask an administrator")
		}
	}
	return nil
}

// readsHidden reports whether a rule of t looks at a field that may be hidden from the one who asks.
func (x explainer) readsHidden(t *model.Table, r *model.Rule) bool {
	return !x.asker.Administrator() && x.asker.MayHide(t, r.Reads()...)
}

// comparesAttributes reports whether a decision on a row of t compares attributes with values that the asker
// may not see: those of related rows and, if the row is unseen, its own and its parents'. seen ends cycles.
func (x explainer) comparesAttributes(t *model.Table, unseen bool, seen map[*model.Table]bool) (found bool) {
	if seen[t] {
		return false
	}
	seen[t] = unseen
	for _, r := range x.subject.Rules(t) {
		r.Walk(func(c *model.Condition, path []*model.Link) {
			found = found || c.Uses(model.IsAttr) && (unseen || len(path) > 0) || c.Related && x.comparesAttributes(c.Table, true, seen)
		})
	}
	return found || unseen && (t.Custom() || slices.ContainsFunc(t.Parents, func(l *model.Link) bool { return x.comparesAttributes(l.Parent, true, seen) }))
}
