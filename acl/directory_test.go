package acl_test

import (
	"context"
	"errors"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/policy"
)

func TestADirectoryGivesUsersTheirAttributesForAdministratorsOnly(t *testing.T) {
	broken := errors.New("out of order")
	directory := acl.Directory{Subject: func(_ context.Context, id string) (policy.Subject, bool, error) {
		if id == "carol" {
			return policy.Subject{}, false, broken
		}
		return policy.Subject{Attrs: map[string]any{"desk": "eng"}}, id == "bob", nil
	}}
	eachTeam(t, func(t *testing.T, w world) {
		must(acl.AddRule(w.admin, "bills", policy.Allow(policy.Read).To(bob, "user:dave").When(policy.Eq("Desk", policy.Attr("desk"))).Named("desk")))
		rows := func(tx *gorm.DB, who policy.Principal) int {
			return len(must(acl.Rights(tx, "bills", who, acl.RightsQuery{})).Items)
		}
		informed := acl.WithDirectory(w.admin, directory)
		equal(t, []int{rows(informed, bob), rows(informed, "user:dave"), rows(w.admin, bob), rows(acl.WithDirectory(w.alice, directory), bob)}, []int{1, 0, 0, 0})

		holder := must(acl.Holders(informed, bill, acl.HolderQuery{})).Items[1]
		equal(t, holder, acl.Holder{Principal: bob, Permissions: policy.Permissions{policy.Read}, Sources: []acl.Source{
			{Kind: acl.KindRule, Name: "desk", Permissions: policy.Permissions{policy.Read}},
		}})
		equal(t, errOf(acl.Rights(informed, "bills", carol, acl.RightsQuery{})).Error(), "rowguard: the directory failed to look up user:carol: out of order")
	})
}
