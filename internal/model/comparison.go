package model

import (
	"cmp"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/policy"
)

// FieldNames lists the fields that conditions can name.
func (t *Table) FieldNames() []string {
	names := make([]string, len(t.Schema.DBNames))
	for i, column := range t.Schema.DBNames {
		names[i] = t.Schema.FieldsByDBName[column].Name
	}
	return names
}

// field finds a column by its name, or that of its struct field.
func (t *Table) field(name string) (*Column, error) {
	f := t.Schema.LookUpField(name)
	switch association, _, _ := strings.Cut(name, "."); {
	case t.relations[name] != nil:
		return nil, fmt.Errorf("%s is an association, and no field; test its rows with Has, or use one of %s", name, strings.Join(t.FieldNames(), ", "))
	case f == nil && t.relations[association] != nil:
		return nil, fmt.Errorf("%.80q is a field of another row; write Has(%q, ...) with the condition inside it", name, association)
	case f == nil || f.DBName == "":
		return nil, fmt.Errorf("there is no field %.80q; use one of %s", name, strings.Join(t.FieldNames(), ", "))
	case !t.Has(t.Column(f.DBName)):
		return nil, fmt.Errorf("the table has no column %s; run the application's migrations, then guard.Migrate", f.DBName)
	}
	return t.Column(f.DBName), nil
}

// FromSubject reports whether a comparison's value is taken from the subject.
func FromSubject(v any) bool {
	return IsAttr(v) || reflect.TypeOf(v) == reflect.TypeOf(policy.CurrentUser)
}

// IsAttr reports whether a comparison's value is one of the subject's attributes.
func IsAttr(v any) bool { _, ok := v.(policy.Attr); return ok }

// IsMembership reports whether a comparison's value is the subject's groups or roles.
func IsMembership(v any) bool { return v == any(policy.CurrentGroups) || v == any(policy.CurrentRoles) }

// IsMoment reports whether a comparison's value is taken from the clock.
func IsMoment(v any) bool { _, ok := v.(policy.Moment); return ok }

// TakesLists reports whether a value of the operator may be a list.
func TakesLists(op policy.Operator) bool {
	return op == policy.OpEq || op == policy.OpIn || op == policy.OpNotIn
}

// comparison resolves a condition on one of t's columns.
func (t *Table) comparison(c *Column, cond policy.Condition) (*Condition, error) {
	values, want := cond.Values, 1
	applies := c.Type.Kind != dialect.Other
	switch cond.Op {
	case policy.OpEq, policy.OpNe:
	case policy.OpIsNull, policy.OpNotNull:
		want, applies = 0, true
	case policy.OpLt, policy.OpLe, policy.OpGt, policy.OpGe:
		applies = c.ordered()
	case policy.OpBetween:
		want, applies = 2, c.ordered()
	case policy.OpHasPrefix:
		applies = c.Type.Kind == dialect.Text
	case policy.OpIn, policy.OpNotIn:
		values = nil
		for _, v := range cond.Values {
			items, _ := Elements(v)
			values = append(values, items...)
		}
		if want = len(values); want == 0 || want > MaxValues {
			return nil, fmt.Errorf("%s takes 1 to %d values, not %d", cond.Op, MaxValues, want)
		}
	default:
		return nil, fmt.Errorf("%.40q is not an operator; use eq, ne, lt, le, gt, ge, between, in, not_in, has_prefix, is_null, not_null, all, any, not, has or holds", cond.Op)
	}
	if !applies {
		return nil, fmt.Errorf("%s does not apply to this %s column; use another operator, or CustomSQL", cond.Op, cmp.Or(c.Declared, c.Type.Kind.String()))
	}
	if len(values) != want {
		return nil, fmt.Errorf("%s takes %d value(s), not %d", cond.Op, want, len(values))
	}
	test := &Condition{Op: cond.Op, Column: c}
	for _, v := range values {
		operand, err := t.operand(c, cond.Op, v)
		if err != nil {
			return nil, err
		}
		test.Values = append(test.Values, operand)
	}
	return test, nil
}

func (c *Column) ordered() bool {
	return !c.Type.Foreign && slices.Contains([]dialect.Kind{dialect.Int, dialect.Float, dialect.Text, dialect.Time}, c.Type.Kind)
}

func (c *Column) numeric() bool { return c.Type.Kind == dialect.Int || c.Type.Kind == dialect.Float }

// operand resolves one value that the column c of t is compared with.
func (t *Table) operand(c *Column, op policy.Operator, v any) (any, error) {
	name, isField := v.(policy.Field)
	switch {
	case IsMoment(v) && c.Type.Kind != dialect.Time:
		return nil, fmt.Errorf("policy.Now is a time, and this column is of type %s; compare it with a time.Time field", c.Type.Kind)
	case IsMoment(v):
		return v, nil
	case IsMembership(v) && !TakesLists(op):
		return nil, fmt.Errorf("CurrentGroups and CurrentRoles are lists, which %s does not take; use Eq, In or NotIn", op)
	case !isField:
		return c.constant(v)
	}
	other, err := t.field(string(name))
	if err != nil {
		return nil, err
	}
	needsOrder := !TakesLists(op) && op != policy.OpNe && op != policy.OpHasPrefix
	if other.Type.Kind != c.Type.Kind && (!c.numeric() || !other.numeric()) || needsOrder && !other.ordered() {
		return nil, fmt.Errorf("the field %s (%s) has the wrong type; name a field of type %s", other.Field.Name, cmp.Or(other.Declared, other.Type.Kind.String()), c.Type.Kind)
	}
	return other, nil
}

// constant is stricter than Fit: whoever writes a rule can write the right type.
func (c *Column) constant(v any) (any, error) {
	if attr, ok := v.(policy.Attr); ok && attr == "" {
		return nil, fmt.Errorf("an attribute needs a name")
	}
	if FromSubject(v) {
		return v, nil
	}
	plain, convertible := driverValue(v)
	if convertible && plain == nil {
		return nil, fmt.Errorf("a comparison with NULL is never true; use IsNull or NotNull")
	}
	fitted, ok := c.Fit(v)
	_, isText := plain.(string)
	_, isNumber := v.(json.Number)
	goKind := c.Field.IndirectFieldType.Kind()
	quoted := isText && !isNumber && goKind != reflect.String &&
		(c.Type.Kind == dialect.Int || c.Type.Kind == dialect.Bool || goKind == reflect.Float32 || goKind == reflect.Float64)
	if !ok || quoted {
		return nil, fmt.Errorf("the value %.80q (%T) has the wrong type; give a value of type %s", fmt.Sprint(v), v, c.Type.Kind)
	}
	return fitted, nil
}

// coverAll reports whether a lower and an upper bound, ORed, may leave no value out.
func coverAll(c *Column, lower, upper *Condition) bool {
	if lower.Op != policy.OpGt && lower.Op != policy.OpGe || upper.Op != policy.OpLt && upper.Op != policy.OpLe {
		return false
	}
	low, high := lower.Values[0], upper.Values[0]
	closed := lower.Op == policy.OpGe || upper.Op == policy.OpLe
	unknown := func(v any) bool { _, field := v.(*Column); return field || FromSubject(v) }
	if unknown(low) || unknown(high) || IsMoment(low) != IsMoment(high) {
		return closed || !unknown(low) || low != high
	}
	if n, ok := low.(int64); ok && c.Type.Kind == dialect.Int && lower.Op == policy.OpGe && upper.Op == policy.OpLe && high == any(n-1) {
		return true
	}
	order := compare(low, high)
	return order < 0 || order == 0 && closed
}

// compare orders two constants that fit one ordered column.
func compare(a, b any) int {
	switch a := a.(type) {
	case string:
		other, _ := b.(string)
		return cmp.Compare(a, other)
	case time.Time:
		other, _ := b.(time.Time)
		return a.Compare(other)
	case policy.Moment:
		other, _ := b.(policy.Moment)
		return cmp.Compare(a, other)
	case int64:
		if other, ok := b.(int64); ok {
			return cmp.Compare(a, other)
		}
	}
	float := reflect.TypeFor[float64]()
	return cmp.Compare(reflect.ValueOf(a).Convert(float).Float(), reflect.ValueOf(b).Convert(float).Float())
}
