package main

import (
	"context"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/policy"
)

func (a *application) write() {
	must(a.system.AutoMigrate(append(sharedRows(), &Chapter{})...))
	must(a.guard.Migrate(context.Background()))
	a.writeGrants()
	a.writeMemberships()
	a.writeRules()
}

func (a *application) writeGrants() {
	alice := a.as("alice")
	for _, row := range sharedRows() {
		must(alice.Create(row).Error)
		must(acl.AddPermission(alice, row, policy.User("bob"), policy.Update, acl.Until(expiry)))
		must(acl.AddPermission(a.system, row, policy.Role("reviewer"), policy.Read))
		must(acl.AddPermission(alice, row, policy.User("erin"), approve))
		must(acl.AddPermission(alice, row, policy.User("mallory"), policy.FullControl))
		must(acl.RemovePermission(alice, row, policy.User("mallory"), policy.FullControl))
	}
	must(alice.Create(&Chapter{ReportID: 1 << 40, Title: "shared"}).Error)
	open := &Topic{"open", "open"}
	must(alice.Create(open).Error)
	must(acl.AddPermission(alice, open, policy.Everyone, policy.Read))
	must(acl.AddPermission(alice, open, policy.Authenticated, approve))
	must(acl.TransferOwnership(alice, open, policy.User("alice"), policy.Group("eng")))
}

func (a *application) writeMemberships() {
	must(acl.AddMember(a.system, policy.Role("reviewer"), policy.Group("staff")))
	must(acl.AddMember(a.system, policy.Group("staff"), policy.Group("eng")))
	must(acl.AddMember(a.system, policy.Group("eng"), policy.User("carol")))
	must(acl.AddMember(a.system, policy.Group("eng"), policy.User("mallory")))
	must(acl.RemoveMember(a.system, policy.Group("eng"), policy.User("mallory")))
}

// writeRules stores every operator and every kind of value, with rows on both sides of them.
func (a *application) writeRules() {
	dave, erin, past := "dave", "erin", day.AddDate(-1, 0, 0)
	must(a.system.Create([]Report{
		{ID: 1, Title: "draft", Author: &dave, Pages: 10, Due: day},
		{ID: 2, Title: "draft by another", Author: &erin, Pages: 10, Score: 0.5, Final: true, Due: day},
		{ID: 3, Title: "long draft", Author: &dave, Pages: 500, Due: day},
		{ID: 4, Title: "eu report", Author: &erin, Pages: 1, Due: past},
		{ID: 5, Title: "us report", Author: &erin, Pages: 1, Due: past},
		{ID: 6, Title: "eu orphan", Pages: 2, Score: 0.75, Final: true, Due: past},
	}).Error)

	own := policy.Allow(policy.Update).To(policy.Authenticated).Named("own drafts").Transition().When(policy.Eq("Author", policy.CurrentUser))
	stored := get(acl.AddRule(a.system, &Report{}, own))
	stored.Rule = own.When(policy.Between("Pages", 1, 100))
	get(acl.UpdateRule(a.system, stored))
	get(acl.AddRule(a.system, &Report{}, policy.Allow(policy.Read).To(policy.Role("auditor")).Named("past reports").
		When(policy.HasPrefix("Title", policy.Attr("region")), policy.Lt("Due", day), policy.In("Pages", 1, 2), policy.NotNull("Author"))))
	get(acl.AddRule(a.system, &Report{}, policy.Allow(policy.Delete, approve).To(policy.Group("staff"), policy.User("erin")).Named("orphans").
		When(policy.IsNull("Author"), policy.Eq("Final", true), policy.Gt("Score", 0.5), policy.Ge("Pages", 2), policy.Le("Due", day), policy.Ne("Title", "shared"))))
	must(acl.RemoveRule(a.system, get(acl.AddRule(a.system, &Report{}, policy.Allow(policy.Read).To(policy.Everyone).Named("a mistake")))))
}
