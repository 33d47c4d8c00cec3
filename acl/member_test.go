package acl_test

import (
	"testing"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

func TestMembershipsNestAndHoldAtOnce(t *testing.T) {
	each(t, func(_ *testing.T, w world) {
		reader := policy.Role("reader")
		w.Must(acl.AddPermission(w.alice, w.document(), reader, policy.Read))
		w.Sees(w.bob.Model(&fixture.Document{}), "title")
		for _, m := range [][2]policy.Principal{{reader, staff}, {staff, eng}, {eng, staff}, {eng, bob}} {
			w.Must(acl.AddMember(w.admin, m[0], m[1]))
		}
		w.Sees(w.bob.Model(&fixture.Document{}), "title", "plan")
		w.Must(acl.RemoveMember(w.admin, staff, eng))
		w.Sees(w.bob.Model(&fixture.Document{}), "title")
	})
}

func TestOtherMembershipsAreRefusedByName(t *testing.T) {
	each(t, func(_ *testing.T, w world) {
		for text, m := range map[string][2]policy.Principal{
			"user:bob cannot have members":     {bob, eng},
			"everyone cannot have members":     {policy.Everyone, bob},
			"role:x cannot be a member":        {eng, policy.Role("x")},
			"authenticated cannot be a member": {eng, policy.Authenticated},
			"a group needs a name":             {policy.Group(""), bob},
		} {
			w.invalid(text, func() error { return acl.AddMember(w.admin, m[0], m[1]) })
		}
	})
}

func TestAdministrationIsClosedToOthers(t *testing.T) {
	each(t, func(_ *testing.T, w world) {
		doc := w.document()
		rule := must(acl.AddRule(w.admin, doc, readFinal))
		for _, call := range []func(*gorm.DB) error{
			func(tx *gorm.DB) error { return acl.AddMember(tx, eng, bob) },
			func(tx *gorm.DB) error { return errOf(acl.Members(tx, eng, acl.MemberQuery{})) },
			func(tx *gorm.DB) error { return errOf(acl.Memberships(tx, bob, acl.MemberQuery{})) },
			func(tx *gorm.DB) error { return errOf(acl.Containers(tx, acl.MemberQuery{})) },
			func(tx *gorm.DB) error { return acl.RemoveMember(tx, eng, bob) },
			func(tx *gorm.DB) error { return errOf(acl.Rules(tx, nil)) },
			func(tx *gorm.DB) error { return errOf(acl.AddRule(tx, doc, readFinal.Named("other"))) },
			func(tx *gorm.DB) error { return errOf(acl.UpdateRule(tx, rule)) },
			func(tx *gorm.DB) error { return acl.RemoveRule(tx, rule) },
			func(tx *gorm.DB) error { return errOf(acl.ExportRules(tx)) },
			func(tx *gorm.DB) error { return errOf(importText(tx, rulesFile, acl.ImportOptions{Preview: true})) },
			func(tx *gorm.DB) error { return errOf(importText(tx, rulesFile, acl.ImportOptions{})) },
			func(tx *gorm.DB) error { return errOf(acl.RemoveUser(tx, "alice", bob)) },
			func(tx *gorm.DB) error { return errOf(acl.BackfillOwners(tx, doc, "Region", acl.BackfillOptions{})) },
			func(tx *gorm.DB) error { return errOf(acl.AuditLog(tx, acl.AuditQuery{})) },
			func(tx *gorm.DB) error { return errOf(acl.PruneAuditLog(tx, start.Add(time.Hour))) },
		} {
			w.Denied(func() error { return call(w.alice) })
			w.Denied(func() error { return call(w.As("", "admin")) })
			w.Must(call(w.admin))
		}
	})
}

func TestPrincipalsAreListedByPageKindAndLiteralSearch(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		odd, reader := policy.Group("z%_!X"), policy.Role("reader")
		for _, m := range [][2]policy.Principal{{eng, alice}, {eng, bob}, {eng, odd}, {staff, bob}, {reader, bob}} {
			w.Must(acl.AddMember(w.admin, m[0], m[1]))
		}
		type page = acl.Page[policy.Principal]
		equal(t, all(func(after string) (page, error) {
			return acl.Members(w.admin, eng, acl.MemberQuery{After: after, Limit: 2})
		}),
			[]policy.Principal{odd, alice, bob})
		equal(t, must(acl.Memberships(w.admin, bob, acl.MemberQuery{Kind: policy.KindGroup, Limit: 2})), page{Items: []policy.Principal{eng, staff}})
		for search, want := range map[string][]policy.Principal{"": {eng, staff, odd, reader}, "%": {odd}, "_!x": {odd}, "STA": {staff}, "group": {}} {
			equal(t, must(acl.Containers(w.admin, acl.MemberQuery{Search: search})).Items, want)
		}
		w.invalid("without NUL", func() error { return errOf(acl.Containers(w.admin, acl.MemberQuery{Search: "\x00"})) })
		w.invalid("not a kind", func() error { return errOf(acl.Containers(w.admin, acl.MemberQuery{Kind: "team"})) })
	})
}

func TestDepartedUserLeavesWhatTheyOwnedToTheSuccessor(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		own, borrowed, lapsed, later := w.document(), &fixture.Project{}, &fixture.Project{}, start.Add(time.Hour)
		w.Must(w.bob.Create([]*fixture.Project{borrowed, lapsed}).Error)
		w.Must(acl.AddPermission(w.bob, borrowed, alice, policy.Owner, acl.Until(later)))
		w.Must(acl.AddPermission(w.bob, lapsed, alice, policy.Owner, acl.Until(start.Add(time.Minute))))
		w.Must(acl.AddPermission(w.bob, lapsed, alice, policy.Read))
		w.Must(acl.AddMember(w.admin, eng, alice))
		rule := must(acl.AddRule(w.admin, own, readFinal.To(alice)))
		w.Must(w.alice.Delete(own).Error)
		w.wait(time.Minute)
		w.Denied(func() error { return errOf(acl.RemoveUser(w.admin, "alice", "")) })
		w.invalid("their own successor", func() error { return errOf(acl.RemoveUser(w.admin, "alice", alice)) })
		equal(t, must(acl.RemoveUser(w.admin, "alice", carol)), acl.Removal{Grants: 4, Memberships: 1, Transferred: 2, Rules: []acl.StoredRule{rule}})
		equal(t, w.grants(own), "user:carol owner")
		equal(t, w.grants(lapsed), "user:bob owner")
		equal(t, must(acl.Grants(w.admin, borrowed))[1].ExpiresAt, later)
		equal(t, must(w.Guard.Is(w.alice.Statement.Context, eng)), false)
		equal(t, must(acl.RemoveUser(w.System, "carol", "")).Grants, 2)
		equal(t, w.grants(own), "")
	})
}
