package admin

import (
	"github.com/rowguard/rowguard/acl"
)

type auditView struct {
	acl.Page[acl.AuditEntry]
	Actions []choice
	Names   rowNames
}

func (v *visit) auditPage() error {
	var page auditView
	for _, a := range []acl.AuditAction{
		acl.GrantAdded, acl.GrantRemoved, acl.MemberAdded, acl.MemberRemoved, acl.RuleAdded, acl.RuleUpdated, acl.RuleRemoved,
		acl.OwnersBackfilled, acl.GrantsPruned, acl.AuditPruned,
	} {
		page.Actions = append(page.Actions, choice{Value: string(a), Label: string(a)})
	}
	page.Actions = choose(page.Actions, v.text("action"))
	var err error
	page.Page, err = v.auditEntries(v.principal("principal") != "")
	var rows []acl.Ref
	for _, e := range page.Items {
		rows = append(rows, acl.Ref{Entity: e.Entity, Key: e.Key})
	}
	page.Names = v.names(rows...)
	return v.render("audit", "Audit log", page, err)
}
