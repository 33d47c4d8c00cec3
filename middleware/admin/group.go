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
	// Listed is what the directory finds, if HasDirectory is set.
	HasDirectory bool
	Listed       []policy.Principal
	// Chosen is the user, group or role that is open, if any.
	Chosen               policy.Principal
	Members, Memberships acl.Page[policy.Principal]
}

func (v *visit) groupsPage() error { return v.showGroups(nil) }

func (v *visit) showGroups(failed error) error {
	var page groupsView
	var badList, badMembers, badMemberships error
	page.Containers, badList = listContainers(v)
	if page.HasDirectory = v.directory.Search != nil; page.HasDirectory && badList == nil && v.text("search") != "" {
		page.Listed, badList = v.search(v.text("search"), pageSize)
	}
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
	switch v.text("do") {
	case "remove":
		done, err = "left", v.tx.Transaction(func(tx *gorm.DB) error { return removeUnlessLockedOut(tx, m) })
	case "add-all":
		done, err = "joined-all", v.addTypedMembers(m.Container)
	default:
		if err = cmp.Or(v.refuseSlip("member"), v.refuseSlip("container")); err == nil {
			err = acl.AddMember(v.tx, m.Container, m.Member)
		}
	}
	if err != nil {
		return v.showGroups(err)
	}
	return v.proceed("groups", "open", cmp.Or(v.principal("open"), m.Container), "done", done)
}

// refuseSlip checks a field for a principal, unless the form has filled it in with the one that is open.
func (v *visit) refuseSlip(field string) (err error) {
	if v.text(field) != v.text("open") {
		_, err = readPrincipal(v.in.Get(field))
	}
	return err
}

func (v *visit) addTypedMembers(container policy.Principal) error {
	members, err := v.typedPrincipals("many")
	if err == nil {
		_, err = v.join(manyMembers{container, members})
	}
	return err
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
