package acl

import (
	"errors"
	"slices"

	"github.com/rowguard/rowguard/internal/check"
	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// survey finds whom a row's lineage names, and has the compiler judge each of them.
type survey struct {
	*surveyor
	lineage     *lineage
	permissions []policy.Permission
	// own is set for the row asked about, on which a rule with Columns counts too.
	own bool
	// possible are the ways that caps leave open, whatever custom checks say.
	possible ways
	offers   map[policy.Principal][]offer
}

// offer is a grant or a rule on one row that may give something to a principal.
type offer struct {
	node   *node
	source Source
	gives  func(policy.Permission) bool
	// rule is nil for a grant.
	rule *model.Rule
}

// surveyor is what the survey of one row shares with those of the rows that Holds asks about.
type surveyor struct {
	asker, nobody *session
	// consulted has whom each of those surveys has found.
	consulted map[consultation][]policy.Principal
}

func (s *session) survey(t *model.Table, key conn.Row) (*survey, error) {
	nobody, err := s.as(policy.Subject{})
	if err != nil {
		return nil, err
	}
	permissions := slices.DeleteFunc(t.Permissions(), func(p policy.Permission) bool { return p == policy.FullControl })
	return (&surveyor{s, nobody, map[consultation][]policy.Principal{}}).survey(t, key, permissions, true)
}

func (s *surveyor) survey(t *model.Table, key conn.Row, permissions []policy.Permission, own bool) (_ *survey, err error) {
	nobody := s.nobody
	v := &survey{
		surveyor:    s,
		permissions: permissions,
		own:         own,
		// A custom check may allow anyone without naming them.
		offers: map[policy.Principal][]offer{policy.Everyone: nil, policy.Authenticated: nil},
	}
	if v.lineage, err = s.asker.lineageOf(t, key, nobody, bounds{permissions: v.permissions, perLink: maxAncestors + 1, rows: maxAncestors + 1}); err != nil {
		return nil, err
	}
	if len(v.lineage.nodes) > maxAncestors+1 {
		return nil, t.Mistake("this row inherits from more than %d rows, too many to list who has access; ask about one subject with Explain", maxAncestors)
	}
	v.possible = v.lineage.waysDown(v.permissions, func(*node, policy.Permission) bool { return true })
	if !own { // the grants in the lineage of the row asked about are read page by page
		grants, err := nobody.grantFacts(v.lineage, v.permissions, true)
		if err != nil {
			return nil, err
		}
		v.offerGrants(grants)
	}
	rules, err := nobody.ruleFacts(v.lineage, nobody.Decider, func(r *model.Rule) bool { return slices.ContainsFunc(v.permissions, r.Gives) || own && r.Partial() })
	if err != nil {
		return nil, err
	}
	for _, n := range v.lineage.nodes {
		for _, r := range rules[n] {
			if err := v.offerRule(n, r); err != nil {
				return nil, err
			}
		}
	}
	return v, nil
}

func (v *survey) offer(o offer, to ...policy.Principal) {
	if slices.ContainsFunc(v.permissions, func(p policy.Permission) bool { return o.gives(p) && v.possible.from(o.node, p) }) {
		for _, p := range to {
			v.offers[p] = append(v.offers[p], o)
		}
	}
}

// offerRule offers a rule that some subject could match on n: to its principals, and to those
// that n and its related rows name, unless that would show a hidden row's values.
func (v *survey) offerRule(n *node, r compile.RuleFact) error {
	for i, c := range r.When {
		if !r.Met[i] && !c.Personal() {
			return nil
		}
	}
	o := offer{node: n, source: Source{Kind: KindRule, Name: r.Name}, gives: r.Gives, rule: r.Rule}
	if n == v.lineage.root() && v.own {
		o.gives = r.Offers
	}
	if v.offer(o, r.Principals...); !v.inSight(o) {
		return nil
	}
	named, err := v.named(n.table, one(n.key), r.When)
	v.offer(o, slices.Compact(slices.Sorted(slices.Values(named)))...)
	return err
}

// inSight reports whether an offer can reach the row through rows that are all visible.
func (v *survey) inSight(o offer) bool {
	return slices.ContainsFunc(v.permissions, func(p policy.Permission) bool {
		_, hidden := v.possible.path(o.node, p)
		return o.gives(p) && v.possible.from(o.node, p) && !hidden
	})
}

// holder judges the stand-in for p. An offer counts for certain where the
// compiler says that it matches, and that each row on its way down holds the permission.
func (v *survey) holder(p policy.Principal) (Holder, error) {
	h := Holder{Principal: p, Permissions: policy.Permissions{}}
	if _, named := v.offers[p]; !named { // its grants give nothing that reaches the row
		return h, nil
	}
	subject, err := v.asker.asHolder(p)
	if err != nil {
		return h, err
	}
	held, err := v.judge(subject, &h)
	if _, checkFailed := errors.AsType[*check.Failure](err); err != nil && !checkFailed {
		return h, err
	}
	allows := func(r *model.Rule) bool { return !r.Denies() && subject.Addresses(r) }
	rules, err := subject.ruleFacts(v.lineage, subject.Decider, allows)
	if _, checkFailed := errors.AsType[*check.Failure](err); err != nil && !checkFailed {
		return h, err
	}
	// The stand-in has no attributes, and the people that it stands for do.
	could, err := subject.ruleFacts(v.lineage, subject.Opposite(), func(r *model.Rule) bool { return allows(r) && r.Varies })
	if _, checkFailed := errors.AsType[*check.Failure](err); err != nil && !checkFailed {
		return h, err
	}
	possible, err := v.undenied(subject, p)
	if err != nil {
		return h, err
	}
	certain := v.lineage.waysDown(v.permissions, func(n *node, p policy.Permission) bool { return held[n].Has(p) })
	for _, o := range v.offersTo(p) {
		isMatch := func(r compile.RuleFact) bool { return r.Matches && sameRule(r.Rule, o.rule) }
		matches := o.rule == nil || slices.ContainsFunc(rules[o.node], isMatch)
		for _, permission := range v.permissions {
			switch source := o.source; {
			case !o.gives(permission):
			case matches && certain.from(o.node, permission):
				h.addSource(source, o.node, permission, certain)
			case possible.from(o.node, permission) && (matches || slices.Contains(o.rule.Principals, p) || slices.ContainsFunc(could[o.node], isMatch)):
				source.Conditional = true
				h.addSource(source, o.node, permission, possible)
			}
		}
	}
	return h, v.addCustom(&h, subject, certain, rules)
}

// undenied returns the possible ways on which no Deny is sure to stop every subject with the principal.
func (v *survey) undenied(subject *session, who policy.Principal) (ways, error) {
	if !subject.Denies(v.lineage.root().table) {
		return v.possible, nil
	}
	sure := func(r *model.Rule) bool { // authentication may give a subject any group, role or attribute
		unknown := func(c *model.Condition) bool { return c.Uses(model.IsMembership) || c.Op == policy.OpHolds }
		if who.Kind() != policy.KindUser {
			unknown = (*model.Condition).Personal
		}
		return r.Denies() && !r.Contains(unknown) &&
			!slices.ContainsFunc(r.Exempt, func(p policy.Principal) bool { return p.Kind() != policy.KindUser || who.Kind() != policy.KindUser })
	}
	denials, err := subject.ruleFacts(v.lineage, subject.Opposite(), sure)
	return v.lineage.waysDown(v.permissions, func(n *node, p policy.Permission) bool {
		return !slices.ContainsFunc(denials[n], func(r compile.RuleFact) bool { return r.Matches && r.Takes(p) })
	}), err
}

// sameRule allows for stored rules having been read again.
func sameRule(a, b *model.Rule) bool { return a == b || a.ID != 0 && a.ID == b.ID }

// judge sets the holder's permissions, and returns what it holds on each row.
func (v *survey) judge(subject *session, h *Holder) (map[*node]policy.Permissions, error) {
	root := v.lineage.root()
	verdicts, err := subject.Judge(root.table, one(root.key), root.table.Permissions()...)
	if err != nil {
		return nil, err
	}
	h.Permissions = append(h.Permissions, verdicts[0].Held...)
	held := map[*node]policy.Permissions{}
	if len(v.lineage.nodes) > 1 && len(h.Permissions) > 0 {
		if held, err = subject.holding(v.lineage, v.permissions); err != nil {
			return nil, err
		}
	}
	held[root] = h.Permissions
	return held, nil
}

// addCustom credits a permission for which no rule or grant accounts to the
// farthest custom check on its way.
func (v *survey) addCustom(h *Holder, subject *session, certain ways, rules map[*node][]compile.RuleFact) error {
	if len(h.Permissions) == 0 || !slices.ContainsFunc(v.lineage.tables(), (*model.Table).Custom) {
		return nil
	}
	grants, err := subject.grantFacts(v.lineage, v.permissions, false)
	if err != nil {
		return err
	}
	for _, p := range v.permissions {
		var widening *node
		builtIn := false
		for _, n := range v.lineage.nodes {
			if !certain.from(n, p) {
				continue
			}
			if n.table.Custom() {
				widening = n
			}
			builtIn = builtIn || slices.ContainsFunc(rules[n], func(r compile.RuleFact) bool { return r.Matches && r.Gives(p) }) ||
				slices.ContainsFunc(grants[n], func(g compile.GrantFact) bool { return g.Unexpired && g.Gives.Has(p) })
		}
		if widening != nil && !builtIn {
			h.addSource(Source{Kind: KindCustom}, widening, p, certain)
		}
	}
	return nil
}
