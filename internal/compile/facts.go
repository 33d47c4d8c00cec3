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

// This file has the database evaluate the parts of a decision one by one, for
// explanations. Results are by the ID of a row's key, in its plain form.

// longLineage is where one walk down a tree gets cheaper than a walk up from each row.
const longLineage = 64

func chosen(permissions []policy.Permission, holds func(i int) bool) policy.Permissions {
	var held policy.Permissions
	for i, p := range permissions {
		if holds(i) {
			held = append(held, p)
		}
	}
	return held
}

// Holding tells for which of the permissions [decide.Decider.Holds] is true of each row.
func (c *Compiler) Holding(t *model.Table, keys []conn.Row, permissions []policy.Permission) (map[string]policy.Permissions, error) {
	shape, conditions := plan.Correlated, make([]tree.Node, len(permissions))
	if len(keys) > longLineage {
		shape = plan.Hashed
	}
	for i, p := range permissions {
		conditions[i] = c.Holds(t, p)
	}
	answers, err := c.evaluate(shape, t, keys, conditions)
	held := map[string]policy.Permissions{}
	for _, a := range answers {
		held[a.Key.ID()] = chosen(permissions, func(i int) bool { return a.Holds[i] })
	}
	return held, err
}

// RuleFact is how a rule fares on one row.
type RuleFact struct {
	*model.Rule
	// Matches is set when the rule names the actor and the row meets its conditions.
	Matches bool
	// Met tells for each condition of its When, and then of its Unless, whether the row meets it, whomever the rule names.
	Met []bool
}

// RuleFacts tests rules, which must be among the actor's for t, on each row, as d judges.
func (c *Compiler) RuleFacts(d *decide.Decider, t *model.Table, keys []conn.Row, rules []*model.Rule) (map[string][]RuleFact, error) {
	var conditions []tree.Node
	for _, r := range rules {
		conditions = append(conditions, d.Matches(r))
		for _, when := range r.When {
			conditions = append(conditions, d.For(r).Meets(when))
		}
		for _, unless := range r.Unless {
			conditions = append(conditions, d.Meets(unless))
		}
	}
	answers, err := c.Evaluate(t, keys, conditions...)
	facts := map[string][]RuleFact{}
	for _, a := range answers {
		id, holds := a.Key.ID(), a.Holds
		for _, r := range rules {
			end := 1 + len(r.When) + len(r.Unless)
			facts[id], holds = append(facts[id], RuleFact{r, holds[0], holds[1:end]}), holds[end:]
		}
	}
	return facts, err
}

// GrantFact is a grant on one row.
type GrantFact struct {
	Principal  policy.Principal
	Permission policy.Permission
	// ExpiresAt is in Unix milliseconds, or zero.
	ExpiresAt int64
	Unexpired bool
	// Gives lists those of the permissions asked about that it includes.
	Gives policy.Permissions
}

// GrantFacts reads each row's grants that include one of the permissions: the
// actor's, or with anyone set, all.
func (c *Compiler) GrantFacts(t *model.Table, keys []conn.Row, permissions []policy.Permission, anyone bool) (map[string][]GrantFact, error) {
	if !t.InstanceLevel {
		return nil, nil
	}
	d, g := c.env.Dialect, c.Alias()
	where := d.InKeys(render.KeyColumns(t, g), t.Key.Types(), keys)
	if !anyone {
		where = sqltext.And(where, c.renderer.IsPrincipal(sqltext.F("{}.principal", g)))
	}
	columns := []expr{render.Plain(d, render.KeyColumns(t, g)), sqltext.Raw("principal, permission, expires_at"), sqltext.Flag(c.renderer.Unexpired(g))}
	for _, p := range permissions {
		columns = append(columns, sqltext.Flag(render.Giving(c.env.Dialect, t, p, g)))
	}
	res, err := c.db.Query(sqltext.F("SELECT {} FROM {} {} WHERE {} ORDER BY principal, permission",
		sqltext.List(columns...), sqltext.Raw(d.Quote(t.Grants.Name)), g, where))
	if err != nil {
		return nil, err
	}
	facts := map[string][]GrantFact{}
	for _, r := range res.Rows {
		id, r := r[:len(t.Key)].ID(), r[len(t.Key):]
		if gives := chosen(permissions, func(i int) bool { return r.Flag(4 + i) }); len(gives) > 0 {
			facts[id] = append(facts[id], GrantFact{policy.Principal(r.Text(0)), policy.Permission(r.Text(1)), r.Int(2), r.Flag(3), gives})
		}
	}
	return facts, nil
}

// ParentKeys lists up to limit live parents of a row along l. If first is a
// permission, those on which the actor holds it come first.
func (c *Compiler) ParentKeys(l *model.Link, key conn.Row, first policy.Permission, limit int) ([]conn.Row, error) {
	child, among := c.Keyed(l.Child, []conn.Row{key})
	parent, from, where := c.renderer.Parents(tree.Edge{Link: l}, child.Alias)
	columns := l.Parent.Key.Of(parent)
	order := sqltext.List(columns...)
	if first != "" {
		parents := Rows{plan.Rows{Table: l.Parent}, parent, c.Checks.Above(child.Scope, l)}
		order = sqltext.F("max({}) DESC, {}", sqltext.Flag(c.Test(c.Holds(l.Parent, first), parents)), order)
	}
	res, err := c.db.Query(sqltext.F("SELECT {} FROM {}, {} WHERE {} GROUP BY {} ORDER BY {} LIMIT {}",
		render.Plain(c.env.Dialect, columns), l.Child.As(child.Alias), from, sqltext.And(among, where), sqltext.List(columns...), order, sqltext.Int(limit)))
	if err != nil {
		return nil, err
	}
	return res.Rows, nil
}
