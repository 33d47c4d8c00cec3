// Package decide says who may do what. It turns a policy, a subject and a permission
// into a condition on a row, and is the only place where the policy has a meaning. It
// writes no SQL, knows no costs and has no connection.
//
// Start at [Decider.Allowed]: a subject sees a row when that holds for Read. Then read
// rule.go. The other files are about join tables (join.go), what a write needs
// (write.go), and how a write is kept from being its own authority (before.go).
package decide

import (
	"iter"
	"slices"
	"strings"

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
	// answers holds what SQL checks have said so far, so that each is asked once.
	answers map[tree.Question]policy.SQLCheck
	// newLinks and hindsight are set while a write is judged.
	newLinks  NewLinks
	hindsight Hindsight
}

// New returns a decider for the data as it stands.
func New(actor *Actor, checks Checks) *Decider { return &Decider{Actor: actor, checks: checks} }

// Allowed holds for the rows of a guarded table on which the subject has all the permissions.
func (d *Decider) Allowed(t *model.Table, permissions ...policy.Permission) tree.Node {
	parts := make([]tree.Node, 0, 3)
	if t.Protected {
		parts = append(parts, d.holdsAll(t, permissions...))
	}
	if len(t.Ends) > 0 && len(permissions) > 0 {
		if parts = append(parts, d.endsReadable(t, nil)); slices.ContainsFunc(permissions, moreThanRead) {
			parts = append(parts, d.controlsLink(t, nil))
		}
	}
	return tree.All(parts...)
}

// Holds is the whole decision on an entity's row: a rule, a grant or a parent must give
// p, and then a custom check has the last word. It is also what the row passes to its children.
func (d *Decider) Holds(t *model.Table, p policy.Permission) tree.Node {
	if p == policy.FullControl {
		return d.holdsAll(t, policy.Create, policy.Update, policy.Delete)
	}
	return d.recalled(Right{Table: t, Permission: p}, func(d *Decider) tree.Node {
		if d.runsGoCheck(t) {
			return d.goCheck(t, p)
		}
		return tree.Decide(t, p, d.gate(t, p), d.givingSources(t, p))
	})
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
	return func(yield func(tree.Node) bool) {
		if !yield(d.byRule(t, p)) || t.InstanceLevel && !yield(tree.Granted{Table: t, Key: t.Key, Permission: p}) {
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
func (d *Decider) givingSources(t *model.Table, p policy.Permission) []tree.Node {
	all := make([]tree.Node, 0, len(t.Parents)+3)
	for source := range d.Sources(t, p) {
		if all = append(all, tree.Simplified(source)); tree.Is(all[len(all)-1], tree.True) {
			return all // no other check needs to be called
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
	sources = slices.Clone(sources)
	for i, source := range sources {
		if parent, _ := source.(tree.Parent); tree.IsLoop(source) {
			sources[i] = d.byParent(parent.Link, p)
		}
	}
	return tree.Decide(t, p, tree.True, sources)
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
func (d *Decider) goCheck(t *model.Table, p policy.Permission) tree.Node {
	loops, own := tree.Decision{Sources: d.givingSources(t, p)}.Split()
	check := tree.GoCheck{
		Question: tree.Question{Table: t, Permission: p}, Written: d.hindsight.Written,
		Candidates: tree.True, BuiltIn: d.anySource(t, p, own), Loops: loops,
	}
	if moreThanRead(AskedAs(t, p)) {
		check.Candidates = d.goCheck(t, policy.Read)
	}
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
	return t.Protected && !t.Custom() && len(t.Ends) == 0 && tree.Is(*d.byRule(t, p).Where, tree.True)
}
