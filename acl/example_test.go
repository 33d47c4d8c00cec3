package acl_test

import (
	"context"
	"fmt"
	"log"
	"strings"

	"github.com/glebarez/sqlite"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/policy"
)

type Report struct {
	ID        int64
	Status    string
	CreatedBy string
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// open returns handles for the system and for alice, on a new database in memory.
func open() (system, alice *gorm.DB) {
	db, err := gorm.Open(sqlite.Open(":memory:"))
	check(err)
	pool, err := db.DB()
	check(err)
	pool.SetMaxOpenConns(1)
	guard := gormplugin.New(policy.Protect(&Report{}).InstanceLevel().Rules(policy.Allow(policy.Create).To(policy.Authenticated)))
	ctx := context.Background()
	check(db.AutoMigrate(&Report{}))
	check(db.Use(guard))
	check(guard.Migrate(ctx))
	return db.WithContext(policy.AsSystem(ctx)), db.WithContext(policy.WithSubject(ctx, policy.Subject{ID: "alice"}))
}

func Example() {
	_, tx := open()
	var report Report
	check(tx.Create(&report).Error) // alice becomes its owner

	check(acl.AddPermission(tx, &report, policy.User("bob"), policy.Update))
	fmt.Println(acl.Principals(tx, &report, policy.Read))
	check(acl.RemovePermission(tx, &report, policy.User("bob"), policy.Update))
	fmt.Println(acl.Principals(tx, &report, policy.Read))
	// Output:
	// [user:alice user:bob] <nil>
	// [user:alice] <nil>
}

func ExampleExplain() {
	system, tx := open()
	var report Report
	check(tx.Create(&report).Error)
	check(acl.AddPermission(tx, &report, policy.Group("eng"), policy.Update))
	check(acl.AddMember(system, policy.Group("eng"), policy.User("bob")))

	why, err := acl.Explain(tx, policy.Subject{ID: "bob"}, policy.Read, &report)
	check(err)
	fmt.Println(why)
	// Output:
	// yes: read on reports(1)
	//   yes: grant of update to group:eng (user:bob in group:eng)
}

func ExampleBackfillOwners() {
	system, _ := open()
	check(system.Create([]Report{{CreatedBy: "alice"}, {CreatedBy: "bob"}, {}}).Error)

	done, err := acl.BackfillOwners(system, &Report{}, "CreatedBy", acl.BackfillOptions{})
	check(err)
	fmt.Println(done.Granted, "given an owner,", done.Ownerless, "left without")
	// Output: 2 given an owner, 1 left without
}

func ExampleImportRules() {
	system, _ := open()
	const file = `{"format": 1, "rules": [{
		"entity": "reports", "name": "audit", "permissions": ["read"], "principals": ["role:auditor"],
		"conditions": [{"field": "Status", "op": "eq", "values": ["final"]}]
	}]}`

	preview, err := acl.ImportRules(system, strings.NewReader(file), acl.ImportOptions{Preview: true})
	check(err)
	for _, c := range preview.Changes {
		fmt.Println(c.Action, c.Entity, c.Name)
	}
	_, err = acl.ImportRules(system, strings.NewReader(file), acl.ImportOptions{Revision: preview.Revision})
	check(err)
	// Output: rule.added reports audit
}
