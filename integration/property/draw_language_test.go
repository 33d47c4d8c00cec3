package property

import (
	"slices"
	"strings"
	"time"

	"github.com/rowguard/rowguard/policy"
)

// This file draws the rules that do more than allow by comparisons.

// enrich adds such rules to some entities. A few each leave the subject enough rights for calls to be allowed.
func (d dice) enrich(p *scheme) {
	for _, t := range entities {
		e := p.entities[t]
		if e == nil {
			continue
		}
		for range pick(d, 0, 1, 1, 2, 2, 3) {
			e.rules = append(e.rules, d.richRule(p, t, p.known(t)))
		}
		if d.oneIn(14) {
			e.tenant = new(pick(d, policy.Eq("author", policy.CurrentUser), policy.Eq("level", policy.Attr("level"))))
		}
	}
	if d.oneIn(2) {
		d.foundClub(p)
	} else {
		p.keepRoster()
	}
}

// keepRoster lets the authors of a course's documents read it, and anyone update documents. Unless rights pass
// between the two, that must not let anyone enrol from the document's end.
func (p *scheme) keepRoster() {
	if course, doc := p.entities[courses], p.entities[docs]; course != nil && doc != nil {
		course.rules = append(course.rules, policy.Allow(policy.Read).To(policy.Authenticated).When(policy.Has("Docs", policy.Eq("author", policy.CurrentUser))))
		doc.rules = append(doc.rules, policy.Allow(policy.Update).To(policy.Authenticated))
	}
}

// foundClub adds the rule of a membership table: whoever has a row under a parent may add others there.
// A subject's first row would then vouch for itself, which random rules seldom bring about.
func (d dice) foundClub(p *scheme) {
	r := pick(d, slices.DeleteFunc(slices.Clone(relations), func(r *relation) bool {
		return r.join != nil || r.fieldOfA == "" || r.fieldOfB == ""
	})...)
	if e := p.entities[r.b]; e != nil {
		member := policy.Has(r.fieldOfB+"."+r.fieldOfA, policy.Eq("author", policy.CurrentUser))
		p.club, e.rules = r, append(e.rules, policy.Allow(policy.Create).To(policy.Authenticated).When(member))
	}
}

func (d dice) anyRule(p *scheme, t *table, known rights) policy.Rule {
	if p.rich && d.oneIn(2) {
		return d.richRule(p, t, known)
	}
	return d.rule(known)
}

func (d dice) richRule(p *scheme, t *table, known rights) policy.Rule {
	who := pick(d, policy.Authenticated, policy.Authenticated, policy.Everyone, d.principal())
	some := func(least int) []policy.Condition {
		return several(d, least, pick(d, 1, 1, 2), func() policy.Condition { return d.richCondition(p, t, 2) })
	}
	columns := func(from []string) []string { return several(d, 1, 3, func() string { return pick(d, from...) }) }
	writable := slices.Concat(factColumns, t.links)
	// The permissions that can ask about another on the same row, without a cycle.
	late := either(known.has(canApprove), pick(d, policy.Delete, approve), policy.Delete)
	var rule policy.Rule
	switch d.IntN(16) {
	case 0, 1, 2, 3:
		return policy.Allow(d.permission(known)).To(who).When(some(1)...)
	case 4:
		return policy.Allow(pick(d, policy.Create, policy.FullControl)).To(who).When(d.has(p, t, 2))
	case 5:
		return pick(d,
			policy.Allow(pick(d, policy.Update, late)).To(who).When(policy.Holds(policy.Read)).When(some(0)...),
			policy.Allow(policy.Update).To(who).When(policy.Holds(policy.Read)).Columns(columns(writable)...),
			policy.Deny(late).Unless(policy.Holds(pick(d, policy.Update, policy.Owner))),
			policy.Deny(late).When(policy.Holds(policy.Update)).When(some(1)...))
	case 6, 7:
		rule = policy.Allow(policy.Update).To(who).When(some(0)...)
		rule = pick(d, rule.Columns(columns(writable)...), rule.Columns(columns(writable)...).Transition(), rule.After(some(1)...), rule.After(some(1)...).Columns(columns(writable)...))
		return rule
	case 8, 9:
		rule = policy.Deny(policy.Update)
		rule = pick(d, rule.Columns(columns(writable)...), rule.After(some(1)...), rule.After(some(1)...).Columns(columns(writable)...), policy.Deny(policy.Create).Columns(columns(writable)...))
	case 10, 11:
		rule = policy.Deny(policy.Read).Columns(columns(factColumns)...)
		if d.oneIn(4) {
			return rule.Unless(policy.Holds(d.permission(known)))
		}
	default:
		rule = policy.Deny(d.permission(known))
	}
	rule = pick(d, rule, rule, rule, rule.To(d.principal()), rule.Except(d.principal()))
	if whole := rule.Fields == nil && rule.AfterConditions == nil; d.oneIn(either(whole, 12, 2)) {
		return rule
	}
	return pick(d, rule.When(some(1)...), rule.When(some(1)...), rule.Unless(some(1)...), rule.When(some(1)...).Unless(some(1)...))
}

// richCondition draws one that is nested up to depth. Comparisons come in All, so that two are never bounds on one field that are ORed.
func (d dice) richCondition(p *scheme, t *table, depth int) policy.Condition {
	inner := func() policy.Condition { return d.richCondition(p, t, depth-1) }
	switch n := d.IntN(12); {
	case depth == 0 || n < 5:
		c := d.comparison()
		return either(slices.Contains([]policy.Operator{policy.OpLt, policy.OpLe, policy.OpGt, policy.OpGe}, c.Op), policy.All(c), c)
	case n < 9:
		return d.has(p, t, depth)
	case n == 9:
		return policy.Not(inner())
	}
	return pick(d, policy.Any, policy.Any, policy.All)(several(d, 1, 2, inner)...)
}

func (d dice) comparison() policy.Condition {
	field := pick(d, "tag", "level", "level", "author", "author", "due", "open")
	if d.oneIn(2) || field == "open" {
		return d.condition(field, true)
	}
	switch groups := pick[any](d, policy.CurrentGroups, policy.CurrentRoles); {
	case d.oneIn(3):
		return policy.NotIn(field, several(d, 1, 2, func() any { return d.value(field) })...)
	case field == "due":
		return pick(d, policy.Gt, policy.Le, policy.Ge)(field, policy.Now.Add(pick(d, 0, -time.Minute, time.Hour)))
	case field == "author":
		return pick(d, policy.In(field, groups), policy.NotIn(field, groups), policy.Eq(field, policy.CurrentUser), policy.Gt(field, policy.Field("tag")), policy.HasPrefix(field, policy.Field("tag")))
	case field == "level":
		return pick(d, policy.Eq(field, policy.Field(field)), policy.In(field, groups), policy.Between(field, d.value(field), policy.Field(field)))
	}
	return pick(d, policy.Lt(field, policy.Field("author")), policy.NotIn(field, policy.Field("author"), d.tag()))
}

// has draws a Has. It asks by Holds only about entities that come before t, so that there is no cycle.
func (d dice) has(p *scheme, t *table, depth int) policy.Condition {
	var (
		path []string
		far  = t
	)
	for range pick(d, 1, 1, 2) {
		options := slices.DeleteFunc(associations(), func(a association) bool { return a.owner() != far })
		if len(options) > 0 {
			a := pick(d, options...)
			path, far = append(path, a.field()), a.target()
		}
	}
	if len(path) == 0 {
		return policy.All(d.comparison())
	}
	inner := several(d, 0, 1, func() policy.Condition { return d.richCondition(&scheme{}, far, depth-1) })
	if p.entities[far] != nil && slices.Index(p.rank, far) < slices.Index(p.rank, t) && d.oneIn(2) {
		holds := policy.Holds(d.permission(p.known(far)))
		inner = append(inner, either(d.oneIn(5), policy.Not(holds), holds))
	}
	return policy.Has(strings.Join(path, "."), inner...)
}
