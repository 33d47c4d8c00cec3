package model

import (
	"fmt"
	"strings"
	"time"

	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// String says in English what the condition asks.
func (c *Condition) String() string {
	switch c.Op {
	case policy.OpAll:
		return "(" + Describe(c.Parts, " and ") + ")"
	case policy.OpAny:
		if c.Column != nil {
			return Describe(c.Parts, " or ")
		}
		return "(" + Describe(c.Parts, " or ") + ")"
	case policy.OpNot:
		return "not (" + c.Parts[0].String() + ")"
	case policy.OpHolds:
		return fmt.Sprintf("the subject holds %s on it", c.Permission)
	case policy.OpHas:
		if len(c.Parts) == 0 {
			return "has " + c.Subject()
		}
		return fmt.Sprintf("has %s where (%s)", c.Subject(), Describe(c.Parts, " and "))
	}
	values := make([]string, len(c.Values))
	for i, v := range c.Values {
		values[i] = DescribeValue(v)
	}
	return strings.TrimSpace(fmt.Sprintf("%s %s %s", c.Column.Field.Name, c.Op, Some(values)))
}

// Subject is the name of the field or the association that the condition is about, if there is one.
func (c *Condition) Subject() string {
	switch {
	case c.Link != nil:
		return strings.TrimPrefix(c.Link.Name, c.Link.Child.Label+".")
	case c.Column != nil:
		return c.Column.Field.Name
	}
	return ""
}

// Describe says what each of the conditions asks, with a word between them.
func Describe(conditions []*Condition, between string) string {
	texts := make([]string, len(conditions))
	for i, c := range conditions {
		texts[i] = c.String()
	}
	return strings.Join(texts, between)
}

// DescribeValue says in English what a value of a comparison is.
func DescribeValue(v any) string {
	switch v := v.(type) {
	case policy.Attr:
		return fmt.Sprintf("the subject's %q", string(v))
	case policy.Moment:
		switch offset := time.Duration(v); {
		case offset > 0:
			return "now + " + offset.String()
		case offset < 0:
			return "now - " + offset.Abs().String()
		}
		return "now"
	case *Column:
		return "the row's " + v.Field.Name
	case string:
		return fmt.Sprintf("%q", v)
	case time.Time:
		return v.Format(time.RFC3339Nano)
	}
	switch {
	case IsMembership(v):
		return fmt.Sprint("the subject's ", v)
	case FromSubject(v):
		return "the subject's ID"
	}
	return fmt.Sprint(v)
}

// Some lists the first few values.
func Some[T ~string](values []T) string {
	const few = 8
	list := strings.Join(sqltext.Strings(values[:min(len(values), few)]), ", ")
	if len(values) > few {
		list += fmt.Sprintf(" and %d more", len(values)-few)
	}
	return list
}

// Fields lists the names of the columns' struct fields.
func (cs Columns) Fields() []string {
	names := make([]string, len(cs))
	for i, c := range cs {
		names[i] = c.Field.Name
	}
	return names
}
