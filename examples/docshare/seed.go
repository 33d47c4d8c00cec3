package main

import (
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
//	  Finance
//	    Accounts
//	      Annual report           final, region eu, retained: carol audits it
//	      Payroll
//
// dave has no rights, and erin has the role admin.
func seed(system *gorm.DB) error {
	var seeded int64
	if err := system.Unscoped().Model(&Document{}).Where("id = ?", reportID).Count(&seeded).Error; err != nil || seeded > 0 {
		return err
	}
	for _, m := range []struct{ of, member policy.Principal }{
		{policy.Group("engineering"), policy.User("bob")},
		{policy.Group("staff"), policy.Group("engineering")},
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
	alice := system.WithContext(policy.WithSubject(system.Statement.Context, policy.Subject{ID: "alice"}))
	if err := alice.Create(&acme).Error; err != nil {
		return err
	}
	apollo := &acme.Projects[0]
	if err := acl.AddPermission(alice, apollo, policy.Group("staff"), policy.Read); err != nil {
		return err
	}
	if err := acl.AddPermission(alice, &apollo.Folders[0], policy.Group("engineering"), policy.Update); err != nil {
		return err
	}
	return alice.Create(&Comment{DocumentID: designID, AuthorID: "alice", Text: "Is five enough?"}).Error
}
