package compile

import (
	"slices"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// boundRule is a rule that names the actor, with the subject's values put in.
// Tests that cannot hold for this subject are gone.
type boundRule struct {
	*model.Rule
	fields []model.FieldTests
}

// applicable lists the rules that can match some row for this actor.
func (a *Actor) applicable(t *model.Table) []*boundRule {
	if cached, ok := a.bound.Load(t); ok {
		rules, _ := cached.([]*boundRule)
		return rules
	}
	var rules []*boundRule
	for _, r := range a.Rules(t) {
		if !slices.ContainsFunc(r.Principals, a.Is) {
			continue
		}
		if bound := a.bind(r); bound != nil {
			rules = append(rules, bound)
		}
	}
	a.bound.Store(t, rules)
	return rules
}

func (a *Actor) bind(r *model.Rule) *boundRule {
	bound := &boundRule{Rule: r}
	for _, f := range r.Fields {
		field := model.FieldTests{Column: f.Column}
		for _, test := range f.Tests {
			if values, ok := a.values(f.Column, test); ok {
				field.Tests = append(field.Tests, model.Test{Op: test.Op, Values: values})
			}
		}
		if len(field.Tests) == 0 {
			return nil
		}
		bound.fields = append(bound.fields, field)
	}
	return bound
}

// values returns a test's operands for this subject, or false if it cannot hold.
func (a *Actor) values(column *model.Column, test model.Test) ([]any, bool) {
	anyOf := test.Op == policy.OpEq || test.Op == policy.OpIn
	var values []any
	for _, v := range test.Values {
		if !model.FromSubject(v) {
			values = append(values, v)
			continue
		}
		var given []any
		if attr, ok := v.(policy.Attr); ok {
			items, list := model.Elements(a.Subject.Attrs[string(attr)])
			if anyOf || !list {
				given = items
			}
		} else if !a.Subject.Anonymous() {
			given = []any{a.Subject.ID}
		}
		for _, item := range given {
			if fitted, ok := column.Fit(item); ok && (test.Op != policy.OpHasPrefix || fitted != "") {
				values = append(values, fitted)
			}
		}
	}
	if anyOf {
		return values, len(values) > 0
	}
	return values, len(values) == len(test.Values)
}

// rules holds for the rows that some applicable rule, among those chosen, matches.
func (c *Compiler) rules(t *model.Table, alias expr, chosen func(*model.Rule) bool) expr {
	var conds []expr
	for _, r := range c.applicable(t) {
		if !chosen(r.Rule) {
			continue
		}
		if len(r.fields) == 0 {
			return sqltext.True()
		}
		conds = append(conds, c.matches(r, alias, dialect.Usual))
	}
	return sqltext.Or(conds...)
}

// giving lists rules that match the rows on which the actor's rules give p. They have no Rule.
func (a *Actor) giving(t *model.Table, p policy.Permission) []*boundRule {
	if len(t.Rules)+len(a.stored[t]) == 0 || len(a.applicable(t)) == 0 {
		return nil
	}
	q := question{table: t, permission: p}
	if cached, ok := a.given.Load(q); ok {
		rules, _ := cached.([]*boundRule)
		return rules
	}
	rules := slices.DeleteFunc(slices.Clone(a.applicable(t)), func(r *boundRule) bool { return !r.Gives(p) })
	if slices.ContainsFunc(rules, func(r *boundRule) bool { return len(r.fields) == 0 }) {
		rules = []*boundRule{{}}
	} else if len(rules) > 1 {
		rules = merged(rules)
	}
	a.given.Store(q, rules)
	return rules
}

// ruledAll reports whether a rule without conditions gives p.
func (a *Actor) ruledAll(t *model.Table, p policy.Permission) bool {
	return a.HasRule(t, func(r *model.Rule) bool { return len(r.Fields) == 0 && r.Gives(p) })
}

// scans reports whether no index can find the rows that the rule matches.
func (r *boundRule) scans() bool {
	return !slices.ContainsFunc(r.fields, func(f model.FieldTests) bool {
		return f.Column.Indexed && !f.Column.Type.Foreign && !slices.ContainsFunc(f.Tests, func(t model.Test) bool {
			return t.Op == policy.OpNe || t.Op == policy.OpHasPrefix
		})
	})
}

// ruleKey is all that the condition of an actor's rules depends on, but for the row's alias.
type ruleKey struct {
	table      *model.Table
	permission policy.Permission
	load       dialect.Load
}

func (c *Compiler) byRule(t *model.Table, p policy.Permission, row Row) expr {
	rules := c.giving(t, p)
	if len(rules) == 0 {
		return sqltext.False()
	}
	key := ruleKey{t, p, row.load}
	cached, _ := c.written.Load(key)
	cond, ok := cached.(expr)
	if !ok {
		conds := make([]expr, len(rules))
		for i, r := range rules {
			conds[i] = c.matches(r, sqltext.Slot(0), key.load)
		}
		cond = sqltext.Or(conds...)
		c.written.Store(key, cond)
	}
	return cond.Fill(row.Alias)
}

// HasRule reports whether one of the chosen rules can match some row for this actor.
func (a *Actor) HasRule(t *model.Table, chosen func(*model.Rule) bool) bool {
	return slices.ContainsFunc(a.applicable(t), func(r *boundRule) bool { return chosen(r.Rule) })
}

// Tested lists the columns on which the actor's rules for t have conditions.
func (a *Actor) Tested(t *model.Table) model.Columns {
	var columns model.Columns
	for _, r := range a.applicable(t) {
		for _, f := range r.fields {
			columns = columns.With(f.Column)
		}
	}
	return columns
}

func (c *Compiler) matches(r *boundRule, alias expr, load dialect.Load) expr {
	fields := make([]expr, len(r.fields))
	for i, f := range r.fields {
		tests := make([]expr, len(f.Tests))
		for j, test := range f.Tests {
			tests[j] = c.test(f.Column, alias, test, load)
		}
		fields[i] = sqltext.Or(tests...)
	}
	return sqltext.And(fields...)
}

// longList is the most values that a test sends as a parameter each.
const longList = 4

func (c *Compiler) test(column *model.Column, alias expr, test model.Test, load dialect.Load) expr {
	d, left := c.env.Dialect, column.Of(alias)
	if len(test.Values) > longList {
		if column.Indexed {
			load = min(load, dialect.Usual) // or the planner might pass the index over
		}
		if cond, ok := d.InValues(left, column.Type, test.Values, load); ok {
			return cond
		}
	}
	right := make([]expr, len(test.Values))
	for i, v := range test.Values {
		left, right[i] = d.Operands(column.Of(alias), column.Type, v)
	}
	switch test.Op {
	case policy.OpEq, policy.OpIn:
		return sqltext.F("{} IN ({})", left, sqltext.List(right...))
	case policy.OpNe:
		return sqltext.F("{} <> {}", left, right[0])
	case policy.OpLt:
		return sqltext.F("{} < {}", left, right[0])
	case policy.OpLe:
		return sqltext.F("{} <= {}", left, right[0])
	case policy.OpGt:
		return sqltext.F("{} > {}", left, right[0])
	case policy.OpGe:
		return sqltext.F("{} >= {}", left, right[0])
	case policy.OpBetween:
		return sqltext.F("({} BETWEEN {} AND {})", left, right[0], right[1])
	case policy.OpHasPrefix:
		prefix, _ := test.Values[0].(string)
		return d.HasPrefix(column.Of(alias), prefix)
	case policy.OpIsNull:
		return sqltext.F("{} IS NULL", left)
	case policy.OpNotNull:
		return sqltext.F("{} IS NOT NULL", left)
	}
	return sqltext.False()
}
