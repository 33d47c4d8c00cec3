package main

import (
	"github.com/labstack/echo/v4"
	echomw "github.com/labstack/echo/v4/middleware"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/policy"
)

// newRouter annotates no route: every caller must be signed in, and the policy judges each statement.
func newRouter(db *gorm.DB, guard policy.Checker, key signingKey) (*echo.Echo, error) {
	e := echo.New()
	routes := middleware.Track(e)
	e.Use(echomw.Recover(), echomw.BodyLimit("1M"))
	e.Use(middleware.NewWithConfig(middleware.Config{Checker: guard, Resolver: key.resolver(db), AfterAuthentication: true}))
	e.Use(presentLink)

	a := api{db}
	e.GET("/organisations", list[Organisation](a))
	e.GET("/users", list[User](a))
	e.GET("/users/:id", show[User](a))
	e.PATCH("/users/:id", edit[User](a))

	e.GET("/teams", list[Team](a))
	e.POST("/teams", a.foundTeam)

	e.GET("/members", list[Member](a))
	e.POST("/members", create[Member](a))
	e.PATCH("/teams/:team_id/members/:user_id", edit[Member](a))
	e.DELETE("/teams/:team_id/members/:user_id", remove[Member](a))

	e.GET("/invitations", list[Invitation](a))
	e.POST("/invitations", a.invite)
	e.DELETE("/invitations/:id", remove[Invitation](a))

	e.POST("/blocks", create[Block](a))
	e.DELETE("/teams/:team_id/blocks/:user_id", remove[Block](a))

	e.GET("/reports", list[Report](a))
	e.POST("/reports", create[Report](a))
	e.GET("/reports/:id", show[Report](a))
	e.PATCH("/reports/:id", edit[Report](a))
	e.DELETE("/reports/:id", remove[Report](a))
	e.POST("/reports/:id/link", a.renewLink)

	return e, routes.Check(guard)
}

// presentLink hands the token of a share link to the policy, as the attribute "link".
func presentLink(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		ctx := policy.WithAttr(c.Request().Context(), "link", c.QueryParam("link"))
		c.SetRequest(c.Request().WithContext(ctx))
		return next(c)
	}
}
