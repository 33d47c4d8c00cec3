package property

import (
	"maps"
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
	// rank is the order along which rights flow. rich is set if rules may say more than comparisons that allow.
	rank []*table
	rich bool
	// club is the relation, if any, under whose parents only those who have a child there may add one.
	club *relation
}

type protection struct {
	instanceLevel, hasAction bool
	rules                    []policy.Rule
	custom                   *custom
	// tenant is the comparison of a tenant wall, or nil.
	tenant *policy.Condition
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
	// carried includes actions on entities that only pass them on. doubted is the same if each value that the subject lacks is in their favour.
	carried, doubted map[ref]rights
	// partly has the rows on which a rule allows updating some columns.
	partly map[ref]bool
	// granted is what grants give, and evidence the rows that Has and custom checks read.
	granted  map[ref]rights
	evidence *state
	// addressed has the rules that are for the subject. relates and consults are set if any has a Has, or a Holds.
	addressed         map[*table][]policy.Rule
	relates, consults bool
}

// look decides everything for a subject. No permission depends on itself through
// Holds, so deciding again and again from the last answers ends at the right ones.
func (p *scheme) look(s *state, who policy.Subject) *view {
	v := &view{scheme: p, state: s, who: who, principals: principalsOf(s, who), granted: map[ref]rights{}, evidence: s, addressed: map[*table][]policy.Rule{}}
	consulting := map[*table]bool{}
	for t := range p.entities {
		v.addressed[t] = slices.DeleteFunc(v.allRules(t), func(rule policy.Rule) bool { return !v.isFor(rule) })
		for _, rule := range v.addressed[t] {
			each(t, rule, func(_ *table, c policy.Condition) {
				consulting[t] = consulting[t] || c.Op == policy.OpHolds
				v.relates, v.consults = v.relates || c.Op == policy.OpHas, v.consults || c.Op == policy.OpHolds
			})
		}
	}
	for at, r := range s.rows {
		v.links = append(v.links, p.linksIn(at.table, r)...)
	}
	for g := range s.grants {
		if e := p.entities[g.on.table]; e != nil && e.instanceLevel && v.principals[g.principal] && s.inForce(g) {
			v.granted[g.on] |= given(g.permission)
		}
	}
	strict, lenient := map[ref]ruling{}, map[ref]ruling{}
	for settled := false; !settled; {
		carried, doubted := v.spread(false, strict, consulting), v.doubted
		if v.consults {
			doubted = v.spread(true, lenient, consulting)
		}
		settled = !v.consults || maps.Equal(carried, v.carried) && maps.Equal(doubted, v.doubted)
		v.carried, v.doubted = carried, doubted
	}
	v.partly = map[ref]bool{}
	for at := range v.carried {
		if slices.ContainsFunc(v.rulesOf(at.table), partial) {
			v.partly[at] = v.updates(at, partial, func(policy.Rule) bool { return true })
		}
	}
	return v
}

// ruling is what a row's own rules and grants give, and what its rules take.
type ruling struct{ own, denied rights }

// spread starts from nothing and repeats until nothing is added, so a cycle gives nothing by
// itself. It keeps the rulings from one time to the next, except on the tables whose rules have a Holds.
func (v *view) spread(doubt bool, rulings map[ref]ruling, consulting map[*table]bool) map[ref]rights {
	held, inherited := make(map[ref]rights, len(v.rows)), map[ref]rights{}
	decide := func(at ref) {
		held[at] = v.entities[at.table].decide(v, rulings[at].own|inherited[at], v.rows[at]) &^ rulings[at].denied
	}
	for at := range v.rows {
		if v.entities[at.table] == nil {
			continue
		}
		if _, known := rulings[at]; !known || consulting[at.table] {
			own, denied := v.byRules(at, doubt)
			rulings[at] = ruling{own, denied}
		}
		decide(at)
	}
	for grown := true; grown; {
		grown = false
		for _, l := range v.links {
			if passed := held[l.parent] & l.flow.passes(); passed != 0 && !inherited[l.child].has(passed) && v.rows[l.parent].live() && v.rows[l.child] != nil {
				inherited[l.child], grown = inherited[l.child]|passed, true
				decide(l.child)
			}
		}
	}
	return held
}

func (v *view) applies(rule policy.Rule, at ref) bool {
	return asking{v, at.table, v.rows[at], false}.matches(rule) == surely
}

// byRules returns what rules and grants give on a row, and what rules take.
func (v *view) byRules(at ref, doubt bool) (own, denied rights) {
	for _, rule := range v.rulesOf(at.table) {
		if heldBy(rule)|takenBy(rule) != 0 && (asking{v, at.table, v.rows[at], doubt}).matches(rule) == surely {
			own, denied = own|heldBy(rule), denied|takenBy(rule)
		}
	}
	return own | v.granted[at], denied
}

func (e *protection) decide(v *view, builtIn rights, r row) rights {
	held := e.custom.apply(v, builtIn, r) & everything
	if !e.hasAction {
		// The action of a child is asked here as owner.
		asOwner := e.custom.apply(v, builtIn&^canOwn|either(builtIn.has(canApprove), canOwn, 0), r)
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

// allRules returns an entity's rules, in code and stored.
func (v *view) allRules(t *table) []policy.Rule {
	e := v.entities[t]
	all := slices.Clone(e.rules)
	if e.tenant != nil {
		all = append(all, policy.Deny(policy.FullControl).Unless(*e.tenant), policy.Deny(policy.Update).Columns(e.tenant.Field))
	}
	for name, rule := range v.rules {
		if name.entity == t {
			all = append(all, rule)
		}
	}
	return all
}

func (v *view) isFor(rule policy.Rule) bool {
	has := func(p policy.Principal) bool { return v.principals[p] }
	return (rule.Principals == nil || slices.ContainsFunc(rule.Principals, has)) && !slices.ContainsFunc(rule.Exempt, has)
}

// rulesOf returns the rules that are for the subject.
func (v *view) rulesOf(t *table) []policy.Rule { return v.addressed[t] }

// heldBy is what a rule gives on an existing row: its bare create gives nothing. One that is
// only for those who can read the row adds nothing to that, or it would rest on itself.
func heldBy(rule policy.Rule) (out rights) {
	for _, p := range rule.Permissions {
		if p != policy.Create {
			out |= given(p)
		}
	}
	if slices.ContainsFunc(rule.Conditions, func(c policy.Condition) bool {
		return c.Op == policy.OpHolds && given(c.Values[0].(policy.Permission)).has(canRead)
	}) {
		out &^= canRead
	}
	return either(rule.Fields == nil, out, out&canRead)
}

// takenBy is what a rule denies on a whole row.
func takenBy(rule policy.Rule) (out rights) {
	for _, p := range either(rule.Fields == nil && rule.AfterConditions == nil, rule.Denied, nil) {
		switch p {
		case policy.FullControl:
			out |= everything | canInsert
		case policy.Read:
			out |= everything
		case policy.Create:
			out |= canCreate | canInsert
		default:
			out |= asked(p)
		}
	}
	return out
}

// denied is what rules take on a row.
func (v *view) denied(at ref) rights {
	_, denied := v.byRules(at, false)
	return denied
}

// known is what can be asked about an entity.
func (p *scheme) known(t *table) rights {
	if e := p.entities[t]; e != nil && !e.hasAction {
		return everything &^ canApprove
	}
	return everything
}

// held is everything on a row of an entity that is not protected.
func (v *view) held(at ref) rights { return v.whole(at) | either(v.partly[at], canUpdate, 0) }

// whole is held without the update of only some columns.
func (v *view) whole(at ref) rights {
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

// visible returns the rows of t that exist for the subject, as they read.
func (v *view) visible(t *table, unscoped bool) []row {
	rows := slices.DeleteFunc(v.all(t), func(r row) bool { return !v.sees(t, r) || !unscoped && !r.live() })
	for i, r := range rows {
		rows[i] = r.with(row{}.only(v.hiddenIn(t.ref(r))...))
	}
	return rows
}

// mayInsert is the insert test for a row of the view's state. through holds
// the links by whose association the row is being saved.
func (v *view) mayInsert(at ref, through ...link) bool {
	v = v.settled(at)
	r := v.rows[at]
	builtIn := slices.ContainsFunc(v.rulesOf(at.table), func(rule policy.Rule) bool {
		return given(rule.Permissions...).has(canCreate) && v.applies(rule, at)
	})
	for _, l := range slices.Concat(v.linksIn(at.table, r), through) {
		named := l.flow.onChild() || slices.Contains(through, l)
		builtIn = builtIn || named && l.child == at && v.passed(l).has(canCreate)
	}
	return v.entities[at.table].custom.apply(v, either(builtIn, canInsert, 0), r).has(canInsert) && !v.denied(at).has(canInsert)
}

// holdsAny is CanAny.
func (v *view) holdsAny(t *table, p policy.Permission) bool {
	gives := func(rule policy.Rule) bool {
		offered := either(p == policy.Create, given(rule.Permissions...), heldBy(rule)|either(partial(rule), canUpdate, 0))
		if p == policy.FullControl && offered.has(fullControl&^canRead) {
			offered |= canRead
		}
		return offered.has(asked(p)) && asking{view: v, t: t}.matches(rule) > never
	}
	outright := func(rule policy.Rule) bool {
		return takenBy(rule)&either(p == policy.Create, canInsert, asked(p)) != 0 && asking{view: v, t: t}.matches(rule) == surely
	}
	if slices.ContainsFunc(v.rulesOf(t), outright) {
		return false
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
