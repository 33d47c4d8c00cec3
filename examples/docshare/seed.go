package main

import (
	"errors"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/policy"
)

// The sample documents have fixed keys, so that the tour can name them.
var (
	designID  = uuid.MustParse("11111111-1111-4111-8111-111111111111")
	reportID  = uuid.MustParse("22222222-2222-4222-8222-222222222222")
	payrollID = uuid.MustParse("33333333-3333-4333-8333-333333333333")
)

// seed adds the sample data, unless an earlier start has. It needs a transaction of the system.
//
//	Acme                          alice owns it
//	  Apollo                      group staff, which contains engineering, may read
//	    Specifications            group engineering, which has bob, may update
//	      Drafts
//	        Engine design
//	  Finance                     group finance may update; ivan may read for 30 days
//	    Accounts
//	      Annual report           final, region eu, retained: carol audits it
//	      Payroll
//
// dave has no rights. erin has the role admin, and has stored a few rules.
func seed(system *gorm.DB) error {
	var seeded int64
	if err := system.Unscoped().Model(&Document{}).Where("id = ?", reportID).Count(&seeded).Error; err != nil || seeded > 0 {
		return err
	}
	for _, m := range []struct{ of, member policy.Principal }{
		{policy.Group("engineering"), policy.User("bob")},
		{policy.Group("staff"), policy.Group("engineering")},
		{policy.Group("engineering"), policy.User("grace")},
		{policy.Group("finance"), policy.User("heidi")},
		{policy.Group("staff"), policy.Group("finance")},
		{policy.Group("legal"), policy.User("judy")},
		{policy.Role("records-manager"), policy.Group("legal")},
		{policy.Role("auditor"), policy.User("carol")},
		{policy.Role("admin"), policy.User("erin")},
	} {
		if err := acl.AddMember(system, m.of, m.member); err != nil {
			return err
		}
	}

	acme := Organisation{Name: "Acme", Projects: []Project{
		{Name: "Apollo", Folders: []Folder{{Name: "Specifications", Subfolders: []Folder{{Name: "Drafts", Documents: []Document{
			{ID: designID, Title: "Engine design", Body: "Five engines.", Status: "draft", Region: "eu"},
		}}}}}},
		{Name: "Finance", Folders: []Folder{{Name: "Accounts", Documents: []Document{
			{ID: reportID, Title: "Annual report", Body: "A good year.", Status: "final", Region: "eu", RetainUntil: new(time.Now().UTC().AddDate(10, 0, 0))},
			{ID: payrollID, Title: "Payroll", Body: "Confidential.", Status: "final", Region: "us"},
		}}}},
	}}
	alice := actAs(system, "alice")
	if err := alice.Create(&acme).Error; err != nil {
		return err
	}
	apollo, finance := &acme.Projects[0], &acme.Projects[1]
	return errors.Join(
		acl.AddPermission(alice, apollo, policy.Group("staff"), policy.Read),
		acl.AddPermission(alice, &apollo.Folders[0], policy.Group("engineering"), policy.Update),
		acl.AddPermission(alice, finance, policy.Group("finance"), policy.Update),
		acl.AddPermission(alice, finance, policy.User("ivan"), policy.Read, acl.Until(time.Now().AddDate(0, 0, 30))),
		acl.AddPermission(alice, &Document{ID: reportID}, policy.Group("legal"), policy.Read),
		alice.Create(&Comment{DocumentID: designID, AuthorID: "alice", Text: "Is five enough?"}).Error,
		seedRules(actAs(system, "erin")),
	)
}

// seedRules stores rules, which unlike those in policy.go can be edited on the admin page.
func seedRules(admin *gorm.DB) error {
	for _, r := range []struct {
		model any
		rule  policy.Rule
	}{
		{&Document{}, policy.Allow(policy.Read).To(policy.Group("legal")).Named("legal-review").When(
			policy.Eq("Status", "draft"), policy.In("Region", "eu", "uk"))},
		{&Document{}, policy.Allow(policy.Update).To(policy.Role("records-manager")).Named("retained-records").When(
			policy.NotNull("RetainUntil"), policy.Eq("Region", policy.Attr("region")))},
		{&Project{}, policy.Allow(policy.Read).To(policy.Group("staff")).Named("open-projects").When(
			policy.HasPrefix("Name", "Open"))},
	} {
		if _, err := acl.AddRule(admin, r.model, r.rule); err != nil {
			return err
		}
	}
	return nil
}

func actAs(tx *gorm.DB, user string) *gorm.DB {
	return tx.WithContext(policy.WithSubject(tx.Statement.Context, policy.Subject{ID: user}))
}
