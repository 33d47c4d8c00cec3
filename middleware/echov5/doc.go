// Package echov5 connects rowguard to Echo v5. It has the API and the behaviour
// of package middleware, which is for Echo v4:
//
//	routes := echov5.Track(e)
//	e.Use(echov5.New(guard, resolve))
//	e.GET("/health", health, routes.Public())
//	e.PUT("/documents/:id", edit, echov5.Require(policy.Update, &Document{}, "id"))
//
// docs/routes.md has the details.
package echov5
