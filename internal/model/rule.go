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

// Limits on rules.
const (
	MaxRules      = 2000 // of one entity, in code and stored
	MaxConditions = 100  // in one rule
	MaxValues     = 1000 // in one condition
	MaxPrincipals = 1000 // in one rule
)

// Rule is a rule checked against its entity.
type Rule struct {
	policy.Rule
	// ID is the key of a stored rule, and zero for one declared in code.
	ID int64
	// Fields must all hold. Each holds when one of its tests does.
	Fields []FieldTests
}

// FieldTests are a rule's conditions on one column.
type FieldTests struct {
	Column *Column
	Tests  []Test
}

// Test is a condition whose constants fit the column.
type Test struct {
	Op policy.Operator
	// Values are constants, policy.Attr or policy.CurrentUser.
	Values []any
}

// Gives reports whether the rule gives p on an existing row. A bare Create does not.
func (r *Rule) Gives(p policy.Permission) bool {
	return slices.ContainsFunc(r.Permissions, func(q policy.Permission) bool { return q != policy.Create && q.Includes(p) })
}

// Admits reports whether the rule allows inserting.
func (r *Rule) Admits() bool {
	return slices.ContainsFunc(r.Permissions, func(q policy.Permission) bool { return q.Includes(policy.Create) })
}

// FromSubject reports whether a test's value is taken from the subject.
func FromSubject(v any) bool {
	_, isAttr := v.(policy.Attr)
	return isAttr || reflect.TypeOf(v) == reflect.TypeOf(policy.CurrentUser)
}

// Resolve checks a rule against the entity.
func (t *Table) Resolve(r policy.Rule) (*Rule, error) {
	resolved, err := t.resolve(r)
	if err == nil {
		return resolved, nil
	}
	if r.Name == "" {
		return nil, t.Mistake("the rule that allows %v: %v", r.Permissions, err)
	}
	return nil, t.Mistake("rule %.80q: %v", r.Name, err)
}

func (t *Table) resolve(r policy.Rule) (*Rule, error) {
	switch {
	case len(r.Permissions) == 0:
		return nil, fmt.Errorf("it gives no permission; name one of %v", t.Permissions())
	case len(r.Principals) == 0:
		return nil, fmt.Errorf("it names no principal; add one with To, such as %s", policy.Authenticated)
	case len(r.Principals) > MaxPrincipals:
		return nil, fmt.Errorf("it names %d principals; the limit is %d, so use a group", len(r.Principals), MaxPrincipals)
	case len(r.Conditions) > MaxConditions:
		return nil, fmt.Errorf("it has %d conditions; the limit is %d", len(r.Conditions), MaxConditions)
	case r.Name != "" && policy.User(r.Name).Validate() != nil:
		return nil, fmt.Errorf("its name must be at most %d bytes of UTF-8 text without NUL", policy.MaxNameLength)
	}
	for _, p := range r.Permissions {
		if t.Knows(p) != nil {
			return nil, fmt.Errorf("%.80q is not one of the permissions %v; declare an action with Actions", p, t.Permissions())
		}
	}
	for _, p := range r.Principals {
		if err := p.Validate(); err != nil {
			return nil, fmt.Errorf("%s", strings.TrimPrefix(err.Error(), policy.ErrInvalid.Error()+": "))
		}
	}
	resolved := &Rule{Rule: r}
	if r.IsTransition && !resolved.Gives(policy.Update) {
		return nil, fmt.Errorf("only a rule that gives %s can be a transition", policy.Update)
	}
	for n, cond := range r.Conditions {
		f := t.Schema.LookUpField(cond.Field)
		if f == nil || f.DBName == "" {
			return nil, fmt.Errorf("condition %d: there is no field %.80q; use one of %s", n+1, cond.Field, strings.Join(t.FieldNames(), ", "))
		}
		column := t.Column(f.DBName)
		if !t.Has(column) {
			return nil, fmt.Errorf("condition %d: the table has no column %s; run the application's migrations, then guard.Migrate", n+1, f.DBName)
		}
		test, err := column.resolve(cond)
		if err != nil {
			return nil, fmt.Errorf("condition %d, on %s: %w", n+1, f.Name, err)
		}
		i := slices.IndexFunc(resolved.Fields, func(ft FieldTests) bool { return ft.Column == column })
		if i < 0 {
			i = len(resolved.Fields)
			resolved.Fields = append(resolved.Fields, FieldTests{Column: column})
		}
		for _, earlier := range resolved.Fields[i].Tests {
			if coverAll(column, earlier, test) || coverAll(column, test, earlier) {
				return nil, fmt.Errorf("conditions on one field are ORed, so %s with %s on %s can match every row; write a range with Between", earlier.Op, test.Op, f.Name)
			}
		}
		resolved.Fields[i].Tests = append(resolved.Fields[i].Tests, test)
	}
	return resolved, nil
}

// FieldNames lists the fields that conditions can name.
func (t *Table) FieldNames() []string {
	names := make([]string, len(t.Schema.DBNames))
	for i, column := range t.Schema.DBNames {
		names[i] = t.Schema.FieldsByDBName[column].Name
	}
	return names
}

func (c *Column) resolve(cond policy.Condition) (Test, error) {
	test := Test{Op: cond.Op}
	values, want := cond.Values, 1
	ordered := !c.Type.Foreign && slices.Contains([]dialect.Kind{dialect.Int, dialect.Float, dialect.Text, dialect.Time}, c.Type.Kind)
	applies := c.Type.Kind != dialect.Other
	switch cond.Op {
	case policy.OpEq, policy.OpNe:
	case policy.OpIsNull, policy.OpNotNull:
		want, applies = 0, true
	case policy.OpLt, policy.OpLe, policy.OpGt, policy.OpGe:
		applies = ordered
	case policy.OpBetween:
		want, applies = 2, ordered
	case policy.OpHasPrefix:
		applies = c.Type.Kind == dialect.Text
	case policy.OpIn:
		values = nil
		for _, v := range cond.Values {
			items, _ := Elements(v)
			values = append(values, items...)
		}
		if want = len(values); want == 0 || want > MaxValues {
			return test, fmt.Errorf("in takes 1 to %d values, not %d", MaxValues, want)
		}
	default:
		return test, fmt.Errorf("%.40q is not an operator; use eq, ne, lt, le, gt, ge, between, in, has_prefix, is_null or not_null", cond.Op)
	}
	if !applies {
		return test, fmt.Errorf("%s does not apply to this %s column; use another operator, or CustomSQL", cond.Op, cmp.Or(c.Declared, c.Type.Kind.String()))
	}
	if len(values) != want {
		return test, fmt.Errorf("%s takes %d value(s), not %d", cond.Op, want, len(values))
	}
	for _, v := range values {
		fitted, err := c.constant(v)
		if err != nil {
			return test, err
		}
		test.Values = append(test.Values, fitted)
	}
	return test, nil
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
func coverAll(c *Column, lower, upper Test) bool {
	if lower.Op != policy.OpGt && lower.Op != policy.OpGe || upper.Op != policy.OpLt && upper.Op != policy.OpLe {
		return false
	}
	low, high := lower.Values[0], upper.Values[0]
	closed := lower.Op == policy.OpGe || upper.Op == policy.OpLe
	if FromSubject(low) || FromSubject(high) {
		return closed || !FromSubject(low) || low != high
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
	case int64:
		if other, ok := b.(int64); ok {
			return cmp.Compare(a, other)
		}
	}
	float := reflect.TypeFor[float64]()
	return cmp.Compare(reflect.ValueOf(a).Convert(float).Float(), reflect.ValueOf(b).Convert(float).Float())
}
