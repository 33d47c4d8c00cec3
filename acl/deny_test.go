package acl_test

import (
	"fmt"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/policy"
)

var isDraft = policy.Eq("Status", "draft")

func TestRightsLeaveOutWhatIsDenied(t *testing.T) {
	rights := func(tx *gorm.DB, p policy.Permission) (rows []string) {
		for _, r := range must(acl.Rights(tx, &Bill{}, alice, acl.RightsQuery{Permission: p})).Items {
			rows = append(rows, fmt.Sprint(r.Row, r.Permissions))
		}
		return rows
	}
	eachTeam(t, func(t *testing.T, w world) {
		whole := rights(w.admin, "")
		equal(t, len(whole), 2)
		w.under(func() {
			equal(t, rights(w.admin, ""), []string{"bills(1) [create read update owner]", whole[1]})
			equal(t, rights(w.admin, policy.Delete), whole[1:])
		}, policy.Deny(policy.Delete, "pay").When(isDraft).Named("some"))
		w.under(func() { equal(t, rights(w.admin, ""), whole[1:]) }, policy.Deny(policy.Read).When(isDraft).Named("all"))
		w.under(func() { equal(t, rights(w.alice, ""), whole[1:]) }, policy.Deny(policy.Owner).When(isDraft).Named("sharing"))
		w.under(func() { equal(t, rights(w.admin, ""), whole) }, policy.Deny(policy.Read).Except(alice).Named("others"))
	})
}

func TestRemoveUserListsARuleThatExemptsThem(t *testing.T) {
	eachTeam(t, func(t *testing.T, w world) {
		exempting := must(acl.AddRule(w.admin, &Bill{}, policy.Deny(policy.Delete).Except(bob).Named("but bob")))
		must(acl.AddRule(w.admin, &Bill{}, policy.Deny(policy.Delete).Except(carol).Named("but carol")))
		equal(t, must(acl.RemoveUser(w.admin, "bob", "")).Rules, []acl.StoredRule{exempting})
	})
}

func TestADenyKeepsAdministratorsFromChangingGrants(t *testing.T) {
	paid := &Bill{ID: 2}
	eachTeam(t, func(t *testing.T, w world) {
		for _, p := range []policy.Permission{policy.Owner, policy.Read, policy.FullControl} {
			w.under(func() {
				w.Must(acl.AddPermission(w.System, bill, bob, policy.Read))
				w.Denied(func() error { return acl.AddPermission(w.admin, []*Bill{paid, bill}, carol, policy.Read) })
				w.Denied(func() error { return acl.RemovePermission(w.admin, bill, bob, policy.Read) })
				w.Denied(func() error { return acl.TransferOwnership(w.admin, bill, alice, bob) })

				equal(t, len(must(acl.Grants(w.admin, bill))), 2)
				equal(t, holdersOf(w.admin), "user:bob [read]")
				w.explains(policy.Subject{ID: "bob"}, policy.Read, true)

				w.Must(acl.AddPermission(w.admin, paid, carol, policy.Read))
				w.Must(acl.RemovePermission(w.alice, bill, bob, policy.Read))
			}, policy.Deny(p).To(policy.Role("admin")).When(isDraft).Named("hands off"))
		}
		w.under(func() { w.Must(acl.AddPermission(w.admin, bill, carol, policy.Read)) },
			policy.Deny(policy.Update, policy.Delete, policy.Create).Named("frozen"))
		equal(t, w.can("carol", policy.Read, bill), true)
	})
}
