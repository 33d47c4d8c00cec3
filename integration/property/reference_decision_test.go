package property

import (
	"slices"

	"github.com/rowguard/rowguard/policy"
)

const approve policy.Permission = "approve"

// rights is a set of what can be held on a row.
type rights uint8

const (
	canRead rights = 1 << iota
	canUpdate
	canDelete
	canCreate
	canOwn
	canApprove
	// canInsert is the other sense of create, which is never held on a row.
	canInsert

	fullControl = canRead | canUpdate | canDelete | canCreate
	everything  = fullControl | canOwn | canApprove
)

var permissions = []policy.Permission{policy.Read, policy.Update, policy.Delete, policy.Create, policy.FullControl, policy.Owner, approve}

// asked is what must be held for the answer about p to be yes.
func asked(p policy.Permission) rights {
	return [...]rights{canRead, canUpdate, canDelete, canCreate, fullControl, canOwn, canApprove}[slices.Index(permissions, p)]
}

// given is what the permissions include.
func given(ps ...policy.Permission) (out rights) {
	for _, p := range ps {
		switch p {
		case policy.Owner:
			out |= everything
		case policy.Update, policy.Delete:
			out |= asked(p) | canRead
		default:
			out |= asked(p)
		}
	}
	return out
}

func (r rights) has(all rights) bool { return r&all == all }

// scheme is a policy. An entity that it leaves out is not protected.
type scheme struct {
	entities map[*table]*protection
	flows    []flow
}

type protection struct {
	instanceLevel, hasAction bool
	rules                    []policy.Rule
	custom                   *custom
}

// custom is a check that adds rights on the rows of one level, and takes
// rights away on those of another.
type custom struct {
	inSQL                   bool
	widen, narrow           rights
	widenLevel, narrowLevel int64
	// widenFor is the one user for whom it widens, or empty for all subjects.
	widenFor string
	// witness, if it is set, moves one half's test of the level to other rows.
	witness *witness
}

// covers reports whether a row is one on which the check widens, or narrows.
func (c *custom) covers(evidence *state, r row, narrowing bool) bool {
	level := either(narrowing, c.narrowLevel, c.widenLevel)
	if c.witness != nil && c.witness.narrows == narrowing {
		return c.witness.found(evidence, r, level)
	}
	return r["level"] == level
}

func (c *custom) apply(v *view, builtIn rights, r row) rights {
	if c == nil {
		return builtIn
	}
	if (c.widenFor == "" || c.widenFor == v.who.ID) && c.covers(v.evidence, r, false) {
		builtIn |= c.widen
	}
	if c.covers(v.evidence, r, true) {
		builtIn &^= c.narrow
	}
	if !builtIn.has(canRead) {
		builtIn &^= canUpdate | canDelete | canOwn
	}
	return builtIn
}

// flow is a relation that propagates.
type flow struct {
	*relation
	fromA bool
	only  []policy.Permission
}

func (f flow) parent() *table { return either(f.fromA, f.a, f.b) }
func (f flow) child() *table  { return either(f.fromA, f.b, f.a) }
func (f flow) onChild() bool  { return f.join == nil && f.fromA }

func (f flow) passes() rights { return either(len(f.only) == 0, everything, given(f.only...)) }

// link is a stored tie of a flow. Either end may be absent.
type link struct {
	flow          *flow
	parent, child ref
}

// linksIn returns the links that a row of t stores.
func (p *scheme) linksIn(t *table, r row) (out []link) {
	for i := range p.flows {
		f := &p.flows[i]
		if f.holder() != t || r == nil || t.join && !r.live() {
			continue
		}
		if a, b, tied := f.ends(r); tied {
			out = append(out, link{f, either(f.fromA, a, b), either(f.fromA, b, a)})
		}
	}
	return out
}

// view is what one subject holds in one state.
type view struct {
	*scheme
	*state
	who        policy.Subject
	principals map[policy.Principal]bool
	links      []link
	// carried includes actions on entities that only pass them on.
	carried map[ref]rights
	// own is what rules and grants give, and evidence the rows that custom checks read.
	own      map[ref]rights
	evidence *state
}

// look decides everything for a subject. It starts from nothing and repeats until
// nothing is added, so a cycle gives nothing by itself.
func (p *scheme) look(s *state, who policy.Subject) *view {
	v := &view{scheme: p, state: s, who: who, principals: principalsOf(s, who), carried: map[ref]rights{}, own: map[ref]rights{}, evidence: s}
	own, inherited := v.own, map[ref]rights{}
	rules := map[*table][]policy.Rule{}
	for t := range p.entities {
		rules[t] = v.rulesOf(t)
	}
	for at, r := range s.rows {
		v.links = append(v.links, p.linksIn(at.table, r)...)
		for _, rule := range rules[at.table] {
			if meets(rule, who, r) {
				own[at] |= heldBy(rule)
			}
		}
	}
	for g := range s.grants {
		if e := p.entities[g.on.table]; e != nil && e.instanceLevel && v.principals[g.principal] && s.inForce(g) {
			own[g.on] |= given(g.permission)
		}
	}
	for grown := true; grown; {
		grown = false
		for at, r := range s.rows {
			if e := p.entities[at.table]; e != nil {
				v.carried[at] = e.decide(v, own[at], inherited[at], r)
			}
		}
		for _, l := range v.links {
			if passed := v.passed(l); !inherited[l.child].has(passed) {
				inherited[l.child] |= passed
				grown = true
			}
		}
	}
	return v
}

func (e *protection) decide(v *view, own, inherited rights, r row) rights {
	held := e.custom.apply(v, own|inherited, r) & everything
	if !e.hasAction {
		// The action of a child is asked here as owner.
		asOwner := e.custom.apply(v, own|inherited|either(inherited.has(canApprove), canOwn, 0), r)
		held = held&^canApprove | either(asOwner.has(canOwn), canApprove, 0)
	}
	return held
}

func (v *view) passed(l link) rights {
	if parent := v.rows[l.parent]; parent == nil || !parent.live() {
		return 0
	}
	return v.carried[l.parent] & l.flow.passes()
}

func principalsOf(s *state, who policy.Subject) map[policy.Principal]bool {
	has := map[policy.Principal]bool{policy.Everyone: true}
	if who.ID == "" {
		return has
	}
	has[policy.Authenticated], has[policy.User(who.ID)] = true, true
	for _, name := range who.Groups {
		has[policy.Group(name)] = true
	}
	for _, name := range who.Roles {
		has[policy.Role(name)] = true
	}
	for range len(s.members) {
		for m := range s.members {
			if has[m.member] {
				has[m.container] = true
			}
		}
	}
	return has
}

// rulesOf returns the rules, in code and stored, that apply to the subject.
func (v *view) rulesOf(t *table) []policy.Rule {
	if v.entities[t] == nil {
		return nil
	}
	all := slices.Clone(v.entities[t].rules)
	for name, rule := range v.rules {
		if name.entity == t {
			all = append(all, rule)
		}
	}
	return slices.DeleteFunc(all, func(rule policy.Rule) bool {
		return !slices.ContainsFunc(rule.Principals, func(p policy.Principal) bool { return v.principals[p] })
	})
}

// heldBy is what a rule gives on an existing row: its bare create gives nothing.
func heldBy(rule policy.Rule) (out rights) {
	for _, p := range rule.Permissions {
		if p != policy.Create {
			out |= given(p)
		}
	}
	return out
}

// known is what can be asked about an entity.
func (p *scheme) known(t *table) rights {
	if e := p.entities[t]; e != nil && !e.hasAction {
		return everything &^ canApprove
	}
	return everything
}

// held is everything on a row of an entity that is not protected.
func (v *view) held(at ref) rights {
	if v.entities[at.table] == nil {
		return everything
	}
	return v.carried[at] & v.known(at.table)
}

func (v *view) sees(t *table, r row) bool {
	if !t.join {
		return v.held(t.ref(r)).has(canRead)
	}
	a, b, _ := relationOf(t).ends(r)
	return (v.held(a) & v.held(b)).has(canRead)
}

// visible returns the rows of t that exist for the subject.
func (v *view) visible(t *table, unscoped bool) []row {
	return slices.DeleteFunc(v.all(t), func(r row) bool { return !v.sees(t, r) || !unscoped && !r.live() })
}

// mayInsert is the insert test for a row of the view's state. through holds
// the links by whose association the row is being saved.
func (v *view) mayInsert(at ref, through ...link) bool {
	r := v.rows[at]
	builtIn := slices.ContainsFunc(v.rulesOf(at.table), func(rule policy.Rule) bool {
		return given(rule.Permissions...).has(canCreate) && meets(rule, v.who, r)
	})
	for _, l := range slices.Concat(v.linksIn(at.table, r), through) {
		named := l.flow.onChild() || slices.Contains(through, l)
		builtIn = builtIn || named && l.child == at && v.passed(l).has(canCreate)
	}
	return v.entities[at.table].custom.apply(v, either(builtIn, canInsert, 0), r).has(canInsert)
}

func (v *view) inTransition(at ref) bool {
	return slices.ContainsFunc(v.rulesOf(at.table), func(rule policy.Rule) bool {
		return rule.IsTransition && heldBy(rule).has(canUpdate) && meets(rule, v.who, v.rows[at])
	})
}

// holdsAny is CanAny.
func (v *view) holdsAny(t *table, p policy.Permission) bool {
	gives := func(rule policy.Rule) bool {
		return either(p == policy.Create, given(rule.Permissions...), heldBy(rule)).has(asked(p)) && canMeet(rule, v.who)
	}
	onSome := func(t *table) bool {
		return slices.ContainsFunc(v.all(t), func(r row) bool { return r.live() && v.held(t.ref(r)).has(asked(p)) })
	}
	if slices.ContainsFunc(v.rulesOf(t), gives) || p != policy.Create && onSome(t) {
		return true
	}
	return p == policy.Create && slices.ContainsFunc(v.flows, func(f flow) bool {
		return f.child() == t && f.passes().has(canCreate) && onSome(f.parent())
	})
}
