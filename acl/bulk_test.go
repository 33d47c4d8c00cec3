package acl_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

func TestMembersAreAddedAllOrNoneAndShowInTheGroupsHistory(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		w.Denied(func() error { return errOf(acl.AddMembers(w.alice, eng, alice)) })
		w.invalid("cannot be a member", func() error { return errOf(acl.AddMembers(w.admin, eng, alice, "role:x")) })
		equal(t, must(acl.AddMembers(w.admin, eng, bob, alice, bob)), 2)
		equal(t, must(acl.AddMembers(w.admin, eng, bob, carol)), 1)
		equal(t, must(w.Guard.Is(fixture.Context("carol"), eng)), true)
		w.Must(acl.RemoveMember(w.admin, eng, alice))
		w.Must(acl.AddMember(w.admin, staff, eng))
		w.Must(acl.AddMember(w.admin, "group:eng2", bob))
		must(acl.RemoveUser(w.admin, "carol", ""))

		var history []string
		for _, e := range all(func(after string) (acl.Page[acl.AuditEntry], error) {
			return acl.History(w.admin, eng, acl.AuditQuery{After: after, Limit: 2})
		}) {
			history = append(history, fmt.Sprint(e.Action, " ", e.Principal))
		}
		equal(t, history, []string{
			"member.removed user:carol", "member.added group:eng", "member.removed user:alice",
			"member.added user:carol", "member.added user:bob", "member.added user:alice",
		})
		equal(t, len(must(acl.AuditLog(w.admin, acl.AuditQuery{Principal: eng})).Items), 1)
		w.Denied(func() error { return errOf(acl.History(w.alice, eng, acl.AuditQuery{})) })
	})
}

func TestGrantsAreGivenInBulkAndListedInPages(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		project := &fixture.Project{Documents: []fixture.Document{{}, {}}}
		w.Must(w.alice.Create(project).Error)
		docs, who := project.Documents, []policy.Principal{bob, "user:Zoe", "user:é", eng, carol}
		w.Denied(func() error { return acl.AddPermissions(w.bob, docs, who, policy.Read) })
		w.invalid("not a principal", func() error { return acl.AddPermissions(w.alice, docs, append(who, "dave"), policy.Read) })
		w.Must(acl.AddPermissions(w.alice, docs, who, policy.Read))
		w.Must(acl.AddPermissions(w.alice, docs, who[:3], policy.Delete))
		w.Must(acl.AddPermissions(w.alice, project, []policy.Principal{bob, staff}, policy.Update))
		equal(t, w.can("carol", policy.Read, &docs[1]), true)

		grants, holders := must(acl.Grants(w.alice, &docs[0])), must(acl.Holders(w.alice, &docs[0], acl.HolderQuery{})).Items
		equal(t, len(grants), 9)
		equal(t, slices.ContainsFunc(holders, func(h acl.Holder) bool { return h.Principal == staff }), true)
		for _, limit := range []int{1, 2, 4, 9} {
			equal(t, all(func(after string) (acl.Page[acl.Grant], error) {
				return acl.PageOfGrants(w.alice, &docs[0], acl.GrantQuery{After: after, Limit: limit})
			}), grants)
			equal(t, all(func(after string) (acl.Page[acl.Holder], error) {
				return acl.Holders(w.alice, &docs[0], acl.HolderQuery{After: after, Limit: limit})
			}), holders)
		}
		w.Denied(func() error { return errOf(acl.PageOfGrants(w.bob, &docs[0], acl.GrantQuery{})) })
		w.invalid("not from this list", func() error { return errOf(acl.PageOfGrants(w.alice, &docs[0], acl.GrantQuery{After: "x"})) })
	})
}

func TestAnExportDoesNotDependOnTheOrderOfAdding(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		var files []string
		for _, order := range [][][2]string{{{"projects", "b"}, {"folders", "z"}, {"projects", "a"}}, {{"projects", "a"}, {"projects", "b"}, {"folders", "z"}}} {
			must(importText(w.admin, `{"format": 1, "rules": []}`, acl.ImportOptions{Replace: true}))
			for _, r := range order {
				must(acl.AddRule(w.admin, r[0], anyoneMay.Named(r[1])))
			}
			files = append(files, string(must(acl.ExportRules(w.admin))))
		}
		equal(t, files[0], files[1])
	})
}
