package admin

import (
	"reflect"
	"slices"
	"time"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/policy"
)

// origin is one line on where a holder's rights come from.
type origin struct {
	Kind      acl.Kind
	Name      string
	ExpiresAt time.Time
	// Above is the row that has the source. It is nil for the row itself.
	Above              *acl.Hop
	Gives, Conditional policy.Permissions
}

// origins joins what a source gives for certain with what it may give.
func origins(sources []acl.Source) []origin {
	var all []origin
	for _, s := range sources {
		o := origin{Kind: s.Kind, Name: s.Name, ExpiresAt: s.ExpiresAt}
		if len(s.Path) > 0 {
			o.Above = &s.Path[len(s.Path)-1]
		}
		i := slices.IndexFunc(all, func(other origin) bool {
			return other.Kind == o.Kind && other.Name == o.Name && other.ExpiresAt.Equal(o.ExpiresAt) && reflect.DeepEqual(other.Above, o.Above)
		})
		if i < 0 {
			i, all = len(all), append(all, o)
		}
		into := &all[i].Gives
		if s.Conditional {
			into = &all[i].Conditional
		}
		for _, p := range s.Permissions {
			if !into.Has(p) {
				*into = append(*into, p)
			}
		}
	}
	return all
}

// strongest leaves out the permissions that others in the list include.
func strongest(held policy.Permissions) policy.Permissions {
	return slices.DeleteFunc(slices.Clone(held), func(p policy.Permission) bool {
		return slices.ContainsFunc(held, func(q policy.Permission) bool { return q != p && q.Includes(p) })
	})
}

// lacking lists what [strongest] would imply and a Deny or a custom check has taken away.
func lacking(held policy.Permissions, all []policy.Permission) policy.Permissions {
	return slices.DeleteFunc(slices.Clone(all), func(p policy.Permission) bool {
		return p == policy.FullControl || held.Has(p) || !slices.ContainsFunc(held, func(q policy.Permission) bool { return q.Includes(p) })
	})
}
