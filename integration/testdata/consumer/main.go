// This application is built in a module of its own, against the library as published.
package main

import (
	"context"
	"fmt"
	"log"
	"net/http/httptest"

	"github.com/glebarez/sqlite"
	"github.com/labstack/echo/v4"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/policy"
)

type Note struct {
	ID   int
	Text string
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	db, err := gorm.Open(sqlite.Open("app.db"))
	must(err)
	must(db.AutoMigrate(&Note{}))
	guard := gormplugin.New(policy.Protect(&Note{}).InstanceLevel().Rules(policy.Allow(policy.Create).To(policy.Authenticated)))
	must(db.Use(guard))
	must(guard.Migrate(context.Background()))

	alice := db.WithContext(policy.WithSubject(context.Background(), policy.Subject{ID: "alice"}))
	notes := []Note{{Text: "private"}, {Text: "shared"}}
	must(alice.Create(&notes).Error)
	must(acl.AddPermission(alice, &notes[1], policy.User("bob"), policy.Read))

	e := echo.New()
	e.Use(middleware.New(guard, func(c echo.Context) (policy.Subject, error) {
		return policy.Subject{ID: c.QueryParam("user")}, nil
	}))
	e.GET("/notes", func(c echo.Context) error {
		var texts []string
		if err := db.WithContext(c.Request().Context()).Model(&Note{}).Order("id").Pluck("text", &texts).Error; err != nil {
			return err
		}
		return c.JSON(200, texts)
	})
	for _, user := range []string{"alice", "bob", ""} {
		w := httptest.NewRecorder()
		e.ServeHTTP(w, httptest.NewRequest("GET", "/notes?user="+user, nil))
		fmt.Printf("%s %d %s", user, w.Code, w.Body)
	}
}
