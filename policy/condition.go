package policy

import "slices"

// Operator is the test that a [Condition] makes.
type Operator string

// The operators, one for each function that makes a condition.
const (
	OpEq        Operator = "eq"
	OpNe        Operator = "ne"
	OpLt        Operator = "lt"
	OpLe        Operator = "le"
	OpGt        Operator = "gt"
	OpGe        Operator = "ge"
	OpBetween   Operator = "between"
	OpIn        Operator = "in"
	OpHasPrefix Operator = "has_prefix"
	OpIsNull    Operator = "is_null"
	OpNotNull   Operator = "not_null"
	OpNotIn     Operator = "not_in"
	OpAll       Operator = "all"
	OpAny       Operator = "any"
	OpNot       Operator = "not"
	OpHas       Operator = "has"
	OpHolds     Operator = "holds"
)

// Condition is a test of a row. Most compare a field with values; [All], [Any],
// [Not] and [Has] are made of other conditions.
//
// A comparison with a NULL column is false, and its Not is true. A value that the
// subject lacks, or that does not fit the column, never helps them: the comparison
// is then whichever of true and false gives less access.
//
// In JSON a value is a string, a number, a boolean, or one of {"attr": "name"},
// {"subject": "id"}, {"subject": "groups"}, {"subject": "roles"}, {"field": "Name"}
// and {"now": "-24h"}. Times are RFC 3339 strings.
type Condition struct {
	// Field is the name of a struct field or of its column. For Has it is the association.
	Field string
	Op    Operator
	// Values are constants of the field's type, an [Attr], a [Field], a [Moment], [CurrentUser],
	// [CurrentGroups] or [CurrentRoles]. For All, Any, Not and Has they are
	// conditions, and for Holds the one value is a permission.
	Values []any
}

// Eq holds when the field equals value.
func Eq(field string, value any) Condition { return Condition{field, OpEq, []any{value}} }

// Ne holds when the field is not NULL and differs from value.
func Ne(field string, value any) Condition { return Condition{field, OpNe, []any{value}} }

// Lt holds when the field is less than value.
func Lt(field string, value any) Condition { return Condition{field, OpLt, []any{value}} }

// Le holds when the field is at most value.
func Le(field string, value any) Condition { return Condition{field, OpLe, []any{value}} }

// Gt holds when the field is greater than value.
func Gt(field string, value any) Condition { return Condition{field, OpGt, []any{value}} }

// Ge holds when the field is at least value.
func Ge(field string, value any) Condition { return Condition{field, OpGe, []any{value}} }

// Between holds when the field is at least low and at most high.
func Between(field string, low, high any) Condition {
	return Condition{field, OpBetween, []any{low, high}}
}

// In holds when the field equals any of the values. A slice counts as its elements.
func In(field string, values ...any) Condition { return Condition{field, OpIn, slices.Clone(values)} }

// NotIn holds when the field is not NULL and equals none of the values. A slice counts as its elements.
func NotIn(field string, values ...any) Condition {
	return Condition{field, OpNotIn, slices.Clone(values)}
}

// HasPrefix holds when the text field starts with prefix. Letter case counts,
// no character is a wildcard, and a subject's empty value matches nothing.
func HasPrefix(field string, prefix any) Condition {
	return Condition{field, OpHasPrefix, []any{prefix}}
}

// IsNull holds when the field is NULL.
func IsNull(field string) Condition { return Condition{Field: field, Op: OpIsNull} }

// NotNull holds when the field is not NULL.
func NotNull(field string) Condition { return Condition{Field: field, Op: OpNotNull} }

// All holds when every one of the conditions does. It needs at least one.
func All(conditions ...Condition) Condition { return nest("", OpAll, conditions) }

// Any holds when one of the conditions does. It needs at least one.
func Any(conditions ...Condition) Condition { return nest("", OpAny, conditions) }

// Not holds when c does not.
func Not(c Condition) Condition { return Condition{Op: OpNot, Values: []any{c}} }

// Has holds when some related row meets all the conditions, or with none, when one exists:
//
//	policy.Has("Team.Members", policy.Eq("UserID", policy.CurrentUser), policy.Eq("Role", "admin"))
//
// association is a field of any kind of association, or a path of them. The related
// rows count whether or not the subject may read them, unless they are soft-deleted.
func Has(association string, conditions ...Condition) Condition {
	return nest(association, OpHas, conditions)
}

// Holds is met when the subject has the permission on the row, from any source.
// Inside [Has] it is about the related row. A permission must not depend on itself.
// A rule with [Rule.Columns] does not count for Holds(Update).
func Holds(permission Permission) Condition {
	return Condition{Op: OpHolds, Values: []any{permission}}
}

func nest(field string, op Operator, conditions []Condition) Condition {
	c := Condition{Field: field, Op: op}
	for _, part := range conditions {
		c.Values = append(c.Values, part)
	}
	return c
}
