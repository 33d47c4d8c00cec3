package admin

import (
	"cmp"
	"net/http"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/policy"
)

type groupsView struct {
	Containers acl.Page[policy.Principal]
	// Chosen is the user, group or role that is open, if any.
	Chosen               policy.Principal
	Members, Memberships acl.Page[policy.Principal]
}

func (v *visit) groupsPage() error { return v.showGroups(nil) }

func (v *visit) showGroups(failed error) error {
	var page groupsView
	var badList, badMembers, badMemberships error
	page.Containers, badList = listContainers(v)
	chosen := v.principal("open")
	if chosen != "" {
		if err := chosen.Validate(); err != nil {
			return v.render("groups", "Groups and roles", page, cmp.Or(failed, err))
		}
	}
	page.Chosen = chosen
	if kind := chosen.Kind(); kind == policy.KindGroup || kind == policy.KindRole {
		page.Members, badMembers = acl.Members(v.tx, chosen, acl.MemberQuery{After: v.text("members"), Limit: pageSize})
	}
	if kind := chosen.Kind(); kind == policy.KindGroup || kind == policy.KindUser {
		page.Memberships, badMemberships = acl.Memberships(v.tx, chosen, acl.MemberQuery{After: v.text("memberships"), Limit: pageSize})
	}
	return v.render("groups", "Groups and roles", page, cmp.Or(failed, badList, badMembers, badMemberships))
}

func (v *visit) submitMember() error {
	m := v.membership()
	var err error
	done := "joined"
	if v.text("do") == "remove" {
		done, err = "left", v.tx.Transaction(func(tx *gorm.DB) error { return removeUnlessLockedOut(tx, m) })
	} else {
		err = acl.AddMember(v.tx, m.Container, m.Member)
	}
	if err != nil {
		return v.showGroups(err)
	}
	return v.proceed("groups", "open", cmp.Or(v.principal("open"), m.Container), "done", done)
}

// removeUnlessLockedOut keeps one slip from closing the page to its last administrator.
func removeUnlessLockedOut(tx *gorm.DB, m membership) error {
	if err := acl.RemoveMember(tx, m.Container, m.Member); err != nil {
		return err
	}
	after, err := engine.From(tx)
	if err != nil || after.Administrator() {
		return err
	}
	return &problem{http.StatusConflict, "that would lock you out of this page; ask another administrator to do it"}
}
