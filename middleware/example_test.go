package middleware_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/glebarez/sqlite"
	"github.com/labstack/echo/v4"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/policy"
)

type Document struct {
	ID     int
	Author string
}

// openDatabase has one document by alice and one by bob, which only their authors may use.
func openDatabase(name string) (*gorm.DB, policy.Checker) {
	must := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	db, err := gorm.Open(sqlite.Open("file:/" + name + "?vfs=memdb"))
	must(err)
	must(db.AutoMigrate(&Document{}))
	must(db.Save([]Document{{1, "alice"}, {2, "bob"}}).Error)
	guard := gormplugin.New(policy.Protect(&Document{}).Rules(
		policy.Allow(policy.Update).To(policy.Authenticated).When(policy.Eq("Author", policy.CurrentUser)),
	))
	must(db.Use(guard))
	must(guard.Migrate(context.Background()))
	return db, guard
}

func Example() {
	db, guard := openDatabase("example")

	e := echo.New()
	routes := middleware.Track(e)
	e.Use(middleware.NewWithConfig(middleware.Config{
		Checker:             guard,
		AfterAuthentication: true,
		Resolver: func(c echo.Context) (policy.Subject, error) {
			return policy.Subject{ID: c.QueryParam("user")}, nil // a real resolver reads verified credentials
		},
	}))
	ok := func(c echo.Context) error { return c.JSON(http.StatusOK, "ok") }
	e.GET("/health", ok, routes.Public())
	e.GET("/audit", ok, middleware.RequirePrincipal(policy.Role("auditor")))
	e.GET("/documents/:id", ok, middleware.Require(policy.Read, &Document{}, "id"))
	e.GET("/documents", func(c echo.Context) error {
		var docs []Document
		if err := db.WithContext(c.Request().Context()).Find(&docs).Error; err != nil {
			return err
		}
		return c.JSON(http.StatusOK, docs)
	})

	for _, target := range []string{"/health", "/documents", "/documents?user=bob", "/documents/1?user=bob", "/audit?user=bob"} {
		w := httptest.NewRecorder()
		e.ServeHTTP(w, httptest.NewRequest("GET", target, nil))
		fmt.Printf("%s %d %s", target, w.Code, w.Body)
	}
	// Output:
	// /health 200 "ok"
	// /documents 401 {"message":"Unauthorized"}
	// /documents?user=bob 200 [{"ID":2,"Author":"bob"}]
	// /documents/1?user=bob 404 {"message":"Not Found"}
	// /audit?user=bob 403 {"message":"Forbidden"}
}

func ExampleTrack() {
	_, guard := openDatabase("track")

	e := echo.New()
	routes := middleware.Track(e)
	ok := func(c echo.Context) error { return c.NoContent(http.StatusOK) }
	e.GET("/health", ok, routes.Public())
	e.GET("/documents", ok)
	e.PUT("/documents/:id", ok, middleware.Require(policy.Update, &Document{}, "id"))

	fmt.Print(routes.Report())
	fmt.Println(routes.CheckStrict(guard))
	// Output:
	// GET  /documents      (no annotation)
	// PUT  /documents/:id  update on Document(id)
	// GET  /health         public
	// GET /documents: rowguard: invalid: the route has no annotation; add Require, RequirePrincipal or Public
}
