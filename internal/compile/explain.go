package compile

import (
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// This file has the database evaluate the parts of a decision one by one, for
// explanations. Results are by the ID of a row's key, in its plain form.

// maxFlags keeps a select list well under both databases' limits on columns.
const maxFlags = 200

// longLineage is where one walk down a tree gets cheaper than a walk up from each row.
const longLineage = 64

// evaluate tells, for each row with one of keys, which of the conditions hold.
func (c *Compiler) evaluate(t *model.Table, keys []conn.Row, conditions func(Row) []expr) (map[string][]bool, error) {
	row, among := c.Keyed(t, keys)
	results := map[string][]bool{}
	for chunk := range slices.Chunk(conditions(row), maxFlags) {
		columns := []expr{Plain(c.env.Dialect, t.Key.Of(row.Alias))}
		for _, cond := range chunk {
			columns = append(columns, sqltext.Flag(cond))
		}
		res, err := c.query(sqltext.F("SELECT {} FROM {} WHERE {}", sqltext.List(columns...), t.As(row.Alias), among))
		if err != nil {
			return nil, err
		}
		for _, r := range res.Rows {
			id := r[:len(t.Key)].ID()
			for i := range chunk {
				results[id] = append(results[id], r.Flag(len(t.Key)+i))
			}
		}
	}
	return results, nil
}

func chosen(permissions []policy.Permission, holds func(i int) bool) policy.Permissions {
	var held policy.Permissions
	for i, p := range permissions {
		if holds(i) {
			held = append(held, p)
		}
	}
	return held
}

// Holding tells for which of the permissions [Compiler.Holds] is true of each row.
func (c *Compiler) Holding(t *model.Table, keys []conn.Row, permissions []policy.Permission) (map[string]policy.Permissions, error) {
	results, err := c.evaluate(t, keys, func(row Row) (conds []expr) {
		if len(keys) > longLineage {
			row.Shape = Hashed
		}
		for _, p := range permissions {
			conds = append(conds, c.Holds(t, p, row))
		}
		return conds
	})
	held := map[string]policy.Permissions{}
	for id, flags := range results {
		held[id] = chosen(permissions, func(i int) bool { return i < len(flags) && flags[i] })
	}
	return held, err
}

// RuleFact is how a rule fares on one row.
type RuleFact struct {
	*model.Rule
	// Matches is set when the rule names the actor and the row meets its conditions.
	Matches bool
	// Met tells for each of the rule's Fields whether the row meets it, whomever the rule names.
	Met []bool
}

// RuleFacts tests rules, which must be among the actor's for t, on each row.
func (c *Compiler) RuleFacts(t *model.Table, keys []conn.Row, rules []*model.Rule) (map[string][]RuleFact, error) {
	width := 0
	results, err := c.evaluate(t, keys, func(row Row) (conds []expr) {
		for _, r := range rules {
			conds = append(conds, c.rules(t, row.Alias, func(o *model.Rule) bool { return o == r }))
			for i := range r.Fields {
				met := sqltext.False()
				if bound := c.bind(&model.Rule{Fields: r.Fields[i : i+1]}); bound != nil {
					met = c.matches(bound, row.Alias, row.load)
				}
				conds = append(conds, met)
			}
		}
		width = len(conds)
		return conds
	})
	facts := map[string][]RuleFact{}
	for id, flags := range results {
		if len(flags) != width {
			continue // deleted between two statements
		}
		for _, r := range rules {
			facts[id] = append(facts[id], RuleFact{r, flags[0], flags[1 : 1+len(r.Fields)]})
			flags = flags[1+len(r.Fields):]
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
	where := d.InKeys(KeyColumns(t, g), t.Key.Types(), keys)
	if !anyone {
		where = sqltext.And(where, c.isPrincipal(sqltext.F("{}.principal", g)))
	}
	columns := []expr{Plain(d, KeyColumns(t, g)), sqltext.Raw("principal, permission, expires_at"), sqltext.Flag(Unexpired(g, c.now()))}
	for _, p := range permissions {
		columns = append(columns, sqltext.Flag(Giving(c.env.Dialect, t, p, g)))
	}
	res, err := c.query(sqltext.F("SELECT {} FROM {} {} WHERE {} ORDER BY principal, permission",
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
	parent, from, where := c.parents(l, child)
	columns := l.Parent.Key.Of(parent.Alias)
	order := sqltext.List(columns...)
	if first != "" {
		order = sqltext.F("max({}) DESC, {}", sqltext.Flag(c.Holds(l.Parent, first, parent)), order)
	}
	res, err := c.query(sqltext.F("SELECT {} FROM {}, {} WHERE {} GROUP BY {} ORDER BY {} LIMIT {}",
		Plain(c.env.Dialect, columns), l.Child.As(child.Alias), from, sqltext.And(among, where), sqltext.List(columns...), order, sqltext.Int(limit)))
	if err != nil {
		return nil, err
	}
	return res.Rows, nil
}
