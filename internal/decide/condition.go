package decide

import (
	"slices"
	"time"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// A value that the subject lacks must never help them. Usually a comparison with one is false. Where
// meeting a condition takes access away, as under Not or in a Deny, the decider is lenient, and it is true.

// Opposite returns the decider for a condition whose answer will be negated.
func (d *Decider) Opposite() *Decider {
	derived := d.derive()
	derived.lenient = !d.lenient
	return derived
}

// Meets holds for the rows that meet a condition.
func (d *Decider) Meets(c *model.Condition) tree.Node {
	switch c.Op {
	case policy.OpAll:
		return d.MeetsAll(c.Parts)
	case policy.OpAny:
		parts := make([]tree.Node, len(c.Parts))
		for i, part := range c.Parts {
			parts[i] = d.Meets(part)
		}
		return tree.Any(parts...)
	case policy.OpNot:
		return tree.Negate(d.Opposite().Meets(c.Parts[0]))
	case policy.OpHas:
		return d.earlier(tree.Simplified(tree.Parent{Edge: tree.Edge{Link: c.Link}, Where: d.MeetsAll(c.Parts)}))
	case policy.OpHolds:
		return d.consult(c)
	}
	return d.compare(c)
}

// MeetsAll holds for the rows that meet all the conditions. Those about the subject come
// first, since they are likely to leave the fewest rows, and a list starts from the first.
func (d *Decider) MeetsAll(conditions []*model.Condition) tree.Node {
	var personal, others []tree.Node
	for _, c := range conditions {
		if parts := tree.Conjuncts(d.Meets(c)); c.Personal() {
			personal = append(personal, parts...)
		} else {
			others = append(others, parts...)
		}
	}
	return tree.All(append(personal, others...)...)
}

// compare is a comparison with its values for this subject.
func (d *Decider) compare(c *model.Condition) tree.Node {
	values, fields, lacking := d.operands(c)
	anyOf := c.Op == policy.OpEq || c.Op == policy.OpIn
	if lacking && (d.lenient || !anyOf) { // of a list, the values that the subject does have can still match
		return tree.Const(d.lenient)
	}
	with := func(op policy.Operator, value any) tree.Node {
		if other, ok := value.(*model.Column); ok {
			return tree.CompareColumns{Left: c.Column, Op: op, Right: other}
		}
		return tree.Compare{Column: c.Column, Op: op, Values: []any{value}}
	}
	var listed tree.Node = tree.False
	switch {
	case anyOf:
		if len(values) > 0 {
			listed = tree.Compare{Column: c.Column, Op: c.Op, Values: values}
		}
		for _, other := range fields {
			listed = tree.Any(listed, with(policy.OpEq, other))
		}
		return listed
	case c.Op == policy.OpNotIn:
		if len(values) > 0 {
			listed = tree.Compare{Column: c.Column, Op: policy.OpIn, Values: values}
		}
		parts := []tree.Node{tree.Compare{Column: c.Column, Op: policy.OpNotNull}, tree.Negate(listed)}
		for _, other := range fields {
			parts = append(parts, with(policy.OpNe, other))
		}
		return tree.All(parts...)
	case len(fields) == 0:
		return tree.Compare{Column: c.Column, Op: c.Op, Values: values}
	case c.Op != policy.OpBetween:
		return with(c.Op, fields[0])
	}
	bounds := slices.Clone(c.Values)
	if i := slices.IndexFunc(bounds, func(v any) bool { _, field := v.(*model.Column); return !field }); i >= 0 {
		bounds[i] = values[0]
	}
	return tree.All(with(policy.OpGe, bounds[0]), with(policy.OpLe, bounds[1]))
}

// operands returns a comparison's values that fit its column, and the other columns that it
// names. lacking is set if the subject lacks one of the values, or has one that does not fit.
func (d *Decider) operands(c *model.Condition) (values []any, fields model.Columns, lacking bool) {
	for _, v := range c.Values {
		switch v := v.(type) {
		case *model.Column:
			fields = append(fields, v)
			continue
		case policy.Moment:
			values = append(values, d.now.Add(time.Duration(v)))
			continue
		}
		if !model.FromSubject(v) {
			values = append(values, v)
			continue
		}
		given, list := d.valueOf(v)
		if list && !model.TakesLists(c.Op) {
			given = []any{nil}
		}
		for _, item := range given {
			if fitted, ok := c.Column.Fit(item); ok && (c.Op != policy.OpHasPrefix || fitted != "") {
				values = append(values, fitted)
			} else {
				lacking = true
			}
		}
	}
	return values, fields, lacking
}

// valueOf returns what a value stands for, as a list of items. An item is nil if the subject lacks it.
func (a *Actor) valueOf(v any) (items []any, list bool) {
	if attr, ok := v.(policy.Attr); ok {
		return model.Elements(a.Subject.Attrs[string(attr)])
	}
	switch {
	case a.Subject.Anonymous():
		return []any{nil}, false
	case !model.IsMembership(v):
		return []any{a.Subject.ID}, false
	}
	kind := policy.KindRole
	if v == any(policy.CurrentGroups) {
		kind = policy.KindGroup
	}
	for _, p := range a.Principals {
		if p.Kind() == kind {
			items = append(items, p.Name())
		}
	}
	return items, true
}

// Lacking names the values in a condition that the subject lacks, or that do not fit.
func (d *Decider) Lacking(c *model.Condition) (names []string) {
	model.Walk([]*model.Condition{c}, nil, func(c *model.Condition, _ []*model.Link) {
		for _, v := range c.Values {
			_, _, lacking := d.operands(&model.Condition{Op: c.Op, Column: c.Column, Values: []any{v}})
			if name := model.DescribeValue(v); lacking && !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
	})
	return names
}

// Tenant returns the subject's value for a tenant wall, if they have exactly one.
func (d *Decider) Tenant(wall *model.Condition) (any, bool) {
	if values, _, _ := d.operands(wall); len(values) == 1 {
		return values[0], true
	}
	return nil, false
}

// consult is Holds as a condition.
func (d *Decider) consult(c *model.Condition) tree.Node {
	t := c.Table
	switch {
	case d.sketching:
		return tree.Deleted{Table: t} // any node that is no constant
	case !d.hindsight.Closed || t.Custom() || c.Related && d.Customised(t):
		return d.Holds(t, c.Permission)
	case c.Related: // it is read as it was, so the write cannot have changed the answer
		open := d.derive()
		open.hindsight.Closed = false
		return open.Holds(t, c.Permission)
	}
	var parts []tree.Node // the written row's own values count, which no ledger knows
	for _, p := range model.Parts(c.Permission) {
		parts = append(parts, d.onRow(t, p, "own", d.byRule(t, p), d.Undenied(t, p)))
	}
	return tree.All(parts...)
}
