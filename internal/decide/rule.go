package decide

import (
	"slices"

	"github.com/rowguard/rowguard/internal/memo"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// Actor is a subject with its principals and the rules, as read for one request. Goroutines may share it.
type Actor struct {
	Subject policy.Subject
	// Principals are sorted.
	Principals []policy.Principal
	*model.Book

	addressed memo.Map[*model.Table, []*model.Rule]
	// matched and summed keep the conditions of the rules that do not vary: of each, and of all for one right.
	matched memo.Map[ruleKey, tree.Node]
	summed  memo.Map[sumKey, *tree.Node]
}

type ruleKey struct {
	*model.Rule
	lenient bool
}

type sumKey struct {
	Right
	denying bool
}

// NewActor takes all the subject's principals, in any order.
func NewActor(s policy.Subject, principals []policy.Principal, book *model.Book) *Actor {
	slices.Sort(principals)
	return &Actor{Subject: s, Principals: slices.Compact(principals), Book: book}
}

// Is reports whether p is one of the actor's principals.
func (a *Actor) Is(p policy.Principal) bool {
	_, found := slices.BinarySearch(a.Principals, p)
	return found
}

// Deny returns the error for p being denied on t.
func (a *Actor) Deny(t *model.Table, p policy.Permission, reason string) *policy.Denial {
	return &policy.Denial{Entity: t.Label, Permission: p, SubjectID: a.Subject.ID, Reason: reason}
}

// Addresses reports whether a rule is for this subject. A Deny that names nobody is for everyone.
func (a *Actor) Addresses(r *model.Rule) bool {
	return (len(r.Principals) == 0 && r.Denies() || slices.ContainsFunc(r.Principals, a.Is)) && !slices.ContainsFunc(r.Exempt, a.Is)
}

// Addressed lists the rules of t that are for this subject.
func (a *Actor) Addressed(t *model.Table) []*model.Rule {
	if len(a.Rules(t)) == 0 {
		return nil
	}
	return a.addressed.Make(t, func() []*model.Rule {
		return slices.DeleteFunc(slices.Clone(a.Rules(t)), func(r *model.Rule) bool { return !a.Addresses(r) })
	})
}

// Matches holds when the rule is for this subject, and the row meets its When and not its Unless.
func (d *Decider) Matches(r *model.Rule) tree.Node {
	if !d.Addresses(r) {
		return tree.False
	}
	return d.applies(r)
}

func (d *Decider) applies(r *model.Rule) tree.Node {
	build := func() tree.Node {
		when := d.For(r).MeetsAll(r.When)
		if r.Unless == nil {
			return when
		}
		return tree.All(when, tree.Negate(d.MeetsAll(r.Unless)))
	}
	if r.Varies {
		return build()
	}
	return d.matched.Make(ruleKey{r, d.lenient}, build)
}

// For returns the decider for a rule's When and After. In a Deny, meeting them takes access away.
func (d *Decider) For(r *model.Rule) *Decider {
	if r.Denies() {
		return d.Opposite()
	}
	return d
}

// Matching holds for the rows that one of the chosen rules matches.
func (d *Decider) Matching(t *model.Table, chosen func(*model.Rule) bool) tree.Node {
	var alternatives []tree.Node
	for _, r := range d.Addressed(t) {
		if chosen(r) {
			alternatives = append(alternatives, d.applies(r))
		}
	}
	return tree.Merged(alternatives)
}

var noRule tree.Node = tree.False

// steady returns, as one node that the request keeps, what the chosen rules that do not vary say about p.
// For rules that deny, that is where none of them applies. It also returns where the others match.
func (d *Decider) steady(t *model.Table, p policy.Permission, denying bool, chosen func(*model.Rule) bool) (kept tree.Rules, others tree.Node) {
	kept.Where = d.summed.Make(sumKey{Right{Table: t, Permission: p, Lenient: d.lenient}, denying}, func() *tree.Node {
		where := d.Matching(t, func(r *model.Rule) bool { return !r.Varies && chosen(r) })
		if denying {
			where = tree.Negate(where)
		}
		return &where
	})
	if !denying && tree.Is(*kept.Where, tree.True) {
		return kept, tree.False
	}
	return kept, d.Matching(t, func(r *model.Rule) bool { return r.Varies && chosen(r) })
}

// byRule holds for the rows on which a rule gives p. It is a [tree.Rules], or an Or that starts with one.
func (d *Decider) byRule(t *model.Table, p policy.Permission) tree.Node {
	if len(d.Addressed(t)) == 0 {
		return tree.Rules{Where: &noRule}
	}
	kept, others := d.steady(t, p, false, func(r *model.Rule) bool { return r.Gives(p) })
	if tree.Is(others, tree.False) {
		return kept
	}
	return append(tree.Or{kept}, tree.Alternatives(others)...)
}

// Undenied holds for the rows on which no Deny takes p.
func (d *Decider) Undenied(t *model.Table, p policy.Permission) tree.Node {
	if !d.Denies(t) {
		return tree.True
	}
	kept, others := d.steady(t, p, true, func(r *model.Rule) bool { return r.Takes(p) })
	return tree.All(append([]tree.Node{tree.Simplified(kept)}, tree.Conjuncts(tree.Negate(others))...)...)
}

// Spared holds for the rows to which none of the chosen Deny rules applies.
func (d *Decider) Spared(t *model.Table, chosen func(*model.Rule) bool) tree.Node {
	return tree.Negate(d.Matching(t, chosen))
}

// HasRule reports whether one of the chosen rules can match some row for this subject.
func (d *Decider) HasRule(t *model.Table, chosen func(*model.Rule) bool) bool {
	return slices.ContainsFunc(d.Addressed(t), func(r *model.Rule) bool { return chosen(r) && d.canMatch(r) })
}

func (d *Decider) canMatch(r *model.Rule) bool {
	return !tree.Is(d.Sketch().applies(r), tree.False)
}

// Sketch returns a decider whose conditions tell only whether they are constant. It calls no custom check.
func (d *Decider) Sketch() *Decider { return &Decider{Actor: d.Actor, sketching: true} }

// Tested lists the columns of t that the subject's rules for it look at, or keep from changing.
func (d *Decider) Tested(t *model.Table) (columns model.Columns) {
	for _, r := range d.Addressed(t) {
		if d.RelatesAny() || d.canMatch(r) { // under Not(Holds), a rule can count although the subject lacks a value for it
			if columns = columns.With(r.Reads()...); r.Restricts(policy.Update) {
				columns = columns.With(r.Columns...)
			}
		}
	}
	return columns
}
