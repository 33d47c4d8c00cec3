// This application is built by release_test.go with the code of the release, and
// runs beside the checkout on one database. It may use only the release's public API.
//
//	peer DIALECT DSN
//
// It prints whether it has started, and then answers each line of input with a line.
package main

import (
	"bufio"
	"context"
	"fmt"
	"log/slog"
	"os"
	"strings"

	"github.com/glebarez/sqlite"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/policy"
)

type Memo struct {
	ID    int64
	Title string
}

func main() {
	dialector := sqlite.Open(os.Args[2])
	if os.Args[1] == "postgres" {
		dialector = postgres.Open(os.Args[2])
	}
	guard := gormplugin.NewWithConfig(gormplugin.Config{Logger: slog.New(slog.DiscardHandler)},
		policy.Protect(&Memo{}).InstanceLevel().Rules(policy.Allow(policy.Create).To(policy.Authenticated)))
	db, err := gorm.Open(dialector, &gorm.Config{Logger: logger.Discard})
	if err == nil {
		err = db.Use(guard)
	}
	if fmt.Println(err); err != nil {
		os.Exit(1)
	}
	for input := bufio.NewScanner(os.Stdin); input.Scan(); {
		command, arg, _ := strings.Cut(input.Text(), " ")
		ctx := policy.WithSubject(context.Background(), policy.Subject{ID: arg})
		user, system := db.WithContext(ctx), db.WithContext(policy.AsSystem(context.Background()))
		switch command {
		case "migrate":
			fmt.Println(guard.Migrate(context.Background()))
		case "list":
			var titles []string
			err := user.Model(&Memo{}).Order("title").Pluck("title", &titles).Error
			fmt.Println(titles, err)
		case "can":
			fmt.Println(guard.Can(ctx, policy.Read, &Memo{ID: 1}))
		case "create":
			fmt.Println(user.Create(&Memo{Title: "new"}).Error)
		case "update":
			fmt.Println(user.Model(&Memo{ID: 1}).Update("title", "changed").Error)
		case "delete":
			fmt.Println(user.Delete(&Memo{ID: 1}).Error)
		case "share":
			fmt.Println(acl.AddPermission(user, &Memo{ID: 1}, policy.User("carol"), policy.Read))
		case "export":
			file, err := acl.ExportRules(system)
			fmt.Println(strings.ReplaceAll(string(file), "\n", ""), err)
		case "import":
			_, err := acl.ImportRules(system, strings.NewReader(arg), acl.ImportOptions{Replace: true})
			fmt.Println(err)
		}
	}
}
