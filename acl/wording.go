package acl

import (
	"fmt"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// This file words the steps of an explanation with the application's own names: its models, fields and users.

// who names the subject.
func (x explainer) who() string {
	if x.subject.Subject.Anonymous() {
		return "the anonymous caller"
	}
	return x.subject.Subject.ID
}

func (x explainer) describeRule(r *model.Rule) string {
	text := "an unnamed rule"
	if r.Name != "" {
		text = fmt.Sprintf("rule %q", r.Name)
	}
	switch {
	case r.Walls():
		text += " denies all access"
	case r.Denies():
		text += " denies " + model.Some(r.Denied)
	default:
		text += " allows " + model.Some(r.Permissions)
	}
	if r.Columns != nil {
		text += " of " + model.Some(r.Columns.Fields())
	}
	if r.After != nil {
		text += " (if afterwards " + x.describeAll(r.After, " and ")
		for _, c := range r.After {
			if void := c.Void(); void != "" {
				text += "; " + void
			}
		}
		text += ")"
	}
	return text
}

func (x explainer) describeAll(conditions []*model.Condition, between string) string {
	texts := make([]string, len(conditions))
	for i, c := range conditions {
		texts[i] = x.describe(c)
	}
	return strings.Join(texts, between)
}

// describe says what a condition asks.
func (x explainer) describe(c *model.Condition) string {
	switch {
	case c.Op == policy.OpAll:
		return "(" + x.describeAll(c.Parts, " and ") + ")"
	case c.Op == policy.OpAny && c.Column != nil:
		return x.describeAll(c.Parts, " or ")
	case c.Op == policy.OpAny:
		return "(" + x.describeAll(c.Parts, " or ") + ")"
	case c.Op == policy.OpNot:
		return "not (" + x.describe(c.Parts[0]) + ")"
	case c.Op == policy.OpHolds:
		return fmt.Sprintf("%s has %s on the %s", x.who(), c.Permission, c.Table.Label)
	case c.Op == policy.OpHas:
		return x.describeRelated(c)
	}
	values := make([]string, len(c.Values))
	for i, v := range c.Values {
		values[i] = x.describeValue(v)
	}
	op, list := c.Op, model.Some(values)
	if op == policy.OpBetween {
		list = strings.Join(values, " and ")
	}
	if op == policy.OpEq && c.Uses(model.IsMembership) {
		op = policy.OpIn
	}
	return strings.TrimSpace(c.Column.Field.Name + " " + model.Verb(op, c.Column.Type.Kind == dialect.Time) + " " + list)
}

// describeRelated writes a Has within a Has as the path that it was declared with.
func (x explainer) describeRelated(c *model.Condition) string {
	path := c.Subject()
	for len(c.Parts) == 1 && c.Parts[0].Link != nil {
		c = c.Parts[0]
		path += "." + c.Subject()
	}
	if len(c.Parts) == 0 {
		return fmt.Sprintf("%s has some %s", path, c.Link.Parent.Label)
	}
	return fmt.Sprintf("%s has some %s where (%s)", path, c.Link.Parent.Label, x.describeAll(c.Parts, " and "))
}

func (x explainer) describeValue(v any) string {
	attr, isAttr := v.(policy.Attr)
	switch {
	case isAttr:
		return x.who() + "'s " + string(attr)
	case model.IsMembership(v):
		return fmt.Sprint(x.who(), "'s ", v)
	case model.FromSubject(v):
		return x.who() + "'s ID"
	}
	return model.DescribeValue(v)
}

// describeLack names the values that a condition needs of the subject and does not get. It is empty if there are none.
func (x explainer) describeLack(c *model.Condition) string {
	var lacks []string
	model.Walk([]*model.Condition{c}, nil, func(c *model.Condition, _ []*model.Link) {
		for _, v := range c.Values {
			if len(x.subject.Lacking(&model.Condition{Op: c.Op, Column: c.Column, Values: []any{v}})) == 0 {
				continue
			}
			lack := fmt.Sprintf("%s does not fit %s", x.describeValue(v), c.Column.Field.Name)
			if attr, isAttr := v.(policy.Attr); isAttr && x.subject.Subject.Attrs[string(attr)] == nil {
				lack = fmt.Sprintf("%s has no attribute %q", x.who(), attr)
			} else if !isAttr && x.subject.Subject.Anonymous() {
				lack = x.who() + " has no ID, groups or roles"
			}
			if !slices.Contains(lacks, lack) {
				lacks = append(lacks, lack)
			}
		}
	})
	return strings.Join(lacks, " and ")
}

// describeParent names the giving end of a link, with the association if two links come from the same model.
func describeParent(l *model.Link) string {
	name := l.Parent.Label
	if l.Loops() {
		name = "parent " + name
	}
	if slices.ContainsFunc(l.Child.Parents, func(other *model.Link) bool { return other != l && other.Parent == l.Parent }) {
		name += " (" + l.Name + ")"
	}
	return name
}
