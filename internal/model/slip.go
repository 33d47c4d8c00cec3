package model

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/rowguard/rowguard/policy"
)

// This file finds the slips of someone who types a rule. All of them are valid, and so are only warned of.

var (
	secondKind      = regexp.MustCompile(`^(user|group|role):`)
	secondPrincipal = regexp.MustCompile(`[,;\s](user|group|role):`)
)

// Misspelling says why a valid principal looks like a slip of the keyboard, or is empty.
func Misspelling(p policy.Principal) string {
	name := p.Name()
	visible := strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.Cc, unicode.Cf) {
			return -1
		}
		return r
	}, name)
	switch meant := string(p.Kind()) + ":" + strings.TrimSpace(visible); {
	case name != strings.TrimSpace(name):
		return fmt.Sprintf("%q has a space at an end of its name, so it is not %q", p, meant)
	case name != visible:
		return fmt.Sprintf("%q has an invisible character in its name, so it is not %q", p, meant)
	case secondKind.MatchString(name):
		return fmt.Sprintf("%q has its kind twice, so it is not %q", p, name)
	case secondPrincipal.MatchString(name):
		return fmt.Sprintf("%q is one name, and not several principals; list each by itself", p)
	}
	return ""
}

// Slips lists the rule's misspelt principals, and its conditions that no row can meet or that exclude nothing.
// They add to [Rule.Warnings].
func (r *Rule) Slips() (slips []string) {
	note := func(slip string) {
		if slip != "" {
			slips = append(slips, r.Title()+": "+slip)
		}
	}
	for _, p := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(r.Principals, r.Exempt)))) {
		note(Misspelling(p))
	}
	r.Walk(func(c *Condition, _ []*Link) {
		switch {
		case c.Op == policy.OpBetween:
			note(reversal(c.Column, c.Values[0], c.Values[1]))
		case c.Op == policy.OpAll || c.Op == policy.OpHas:
			note(reversedBounds(c.Parts))
		case c.Op == policy.OpAny && c.Column == nil: // Void has the comparisons that are ORed without being asked
			note(twoExclusions(c.Parts))
		}
	})
	return slices.Compact(slips)
}

// reversal says so if low is a constant that comes after high.
func reversal(c *Column, low, high any) string {
	unknown := func(v any) bool { _, field := v.(*Column); return field || FromSubject(v) }
	if unknown(low) || unknown(high) || IsMoment(low) != IsMoment(high) || compare(low, high) <= 0 {
		return ""
	}
	if text, ok := low.(string); ok && compare(strings.ToLower(text), strings.ToLower(fmt.Sprint(high))) <= 0 {
		return "" // many collations ignore letter case at first
	}
	return fmt.Sprintf("the range of %s from %s to %s is reversed, so no row is in it; put the lower bound first",
		c.Field.Name, DescribeValue(low), DescribeValue(high))
}

// reversedBounds is reversal for conditions that must all hold.
func reversedBounds(all []*Condition) string {
	for _, lower := range all {
		for _, upper := range all {
			bounds := (lower.Op == policy.OpGt || lower.Op == policy.OpGe) && (upper.Op == policy.OpLt || upper.Op == policy.OpLe)
			if !bounds || lower.Column != upper.Column {
				continue
			}
			if slip := reversal(lower.Column, lower.Values[0], upper.Values[0]); slip != "" {
				return slip
			}
		}
	}
	return ""
}

func twoExclusions(alternatives []*Condition) string {
	var excluding Columns
	for _, c := range alternatives {
		if c.Op != policy.OpNe && c.Op != policy.OpNotIn {
			continue
		}
		if excluding.Has(c.Column) {
			return fmt.Sprintf("one condition of an Any is enough, so several Ne or NotIn on %s exclude nothing; put them in All, or use one NotIn", c.Column.Field.Name)
		}
		excluding = append(excluding, c.Column)
	}
	return ""
}
