package compile

import (
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// Fresh holds the keys, by table name, of the rows that the present GORM call
// has inserted. They may be linked freely.
type Fresh map[string][]conn.Row

func (c *Compiler) isFresh(fresh Fresh, t *model.Table, alias expr) expr {
	return In(c.env.Dialect, t, alias, fresh[t.Name])
}

// MayAdmit reports whether any row of t could pass [Compiler.Admits].
func (c *Compiler) MayAdmit(t *model.Table) bool {
	return !t.Protected || t.Custom() || c.HasRule(t, (*model.Rule).Admits) ||
		slices.ContainsFunc(t.Parents, func(l *model.Link) bool { return l.Passes(policy.Create) })
}

// Admits holds for the stored rows that the actor may insert: by a rule, or by
// create on a parent that the row names. With through set, a parent that names
// the row counts as well, for a row saved through that parent's association.
func (c *Compiler) Admits(t *model.Table, row Row, through bool) expr {
	if !t.Protected {
		return sqltext.True()
	}
	builtIn := c.rules(t, row.Alias, (*model.Rule).Admits)
	for _, l := range t.Parents {
		if !builtIn.IsTrue() && l.Passes(policy.Create) && (through || l.Holder == model.OnChild) {
			builtIn = sqltext.Or(builtIn, c.byParent(l, policy.Create, row))
		}
	}
	q := question{t, policy.Create, true}
	if c.closed() && c.hindsight.Own != nil {
		return c.hindsight.Own.decide(c, q, row.Alias, builtIn)
	}
	if !c.runsCheck(t) {
		return sqltext.And(sqltext.Or(builtIn, c.widened(q, row.Alias)), c.narrowed(q, row.Alias))
	}
	v, err := c.candidates(t, row.Alias, row.Scope.among(row.Alias), builtIn)
	if err == nil {
		err = c.ask(q, v)
	}
	return c.allowedBy(v, err, t, row.Alias)
}

// Names holds when the row that stores l, a parent or a child, names a row at
// the other end. A field left at its Go zero value names one only if that exists.
func (c *Compiler) Names(l *model.Link, alias expr) expr {
	naming, other, far := l.ChildColumns, l.Parent, c.Alias()
	parent, child := far, alias
	if l.Holder == model.OnParent {
		naming, other, parent, child = l.ParentColumns, l.Child, alias, far
	}
	conds := []expr{tagged(l, l.Holder, alias)}
	var zero []expr
	for _, column := range naming {
		conds = append(conds, sqltext.F("{} IS NOT NULL", column.Of(alias)))
		if v, ok := column.Zero(); ok {
			left, right := c.env.Dialect.Operands(column.Of(alias), column.Type, v)
			zero = append(zero, sqltext.F("{} = {}", left, right))
		}
	}
	if len(zero) > 0 {
		_, linked := c.edge(l, parent, child)
		conds = append(conds, sqltext.Or(sqltext.Not(sqltext.Or(zero...)), c.exists(other.As(far), linked)))
	}
	return sqltext.And(conds...)
}

// Placed holds unless the row names a parent along l, which is stored on the
// child, that is missing or on which the actor has neither read nor create.
func (c *Compiler) Placed(l *model.Link, row Row, fresh Fresh) expr {
	known := c.someParent(l, row, func(parent Row) expr {
		return sqltext.Or(c.isFresh(fresh, l.Parent, parent.Alias), c.Reaches(l.Parent, parent))
	})
	return sqltext.Or(known, sqltext.Not(c.Names(l, row.Alias)))
}

// AdmitsOnlyBy reports whether [Compiler.Admits], without through, can hold only by
// create on a live parent along l. Such a row is [Compiler.Placed] along l as well.
func (c *Compiler) AdmitsOnlyBy(l *model.Link) bool {
	t := l.Child
	return t.Protected && !t.Custom() && !c.HasRule(t, (*model.Rule).Admits) && !slices.ContainsFunc(t.Parents, func(o *model.Link) bool {
		return o != l && o.Holder == model.OnChild && o.Passes(policy.Create)
	})
}

// Reaches holds for the rows that the actor may name as a parent.
func (c *Compiler) Reaches(t *model.Table, row Row) expr {
	return sqltext.Or(c.Holds(t, policy.Read, row), c.Holds(t, policy.Create, row))
}

// HasParent holds when the row is linked to a parent along l, even a soft-deleted one.
func (c *Compiler) HasParent(l *model.Link, alias expr) expr {
	if l.Holder == model.OnChild {
		return c.Names(l, alias)
	}
	parent := c.Alias()
	via, linked := c.edge(l, parent, alias)
	return c.exists(sqltext.F("{}{}", l.Parent.As(parent), via), linked)
}

// MayLink holds for the rows on which the actor has all that l would pass to them.
func (c *Compiler) MayLink(l *model.Link, child Row) expr {
	return c.recalled(Question{Table: l.Child, Link: l}, child, func(c *Compiler) expr {
		return sqltext.And(c.holdsAll(l.Child, child, l.Needs()...), c.gainsNothing(l, child))
	})
}

// gainsNothing covers an owner whom a custom check, here or further up, has left
// without some of what Owner includes. A new parent would give them that. It would
// not where the row's own check takes away what they have anyway.
func (c *Compiler) gainsNothing(l *model.Link, child Row) expr {
	t := l.Child
	if l.Only != nil || !t.Customised() {
		return sqltext.True()
	}
	var conds []expr
	for _, p := range append([]policy.Permission{policy.Create, policy.Update, policy.Delete}, t.Actions...) {
		held := c.Holds(t, p, child)
		if t.Custom() {
			held = sqltext.Or(held, c.anyOf(t, p, child, t.Parents))
		}
		conds = append(conds, held)
	}
	return sqltext.And(conds...)
}

// Childless holds when the row gives nothing along l, and names no child.
func (c *Compiler) Childless(l *model.Link, alias expr) expr {
	if l.Holder == model.OnParent {
		return sqltext.Not(c.Names(l, alias))
	}
	child := c.Alias()
	via, linked := c.edge(l, alias, child)
	return sqltext.Not(c.exists(sqltext.F("{}{}", l.Child.As(child), via), linked))
}

// Captures holds when the row has a child along l that is not fresh and on which
// the actor, before the overlay's links, lacked something that l passes. Naming
// an absent child counts too: it would claim whatever row gets that key later.
func (c *Compiler) Captures(l *model.Link, row Row, fresh Fresh, before *Overlay) expr {
	child := Row{Alias: c.Alias()}
	if l.Child.RunsGo() {
		child.Scope = c.across(row.Scope, l, false)
	}
	via, linked := c.edge(l, row.Alias, child.Alias)
	from := sqltext.F("{}{}", l.Child.As(child.Alias), via)
	held := sqltext.Or(c.isFresh(fresh, l.Child, child.Alias), c.Without(before).MayLink(l, child))
	captures := c.exists(from, sqltext.And(linked, sqltext.Not(held)))
	if l.Holder == model.OnParent {
		captures = sqltext.Or(captures, sqltext.And(c.Names(l, row.Alias), sqltext.Not(c.exists(from, linked))))
	}
	return captures
}

// InTransition holds for the rows on which a transition rule gives update.
func (c *Compiler) InTransition(t *model.Table, alias expr) expr {
	return c.rules(t, alias, func(r *model.Rule) bool { return r.IsTransition })
}

// GoesWithEnd holds for the rows of a join table that may be deleted along with a row that
// they name. The other end need not be readable, and nobody controls a link to an absent row.
func (c *Compiler) GoesWithEnd(join *model.Table, row Row) expr {
	ways := []expr{c.controlsLink(join, row, nil)}
	for _, e := range join.Ends {
		present := c.endWhere(join, e, row, nil, func(Row) expr { return sqltext.True() })
		ways = append(ways, sqltext.Not(sqltext.Or(unset(e, row), present)))
	}
	if !join.Protected {
		return sqltext.Or(ways...)
	}
	return sqltext.And(c.Holds(join, policy.Delete, row), sqltext.Or(ways...))
}
