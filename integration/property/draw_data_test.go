package property

import (
	"fmt"
	"maps"
	"slices"

	"github.com/rowguard/rowguard/policy"
)

// keySpace is small, so that keys are reused and rows name absent ones.
const keySpace = 7

func keyOf(t *table, n int64) row {
	switch t {
	case orgs:
		// A driver may take text like the second for a time.
		return row{"id": fmt.Sprint(either(n < 5, "o", "2030-01-0"), n)}
	case courses:
		return row{"id": fmt.Sprintf("00000000-0000-4000-a000-%012d", n)}
	case seats:
		return row{"hall": fmt.Sprint("h", n%2), "number": (n + 1) / 2}
	}
	return row{"id": n}
}

func (d dice) anyKey(t *table) row {
	if t.join {
		r := relationOf(t)
		return r.joining(d.anyKey(r.a), d.anyKey(r.b))
	}
	return keyOf(t, 1+d.Int64N(keySpace))
}

// stored returns a row of t, or now and then just a key, which may be free.
func (d dice) stored(s *state, t *table) row {
	if all := s.all(t); len(all) > 0 && !d.oneIn(12) {
		return pick(d, all...)
	}
	return d.anyKey(t)
}

// freeKey returns a key that is not in use, unless that is hard to find.
func (d dice) freeKey(s *state, t *table) (key row) {
	for range 8 {
		if key = d.anyKey(t); t.join {
			r := relationOf(t)
			key = r.joining(d.stored(s, r.a), d.stored(s, r.b))
		}
		if s.rows[t.ref(key)] == nil {
			break
		}
	}
	return key
}

func (d dice) facts() row {
	orNull := func(v any) any { return either(d.oneIn(5), nil, v) }
	return row{"tag": d.tag(), "level": orNull(d.level()), "author": orNull(d.user()), "due": orNull(d.moment()), "open": d.oneIn(2), "body": d.body()}
}

func (d dice) body() string { return fmt.Sprint("x", d.IntN(1000)) }

// heldIn returns the relations that a row of the entity t stores.
func heldIn(t *table) []*relation {
	return slices.DeleteFunc(slices.Clone(relations), func(r *relation) bool { return r.holder() != t || t.join })
}

// row draws the row with this key. Each of its links is set with a chance of one in sparse.
func (d dice) row(s *state, t *table, key row, sparse int) row {
	r := key.only(t.key...)
	if t.join {
		return r
	}
	maps.Copy(r, d.facts())
	for _, rel := range heldIn(t) {
		if d.oneIn(sparse) {
			maps.Copy(r, rel.naming(d.stored(s, rel.a)))
		}
	}
	return r
}

func (d dice) grant(p *scheme, at ref) grant {
	return grant{at, d.principal(), pick(d, policy.Owner, d.permission(p.known(at.table)), d.permission(p.known(at.table)))}
}

// expiry is never exactly a time that the clock shows.
func (d dice) expiry(after int64) int64 { return either(d.oneIn(4), after+30+60*d.Int64N(3), 0) }

func (d dice) membership() membership {
	for {
		m := membership{pick(d, containers...), pick(d, policy.User(d.user()), pick(d, containers[:3]...))}
		if m.container != m.member {
			return m
		}
	}
}

// state draws data. Entities without the instance level get grants too, as if an
// earlier policy had left them behind.
func (d dice) state(p *scheme) *state {
	s := &state{map[ref]row{}, map[grant]int64{}, map[membership]bool{}, map[ruleName]policy.Rule{}, epoch}
	for _, t := range entities {
		for range 3 + d.IntN(3) {
			key := d.anyKey(t)
			s.rows[t.ref(key)] = key
		}
	}
	for _, t := range tables {
		keys := s.all(t)
		if t.join {
			keys = several(d, 1, 5, func() row { return d.freeKey(s, t) })
		}
		for _, key := range keys {
			r := d.row(s, t, key, 2)
			if t.soft && d.oneIn(either(t.join, 3, 6)) {
				r["deleted_at"] = epoch - 60
			}
			s.rows[t.ref(r)] = r
			for range either(t.join, 0, d.IntN(4)) {
				s.grants[d.grant(p, t.ref(r))] = d.expiry(epoch - 60)
			}
		}
		if p.entities[t] != nil && d.oneIn(3) {
			s.rules[ruleName{t, t.name}] = d.anyRule(p, t, p.known(t)).Named(t.name)
		}
	}
	for range d.IntN(6) {
		s.members[d.membership()] = true
	}
	return s
}

func (d dice) entity(p *scheme) *table {
	for {
		if t := pick(d, entities...); p.entities[t] != nil {
			return t
		}
	}
}

// table favours the entities with the most links.
func (d dice) table() *table {
	return pick(d, pick(d, tables...), pick(d, tables...), pick(d, folders, docs))
}

func (d dice) filter(v *view, t *table) filter {
	term := func() row {
		if t.join {
			return d.stored(v.state, t).only(pick(d, t.key...))
		}
		return pick(d, d.stored(v.state, t).only(t.key...), d.facts().only(pick(d, "tag", "level", "author", "open")))
	}
	f := filter{unscoped: d.oneIn(3)}
	if !d.oneIn(4) {
		f.anyOf = several(d, 1, 2, term)
	}
	if v.entities[t] != nil && d.oneIn(3) {
		f.permitted = d.permission(v.known(t))
	}
	return f
}
