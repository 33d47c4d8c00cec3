package compile

import (
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/decide"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// maxFlags keeps a select list well under both databases' limits on columns.
const maxFlags = 200

// Answer tells which of some conditions hold for the row that has Key, in its plain form.
type Answer struct {
	Key   conn.Row
	Holds []bool
}

// Evaluate tests conditions on the rows of t that have these keys. An absent row gets no
// answer. If several rows share a key, a condition must hold for them all.
func (c *Compiler) Evaluate(t *model.Table, keys []conn.Row, conditions ...tree.Node) ([]Answer, error) {
	return c.evaluate(plan.Correlated, t, keys, conditions)
}

func (c *Compiler) evaluate(shape plan.Shape, t *model.Table, keys []conn.Row, conditions []tree.Node) (answers []Answer, err error) {
	rows, among := c.Keyed(t, keys)
	places := make(map[string]int, len(keys))
	for done := 0; done < len(conditions) && len(keys) > 0; done += maxFlags {
		var flags []expr
		for _, n := range conditions[done:min(done+maxFlags, len(conditions))] {
			flags = append(flags, sqltext.Flag(c.Shaped(shape, n, rows)))
		}
		res, err := c.db.Query(sqltext.F("SELECT {}, {} FROM {} WHERE {}",
			sqltext.List(flags...), render.Plain(c.env.Dialect, t.Key.Of(rows.Alias)), t.As(rows.Alias), among))
		if err != nil {
			return nil, err
		}
		seen := make(map[int]bool, len(keys))
		for _, found := range res.Rows {
			key := found[len(flags):]
			at, known := places[key.ID()]
			if !known {
				at, places[key.ID()], answers = len(answers), len(answers), append(answers, Answer{key, make([]bool, len(conditions))})
			}
			for i := range flags {
				answers[at].Holds[done+i] = found.Flag(i) && (!seen[at] || answers[at].Holds[done+i])
			}
			seen[at] = true
		}
	}
	return answers, nil
}

// Learn has the database tell which of the rights, all on one table, d's subject has on some rows, and notes that in a ledger.
func (c *Compiler) Learn(d *decide.Decider, ledger *decide.Ledger, rights []decide.Right, keys []conn.Row) error {
	if len(keys) == 0 {
		return nil
	}
	conditions := make([]tree.Node, len(rights))
	for i, r := range rights {
		conditions[i] = d.HasRight(r)
	}
	answers, err := c.Evaluate(rights[0].Table, keys, conditions...)
	for _, a := range answers {
		for i, r := range rights {
			ledger.Note(r, a.Key, a.Holds[i])
		}
	}
	return err
}

// Neighbours is other rows about which the review of a write can ask, with what it can ask.
type Neighbours struct {
	Rights []decide.Right
	Keys   []conn.Row
}

// NeighboursOf lists them for the rows of t with these keys. linking returns the keys of those whose links to children are new.
func (c *Compiler) NeighboursOf(t *model.Table, keys []conn.Row, linking func(*model.Link) []conn.Row) (all []Neighbours, err error) {
	find := func(rights []decide.Right, own []conn.Row, join func(row, other expr) (via, where expr)) {
		if len(own) == 0 || err != nil {
			return
		}
		far, other := rights[0].Table, c.Alias()
		rows, among := c.Keyed(t, own)
		via, where := join(rows.Alias, other)
		var res *conn.Result
		if res, err = c.db.Query(sqltext.F("SELECT DISTINCT {} FROM {}{}, {} WHERE {}",
			render.Plain(c.env.Dialect, far.Key.Of(other)), t.As(rows.Alias), via, far.As(other), sqltext.And(among, where))); err == nil {
			all = append(all, Neighbours{rights, res.Rows})
		}
	}
	for _, l := range t.Parents {
		rights := decide.AsParent(l.Parent)
		for _, q := range c.Consulted(t) {
			if len(q.Path) == 0 {
				rights = append(rights, consulted(l.Parent, q.Permission)...)
			}
		}
		find(rights, keys, func(row, other expr) (expr, expr) { return c.renderer.Linked(tree.Edge{Link: l}, other, row) })
	}
	for _, q := range c.Consulted(t) {
		if len(keys) > 0 && err == nil && c.Customised(q.Table) {
			var found []conn.Row
			found, err = c.Reached(t, keys, q.Path)
			all = append(all, Neighbours{consulted(q.Table, q.Permission), found})
		}
	}
	for _, l := range t.Children {
		find([]decide.Right{{Table: l.Child, Link: l}}, linking(l), func(row, other expr) (expr, expr) { return c.renderer.Linked(tree.Edge{Link: l}, row, other) })
	}
	for _, e := range t.Ends {
		rights := decide.AsParent(e.Table)
		for _, l := range t.Carries {
			if t.EndAt(l.ViaChild) == e {
				rights = append(rights, decide.Right{Table: e.Table, Link: l})
			}
		}
		find(rights, keys, func(row, other expr) (expr, expr) { return expr{}, render.Equal(e.Columns.Of(other), e.Via.Of(row)) })
	}
	return all, err
}

// consulted lists the two ways in which Holds can ask about a permission.
func consulted(t *model.Table, p policy.Permission) []decide.Right {
	return []decide.Right{{Table: t, Permission: p}, {Table: t, Permission: p, Lenient: true}}
}

// Reached returns the keys of the rows that a path of Has leads to, from the rows of t that have these keys.
func (c *Compiler) Reached(t *model.Table, keys []conn.Row, path []*model.Link) ([]conn.Row, error) {
	rows, _ := c.Keyed(t, keys)
	for _, l := range path {
		t, rows.Scope = l.Parent, c.Checks.Above(rows.Scope, l)
	}
	res, err := c.db.Query(sqltext.F("SELECT {} FROM {} WHERE {}", render.Plain(c.env.Dialect, t.Key.Of(rows.Alias)), t.As(rows.Alias), rows.Scope.Among(rows.Alias)))
	if err != nil {
		return nil, err
	}
	return res.Rows, nil
}
