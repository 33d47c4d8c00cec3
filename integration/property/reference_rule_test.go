package property

import (
	"cmp"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rowguard/rowguard/policy"
)

// meets reports whether r meets a rule's conditions: one on each field named.
func meets(rule policy.Rule, who policy.Subject, r row) bool {
	return onEachField(rule, func(c policy.Condition) bool { return compares(c, who, r[c.Field]) })
}

// canMeet reports whether the subject has the values that a rule needs.
func canMeet(rule policy.Rule, who policy.Subject) bool {
	return onEachField(rule, func(c policy.Condition) bool {
		sample := map[string]any{"tag": "", "author": "", "level": int64(0), "due": int64(0), "open": false}[c.Field]
		fits := func(value any) bool {
			_, ok := order(sample, value)
			return ok && (c.Op != policy.OpHasPrefix || value != "")
		}
		if c.Op == policy.OpEq || c.Op == policy.OpIn {
			return slices.ContainsFunc(c.Values, func(v any) bool { return slices.ContainsFunc(elements(resolve(v, who)), fits) })
		}
		return !slices.ContainsFunc(c.Values, func(v any) bool { return !fits(resolve(v, who)) })
	})
}

func onEachField(rule policy.Rule, holds func(policy.Condition) bool) bool {
	met := map[string]bool{}
	for _, c := range rule.Conditions {
		met[c.Field] = met[c.Field] || holds(c)
	}
	for _, ok := range met {
		if !ok {
			return false
		}
	}
	return true
}

func compares(c policy.Condition, who policy.Subject, stored any) bool {
	if c.Op == policy.OpIsNull || c.Op == policy.OpNotNull {
		return (stored == nil) == (c.Op == policy.OpIsNull)
	}
	if stored == nil {
		return false
	}
	is := func(value any, signs ...int) bool {
		sign, fits := order(stored, value)
		return fits && slices.Contains(signs, sign)
	}
	first := resolve(c.Values[0], who)
	switch c.Op {
	case policy.OpEq, policy.OpIn:
		return slices.ContainsFunc(c.Values, func(v any) bool {
			return slices.ContainsFunc(elements(resolve(v, who)), func(v any) bool { return is(v, 0) })
		})
	case policy.OpNe:
		return is(first, -1, 1)
	case policy.OpLt:
		return is(first, -1)
	case policy.OpLe:
		return is(first, -1, 0)
	case policy.OpGt:
		return is(first, 1)
	case policy.OpGe:
		return is(first, 0, 1)
	case policy.OpBetween:
		return is(first, 0, 1) && is(resolve(c.Values[1], who), -1, 0)
	default:
		prefix, _ := first.(string)
		return prefix != "" && strings.HasPrefix(stored.(string), prefix)
	}
}

// resolve returns nil for a value that the subject lacks.
func resolve(value any, who policy.Subject) any {
	if attr, ok := value.(policy.Attr); ok {
		return who.Attrs[string(attr)]
	}
	if value == any(policy.CurrentUser) {
		return either[any](who.ID == "", nil, who.ID)
	}
	return value
}

func elements(value any) (out []any) {
	list := reflect.ValueOf(value)
	if list.Kind() != reflect.Slice {
		return []any{value}
	}
	for i := range list.Len() {
		out = append(out, list.Index(i).Interface())
	}
	return out
}

// order compares a stored value with one that may not fit its column.
func order(stored, value any) (sign int, fits bool) {
	switch stored := stored.(type) {
	case string:
		text, ok := value.(string)
		return cmp.Compare(stored, text), ok
	case bool:
		flag, ok := value.(bool)
		return either(flag == stored, 0, 1), ok
	}
	switch value := value.(type) {
	case int64:
		return cmp.Compare(stored.(int64), value), true
	case time.Time:
		return cmp.Compare(stored.(int64), value.Unix()), true
	case string:
		n, _ := strconv.ParseInt(value, 10, 64)
		return cmp.Compare(stored.(int64), n), strconv.FormatInt(n, 10) == value
	}
	return 0, false
}
