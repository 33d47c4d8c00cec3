package admin

import (
	"slices"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// doubt is why the form asks before it saves a rule.
type doubt struct {
	Reasons []string
	// Version is that of the stored rule which a yes replaces.
	Version int64
}

// voidRestrictions says where r's comparisons of one field exclude less than they seem
// to, because they are ORed. It says nothing of a rule with a mistake, which saving names.
func voidRestrictions(t *model.Table, r policy.Rule) (reasons []string) {
	// Only comparisons are ORed, and a Has may need a table that nothing has looked at yet.
	for _, conditions := range []*[]policy.Condition{&r.Conditions, &r.UnlessConditions, &r.AfterConditions} {
		*conditions = slices.DeleteFunc(slices.Clone(*conditions), func(c policy.Condition) bool { return !isComparison(c) })
	}
	resolved, err := t.Resolve(r)
	if err != nil {
		return nil
	}
	for _, c := range slices.Concat(resolved.When, resolved.Unless, resolved.After) {
		if void := c.Void(); void != "" && !slices.Contains(reasons, void) {
			reasons = append(reasons, void)
		}
	}
	return reasons
}
