// Package decide says who may do what. It turns a policy, a subject and a permission
// into a condition on a row, and is the only place where the policy has a meaning. It
// writes no SQL, knows no costs and has no connection.
//
// Start at [Decider.Allowed]: a subject sees a row when that holds for Read. Then read
// rule.go and condition.go. The other files are about join tables (join.go), what a write needs
// (write.go and update.go), and how a write is kept from being its own authority (before.go).
package decide

import (
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// Checks is the way to the application's custom checks. written is as in [Hindsight].
type Checks interface {
	// Applies reports whether t's custom check has a say. It has none on the queries that it makes itself.
	Applies(t *model.Table) bool
	// Ask calls a SQL check.
	Ask(q tree.Question, written []*model.Table) (policy.SQLCheck, error)
	// Condition turns one half of a SQL check's answer into a node.
	Condition(t *model.Table, p policy.Predicate, written []*model.Table) tree.Node
}

// Decider makes the conditions of one subject, for one statement or call.
type Decider struct {
	*Actor
	checks Checks
	now    time.Time
	// lenient is set where a condition that holds takes access away. sketching is set to learn only which conditions are constant.
	lenient, sketching bool
	// answers holds what SQL checks have said so far, so that each is asked once.
	answers map[tree.Question]policy.SQLCheck
	// newLinks and hindsight are set while a write is judged.
	newLinks  NewLinks
	hindsight Hindsight
	// born is set while the row is one that the call has inserted, whose related rows count as they are now.
	born bool
}

// New returns a decider for the data as it stands.
func New(actor *Actor, checks Checks, now time.Time) *Decider {
	return &Decider{Actor: actor, checks: checks, now: now}
}

// derive returns a copy that shares what SQL checks have said.
func (d *Decider) derive() *Decider {
	if d.answers == nil && d.checks != nil {
		d.answers = map[tree.Question]policy.SQLCheck{}
	}
	return new(*d)
}

// Allowed holds for the rows of a guarded table on which the subject has all the permissions.
func (d *Decider) Allowed(t *model.Table, permissions ...policy.Permission) tree.Node {
	parts := make([]tree.Node, 0, 3)
	if t.Protected {
		for _, p := range permissions {
			parts = append(parts, d.Can(t, p))
		}
	}
	return tree.All(append(parts, d.byEnds(t, permissions...))...)
}

// Can is [Decider.Holds], and for Update also holds where a rule allows changing some columns.
func (d *Decider) Can(t *model.Table, p policy.Permission) tree.Node {
	switch p {
	case policy.FullControl:
		return tree.All(d.Holds(t, policy.Create), d.Can(t, policy.Update), d.Holds(t, policy.Delete))
	case policy.Update:
		return tree.Any(d.Holds(t, p), d.partly(t))
	}
	return d.Holds(t, p)
}

// Holds is the whole decision on an entity's row: a rule, a grant or a parent must give p, a
// custom check may change that answer, and no Deny may take p. It is also what the row passes to its children.
func (d *Decider) Holds(t *model.Table, p policy.Permission) tree.Node {
	if p == policy.FullControl {
		return d.holdsAll(t, model.Parts(p)...)
	}
	return d.recalled(Right{Table: t, Permission: p}, func(d *Decider) tree.Node {
		return d.decision(t, p, "", d.givingSources(t, p, d.byRule(t, p)), d.Undenied(t, p))
	})
}

// decision holds where one of the sources does, as the custom check changes that, and undenied does too.
// variant is empty for the usual decision on p, and otherwise names this one.
func (d *Decider) decision(t *model.Table, p policy.Permission, variant string, sources []tree.Node, undenied tree.Node) tree.Node {
	if d.runsGoCheck(t) {
		return d.goCheck(t, p, variant, sources, undenied)
	}
	return tree.Decide(t, p, tree.All(append(slices.Clip(tree.Conjuncts(undenied)), d.gate(t, p))...), sources)
}

// onRow is the decision on p with other rules and denials for the row itself. Its parents pass what they always do.
func (d *Decider) onRow(t *model.Table, p policy.Permission, variant string, rules, undenied tree.Node) tree.Node {
	return d.decision(t, p, variant, d.unrolled(p, d.givingSources(t, p, rules)), undenied)
}

func (d *Decider) holdsAll(t *model.Table, permissions ...policy.Permission) tree.Node {
	parts := make([]tree.Node, len(permissions))
	for i, p := range permissions {
		parts[i] = d.Holds(t, p)
	}
	return tree.All(parts...)
}

// Sources yields each way in which a row of t could get p, even those that give this
// subject nothing. Decisions are made of them, and explanations describe them.
func (d *Decider) Sources(t *model.Table, p policy.Permission) iter.Seq[tree.Node] {
	return d.sources(t, p, d.byRule(t, p))
}

func (d *Decider) sources(t *model.Table, p policy.Permission, rules tree.Node) iter.Seq[tree.Node] {
	return func(yield func(tree.Node) bool) {
		if !yield(rules) || t.InstanceLevel && !yield(tree.Granted{Table: t, Key: t.Key, Permission: p}) {
			return
		}
		for _, l := range t.Parents {
			// A soft-deleted parent passes nothing, so in a tree it also cuts off all that is above it.
			source := tree.Parent{Edge: d.edge(l), Where: tree.Again{}}
			if !l.Loops() || !l.Passes(p) {
				source = d.byParent(l, p)
			}
			if !yield(source) {
				return
			}
		}
	}
}

// givingSources lists the Sources that matter, and then what a SQL check adds.
func (d *Decider) givingSources(t *model.Table, p policy.Permission, rules tree.Node) []tree.Node {
	all := make([]tree.Node, 0, len(t.Parents)+3)
	for source := range d.sources(t, p, rules) {
		for _, way := range tree.Alternatives(source) {
			if all = append(all, tree.Simplified(way)); tree.Is(all[len(all)-1], tree.True) {
				return all // no other check needs to be called
			}
		}
	}
	widened := d.Widened(tree.Question{Table: t, Permission: p})
	if moreThanRead(p) && !tree.Is(widened, tree.False) {
		// Unlike every other source, a SQL check may give p without giving Read.
		widened = tree.All(widened, d.Holds(t, policy.Read))
	}
	return append(all, widened)
}

// byParent holds when the link passes p, and the row has a live parent along it that has p.
func (d *Decider) byParent(l *model.Link, p policy.Permission) tree.Parent {
	if !l.Passes(p) {
		return tree.Parent{Edge: d.edge(l), Where: tree.False}
	}
	return tree.Parent{Edge: d.edge(l), Where: d.Holds(l.Parent, p)}
}

// anySource holds when one of the sources does, whatever the row's own check would take away.
func (d *Decider) anySource(t *model.Table, p policy.Permission, sources []tree.Node) tree.Node {
	return tree.Decide(t, p, tree.True, d.unrolled(p, sources))
}

// unrolled has a parent in the row's own tree pass its whole decision, as any other parent does.
func (d *Decider) unrolled(p policy.Permission, sources []tree.Node) []tree.Node {
	sources = slices.Clone(sources)
	for i, source := range sources {
		if parent, _ := source.(tree.Parent); tree.IsLoop(source) {
			sources[i] = tree.Simplified(d.byParent(parent.Link, p))
		}
	}
	return sources
}

// gate is what a SQL check demands, whatever the source of p. It also keeps
// "update includes read" true when the check treats the two differently.
func (d *Decider) gate(t *model.Table, p policy.Permission) tree.Node {
	gate := d.Narrowed(tree.Question{Table: t, Permission: p})
	switch {
	case t.SQLCheck == nil:
	case moreThanRead(p):
		gate = tree.All(gate, d.Narrowed(tree.Question{Table: t, Permission: policy.Read}))
	case AskedAs(t, p) != p: // a child's action need not come with Read
		gate = tree.All(gate, d.Holds(t, policy.Read))
	}
	return gate
}

// Widened holds for the rows that a SQL check adds.
func (d *Decider) Widened(q tree.Question) tree.Node {
	return d.sqlCheck(q, func(c policy.SQLCheck) policy.Predicate { return c.Widen }, tree.False)
}

// Narrowed holds for the rows that a SQL check does not take away.
func (d *Decider) Narrowed(q tree.Question) tree.Node {
	return d.sqlCheck(q, func(c policy.SQLCheck) policy.Predicate { return c.Narrow }, tree.True)
}

func (d *Decider) sqlCheck(q tree.Question, half func(policy.SQLCheck) policy.Predicate, absent tree.Const) tree.Node {
	if q.Table.SQLCheck == nil || !d.checks.Applies(q.Table) {
		return absent
	}
	answer, known := d.answers[q]
	if !known {
		var err error
		if answer, err = d.checks.Ask(q, d.hindsight.Written); err != nil {
			return tree.Failed{Err: err}
		}
		if d.answers == nil {
			d.answers = map[tree.Question]policy.SQLCheck{}
		}
		d.answers[q] = answer
	}
	if p := half(answer); strings.TrimSpace(p.Text) != "" || len(p.Args) > 0 {
		return d.checks.Condition(q.Table, p, d.hindsight.Written)
	}
	return absent
}

func (d *Decider) runsGoCheck(t *model.Table) bool { return t.Check != nil && d.checks.Applies(t) }

// goCheck leaves the decision to the entity's Go check. For a permission that includes
// Read, the check is asked only about the rows that it lets the subject read.
func (d *Decider) goCheck(t *model.Table, p policy.Permission, variant string, sources []tree.Node, undenied tree.Node) tree.Node {
	loops, own := tree.Decision{Sources: sources}.Split()
	if moreThanRead(AskedAs(t, p)) {
		const read = policy.Read
		undenied = tree.All(undenied, d.goCheck(t, read, "", d.givingSources(t, read, d.byRule(t, read)), d.Undenied(t, read)))
	}
	return d.ask(tree.GoCheck{Question: tree.Question{Table: t, Permission: p}, Variant: variant, Candidates: undenied, BuiltIn: d.anySource(t, p, own), Loops: loops})
}

// ask completes a Go check with how this decider judges.
func (d *Decider) ask(check tree.GoCheck) tree.Node {
	if _, failed := check.Candidates.(tree.Failed); failed || tree.Is(check.Candidates, tree.False) {
		return check.Candidates
	}
	check.Written, check.Lenient = d.hindsight.Written, d.lenient
	check.Variant += fmt.Sprint(" ", d.lenient, d.born, d.hindsight.Past == nil)
	return check
}

// AskedAs is what t's custom check is asked about for p. That is p, unless p is an action of a child of t,
// such as "approve" on its way from a project to a document. The check of t does not know it, and only Owner includes it.
func AskedAs(t *model.Table, p policy.Permission) policy.Permission {
	if !slices.Contains(t.Permissions(), p) {
		return policy.Owner
	}
	return p
}

// moreThanRead reports whether p includes Read and is not Read itself, as Update is.
func moreThanRead(p policy.Permission) bool { return p != policy.Read && p.Includes(policy.Read) }

// Unconditional reports whether a rule gives p on every row of t, so that no filter is needed.
// It is a quick way to find that [Decider.Allowed] would be True.
func (d *Decider) Unconditional(t *model.Table, p policy.Permission) bool {
	if !t.Protected || t.Custom() || len(t.Ends) > 0 {
		return false
	}
	given := false
	for _, r := range d.Addressed(t) {
		if r.Takes(p) || p == policy.Update && r.Restricts(p) {
			return false
		}
		given = given || r.When == nil && !r.Limited() && r.Gives(p)
	}
	return given
}
