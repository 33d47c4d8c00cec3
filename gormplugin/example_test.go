package gormplugin_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/glebarez/sqlite"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/policy"
)

type Note struct {
	ID     int
	Text   string
	Public bool
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}

// open returns a database in which alice has a private and a public note, and bob one of his own.
func open() (*gorm.DB, *gormplugin.Guard) {
	db, err := gorm.Open(sqlite.Open(":memory:"), &gorm.Config{Logger: logger.Discard})
	must(err)
	pool, err := db.DB()
	must(err)
	pool.SetMaxOpenConns(1) // each connection would have a database of its own
	must(db.AutoMigrate(&Note{}))

	guard := gormplugin.New(policy.Protect(&Note{}).InstanceLevel().Rules(
		policy.Allow(policy.Create).To(policy.Authenticated),
		policy.Allow(policy.Read).To(policy.Everyone).When(policy.Eq("Public", true)),
	))
	must(db.Use(guard))
	must(guard.Migrate(context.Background()))

	must(db.WithContext(as("alice")).Create([]Note{{Text: "diary"}, {Text: "news", Public: true}}).Error)
	must(db.WithContext(as("bob")).Create(&Note{Text: "shopping"}).Error)
	return db, guard
}

func as(user string) context.Context {
	return policy.WithSubject(context.Background(), policy.Subject{ID: user})
}

func Example() {
	db, _ := open()
	bob := db.WithContext(as("bob"))

	var notes []Note
	must(bob.Order("id").Find(&notes).Error)
	fmt.Println(notes)

	err := bob.Delete(&notes[0]).Error
	fmt.Println(errors.Is(err, policy.ErrForbidden))
	// Output:
	// [{2 news true} {3 shopping false}]
	// true
}

func ExamplePermitted() {
	db, _ := open()

	var editable []Note
	must(db.WithContext(as("bob")).Scopes(gormplugin.Permitted(policy.Update)).Find(&editable).Error)
	fmt.Println(editable)
	// Output: [{3 shopping false}]
}

func ExampleGuard_Permissions() {
	_, guard := open()

	held, err := guard.Permissions(as("bob"), []Note{{ID: 1}, {ID: 2}, {ID: 3}})
	must(err)
	for _, permissions := range held {
		fmt.Println(permissions)
	}
	// Output:
	// []
	// [read]
	// [create read update delete fullcontrol owner]
}
