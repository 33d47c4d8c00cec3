// Package middleware connects rowguard to Echo v4. Packages echov5 and nethttp
// do the same for Echo v5 and net/http.
//
// [New] puts the caller and the checker on each request's context, refuses
// anonymous callers, and turns the denials that handlers return into 401, 403
// and 404. Handlers only have to pass that context to GORM:
//
//	e.Use(middleware.New(guard, resolve))
//	e.GET("/documents", func(c echo.Context) error {
//		var docs []Document
//		if err := db.WithContext(c.Request().Context()).Find(&docs).Error; err != nil {
//			return err
//		}
//		return c.JSON(http.StatusOK, docs)
//	})
//
// [Require] and [RequirePrincipal] refuse a request before its handler runs.
// [Track] records the routes, so that some can be [Routes.Public] and all can be
// reported and checked at start-up.
//
// Install New after global logging, recovery, CORS and authentication. Then set
// [Config.AfterAuthentication], so that no handler runs for a caller who is refused.
// Leave it off if a group authenticates later. docs/routes.md has the details.
package middleware
