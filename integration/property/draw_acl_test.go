package property

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/policy"
)

func (v *view) manages(at ref) bool {
	return v.rows[at] != nil && (v.principals[administrator] || v.held(at).has(canOwn))
}

// owners returns whether a row has a direct owner, and whether one never expires.
func (s *state) owners(at ref) (some, lasting bool) {
	for g, expiry := range s.grants {
		if g.on == at && g.permission == policy.Owner {
			some, lasting = true, lasting || expiry == 0
		}
	}
	return some, lasting
}

func (c *call) changeGrant(g grant, change func(next *state)) {
	c.require("acl: owner", c.manages(g.on))
	if c.principals[administrator] && c.rows[g.on] != nil {
		c.require("acl: owner is not denied to the administrator", !c.denied(g.on).has(canOwn))
	}
	c.regains = true
	before := c.step(change)
	_, had := before.owners(g.on)
	_, has := c.owners(g.on)
	c.require("acl: a lasting owner stays", has || !had)
	if _, was := before.grants[g]; was && !had && !has && g.permission == policy.Owner {
		c.open = append(c.open, "acl: the last owner, who expires")
	}
}

func (c *call) administer(change func(next *state)) {
	c.require("acl: administrator", c.principals[administrator])
	c.regains = true
	c.step(change)
}

// withGrants returns an instance-level entity. Every scheme has one.
func (d dice) withGrants(p *scheme) *table {
	for {
		if t := d.entity(p); p.entities[t].instanceLevel {
			return t
		}
	}
}

// someGrant returns a row, and a grant that it has or could have.
func (d dice) someGrant(v *view, existing bool) (row, grant) {
	t := d.withGrants(v.scheme)
	r := d.stored(v.state, t).only(t.key...)
	g := d.grant(v.scheme, t.ref(r))
	stored := slices.DeleteFunc(slices.Collect(maps.Keys(v.grants)), func(other grant) bool { return other.on != g.on })
	slices.SortFunc(stored, func(a, b grant) int { return slices.Compare(answer(a.text()), answer(b.text())) })
	if existing && len(stored) > 0 {
		g = pick(d, stored...)
	}
	return r, g
}

func (g grant) text() string { return fmt.Sprintf("%s to %s on %v", g.permission, g.principal, g.on) }

func drawGrant(d dice, v *view) write {
	r, g := d.someGrant(v, d.oneIn(3))
	expiry := d.expiry(v.now)
	return write{
		fmt.Sprintf("AddPermission %s until %d", g.text(), expiry),
		func(c *call) { c.changeGrant(g, func(next *state) { next.grants[g] = expiry }) },
		func(_ *world, db *gorm.DB) (int64, error) {
			options := either(expiry == 0, nil, []acl.GrantOption{acl.Until(instant(expiry))})
			return uncounted, acl.AddPermission(db, g.on.table.build(r), g.principal, g.permission, options...)
		},
	}
}

func drawRevoke(d dice, v *view) write {
	r, g := d.someGrant(v, !d.oneIn(6))
	return write{
		"RemovePermission " + g.text(),
		func(c *call) { c.changeGrant(g, func(next *state) { delete(next.grants, g) }) },
		func(_ *world, db *gorm.DB) (int64, error) {
			return uncounted, acl.RemovePermission(db, g.on.table.build(r), g.principal, g.permission)
		},
	}
}

func drawMembership(d dice, v *view) write {
	m := d.membership()
	if v.members[m] {
		return write{
			fmt.Sprint("RemoveMember ", m),
			func(c *call) { c.administer(func(next *state) { delete(next.members, m) }) },
			func(_ *world, db *gorm.DB) (int64, error) {
				return uncounted, acl.RemoveMember(db, m.container, m.member)
			},
		}
	}
	return write{
		fmt.Sprint("AddMember ", m),
		func(c *call) { c.administer(func(next *state) { next.members[m] = true }) },
		func(_ *world, db *gorm.DB) (int64, error) { return uncounted, acl.AddMember(db, m.container, m.member) },
	}
}

func drawStoredRule(d dice, v *view) write {
	t := d.entity(v.scheme)
	name := ruleName{t, t.name}
	rule := d.anyRule(v.scheme, t, v.known(t)).Named(name.name)
	_, exists := v.rules[name]
	removes := exists && d.oneIn(2)
	return write{
		fmt.Sprintf("store %v on %v, removing: %v", rule, t, removes),
		func(c *call) {
			c.administer(func(next *state) {
				if next.rules[name] = rule; removes {
					delete(next.rules, name)
				}
			})
		},
		func(_ *world, db *gorm.DB) (int64, error) {
			if !exists {
				_, err := acl.AddRule(db, t.empty(), rule)
				return uncounted, err
			}
			all, err := acl.Rules(db.WithContext(policy.AsSystem(db.Statement.Context)), t.empty())
			if err != nil {
				return uncounted, err
			}
			stored := all[len(all)-1]
			if stored.Rule = rule; removes {
				return uncounted, acl.RemoveRule(db, stored)
			}
			_, err = acl.UpdateRule(db, stored)
			return uncounted, err
		},
	}
}

func drawPrincipals(d dice, v *view) read {
	r, wanted := d.someGrant(v, true)
	return read{
		fmt.Sprintf("Principals with %s on %v", wanted.permission, wanted.on),
		func(v *view) []string {
			if !v.manages(wanted.on) {
				return answer("denied")
			}
			found := map[string]bool{}
			for g := range v.grants {
				if g.on == wanted.on && v.inForce(g) && given(g.permission).has(asked(wanted.permission)) {
					found[string(g.principal)] = true
				}
			}
			return slices.Collect(maps.Keys(found))
		},
		func(_ *world, db *gorm.DB) (out []string, _ error) {
			principals, err := acl.Principals(db, wanted.on.table.build(r), wanted.permission)
			if errors.Is(err, policy.ErrForbidden) {
				return answer("denied"), nil
			}
			for _, p := range principals {
				out = append(out, string(p))
			}
			return out, err
		},
	}
}
