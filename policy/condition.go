package policy

import "slices"

// Operator is the comparison that a [Condition] makes.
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
)

// Condition compares a field of the row with values. A comparison with NULL,
// with an attribute that the subject lacks, with the anonymous [CurrentUser],
// or with a subject's value that does not fit the column, is false.
//
// In JSON a value is a string, number or boolean, {"attr": "name"} or
// {"subject": "id"}. Times are RFC 3339 strings.
type Condition struct {
	// Field is the name of a struct field or of its column.
	Field string
	Op    Operator
	// Values are constants of the field's type, an [Attr], or [CurrentUser].
	Values []any
}

// Attr stands for the subject's attribute of this name. In [Eq] and [In] the
// attribute may be a slice, and then any element matches.
type Attr string

type subjectField string

// CurrentUser stands for the subject's ID.
const CurrentUser subjectField = "id"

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

// HasPrefix holds when the text field starts with prefix. Letter case counts,
// no character is a wildcard, and a subject's empty value matches nothing.
func HasPrefix(field string, prefix any) Condition {
	return Condition{field, OpHasPrefix, []any{prefix}}
}

// IsNull holds when the field is NULL.
func IsNull(field string) Condition { return Condition{Field: field, Op: OpIsNull} }

// NotNull holds when the field is not NULL.
func NotNull(field string) Condition { return Condition{Field: field, Op: OpNotNull} }
