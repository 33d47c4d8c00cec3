package property

import (
	"math/rand/v2"
	"slices"
	"strconv"

	"pgregory.net/rapid"

	"github.com/rowguard/rowguard/policy"
)

// dice make the many small choices within one thing that rapid has drawn, such
// as a policy or a call. Rapid's own numbers lean towards zero, and would seldom
// give the dense policies and data in which requirements meet.
type dice struct{ *rand.Rand }

var seeds = rapid.Custom(func(t *rapid.T) (seed uint64) {
	for _, bit := range rapid.SliceOfN(rapid.Bool(), 40, 40).Draw(t, "bits") {
		seed = seed<<1 | either[uint64](bit, 1, 0)
	}
	return seed
})

func drawDice(t *rapid.T, label string) dice {
	return dice{rand.New(rand.NewPCG(seeds.Draw(t, label), 0))}
}

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func pick[T any](d dice, options ...T) T { return options[d.IntN(len(options))] }

func several[T any](d dice, least, most int, draw func() T) []T {
	out := make([]T, least+d.IntN(most-least+1))
	for i := range out {
		out[i] = draw()
	}
	return out
}

// epoch is when each world starts, in Unix seconds.
const epoch int64 = 1_900_000_000

var (
	users = []string{"ann", "bob", "cy"}
	// Groups and roles share names with each other and with a user.
	containers    = []policy.Principal{policy.Group("red"), policy.Group("ann"), policy.Group("Red"), policy.Role("red"), policy.Role("boss")}
	administrator = policy.Role("boss")
)

func (d dice) level() int64  { return d.Int64N(4) }
func (d dice) tag() string   { return pick(d, "a", "ab", "b", "draft") }
func (d dice) moment() int64 { return epoch + 3600*d.Int64N(3) }
func (d dice) user() string  { return pick(d, users...) }

func (d dice) principal() policy.Principal {
	return pick(d, policy.User(d.user()), policy.User(d.user()), policy.User(d.user()), pick(d, containers...), pick(d, containers...),
		pick(d, policy.Authenticated, policy.Authenticated, policy.Everyone))
}

func (d dice) subject() policy.Subject {
	who := policy.Subject{
		ID:     either(d.oneIn(12), "", d.user()),
		Groups: several(d, 0, 1, func() string { return pick(d, "red", "ann", "Red") }),
		Roles:  several(d, 0, 1, func() string { return pick(d, "red", "boss") }),
		Attrs: map[string]any{
			"tag":    pick[any](d, d.tag(), d.tag(), d.tag(), []string{d.tag(), d.tag()}, []string{}, nil),
			"level":  pick[any](d, d.level(), d.level(), strconv.FormatInt(d.level(), 10), "02", "x", []any{d.level(), "x"}, nil),
			"prefix": pick[any](d, "a", "dr", "A", "a%", "_", "", nil),
			"due":    pick[any](d, instant(d.moment()), instant(d.moment()), "soon"),
		},
	}
	delete(who.Attrs, pick(d, "tag", "level", "prefix", "due", "", "", "", ""))
	return who
}

func (d dice) permission(known rights) policy.Permission {
	for {
		if p := pick(d, permissions...); known.has(asked(p)) {
			return p
		}
	}
}

func (d dice) value(field string) any {
	switch {
	case field == "author":
		return pick[any](d, policy.CurrentUser, policy.CurrentUser, d.user())
	case d.oneIn(3):
		return policy.Attr(field)
	}
	return map[string]any{"tag": d.tag(), "level": d.level(), "due": instant(d.moment())}[field]
}

// condition draws every operator. One that is not the first on its field is no
// bound, since two bounds on a field can be a policy mistake.
func (d dice) condition(field string, first bool) policy.Condition {
	if field == "open" {
		return pick(d, policy.Eq(field, d.oneIn(2)), policy.Ne(field, d.oneIn(2)))
	}
	v := d.value(field)
	options := []policy.Condition{policy.Eq(field, v), policy.In(field, several(d, 2, pick(d, 2, 7), func() any { return d.value(field) })...)}
	if field != "tag" {
		options = append(options, pick(d, policy.IsNull(field), policy.NotNull(field)))
	}
	if first {
		options = append(options, policy.Ne(field, v), pick(d, policy.Lt(field, v), policy.Le(field, v)), pick(d, policy.Gt(field, v), policy.Ge(field, v)))
	}
	switch field {
	case "tag":
		options = append(options, policy.HasPrefix(field, pick[any](d, "a", "d", policy.Attr("prefix"), policy.Attr("prefix"))))
	case "level":
		options = append(options, policy.Between(field, int64(1), pick[any](d, int64(2), policy.Attr(field))))
	}
	return pick(d, options...)
}

func (d dice) rule(known rights) policy.Rule {
	rule := policy.Allow(slices.Compact(several(d, 1, 2, func() policy.Permission { return d.permission(known) }))...).
		To(slices.Compact(several(d, 1, 2, d.principal))...)
	named := map[string]bool{}
	for range pick(d, 0, 1, 1, 1, 1, 2, 2, 3) {
		field := pick(d, "tag", "tag", "level", "level", "author", "due", "open")
		rule, named[field] = rule.When(d.condition(field, !named[field])), true
	}
	if heldBy(rule).has(canUpdate) && d.oneIn(3) {
		rule = rule.Transition()
	}
	return rule
}

func (d dice) protection(t *table) *protection {
	e := &protection{instanceLevel: !d.oneIn(4), hasAction: d.oneIn(2)}
	known := either(e.hasAction, everything, everything&^canApprove)
	e.rules = several(d, 0, 3, func() policy.Rule { return d.rule(known) })
	if d.oneIn(2) {
		create := policy.Allow(policy.Create).To(pick(d, policy.Authenticated, policy.Everyone))
		if len(t.links) > 0 && d.oneIn(3) {
			create = create.When(policy.IsNull(pick(d, t.links...)))
		} else if d.oneIn(2) {
			create = create.When(d.condition("tag", true))
		}
		e.rules = append(e.rules, create)
	}
	if d.oneIn(4) {
		some := func() rights { return rights(d.UintN(128)) & (known | canInsert) }
		e.custom = &custom{inSQL: d.oneIn(2), widen: some(), narrow: some()}
		e.custom.narrow &= some()
		e.custom.widenLevel, e.custom.narrowLevel, e.custom.widenFor = d.level(), d.level(), pick(d, "", d.user())
		if d.oneIn(2) {
			e.custom.witness = d.witness(t)
		}
	}
	return e
}

// witness draws the rows that a check of t reads: those that name its row, the one that its row names, or its own kind.
func (d dice) witness(t *table) *witness {
	options := []witness{{table: t, own: []string{"tag"}, theirs: []string{"tag"}}}
	for _, r := range relations {
		if r.a == t {
			options = append(options, witness{table: r.holder(), own: t.key, theirs: r.toA})
		}
		if r.b == t && r.join == nil {
			options = append(options, witness{table: r.a, own: r.toA, theirs: r.a.key})
		} else if r.b == t {
			options = append(options, witness{table: r.join, own: t.key, theirs: r.toB})
		}
	}
	w := pick(d, options[0], pick(d, options...), pick(d, options...))
	w.narrows, w.throughView = d.oneIn(4), d.oneIn(4)
	return &w
}

// scheme draws a policy. Rights flow along a random order of the entities, since
// a cycle between entities is refused, and either way within one entity.
func (d dice) scheme() *scheme {
	p := &scheme{entities: map[*table]*protection{}, rich: !d.oneIn(4)}
	for _, t := range entities {
		if !d.oneIn(12) {
			p.entities[t] = d.protection(t)
		}
	}
	if !slices.ContainsFunc(entities, func(t *table) bool { return p.entities[t] != nil && p.entities[t].instanceLevel }) {
		return d.scheme()
	}
	rank := slices.Clone(entities)
	if !d.oneIn(3) {
		d.Shuffle(len(rank), func(i, j int) { rank[i], rank[j] = rank[j], rank[i] })
	}
	if p.rank = rank; p.rich {
		d.enrich(p)
	}
	for _, r := range relations {
		for _, fromA := range []bool{true, false} {
			f := flow{relation: r, fromA: fromA}
			from, to := slices.Index(rank, f.parent()), slices.Index(rank, f.child())
			if p.entities[r.a] == nil || p.entities[r.b] == nil || from > to || d.IntN(10) >= either(from == to, 3, 6) {
				continue
			}
			if d.oneIn(2) {
				f.only = slices.Compact(several(d, 1, 2, func() policy.Permission { return d.permission(p.known(r.a) & p.known(r.b)) }))
			}
			p.flows = append(p.flows, f)
		}
	}
	return p
}
