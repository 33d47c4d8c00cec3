package compile

import (
	"slices"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// Allowed holds for the rows of a guarded table on which the actor has p. For a
// join table it adds what the rows' ends demand.
func (c *Compiler) Allowed(t *model.Table, p policy.Permission, row Row) expr {
	if row.Scope == nil && t.RunsGo() {
		row.Scope = NewScope(nil)
	}
	allowed := sqltext.True()
	if t.Protected {
		allowed = c.Holds(t, p, row)
	}
	if len(t.Ends) == 0 {
		return allowed
	}
	allowed = sqltext.And(allowed, c.endsReadable(t, row, nil))
	if needsRead(p) {
		allowed = sqltext.And(allowed, c.controlsLink(t, row, nil))
	}
	return allowed
}

// Holds is the whole decision on an entity's row: rule or grant or parent, and
// then the custom check.
func (c *Compiler) Holds(t *model.Table, p policy.Permission, row Row) expr {
	if p == policy.FullControl {
		return c.holdsAll(t, row, policy.Create, policy.Update, policy.Delete)
	}
	return c.asBefore(t, p, row)
}

// holdsNow is [Compiler.Holds] on the data as it stands.
func (c *Compiler) holdsNow(t *model.Table, p policy.Permission, row Row) expr {
	if t.RunsGo() {
		row.Shape = Correlated // the only shape that tells a Go check which rows matter
		if row.Scope == nil {
			row.Scope = NewScope(nil)
		}
	}
	switch {
	case c.runsCheck(t):
		return c.approved(t, p, row)
	case c.ruledAll(t, p):
		return c.gate(t, p, row)
	case row.Rechecked && (row.Shape == Keys || row.Shape.looksUp() && walks(t)):
		return c.rechecked(t, p, row)
	}
	cond := c.discount(row, func() float64 { return charge(t, p, row) }, func(row Row) expr {
		return c.reuse(t, nil, p, row, func(c *Compiler, row Row) expr { return c.decision(t, p, row) })
	})
	if row.discounted {
		return c.discounted(cond)
	}
	return cond
}

func (c *Compiler) decision(t *model.Table, p policy.Permission, row Row) expr {
	within := loops(t, p)
	switch {
	case row.Shape == Keys:
		return c.byKeys(t, p, row)
	case row.Shape.looksUp() && slices.ContainsFunc(within, func(l *model.Link) bool { return row.named(l) == nil }):
		return sqltext.And(c.gate(t, p, row), c.fromAncestor(t, p, row))
	}
	cond := sqltext.And(c.gate(t, p, row), c.anyOf(t, p, row, t.Parents))
	if row.Shape == Arrays && row.stops {
		// Or the planner would read the table in the statement's order, hoping to fill the page early.
		cond = sqltext.And(cond, c.env.Dialect.Rare(t.Key[0].Of(row.Alias)))
	}
	return cond
}

func (c *Compiler) holdsAll(t *model.Table, row Row, permissions ...policy.Permission) expr {
	conds := make([]expr, len(permissions))
	for i, p := range permissions {
		conds[i] = c.Holds(t, p, row)
	}
	return sqltext.And(conds...)
}

// sources lists the ways in which the row can get p: by rule, from each of these
// links, by grant, and by a widening SQL check. They are in order of cost.
func (c *Compiler) sources(t *model.Table, p policy.Permission, row Row, links []*model.Link) []expr {
	rule := c.byRule(t, p, row)
	if rule.IsTrue() {
		return []expr{rule}
	}
	ways := []expr{rule}
	for _, l := range links {
		if l.Passes(p) {
			ways = append(ways, c.byParent(l, p, row))
		}
	}
	place := len(ways)
	if row.mixed().grantsFirst {
		place = 1
	}
	ways = slices.Insert(ways, place, c.byGrant(t, p, row))
	return append(ways, c.byWidening(t, p, row))
}

// byWidening holds where a SQL check gives p. Unlike every other source, it may do so without giving Read.
func (c *Compiler) byWidening(t *model.Table, p policy.Permission, row Row) expr {
	widened := c.widened(question{t, p, false}, row.Alias)
	if !needsRead(p) || widened.IsFalse() {
		return widened
	}
	readable := row.again()
	if !row.Shape.looksUp() {
		readable.Shape = Hashed
	}
	return sqltext.And(widened, c.Holds(t, policy.Read, readable))
}

func (c *Compiler) anyOf(t *model.Table, p policy.Permission, row Row, links []*model.Link) expr {
	return c.discount(row, func() float64 { return charge(t, p, row) }, func(row Row) expr {
		return sqltext.Or(c.sources(t, p, row, links)...)
	})
}

// again stands for the same rows in a further question, which is answered by lookups.
func (r Row) again() Row {
	return Row{Alias: r.Alias, Scope: r.Scope, Rechecked: r.Rechecked, expected: r.expected, settled: r.settled}
}

// related stands for rows that are looked up from each of r, as part of the decision on those.
func (r Row) related(alias expr, scope *Scope) Row {
	return Row{Alias: alias, Scope: scope, expected: r.expected, settled: r.settled}
}

// gate is what a SQL check demands whatever the source of p. It also keeps
// "update includes read" true when the check treats the two differently.
func (c *Compiler) gate(t *model.Table, p policy.Permission, row Row) expr {
	if t.SQLCheck == nil {
		return sqltext.True()
	}
	gate := c.narrowed(question{t, p, false}, row.Alias)
	switch {
	case needsRead(p):
		gate = sqltext.And(gate, c.narrowed(question{t, policy.Read, false}, row.Alias))
	case askedAs(t, p) != p: // an action need not come with Read
		gate = sqltext.And(gate, c.Holds(t, policy.Read, row.again()))
	}
	return gate
}

// needsRead reports whether p is more than Read and includes it.
func needsRead(p policy.Permission) bool { return p != policy.Read && p.Includes(policy.Read) }

// loops lists the links by which rows of t pass p to each other.
func loops(t *model.Table, p policy.Permission) []*model.Link {
	return linksWhere(t.Parents, func(l *model.Link) bool { return l.Loops() && l.Passes(p) })
}

// outside lists the links that come from other entities.
func outside(t *model.Table) []*model.Link {
	return linksWhere(t.Parents, func(l *model.Link) bool { return !l.Loops() })
}

func linksWhere(links []*model.Link, keep func(*model.Link) bool) []*model.Link {
	return slices.DeleteFunc(slices.Clone(links), func(l *model.Link) bool { return !keep(l) })
}

// Unconditional reports whether a rule gives p on every row of t, so that no filter is needed.
func (c *Compiler) Unconditional(t *model.Table, p policy.Permission) bool {
	return t.Protected && !t.Custom() && len(t.Ends) == 0 && c.ruledAll(t, p)
}
