package model

import (
	"fmt"
	"slices"

	"github.com/rowguard/rowguard/policy"
)

// Escalations warns of each field that a rule lets its subjects change, and that another
// rule goes by. Whoever may set AuthorID can take all that authors have.
func (b *Book) Escalations(c *Catalog) (warnings []string) {
	for _, t := range c.Entities {
		updaters := slices.DeleteFunc(slices.Clone(b.Rules(t)), func(r *Rule) bool { return !r.Offers(policy.Update) })
		if len(updaters) == 0 {
			continue
		}
		for _, name := range t.Schema.DBNames {
			column := t.Column(name)
			if t.Structure().Has(column) || column.Generated || !b.IsRead(t, column) { // keys cannot change, and a move has checks of its own
				continue
			}
			if updater, gain := b.escalation(c, t, column, updaters); updater != nil {
				warnings = append(warnings, fmt.Sprintf("%s: %s lets its subjects change %s, and so gain more through %s; "+
					"if that is not meant, add policy.Deny(policy.Update).Columns(%[3]q)", t.Label, updater.Title(), column.Field.Name, gain))
			}
		}
	}
	return warnings
}

// escalation finds a rule by which a column can be changed, and names one through which that pays.
func (b *Book) escalation(c *Catalog, t *Table, column *Column, updaters []*Rule) (*Rule, string) {
	limits := slices.DeleteFunc(slices.Clone(b.Rules(t)), func(r *Rule) bool { return !r.Restricts(policy.Update) })
	updaters = slices.DeleteFunc(slices.Clone(updaters), func(r *Rule) bool {
		return !r.frees(column) || slices.ContainsFunc(limits, func(deny *Rule) bool { return deny.freezes(column, r) })
	})
	mayShare := byPrincipal(updaters)
	for _, owner := range c.Entities {
		for _, other := range b.Rules(owner) {
			own, related := owner == t && (&Condition{Parts: slices.Concat(other.When, other.Unless)}).Reads().Has(column), other.readsRelated(t, column)
			if !own && !related {
				continue
			}
			for _, r := range mayShare(other) {
				// Those whom a role or a membership lets edit other people's rows are meant to decide who has access.
				open := !r.Contains(func(c *Condition) bool { return c.Link != nil }) && (r.forAll() || r.Contains((*Condition).Personal))
				if r.shares(other) && (own && r != other && other.exceeds(t, r) || related && open) {
					return r, other.Title() + " of " + owner.Label
				}
			}
		}
	}
	return nil, ""
}

// byPrincipal returns a way to find, in their order, those of the rules that may name a subject of another rule.
// It spares comparing each of thousands of rules with all the others.
func byPrincipal(rules []*Rule) func(other *Rule) []*Rule {
	places := map[policy.Principal][]int{}
	for i, r := range rules {
		for _, p := range r.Principals {
			places[p] = append(places[p], i)
		}
	}
	return func(other *Rule) (found []*Rule) {
		if other.forAll() {
			return rules
		}
		at := slices.Concat(places[policy.Everyone], places[policy.Authenticated])
		for _, p := range other.Principals {
			at = append(at, places[p]...)
		}
		slices.Sort(at)
		for _, i := range slices.Compact(at) {
			found = append(found, rules[i])
		}
		return found
	}
}

// frees reports whether a rule that allows updates lets a column take values of the subject's choice.
func (r *Rule) frees(column *Column) bool {
	if !r.Covers(column) || (&Condition{Parts: r.After}).Reads().Has(column) {
		return false
	}
	// Update must still be held afterwards, so a field that the rule asks to equal one value stays as it is.
	return r.IsTransition || r.After != nil || !slices.ContainsFunc(r.When, func(c *Condition) bool { return c.Op == policy.OpEq && c.Column == column })
}

// freezes reports whether the rule keeps the subjects of updater from changing a column at will. Those
// whom its Except or its conditions leave out are taken to be meant.
func (r *Rule) freezes(column *Column, updater *Rule) bool {
	binds := r.forAll() || !slices.ContainsFunc(updater.Principals, func(p policy.Principal) bool { return !slices.Contains(r.Principals, p) })
	return binds && r.Restricts(policy.Update) && (r.Columns.Has(column) || (&Condition{Parts: r.After}).Reads().Has(column))
}

// readsRelated reports whether a Has of the rule looks at a column of t.
func (r *Rule) readsRelated(t *Table, column *Column) bool {
	return r.Varies && r.Contains(func(c *Condition) bool {
		return c.Link != nil && c.Link.Parent == t && (c.Link.OnParentRow().Has(column) || (&Condition{Parts: c.Parts}).Reads().Has(column))
	})
}

func (r *Rule) forAll() bool {
	return len(r.Principals) == 0 || slices.Contains(r.Principals, policy.Everyone) || slices.Contains(r.Principals, policy.Authenticated)
}

// shares reports whether some subject is known to be named by both rules.
func (r *Rule) shares(other *Rule) bool {
	named := slices.DeleteFunc(slices.Clone(r.Principals), func(p policy.Principal) bool { return slices.Contains(other.Exempt, p) })
	return len(named) > 0 && (r.forAll() || other.forAll() || slices.ContainsFunc(named, func(p policy.Principal) bool { return slices.Contains(other.Principals, p) }))
}

// exceeds reports whether a subject of updater gains something by making r match, or by escaping it if it is a Deny.
func (r *Rule) exceeds(t *Table, updater *Rule) bool {
	if r.Denies() { // a row on which Update is denied cannot be changed to escape that
		return !r.Takes(policy.Update) && !slices.Equal(r.Denied, []policy.Permission{policy.Create})
	}
	if updater.Partial() && r.Offers(policy.Update) && (r.Columns == nil || slices.ContainsFunc(r.Columns, func(c *Column) bool { return !updater.Covers(c) })) {
		return true
	}
	return slices.ContainsFunc(t.Permissions(), func(p policy.Permission) bool { return p != policy.Read && r.Gives(p) && !updater.Offers(p) })
}
