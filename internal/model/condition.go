package model

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/policy"
)

// Condition is a condition checked against its table.
type Condition struct {
	Op policy.Operator
	// Column is what a comparison tests. It is also set on an Any that stands for several comparisons of one field.
	Column *Column
	// Values are constants that fit the column, other columns of the row, a policy.Moment, or what FromSubject knows.
	Values []any
	// Parts are the conditions of All, Any, Not and Has.
	Parts []*Condition
	// Link is the one step of a Has. Its Parent is the related table, and its Child the row's own.
	Link *Link
	// Table and Permission are what Holds asks about. Related is set if it is inside a Has.
	Table      *Table
	Permission policy.Permission
	Related    bool
}

// Contains reports whether c, or a condition at any depth in it, is a wanted one.
func (c *Condition) Contains(wanted func(*Condition) bool) bool {
	return wanted(c) || contain(c.Parts, wanted)
}

func contain(conditions []*Condition, wanted func(*Condition) bool) bool {
	return slices.ContainsFunc(conditions, func(c *Condition) bool { return c.Contains(wanted) })
}

// Contains reports whether any condition of the rule is a wanted one.
func (r *Rule) Contains(wanted func(*Condition) bool) bool {
	return contain(r.When, wanted) || contain(r.Unless, wanted) || contain(r.After, wanted)
}

// Uses reports whether c itself compares with a value of the wanted sort.
func (c *Condition) Uses(wanted func(any) bool) bool { return slices.ContainsFunc(c.Values, wanted) }

// Personal reports whether the condition can differ from one subject to the next.
func (c *Condition) Personal() bool {
	return c.Contains(func(c *Condition) bool { return c.Op == policy.OpHolds || c.Uses(FromSubject) })
}

// Reads lists the columns of its own row that the condition looks at.
func (c *Condition) Reads() (columns Columns) {
	if c.Link != nil {
		return c.Link.OnChildRow()
	}
	if c.Column != nil {
		columns = columns.With(c.Column)
	}
	for _, v := range c.Values {
		if other, ok := v.(*Column); ok {
			columns = columns.With(other)
		}
	}
	for _, part := range c.Parts {
		columns = columns.With(part.Reads()...)
	}
	return columns
}

// Reads lists the columns of its own row that the rule's conditions look at.
func (r *Rule) Reads() Columns {
	return (&Condition{Parts: slices.Concat(r.When, r.Unless, r.After)}).Reads()
}

// Walk calls visit for each of the conditions and all within them, with the steps of Has that lead to its row.
func Walk(conditions []*Condition, path []*Link, visit func(c *Condition, path []*Link)) {
	for _, c := range conditions {
		if visit(c, path); c.Link != nil {
			Walk(c.Parts, append(slices.Clip(path), c.Link), visit)
		} else {
			Walk(c.Parts, path, visit)
		}
	}
}

// Walk is [Walk] over all the rule's conditions.
func (r *Rule) Walk(visit func(c *Condition, path []*Link)) {
	Walk(slices.Concat(r.When, r.Unless, r.After), nil, visit)
}

// conditionReader resolves the conditions of one rule.
type conditionReader struct {
	count, depth int
	// steps counts the steps of Has that lead to the present table.
	steps int
}

// clause resolves what was given to When, Unless or After. Plain comparisons of one field become one Any.
func (r *conditionReader) clause(t *Table, name string, conditions []policy.Condition) (resolved []*Condition, _ error) {
	if len(conditions) > MaxConditions {
		return nil, fmt.Errorf("it has %d %sconditions; the limit is %d", len(conditions), name, MaxConditions)
	}
	for n, cond := range conditions {
		c, err := r.read(t, cond)
		if err != nil {
			return nil, fmt.Errorf("%scondition %d%w", name, n+1, err)
		}
		i := slices.IndexFunc(resolved, func(earlier *Condition) bool { return c.Column != nil && earlier.Column == c.Column })
		if i < 0 {
			resolved = append(resolved, c)
			continue
		}
		if resolved[i].Op != policy.OpAny {
			resolved[i] = &Condition{Op: policy.OpAny, Column: c.Column, Parts: []*Condition{resolved[i]}}
		}
		for _, earlier := range resolved[i].Parts {
			if coverAll(c.Column, earlier, c) || coverAll(c.Column, c, earlier) {
				return nil, fmt.Errorf("conditions on one field are ORed, so %s with %s on %s can match every row; write a range with Between, or put both in All", earlier.Op, c.Op, c.Column.Field.Name)
			}
		}
		resolved[i].Parts = append(resolved[i].Parts, c)
	}
	return resolved, nil
}

// read resolves one condition. Its error continues a text that names the condition.
func (r *conditionReader) read(t *Table, cond policy.Condition) (*Condition, error) {
	if r.count++; r.count > MaxNested {
		return nil, fmt.Errorf(": the rule has more than the limit of %d conditions; split it, or list values with In", MaxNested)
	}
	if cond.Field != "" && slices.Contains([]policy.Operator{policy.OpAll, policy.OpAny, policy.OpNot, policy.OpHolds}, cond.Op) {
		return nil, fmt.Errorf(": %s takes no field; leave out %.80q", cond.Op, cond.Field)
	}
	switch cond.Op {
	case policy.OpAll, policy.OpAny, policy.OpNot:
		if len(cond.Values) == 0 {
			return nil, fmt.Errorf(": %s needs at least one condition; add one, or leave it out", cond.Op)
		}
		if cond.Op == policy.OpNot && len(cond.Values) > 1 {
			return nil, errors.New(": not takes one condition; put them in All or Any")
		}
		parts, err := r.parts(t, cond)
		return &Condition{Op: cond.Op, Parts: parts}, err
	case policy.OpHas:
		return r.has(t, cond, cond.Field)
	case policy.OpHolds:
		return r.holds(t, cond)
	}
	column, err := t.field(cond.Field)
	if err != nil {
		return nil, fmt.Errorf(": %w", err)
	}
	c, err := t.comparison(column, cond)
	if err != nil {
		return nil, fmt.Errorf(", on %s: %w", column.Field.Name, err)
	}
	return c, nil
}

var errTooDeep = fmt.Errorf(": conditions are nested deeper than the limit of %d; flatten them, or split the rule", MaxDepth)

// parts resolves the conditions within cond, which are about t.
func (r *conditionReader) parts(t *Table, cond policy.Condition) (parts []*Condition, _ error) {
	r.depth++
	defer func() { r.depth-- }()
	if r.depth > MaxDepth {
		return nil, errTooDeep
	}
	if len(cond.Values) > MaxConditions {
		return nil, fmt.Errorf(": %s has %d conditions; the limit is %d", cond.Op, len(cond.Values), MaxConditions)
	}
	for n, v := range cond.Values {
		inner, ok := v.(policy.Condition)
		if !ok {
			return nil, fmt.Errorf(": %s takes conditions, and no values such as this %T", cond.Op, v)
		}
		part, err := r.read(t, inner)
		if err != nil {
			return nil, fmt.Errorf(".%d%w", n+1, err)
		}
		parts = append(parts, part)
	}
	return parts, nil
}

// has resolves the first step of a path, with the rest inside it.
func (r *conditionReader) has(t *Table, cond policy.Condition, path string) (*Condition, error) {
	name, rest, more := strings.Cut(path, ".")
	l, err := t.relation(name)
	if err != nil {
		return nil, fmt.Errorf(": %w", err)
	}
	c := &Condition{Op: policy.OpHas, Link: l}
	r.steps++
	defer func() { r.steps-- }()
	if !more {
		c.Parts, err = r.parts(l.Parent, cond)
		return c, err
	}
	r.depth++
	defer func() { r.depth-- }()
	if r.depth > MaxDepth {
		return nil, errTooDeep
	}
	inner, err := r.has(l.Parent, cond, rest)
	c.Parts = []*Condition{inner}
	return c, err
}

func (r *conditionReader) holds(t *Table, cond policy.Condition) (*Condition, error) {
	if len(cond.Values) != 1 || reflect.ValueOf(cond.Values[0]).Kind() != reflect.String {
		return nil, errors.New(": holds takes one permission")
	}
	p := policy.Permission(reflect.ValueOf(cond.Values[0]).String())
	switch {
	case !t.Protected:
		return nil, fmt.Errorf(": Holds is about %s, which is not protected; add policy.Protect(&%[1]s{})", t.Label)
	case t.Knows(p) != nil:
		return nil, fmt.Errorf(": %.80q is not one of the permissions %v of %s; declare an action with Actions", p, t.Permissions(), t.Label)
	}
	return &Condition{Op: policy.OpHolds, Table: t, Permission: p, Related: r.steps > 0}, nil
}
