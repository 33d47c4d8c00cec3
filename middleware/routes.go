package middleware

import (
	"iter"
	"net/http"

	"github.com/labstack/echo/v4"

	"github.com/rowguard/rowguard/internal/httpguard"
	"github.com/rowguard/rowguard/policy"
)

// Routes knows the middleware of an Echo's routes, which Echo itself does not tell.
type Routes struct {
	echo  *echo.Echo
	table httpguard.Table
}

// Track records the routes that are added to e from now on. Call it once, before
// adding any. It uses e.OnAddRouteHandler, and keeps calling one that is already set.
// It also wraps e.HTTPErrorHandler, as [New] describes.
func Track(e *echo.Echo) *Routes {
	r := &Routes{echo: e}
	earlier := e.OnAddRouteHandler
	e.OnAddRouteHandler = func(host string, route echo.Route, handler echo.HandlerFunc, middleware []echo.MiddlewareFunc) {
		r.table.Add(httpguard.RouteKey{Host: host, Method: route.Method, Path: route.Path}, httpguard.Steps(middleware))
		if earlier != nil {
			earlier(host, route, handler, middleware)
		}
	}
	interceptor := newInterceptor()
	interceptor.Install(&e.HTTPErrorHandler)
	e.Pre(func(next echo.HandlerFunc) echo.HandlerFunc {
		return func(c echo.Context) error {
			interceptor.InstallOnce(&e.HTTPErrorHandler) // in case it was set after Track
			c.Set(httpguard.TableKey, &r.table)
			return next(c)
		}
	})
	return r
}

// Public opens a route or a group to anonymous callers. The policy still applies
// to what they read and write, and so do the route's requirements.
func (*Routes) Public() echo.MiddlewareFunc { return annotate(httpguard.Public()) }

// Report returns a table of the routes and their annotations, for people to read.
func (r *Routes) Report() string { return r.listing().Report() }

// Check returns an error that names every mistaken annotation, such as a model
// that is not protected or a parameter that the path lacks, and every route that
// was not tracked. Call it after adding the routes and before serving.
func (r *Routes) Check(checker policy.Checker) error { return r.listing().Check(checker, false) }

// CheckStrict is [Routes.Check] with a route that has no annotation counted as a mistake.
func (r *Routes) CheckStrict(checker policy.Checker) error { return r.listing().Check(checker, true) }

func (r *Routes) listing() httpguard.Listing { return r.table.Listing(allRoutes(r.echo)) }

func routeOf(c echo.Context) httpguard.Route {
	key := httpguard.RouteKey{Method: c.Request().Method, Path: c.Path()}
	if key.Path == "" || c.Get(echo.ContextKeyHeaderAllow) != nil {
		return httpguard.Route{Method: key.Method, Path: key.Path, Unmatched: true}
	}
	if _, ok := c.Echo().Routers()[c.Request().Host]; ok {
		key.Host = c.Request().Host
	}
	table, _ := c.Get(httpguard.TableKey).(*httpguard.Table)
	return table.Route(key, allRoutes(c.Echo()))
}

// unrouted answers as Echo's router does when it has no handler.
func unrouted(c echo.Context) error {
	allow, known := c.Get(echo.ContextKeyHeaderAllow).(string)
	if !known {
		return echo.ErrNotFound
	}
	c.Response().Header().Set(echo.HeaderAllow, allow)
	if c.Request().Method == http.MethodOptions {
		return c.NoContent(http.StatusNoContent)
	}
	return echo.ErrMethodNotAllowed
}

func allRoutes(e *echo.Echo) iter.Seq[httpguard.RouteKey] {
	return func(yield func(httpguard.RouteKey) bool) {
		each := func(host string, router *echo.Router) bool {
			for _, route := range router.Routes() {
				if !yield(httpguard.RouteKey{Host: host, Method: route.Method, Path: route.Path}) {
					return false
				}
			}
			return true
		}
		for host, router := range e.Routers() {
			if !each(host, router) {
				return
			}
		}
		each("", e.Router())
	}
}
