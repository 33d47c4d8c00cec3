package admin

import (
	"fmt"
	"net/http"
	"net/url"
	"path"
	"strings"

	"github.com/labstack/echo/v4"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/policy"
)

// Mount adds the page and its JSON API to g, which may have any prefix. db must
// use a guard that has Administrators, and requests must pass [middleware.New].
//
// Only those administrators are let in, in observe mode too, and never an
// anonymous caller. Others get the middleware's 401 or 403. Every route is
// annotated, so [middleware.Routes.CheckStrict] passes.
func Mount(g *echo.Group, db *gorm.DB) error { return MountWithConfig(g, db, Config{}) }

// Config has the options of [MountWithConfig].
type Config struct {
	// Directory lets the page search for users and groups, show their names, and judge a user
	// as their own requests would be. By default the page knows only what rowguard stores.
	Directory acl.Directory

	_ struct{} // so that literals name their fields, and more can be added
}

// MountWithConfig is [Mount] with options.
func MountWithConfig(g *echo.Group, db *gorm.DB, config Config) error {
	if g == nil || db == nil {
		return fmt.Errorf(`%w: admin.Mount needs a group, such as e.Group("/admin"), and the database`, policy.ErrInvalid)
	}
	e, err := engine.Of(db)
	if err != nil {
		return err
	}
	if len(e.Administrators) == 0 {
		return fmt.Errorf(`%w: nobody could open the admin page; set gormplugin.Config.Administrators, for example to policy.Role("admin")`, policy.ErrInvalid)
	}
	s := &site{db: db, engine: e, directory: config.Directory}
	if s.pages, err = parsePages(); err != nil {
		return err
	}

	gate := []echo.MiddlewareFunc{s.pages.secure, middleware.RequirePrincipal(e.Administrators...)}
	enter := s.handler(route{serve: (*visit).enter})
	slash := ""
	if root := g.GET("", enter, gate...); root.Path != "" && !strings.HasSuffix(root.Path, "/") {
		slash = "/"
		g.GET(slash, enter, gate...)
	}
	for _, r := range routes() {
		g.Add(r.method, slash+r.path, s.handler(r), gate...)
	}
	return nil
}

type route struct {
	method, path string
	serve        func(*visit) error
}

// routes keeps all pages in one directory, so that their links can be relative.
func routes() []route {
	const get, post, put, remove = http.MethodGet, http.MethodPost, http.MethodPut, http.MethodDelete
	return []route{
		{get, "entities", (*visit).entitiesPage},
		{get, "rules", (*visit).rulesPage},
		{get, "rule", (*visit).rulePage},
		{post, "rule", (*visit).submitRule},
		{get, "import", (*visit).importPage},
		{post, "import", (*visit).submitImport},
		{get, "groups", (*visit).groupsPage},
		{post, "groups", (*visit).submitMember},
		{get, "rows", (*visit).rowsPage},
		{get, "row", (*visit).rowPage},
		{post, "row", (*visit).submitGrant},
		{get, "grants", (*visit).grantsPage},
		{post, "grants", (*visit).submitGrants},
		{get, "offboard", (*visit).offboardPage},
		{post, "offboard", (*visit).submitOffboard},
		{get, "check", (*visit).checkPage},
		{get, "report", (*visit).reportPage},
		{get, "audit", (*visit).auditPage},
		{get, "observations", (*visit).observationsPage},

		{get, "api/entities", answer(listEntities)},
		{get, "api/rules", answer(listRules)},
		{post, "api/rules", answer(addRule)},
		{put, "api/rules", answer(updateRule)},
		{remove, "api/rules", acknowledge(removeRule)},
		{get, "api/rules/export", (*visit).exportRules},
		{post, "api/rules/preview", answer(previewRules)},
		{post, "api/rules/import", answer(importRules)},
		{post, "api/rules/effect", answer(previewEffect)},
		{get, "api/directory", answer(listDirectory)},
		{get, "api/containers", answer(listContainers)},
		{get, "api/members", answer(listMembers)},
		{post, "api/members", acknowledge(addMember)},
		{remove, "api/members", acknowledge(removeMember)},
		{post, "api/members/bulk", answer(addMembers)},
		{post, "api/offboard", answer(offboardUser)},
		{get, "api/grants", answer(listGrants)},
		{post, "api/grants", acknowledge(addGrant)},
		{remove, "api/grants", acknowledge(removeGrant)},
		{post, "api/grants/bulk", acknowledge(addGrants)},
		{get, "api/holders", answer(listHolders)},
		{post, "api/check", answer(checkAccess)},
		{get, "api/history", answer(listHistory)},
		{get, "api/rights", answer(listRights)},
		{get, "api/rights.csv", (*visit).exportRights},
		{get, "api/audit", answer(listAudit)},
		{get, "api/observations", answer(listObservations)},
	}
}

// site is one mounted page.
type site struct {
	db        *gorm.DB
	engine    *engine.Engine
	pages     *pages
	directory acl.Directory
}

// visit is one request of an administrator.
type visit struct {
	*site
	c       echo.Context
	tx      *gorm.DB // acts as the caller
	session *engine.Session
	catalog *model.Catalog
	actor   string
	api     bool
	// in is the query, or the body of a posted form.
	in url.Values
}

func (s *site) handler(r route) echo.HandlerFunc {
	return func(c echo.Context) error {
		v, err := s.admit(c)
		if err != nil {
			return err
		}
		v.api = strings.HasPrefix(r.path, "api/")
		if err = v.refuseForgery(); err == nil {
			err = v.readInput(bodyLimit(r))
		}
		if err == nil {
			err = r.serve(v)
		}
		if err == nil || c.Response().Committed {
			return err
		}
		return v.fail(err)
	}
}

// admit repeats the routes' annotation, which observe mode relaxes.
func (s *site) admit(c echo.Context) (*visit, error) {
	ctx := c.Request().Context()
	subject, err := policy.SubjectFrom(ctx) // fails for the system
	if err != nil {
		return nil, err
	}
	tx := s.db.Session(&gorm.Session{NewDB: true, Context: ctx})
	session, err := engine.From(tx)
	if err != nil {
		return nil, err
	}
	if !session.Administrator() {
		denial := &policy.Denial{SubjectID: subject.ID, Reason: "only an administrator may use the admin page"}
		s.engine.Report(ctx, denial, c.Request().Method+" "+c.Path(), false)
		return nil, denial
	}
	return &visit{site: s, c: c, tx: acl.WithDirectory(tx, s.directory), session: session, catalog: session.Catalog, actor: subject.ID}, nil
}

// enter leads from the prefix to the first page.
func (v *visit) enter() error {
	return v.c.Redirect(http.StatusSeeOther, path.Join("/", v.c.Request().URL.EscapedPath(), "entities"))
}
