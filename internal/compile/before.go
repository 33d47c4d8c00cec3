package compile

import (
	"maps"
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// A write is judged by the rights that the subject held before it, but on the rows as
// they were stored, and so after it has run. This file lets a compiler use answers
// from before the write in place of those that the database would give now.

// Question is something that can be asked about an existing row: whether the
// actor holds a permission on it or, with Link set, may make it a child along that link.
type Question struct {
	Table      *model.Table
	Permission policy.Permission
	Link       *model.Link
}

// Ledger holds answers from before a write. Its zero value is empty.
type Ledger struct {
	answers map[Question]*answers
	// lacks is set once some answer is no.
	lacks bool
}

type answers struct {
	known   map[string]bool
	yes, no []conn.Row
}

func (l *Ledger) of(q Question) *answers {
	if a := l.answers[q]; a != nil {
		return a
	}
	return &answers{}
}

// Unknown returns those of keys for which the ledger has no answer.
func (l *Ledger) Unknown(q Question, keys []conn.Row) []conn.Row {
	known := l.of(q).known
	return slices.DeleteFunc(slices.Clone(keys), func(key conn.Row) bool { return known[key.ID()] })
}

// Lacks reports whether the ledger has a no in it.
func (l *Ledger) Lacks() bool { return l.lacks }

func (l *Ledger) note(q Question, key conn.Row, yes bool) {
	a := l.of(q)
	if a.known == nil {
		if a.known = map[string]bool{}; l.answers == nil {
			l.answers = map[Question]*answers{}
		}
		l.answers[q] = a
	}
	switch id := key.ID(); {
	case a.known[id]: // the earliest answer stands
	case yes:
		a.known[id], a.yes = true, append(a.yes, key)
	default:
		a.known[id], a.no, l.lacks = true, append(a.no, key), true
	}
}

// Learn puts questions about one table to the database, for the rows with these keys, and notes the answers.
func (c *Compiler) Learn(l *Ledger, questions []Question, keys []conn.Row) error {
	if len(keys) == 0 || len(questions) == 0 {
		return nil
	}
	t := questions[0].Table
	row, among := c.Keyed(t, keys)
	flags := make([]expr, len(questions))
	for i, q := range questions {
		if q.Link != nil {
			flags[i] = sqltext.Flag(c.MayLink(q.Link, row))
		} else {
			flags[i] = sqltext.Flag(c.Holds(t, q.Permission, row))
		}
	}
	res, err := c.query(sqltext.F("SELECT {}, {} FROM {} WHERE {}", sqltext.List(flags...), Plain(c.env.Dialect, t.Key.Of(row.Alias)), t.As(row.Alias), among))
	if err != nil {
		return err
	}
	for _, r := range res.Rows {
		for i, q := range questions {
			l.note(q, r[len(flags):], r.Flag(i))
		}
	}
	return nil
}

// Hindsight says how a compiler is to judge once something has been written.
type Hindsight struct {
	// Ledger's noes always stand. With Closed set nothing but its yeses does, and the
	// present data decides only on rows that the call itself has inserted.
	Ledger *Ledger
	Closed bool
	// Born returns the keys of the rows of a table that the call has inserted, and was allowed to.
	Born func(t *model.Table) []conn.Row
	// Written lists the tables that hold changes yet to be judged. A custom check that
	// may read one of them gives no answer, but [ErrOwnWrite].
	Written []*model.Table
	// Own has the answers of the written table's own check, or is nil.
	Own *Proposal
}

// With returns a compiler that judges as h says. Nil stands for the data as it is now.
// It must be used with the Correlated shape, and with scopes of its own.
func (c *Compiler) With(h *Hindsight) *Compiler {
	derived := *c
	derived.hindsight, derived.sqlChecks = h, maps.Clone(c.sqlChecks)
	if derived.without == nil && h != nil && (h.Closed || h.Ledger.lacks) {
		derived.without = &Overlay{} // which rules out the shortcuts that do not ask about each parent
	}
	return &derived
}

func (c *Compiler) closed() bool { return c.hindsight != nil && c.hindsight.Closed }

// asBefore holds for the rows on which the actor had p before the present write.
func (c *Compiler) asBefore(t *model.Table, p policy.Permission, row Row) expr {
	return c.recalled(Question{Table: t, Permission: p}, row, func(c *Compiler) expr { return c.holdsNow(t, p, row) })
}

// recalled combines the ledger's answers to q with the condition that now gives for the present data.
func (c *Compiler) recalled(q Question, row Row, now func(*Compiler) expr) expr {
	h := c.hindsight
	if h == nil || c.blank { // a template is shared with other calls
		return now(c)
	}
	among := func(keys []conn.Row) expr { return In(c.env.Dialect, q.Table, row.Alias, keys) }
	if !h.Closed {
		return sqltext.And(now(c), sqltext.Not(among(h.Ledger.of(q).no)))
	}
	held := among(h.Ledger.of(q).yes)
	if born := h.Born(q.Table); len(born) > 0 {
		held = sqltext.Or(held, sqltext.And(among(born), now(c.With(nil))))
	}
	return held
}

// StillUpdates holds for the updated rows on which the actor has Update with their new values.
func (c *Compiler) StillUpdates(t *model.Table, row Row) expr {
	if !c.closed() {
		return c.Allowed(t, policy.Update, row)
	}
	conds := []expr{c.With(nil).Allowed(t, policy.Update, Row{Alias: row.Alias, Scope: NewScope(row.Scope.among)})}
	for _, p := range []policy.Permission{policy.Read, policy.Update} {
		if t.Protected {
			ways := []expr{c.byRule(t, p, row), c.byGrant(t, p, row)}
			for _, l := range linksWhere(t.Parents, func(l *model.Link) bool { return l.Passes(p) }) {
				ways = append(ways, c.byParent(l, p, row))
			}
			conds = append(conds, c.hindsight.Own.decide(c, question{t, p, false}, row.Alias, sqltext.Or(ways...)))
		}
	}
	if len(t.Ends) > 0 {
		conds = append(conds, c.endsReadable(t, row, nil), c.controlsLink(t, row, nil))
	}
	return sqltext.And(conds...)
}

// Neighbours lists, for the rows of t with these keys, the questions that a review can ask about
// other rows, and the keys of those. linking are the keys of the rows whose links to children are new.
func (c *Compiler) Neighbours(t *model.Table, keys []conn.Row, linking func(*model.Link) []conn.Row, each func([]Question, []conn.Row)) error {
	find := func(questions []Question, own []conn.Row, join func(row, other expr) (via, where expr)) error {
		if len(own) == 0 {
			return nil
		}
		far, other := questions[0].Table, c.Alias()
		row, among := c.Keyed(t, own)
		via, where := join(row.Alias, other)
		res, err := c.query(sqltext.F("SELECT DISTINCT {} FROM {}{}, {} WHERE {}",
			Plain(c.env.Dialect, far.Key.Of(other)), t.As(row.Alias), via, far.As(other), sqltext.And(among, where)))
		if err == nil {
			each(questions, res.Rows)
		}
		return err
	}
	for _, l := range t.Parents {
		if err := find(AsParent(l.Parent), keys, func(row, other expr) (expr, expr) { return c.edge(l, other, row) }); err != nil {
			return err
		}
	}
	for _, l := range t.Children {
		if err := find([]Question{{Table: l.Child, Link: l}}, linking(l), func(row, other expr) (expr, expr) { return c.edge(l, row, other) }); err != nil {
			return err
		}
	}
	for _, e := range t.Ends {
		questions := AsParent(e.Table)
		for _, l := range t.Carries {
			if endAt(t, l.ViaChild) == e {
				questions = append(questions, Question{Table: e.Table, Link: l})
			}
		}
		if err := find(questions, keys, func(row, other expr) (expr, expr) { return expr{}, equal(e.Columns.Of(other), e.Via.Of(row)) }); err != nil {
			return err
		}
	}
	return nil
}

// AsParent lists what a write can need on a row of t that it names, or puts rows under.
func AsParent(t *model.Table) []Question {
	return []Question{{Table: t, Permission: policy.Read}, {Table: t, Permission: policy.Create}, {Table: t, Permission: policy.Update}}
}
