package property

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"

	"github.com/rowguard/rowguard/policy"
)

func partial(rule policy.Rule) bool { return !denies(rule) && rule.Fields != nil }

func limited(rule policy.Rule) bool {
	return partial(rule) || !denies(rule) && rule.AfterConditions != nil
}

// covers takes the empty column for an update that changes nothing.
func covers(rule policy.Rule, column string) bool {
	return rule.Fields == nil || column == "" || slices.Contains(rule.Fields, column)
}

func restricts(rule policy.Rule, p policy.Permission) bool {
	return slices.Contains(rule.Denied, p) && (rule.Fields != nil || rule.AfterConditions != nil)
}

// hiddenIn lists the columns of a row that read as NULL.
func (v *view) hiddenIn(at ref) (columns []string) {
	for _, rule := range v.rulesOf(at.table) {
		if restricts(rule, policy.Read) && v.applies(rule, at) {
			columns = append(columns, rule.Fields...)
		}
	}
	return columns
}

// mayHide reports whether one of the subject's rules hides a column in some rows.
func (v *view) mayHide(t *table, column string) bool {
	return slices.ContainsFunc(v.rulesOf(t), func(rule policy.Rule) bool { return restricts(rule, policy.Read) && covers(rule, column) })
}

// updates reports whether the subject has update on a row, if only some of its own rules give that, and only some take it.
func (v *view) updates(at ref, gives, takes func(policy.Rule) bool) bool {
	builtIn, denied := v.granted[at]|v.inherited(at, false), rights(0)
	for _, rule := range v.rulesOf(at.table) {
		if v.applies(rule, at) {
			builtIn |= heldBy(rule)&^canUpdate | either(given(rule.Permissions...).has(canUpdate) && gives(rule), canUpdate, 0)
			denied |= either(takes(rule), takenBy(rule), 0)
		}
	}
	return (v.entities[at.table].decide(v, builtIn, v.rows[at]) &^ denied).has(canUpdate)
}

// isZero reports whether a value is that of a field which was never set. An insert has the default in its place.
func isZero(column string, value any, inserted bool) bool {
	return value == nil || slices.Contains([]string{"tag", "body", "open"}, column) && value == samples[column] || inserted && column == "tag" && value == "draft"
}

// assign returns a row with new values. Zero leaves a hidden field as it is, and anything else counts as a change of it.
func (c *call) assign(at ref, set row, inserted bool) row {
	set = maps.Clone(set)
	for _, column := range c.hiddenIn(at) {
		if value, assigned := set[column]; assigned && isZero(column, value, inserted) {
			delete(set, column)
			c.met = append(c.met, "zero leaves a hidden field")
		} else if assigned {
			c.overwritten[at] = append(c.overwritten[at], column)
		}
	}
	return c.rows[at].with(set)
}

// withTenant gives a new row the subject's tenant, if it has none and the subject has exactly one.
func (v *view) withTenant(t *table, r row) row {
	if e := v.entities[t]; e != nil && e.tenant != nil && r[e.tenant.Field] == nil {
		field := e.tenant.Field
		values := slices.DeleteFunc(elements(v.resolve(e.tenant.Values[0])), func(value any) bool { _, fits := order(samples[field], value); return !fits })
		if len(values) == 1 && field == "level" {
			values[0], _ = strconv.ParseInt(fmt.Sprint(values[0]), 10, 64)
		}
		if len(values) == 1 {
			return r.with(row{field: values[0]})
		}
	}
	return r
}

// judgeInsertedColumns takes a view of the new row with the evidence from before it.
func (c *call) judgeInsertedColumns(judged *view, at ref) {
	for _, rule := range judged.rulesOf(at.table) {
		if restricts(rule, policy.Create) && judged.settled(at).applies(rule, at) {
			c.require("an insert leaves a denied column zero", !slices.ContainsFunc(rule.Fields, func(column string) bool { return !isZero(column, judged.rows[at][column], true) }))
		}
	}
}

// judgeChanges judges the columns that an update has changed, and reports whether the subject has update afterwards where that is needed.
func (c *call) judgeChanges(before, judged *view, at ref, changed []string) (kept bool) {
	rules, all := before.rulesOf(at.table), func(policy.Rule) bool { return true }
	leaves := func(rule policy.Rule) bool {
		return asking{judged, at.table, judged.rows[at], denies(rule)}.clause(rule.AfterConditions) == surely
	}
	for _, rule := range rules {
		if restricts(rule, policy.Update) && before.applies(rule, at) {
			touched := rule.Fields == nil || slices.ContainsFunc(changed, func(column string) bool { return covers(rule, column) })
			c.require(either(rule.AfterConditions == nil, "no denied column changes", "no denied outcome"), !touched || !leaves(rule))
		}
		if takenBy(rule) == everything|canInsert {
			c.require("the row stays on this side of a wall", !judged.applies(rule, at))
		}
	}
	kept = true
	free := before.updates(at, func(rule policy.Rule) bool { return !limited(rule) }, all)
	for _, column := range either(len(changed) > 0, changed, []string{""}) {
		allowed, waived := free, false
		for _, rule := range rules {
			if given(rule.Permissions...).has(canUpdate) && covers(rule, column) && before.applies(rule, at) && leaves(rule) {
				allowed, waived = true, waived || rule.IsTransition || rule.AfterConditions != nil
			}
		}
		if !free {
			c.require("a limited rule allows the change", allowed)
		}
		kept = kept && (waived || !allowed || judged.updates(at,
			func(rule policy.Rule) bool { return covers(rule, column) }, func(rule policy.Rule) bool { return takenBy(rule).has(canRead) }))
	}
	return kept
}

// judgeAdoption requires that no earlier row names a new one along an association that anyone's Has follows.
func (c *call) judgeAdoption(at ref) {
	for t := range c.entities {
		for _, rule := range c.allRules(t) {
			each(t, rule, func(near *table, cond policy.Condition) {
				if cond.Op != policy.OpHas || c.entities[at.table] == nil {
					return
				}
				if along, _ := step(near, cond); along.target() == at.table && (along.belongsTo() || along.join != nil) {
					c.require("no earlier row names the new one along a Has", !slices.ContainsFunc(c.all(near), func(r row) bool {
						return !c.inserted[near.ref(r)] && along.relates(c.state, r, c.rows[at])
					}))
				}
			})
		}
	}
}

// judgeRestore holds a restored row to the rules that deny create. One in which a Has looks for the subject must pass the insert test.
func (c *call) judgeRestore(before *view, at ref) {
	judged, enrols := judging(before, c.view, c.isInserted), false
	for t := range c.entities {
		for _, rule := range c.allRules(t) {
			each(t, rule, func(near *table, cond policy.Condition) {
				if cond.Op == policy.OpHas {
					along, inner := step(near, cond)
					enrols = enrols || along.target() == at.table && namesSubject(inner)
				}
			})
		}
	}
	c.require("create is not denied on a restored row", !judged.settled(at).denied(at).has(canInsert))
	if enrols {
		// A row that is its own ancestor may or may not count as the live parent that it has just become.
		c.requireUnclear("the insert test, for a restored member", judged.mayInsert(at, c.links...), before.mayInsert(at, c.links...))
	}
	for _, l := range c.links {
		if parent := before.rows[l.parent]; l.child == at && parent != nil && parent.live() {
			c.judgeParent(before, l)
		}
	}
}

// readers returns the ends of a join table whose rules read it, and whether they look for the subject there.
func (v *view) readers(rel *relation) (byA, byB, naming bool) {
	var reads, names [2]bool
	for t := range v.entities {
		for _, rule := range v.allRules(t) {
			each(t, rule, func(near *table, c policy.Condition) {
				if c.Op != policy.OpHas || v.entities[near] == nil {
					return
				}
				if along, inner := step(near, c); along.relation == rel {
					end := either(along.ofA, 0, 1)
					reads[end], names[end] = true, names[end] || namesSubject(inner)
				}
			})
		}
	}
	if naming = names[0] || names[1]; naming {
		reads = names
	}
	return reads[0], reads[1], naming
}

func namesSubject(c policy.Condition) bool {
	if c.Op == policy.OpEq || c.Op == policy.OpIn {
		return slices.ContainsFunc(c.Values, func(v any) bool {
			_, isAttr := v.(policy.Attr)
			return isAttr || reflect.TypeOf(v) == reflect.TypeOf(policy.CurrentUser)
		})
	}
	return c.Op != policy.OpHas && slices.ContainsFunc(parts(c), namesSubject)
}

// readsByHas reports whether one of the subject's rules has a Has that reads one of the tables.
func (v *view) readsByHas(tables ...*table) (found bool) {
	for t, rules := range v.addressed {
		for _, rule := range rules {
			each(t, rule, func(near *table, c policy.Condition) {
				if c.Op == policy.OpHas {
					along, _ := step(near, c)
					found = found || slices.Contains(tables, along.target()) || along.join != nil && slices.Contains(tables, along.join)
				}
			})
		}
	}
	return found
}
