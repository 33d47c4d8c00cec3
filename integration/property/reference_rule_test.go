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

// truth is an answer about a row. It can be maybe only when no row is given.
type truth int

const (
	never truth = iota
	maybe
	surely
)

func truthOf(holds bool) truth { return either(holds, surely, never) }

// asking is a question about one row of a table, or with a nil row about any.
type asking struct {
	*view
	t *table
	r row
	// doubt is what a comparison gives if the subject lacks its value.
	doubt bool
}

func (a asking) flipped() asking { a.doubt = !a.doubt; return a }

func denies(rule policy.Rule) bool { return len(rule.Denied) > 0 }

// matches tells whether a rule, which is for the subject, applies to the row.
func (a asking) matches(rule policy.Rule) truth {
	if !denies(rule) {
		return a.clause(rule.Conditions)
	}
	if rule.UnlessConditions == nil {
		return a.flipped().clause(rule.Conditions)
	}
	return min(a.flipped().clause(rule.Conditions), surely-a.clause(rule.UnlessConditions))
}

func parts(c policy.Condition) (out []policy.Condition) {
	for _, v := range c.Values {
		if part, ok := v.(policy.Condition); ok {
			out = append(out, part)
		}
	}
	return out
}

func isComparison(c policy.Condition) bool { return c.Field != "" && c.Op != policy.OpHas }

// clause needs one comparison of each field named, and all other conditions.
func (a asking) clause(conditions []policy.Condition) truth {
	all := surely
	for i, c := range conditions {
		met := a.meets(c)
		for j, other := range conditions {
			if i != j && isComparison(c) && isComparison(other) && other.Field == c.Field {
				met = max(met, a.meets(other))
			}
		}
		if all = min(all, met); all == never {
			break
		}
	}
	return all
}

func (a asking) meets(c policy.Condition) (out truth) {
	switch c.Op {
	case policy.OpAll:
		out = surely
		for _, part := range parts(c) {
			out = min(out, a.meets(part))
		}
	case policy.OpAny:
		for _, part := range parts(c) {
			out = max(out, a.meets(part))
		}
	case policy.OpNot:
		out = surely - a.flipped().meets(parts(c)[0])
	case policy.OpHas:
		out = a.has(c)
	case policy.OpHolds:
		if out = maybe; a.r != nil {
			out = truthOf(either(a.doubt, a.doubted, a.carried)[a.t.ref(a.r)].has(asked(c.Values[0].(policy.Permission))))
		}
	default:
		out = a.compares(c)
	}
	return out
}

var declared = associations()

// step splits a Has into its first association, and what the rows of that must meet.
func step(t *table, c policy.Condition) (association, policy.Condition) {
	field, rest, more := strings.Cut(c.Field, ".")
	return declared[slices.IndexFunc(declared, func(a association) bool { return a.owner() == t && a.field() == field })],
		either(more, policy.Has(rest, parts(c)...), policy.All(parts(c)...))
}

func (a asking) has(c policy.Condition) truth {
	along, inner := step(a.t, c)
	far := asking{a.view, along.target(), nil, a.doubt}
	if a.r == nil {
		return min(maybe, far.meets(inner))
	}
	for at, other := range a.evidence.rows {
		if far.r = other; at.table == far.t && other.live() && along.relates(a.evidence, a.r, other) && far.meets(inner) == surely {
			return surely
		}
	}
	return never
}

// relates reports whether the association leads from owner, which need not be stored, to other.
func (a association) relates(s *state, owner, other row) bool {
	first, second := either(a.ofA, owner, other), either(a.ofA, other, owner)
	if a.join != nil {
		joining := s.rows[ref{a.join, first.text(a.a.key) + "/" + second.text(a.b.key)}]
		return joining != nil && joining.live()
	}
	for i, column := range a.toA {
		if second[column] != first[a.a.key[i]] {
			return false
		}
	}
	return !a.polymorphic || second["about_type"] == a.a.name
}

// samples has a value of each column that conditions compare with the subject's.
var samples = row{"tag": "", "author": "", "body": "", "level": int64(0), "due": int64(0), "open": false}

func (a asking) compares(c policy.Condition) truth {
	var (
		values  []any
		lacking bool
	)
	anyOf := c.Op == policy.OpEq || c.Op == policy.OpIn
	for _, v := range c.Values {
		if field, ok := v.(policy.Field); ok {
			values = append(values, a.r[string(field)])
			continue
		}
		given := a.resolve(v)
		for _, item := range either(anyOf || c.Op == policy.OpNotIn, elements(given), []any{given}) {
			if _, fits := order(samples[c.Field], item); fits && (c.Op != policy.OpHasPrefix || item != "") {
				values = append(values, item)
			} else {
				lacking = true
			}
		}
	}
	stored := a.r[c.Field]
	is := func(signs ...int) func(any) bool {
		return func(value any) bool {
			sign, fits := order(stored, value)
			return fits && slices.Contains(signs, sign)
		}
	}
	switch {
	case lacking && (a.doubt || !anyOf), anyOf && len(values) == 0:
		return truthOf(lacking && a.doubt)
	case a.r == nil:
		return maybe
	case c.Op == policy.OpIsNull || stored == nil:
		return truthOf(c.Op == policy.OpIsNull && stored == nil)
	}
	switch c.Op {
	case policy.OpEq, policy.OpIn:
		return truthOf(slices.ContainsFunc(values, is(0)))
	case policy.OpNe, policy.OpNotIn, policy.OpNotNull:
		return truthOf(!slices.ContainsFunc(values, func(v any) bool { return !is(-1, 1)(v) }))
	case policy.OpLt:
		return truthOf(is(-1)(values[0]))
	case policy.OpLe:
		return truthOf(is(-1, 0)(values[0]))
	case policy.OpGt:
		return truthOf(is(1)(values[0]))
	case policy.OpGe:
		return truthOf(is(0, 1)(values[0]))
	case policy.OpBetween:
		return truthOf(is(0, 1)(values[0]) && is(-1, 0)(values[1]))
	}
	prefix, given := values[0].(string)
	return truthOf(given && strings.HasPrefix(stored.(string), prefix))
}

// resolve returns nil for a value that the subject lacks.
func (v *view) resolve(value any) any {
	switch value := value.(type) {
	case policy.Attr:
		return v.who.Attrs[string(value)]
	case policy.Moment:
		return instant(v.now).Add(time.Duration(value))
	}
	groups := value == any(policy.CurrentGroups)
	kind, isList := either(groups, policy.KindGroup, policy.KindRole), groups || value == any(policy.CurrentRoles)
	switch {
	case !isList && value != any(policy.CurrentUser):
		return value
	case v.who.ID == "":
		return nil
	case !isList:
		return v.who.ID
	}
	names := []string{}
	for p := range v.principals {
		if p.Kind() == kind {
			names = append(names, p.Name())
		}
	}
	return names
}

// each calls visit for all of a rule's conditions, at any depth, with the table that each is about.
func each(t *table, rule policy.Rule, visit func(*table, policy.Condition)) {
	var walk func(*table, policy.Condition)
	walk = func(t *table, c policy.Condition) {
		if visit(t, c); c.Op == policy.OpHas {
			along, inner := step(t, c)
			walk(along.target(), inner)
			return
		}
		for _, part := range parts(c) {
			walk(t, part)
		}
	}
	for _, c := range slices.Concat(rule.Conditions, rule.UnlessConditions, rule.AfterConditions) {
		walk(t, c)
	}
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
