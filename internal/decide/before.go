package decide

import (
	"maps"
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// A write is judged by the rights that the subject held before it, but on the rows as
// they were stored, and so after it has run. This file has the three ways to look back: ignoring the
// links that the write has made, reading related rows as they were, and using answers that were noted before it.

// ErrOwnWrite is what a custom check gives in place of an answer that the write may have changed.
var ErrOwnWrite error = conn.TakeBack("rowguard: a custom check reads what is being written")

// NewLinks lists the links that a statement has just made.
type NewLinks struct {
	// Parents are, for each link, the parent rows from which it is new.
	Parents map[*model.Link][]conn.Row
	// JoinRows are the new rows of each join table.
	JoinRows map[*model.Table][]conn.Row
}

// Without returns a decider for which these links do not exist.
func (d *Decider) Without(made NewLinks) *Decider {
	derived := d.derive()
	derived.newLinks = made
	return derived
}

func (d *Decider) edge(l *model.Link) tree.Edge {
	return tree.Edge{Link: l, NewParents: d.newLinks.Parents[l], NewJoinRows: d.newLinks.JoinRows[l.Via]}
}

// Hindsight says how to judge once something has been written. The zero value goes by the data as it stands.
type Hindsight struct {
	// Ledger has answers from before the write. Where it says no, the answer stays no.
	Ledger *Ledger
	// Closed is set when the write may have changed the answers. An existing row then
	// has a right only if the ledger says yes, and the data counts only for Admitted rows.
	Closed bool
	// Admitted returns the keys of the rows of a table that the call has inserted, and was allowed to.
	// [Fresh] also has those that are yet to be judged.
	Admitted func(t *model.Table) []conn.Row
	// Written lists the tables that hold changes yet to be judged. A custom check that may read one gives no answer.
	Written []*model.Table
	// Own is what the written table's own check said before the rows were stored, or nil.
	Own OwnAnswers
	// Past is what has been written and is yet to be judged. Has does not see it.
	Past tree.Past
}

// With returns a decider that judges as h says.
func (d *Decider) With(h Hindsight) *Decider {
	derived := *d
	derived.hindsight, derived.answers = h, maps.Clone(d.answers) // what a check says from here on may rest on the write
	return &derived
}

// earlier has n read other rows as they were before the write.
func (d *Decider) earlier(n tree.Node) tree.Node {
	past := d.hindsight.Past
	if past == nil || d.born {
		return n
	}
	var (
		reads, asksGo bool
		visit         func(tree.Node)
	)
	visit = func(n tree.Node) {
		switch n := n.(type) {
		case tree.Earlier:
			return
		case tree.Parent:
			reads = reads || past[n.Parent.Name] != nil || n.Via != nil && past[n.Via.Name] != nil
		case tree.GoCheck:
			asksGo = true
			visit(n.Candidates)
			visit(n.BuiltIn)
			for _, e := range n.Loops {
				visit(tree.Parent{Edge: e, Where: tree.True})
			}
		}
		tree.Each(n, visit)
	}
	switch visit(n); {
	case !reads:
		return n
	case asksGo: // a Go check is given rows as they are
		return tree.Failed{Err: ErrOwnWrite}
	}
	return tree.Earlier{Past: past, Of: n}
}

// recalled combines the ledger's answers about a right with the condition that now gives for the present data.
func (d *Decider) recalled(r Right, now func(*Decider) tree.Node) tree.Node {
	h := d.hindsight
	if h.Ledger == nil {
		return now(d)
	}
	// existing is the answer for a row that was there before the call. inserted is the decider for one that was not.
	var existing tree.Node
	older, inserted := d.derive(), d.derive()
	older.born, inserted.born = false, true
	r.Lenient = h.Closed && d.lenient
	yes, no := tree.OneOf(r.Table, h.Ledger.answers[r].yes), tree.OneOf(r.Table, h.Ledger.answers[r].no)
	switch {
	case h.Closed && d.lenient:
		existing, inserted = tree.Negate(no), d.With(Hindsight{})
	case h.Closed:
		existing, inserted = yes, d.With(Hindsight{})
	case d.lenient:
		existing = tree.Any(now(older), yes)
	default:
		existing = tree.All(now(older), tree.Negate(no))
	}
	if !h.Closed && (h.Past == nil || !d.Relates(r.Table)) {
		return existing // the two deciders would agree
	}
	admitted := h.Admitted(r.Table)
	if len(admitted) == 0 {
		return existing
	}
	return tree.Choose(tree.OneOf(r.Table, admitted), tree.Earlier{Of: now(inserted)}, existing)
}

// Right is something that a subject can have on an existing row: a permission
// or, with Link set, the right to make it a child along that link.
type Right struct {
	Table      *model.Table
	Permission policy.Permission
	Link       *model.Link
	// Partly stands for the Update of some columns that only rules give.
	Partly bool
	// Lenient asks as for a condition that takes access away.
	Lenient bool
}

// HasRight holds for the rows on which the subject has the right.
func (d *Decider) HasRight(r Right) tree.Node {
	switch {
	case r.Link != nil:
		return d.MayLink(r.Link)
	case r.Partly:
		return d.partly(r.Table)
	case r.Lenient:
		return d.Opposite().Holds(r.Table, r.Permission)
	}
	return d.Holds(r.Table, r.Permission)
}

// AsParent lists what a write can need on a row of t that it names, or puts rows under.
func AsParent(t *model.Table) []Right {
	return []Right{{Table: t, Permission: policy.Read}, {Table: t, Permission: policy.Create}, {Table: t, Permission: policy.Update}, {Table: t, Partly: true}}
}

// Ledger holds answers from before a write. Its zero value is empty.
type Ledger struct{ answers map[Right]answers }

type answers struct {
	known   map[string]bool
	yes, no []conn.Row
}

// Knows reports whether the ledger has an answer about r for each of keys.
func (l *Ledger) Knows(r Right, keys []conn.Row) bool {
	return !slices.ContainsFunc(keys, func(key conn.Row) bool { return !l.answers[r].known[key.ID()] })
}

// Note records an answer. If there is one already, the earlier stands.
func (l *Ledger) Note(r Right, key conn.Row, yes bool) {
	if l.answers == nil {
		l.answers = map[Right]answers{}
	}
	a := l.answers[r]
	if a.known == nil {
		a.known = map[string]bool{}
	}
	switch {
	case a.known[key.ID()]:
	case yes:
		a.yes = append(a.yes, key)
	default:
		a.no = append(a.no, key)
	}
	a.known[key.ID()], l.answers[r] = true, a
}

// OwnAnswers holds the keys of the rows that a custom check has allowed, for each question.
type OwnAnswers map[tree.Question]AllowedKeys

// AllowedKeys has two lists because the built-in decision is known only once the rows are stored.
type AllowedKeys struct{ IfBuiltIn, Otherwise []conn.Row }

// decide holds for the rows that the check allowed, given the built-in decision.
func (o OwnAnswers) decide(q tree.Question, builtIn tree.Node) tree.Node {
	if o == nil {
		return builtIn
	}
	return tree.Choose(builtIn, tree.OneOf(q.Table, o[q].IfBuiltIn), tree.OneOf(q.Table, o[q].Otherwise))
}

// Rename gives the answers for each of the keys from to the key at its place in to.
func (o OwnAnswers) Rename(from, to []conn.Row) {
	renamed := map[string]conn.Row{}
	for i, key := range from {
		renamed[key.ID()] = to[i]
	}
	for _, allowed := range o {
		for _, keys := range [][]conn.Row{allowed.IfBuiltIn, allowed.Otherwise} {
			for i, key := range keys {
				if other := renamed[key.ID()]; other != nil {
					keys[i] = other
				}
			}
		}
	}
}
