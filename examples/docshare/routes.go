package main

import (
	"errors"
	"log/slog"
	"net/http"

	"github.com/labstack/echo/v4"
	echomw "github.com/labstack/echo/v4/middleware"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/policy"
)

func newRouter(db *gorm.DB, guard policy.Checker, key signingKey) (*echo.Echo, error) {
	e := echo.New()
	e.HTTPErrorHandler = logFailures
	routes := middleware.Track(e)
	e.Use(echomw.Recover(), key.authenticate())
	e.Use(middleware.NewWithConfig(middleware.Config{Checker: guard, Resolver: resolve, AfterAuthentication: true}))

	e.GET("/health", func(c echo.Context) error { return c.NoContent(http.StatusNoContent) }, routes.Public())

	a := api{db}
	g := e.Group("", echomw.BodyLimit("1M"), middleware.RequirePrincipal(policy.Authenticated))

	g.GET("/organisations", list[Organisation](a))
	g.POST("/organisations", a.createOrganisation, middleware.Require(policy.Create, &Organisation{}))
	g.POST("/organisations/:id/projects", a.createProject, middleware.Require(policy.Create, &Organisation{}, "id"))

	g.GET("/projects", list[Project](a))
	g.POST("/projects/:id/folders", a.createFolder, middleware.Require(policy.Create, &Project{}, "id"))

	g.GET("/folders", list[Folder](a))
	g.POST("/folders/:id/folders", a.createSubfolder, middleware.Require(policy.Create, &Folder{}, "id"))
	g.POST("/folders/:id/documents", a.createDocument, middleware.Require(policy.Create, &Folder{}, "id"))

	g.GET("/documents", a.listDocuments)
	g.GET("/documents/:id", a.getDocument, middleware.Require(policy.Read, &Document{}, "id"))
	g.PUT("/documents/:id", a.editDocument, middleware.Require(policy.Update, &Document{}, "id"))
	g.DELETE("/documents/:id", remove[Document](a), middleware.Require(policy.Delete, &Document{}, "id"))

	g.GET("/documents/:id/comments", a.listComments, middleware.Require(policy.Read, &Document{}, "id"))
	g.POST("/documents/:id/comments", a.createComment, middleware.Require(policy.Read, &Document{}, "id"))
	g.PUT("/comments/:id", a.editComment, middleware.Require(policy.Update, &Comment{}, "id"))
	g.DELETE("/comments/:id", remove[Comment](a), middleware.Require(policy.Delete, &Comment{}, "id"))

	addSharing[Organisation](a, g, "/organisations/:id/shares")
	addSharing[Project](a, g, "/projects/:id/shares")
	addSharing[Folder](a, g, "/folders/:id/shares")
	addSharing[Document](a, g, "/documents/:id/shares")

	if err := mountAdmin(e, routes, db, key); err != nil {
		return nil, err
	}
	return e, routes.CheckStrict(guard)
}

func addSharing[T any](a api, g *echo.Group, path string) {
	owners := middleware.Require(policy.Owner, new(T), "id")
	g.GET(path, listShares[T](a), owners)
	g.POST(path, share[T](a), owners)
	g.DELETE(path, unshare[T](a), owners)
}

// logFailures logs the errors that Echo would show as a bare 500.
func logFailures(err error, c echo.Context) {
	if _, chosen := errors.AsType[*echo.HTTPError](err); !chosen {
		slog.Error("request failed", "route", c.Request().Method+" "+c.Path(), "error", err)
	}
	c.Echo().DefaultHTTPErrorHandler(err, c)
}
