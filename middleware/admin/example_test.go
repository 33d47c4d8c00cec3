package admin_test

import (
	"context"
	"fmt"
	"log"
	"net/http/httptest"
	"strings"

	"github.com/glebarez/sqlite"
	"github.com/labstack/echo/v4"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/middleware/admin"
	"github.com/rowguard/rowguard/policy"
)

func ExampleMount() {
	type Invoice struct {
		ID     int64
		Status string
	}
	guard := gormplugin.NewWithConfig(
		gormplugin.Config{Administrators: []policy.Principal{policy.User("erin")}},
		policy.Protect(&Invoice{}),
	)
	db, err := gorm.Open(sqlite.Open(":memory:"))
	check(err)
	pool, err := db.DB()
	check(err)
	defer pool.Close()
	pool.SetMaxOpenConns(1) // each connection would have its own memory
	check(db.Use(guard))
	system := policy.AsSystem(context.Background())
	check(db.WithContext(system).AutoMigrate(&Invoice{}))
	check(guard.Migrate(system))

	e := echo.New()
	e.Use(middleware.New(guard, func(c echo.Context) (policy.Subject, error) {
		return policy.Subject{ID: c.Request().Header.Get("X-User")}, nil // stands in for authentication
	}))
	check(admin.Mount(e.Group("/admin"), db))

	// The page is at /admin. A program uses the API:
	for _, user := range []string{"bob", "erin"} {
		r := httptest.NewRequest("POST", "/admin/api/rules", strings.NewReader(
			`{"entity": "Invoice", "rule": {"name": "audit", "permissions": ["read"], "principals": ["authenticated"]}}`))
		r.Header.Set("Content-Type", "application/json")
		r.Header.Set("X-User", user)
		w := httptest.NewRecorder()
		e.ServeHTTP(w, r)
		fmt.Print(w.Code, " ", w.Body)
	}
	// Output:
	// 403 {"message":"Forbidden"}
	// 200 {"id":1,"entity":"invoices","version":1,"rule":{"name":"audit","permissions":["read"],"principals":["authenticated"]}}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
