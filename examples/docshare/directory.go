package main

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/policy"
)

// directory tells the admin page who the sample users are. A real application would ask its table of users, or its identity provider.
func directory() acl.Directory {
	names := map[policy.Principal]string{
		"user:alice": "Alice Adler", "user:bob": "Bob Baker", "user:carol": "Carol Chen", "user:dave": "Dave Diaz", "user:erin": "Erin Ek",
		"user:grace": "Grace Gill", "user:heidi": "Heidi Holm", "user:ivan": "Ivan Ito", "user:judy": "Judy Jones",
	}
	return acl.Directory{
		// This must agree with resolve. The tour's tokens put every user in the region eu.
		Subject: func(_ context.Context, id string) (policy.Subject, bool, error) {
			return policy.Subject{ID: id, Attrs: map[string]any{"region": "eu"}}, names[policy.User(id)] != "", nil
		},
		Names: func(context.Context, []policy.Principal) (map[policy.Principal]string, error) { return names, nil },
		Search: func(_ context.Context, text string, limit int) ([]policy.Principal, error) {
			found := slices.DeleteFunc(slices.Sorted(maps.Keys(names)), func(p policy.Principal) bool {
				return !strings.Contains(strings.ToLower(names[p]), strings.ToLower(text))
			})
			return found[:min(len(found), limit)], nil
		},
	}
}
