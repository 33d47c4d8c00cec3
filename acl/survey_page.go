package acl

import (
	"cmp"
	"maps"
	"slices"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// A row can have any number of grants, so a page of holders loads only those of its own principals.

// holdersAfter returns, in order, the first n holders that come after a principal, or all that are left.
func (v *survey) holdersAfter(last policy.Principal, n int) (holders []Holder, _ error) {
	byRule := slices.Sorted(maps.Keys(v.offers))
	for {
		next, err := v.candidatesAfter(last, byRule, n)
		if err != nil || len(next) == 0 {
			return holders, err
		}
		only := &session{Session: v.nobody.Suppose(policy.Subject{}, next, v.nobody.Book)}
		grants, err := only.grantFacts(v.lineage, v.permissions, false)
		if err != nil {
			return nil, err
		}
		v.offerGrants(grants)
		for _, last = range next {
			h, err := v.holder(last)
			if err != nil {
				return nil, err
			}
			if len(h.Sources) > 0 {
				holders = append(holders, h)
			}
			if len(holders) == n {
				return holders, nil
			}
		}
	}
}

// candidatesAfter returns up to n of the principals that directly follow last, among
// those that rules name, which are sorted, and those that have a grant in the lineage.
func (v *survey) candidatesAfter(last policy.Principal, byRule []policy.Principal, n int) ([]policy.Principal, error) {
	s, g := v.asker, sqltext.Raw("g")
	from, seen := slices.BinarySearch(byRule, last)
	if seen {
		from++
	}
	next := slices.Clone(byRule[from:min(len(byRule), from+n)])
	principal := dialect.ByBytes(s.Engine.Dialect, sqltext.Raw("g.principal"))
	for _, t := range v.lineage.tables() {
		if !t.InstanceLevel {
			continue
		}
		where := sqltext.And(s.grantsOf(t, v.lineage.keys(t)), render.Unexpired(g, s.now()), sqltext.F("{} > {}", principal, text(last)))
		res, err := s.DB.Query(sqltext.F("SELECT g.principal FROM {} g WHERE {} ORDER BY {} LIMIT {}", s.grantTable(t), where, principal, sqltext.Int(n)))
		if err != nil {
			return nil, err
		}
		for _, r := range res.Rows {
			next = append(next, policy.Principal(r.Text(0)))
		}
	}
	// Repeats go only after the cut: each list was cut at n with its repeats, and nothing is known beyond that.
	slices.Sort(next)
	return slices.Compact(next[:min(len(next), n)]), nil
}

// offerGrants adds the grants that have not expired.
func (v *survey) offerGrants(grants map[*node][]compile.GrantFact) {
	for n, facts := range grants {
		for _, g := range facts {
			if g.Unexpired {
				v.offer(offer{node: n, source: Source{Kind: KindGrant, ExpiresAt: timeOf(g.ExpiresAt)}, gives: g.Gives.Has}, g.Principal)
			}
		}
	}
}

// offersTo lists a principal's offers from the nearest row to the farthest, and on each row its grants first.
func (v *survey) offersTo(p policy.Principal) []offer {
	return slices.SortedStableFunc(slices.Values(v.offers[p]), func(a, b offer) int {
		return cmp.Or(cmp.Compare(a.node.place, b.node.place), cmp.Compare(a.source.Kind, b.source.Kind))
	})
}
