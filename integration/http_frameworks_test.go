package integration_test

import (
	"net/http"
	"regexp"
	"testing"

	echo4 "github.com/labstack/echo/v4"
	echo5 "github.com/labstack/echo/v5"

	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/middleware/echov5"
	"github.com/rowguard/rowguard/middleware/nethttp"
	"github.com/rowguard/rowguard/policy"
)

// This file puts the three frameworks behind one face, so that each HTTP test runs on all.

// webCall is a request as a handler, a middleware or a resolver sees it.
type webCall struct {
	w     http.ResponseWriter
	r     *http.Request
	param func(name string) string
	get   func(key string) any        // Echo only
	set   func(key string, value any) // Echo only
	show  func(err error)             // Echo only: calls the HTTPErrorHandler
}

type webHandler func(c webCall) error

// webStep is one middleware of a route. Set one of public, permission, anyOf and other.
type webStep struct {
	public     bool
	permission policy.Permission
	model      any
	params     []string
	anyOf      []policy.Principal
	other      func(c webCall, next func() error) error // Echo only
}

type webConfig struct {
	checker             policy.Checker
	resolve             func(c webCall) (policy.Subject, error)
	skip                func(c webCall) bool
	allowAnonymous      bool
	untracked           bool      // Echo only
	afterAuthentication bool      // Echo only
	before, after       []webStep // Echo only: global middleware around New
	withoutNew          bool
	// onRefusal replaces the default error handler, and writes the response.
	onRefusal func(w http.ResponseWriter, status int, err error)
}

type webRoutes interface {
	Report() string
	Check(policy.Checker) error
	CheckStrict(policy.Checker) error
}

type webAdd func(method, path string, h webHandler, steps ...webStep)

type webApp struct {
	http.Handler
	webRoutes
	add       webAdd
	group     func(prefix string, steps ...webStep) webAdd // Echo only
	httpError func(status int, cause error) error
}

type webFramework func(webConfig) webApp

func eachEcho(t *testing.T, test func(t *testing.T, build webFramework)) {
	t.Run("echo4", func(t *testing.T) { test(t, webEcho4) })
	t.Run("echo5", func(t *testing.T) { test(t, webEcho5) })
}

func eachFramework(t *testing.T, test func(t *testing.T, build webFramework)) {
	eachEcho(t, test)
	t.Run("nethttp", func(t *testing.T) { test(t, webNetHTTP) })
}

func webEcho4(cfg webConfig) webApp {
	call := func(c echo4.Context) webCall {
		return webCall{c.Response(), c.Request(), c.Param, c.Get, c.Set, c.Error}
	}
	e := echo4.New()
	var routes *middleware.Routes
	if !cfg.untracked {
		routes = middleware.Track(e)
	}
	config := middleware.Config{
		Checker:             cfg.checker,
		Resolver:            func(c echo4.Context) (policy.Subject, error) { return cfg.resolve(call(c)) },
		Skipper:             func(c echo4.Context) bool { return cfg.skip != nil && cfg.skip(call(c)) },
		AllowAnonymous:      cfg.allowAnonymous,
		AfterAuthentication: cfg.afterAuthentication,
	}
	if cfg.onRefusal != nil {
		config.ErrorHandler = func(c echo4.Context, status int, err error) error {
			cfg.onRefusal(c.Response(), status, err)
			return err
		}
	}
	convert := func(steps []webStep) (list []echo4.MiddlewareFunc) {
		for _, s := range steps {
			switch {
			case s.public:
				list = append(list, routes.Public())
			case s.model != nil:
				list = append(list, middleware.Require(s.permission, s.model, s.params...))
			case s.other == nil:
				list = append(list, middleware.RequirePrincipal(s.anyOf...))
			default:
				list = append(list, func(next echo4.HandlerFunc) echo4.HandlerFunc {
					return func(c echo4.Context) error { return s.other(call(c), func() error { return next(c) }) }
				})
			}
		}
		return list
	}
	e.Use(convert(cfg.before)...)
	if !cfg.withoutNew {
		e.Use(middleware.NewWithConfig(config))
	}
	e.Use(convert(cfg.after)...)
	group := func(prefix string, steps ...webStep) webAdd {
		g := e.Group(prefix, convert(steps)...)
		return func(method, path string, h webHandler, steps ...webStep) {
			g.Add(method, path, func(c echo4.Context) error { return h(call(c)) }, convert(steps)...)
		}
	}
	return webApp{e, routes, group(""), group, func(status int, cause error) error {
		return echo4.NewHTTPError(status).SetInternal(cause)
	}}
}

func webEcho5(cfg webConfig) webApp {
	call := func(c *echo5.Context) webCall {
		return webCall{c.Response(), c.Request(), c.Param, c.Get, c.Set, func(err error) { c.Echo().HTTPErrorHandler(c, err) }}
	}
	e := echo5.New()
	var routes *echov5.Routes
	if !cfg.untracked {
		routes = echov5.Track(e)
	}
	config := echov5.Config{
		Checker:             cfg.checker,
		Resolver:            func(c *echo5.Context) (policy.Subject, error) { return cfg.resolve(call(c)) },
		Skipper:             func(c *echo5.Context) bool { return cfg.skip != nil && cfg.skip(call(c)) },
		AllowAnonymous:      cfg.allowAnonymous,
		AfterAuthentication: cfg.afterAuthentication,
	}
	if cfg.onRefusal != nil {
		config.ErrorHandler = func(c *echo5.Context, status int, err error) error {
			cfg.onRefusal(c.Response(), status, err)
			return err
		}
	}
	convert := func(steps []webStep) (list []echo5.MiddlewareFunc) {
		for _, s := range steps {
			switch {
			case s.public:
				list = append(list, routes.Public())
			case s.model != nil:
				list = append(list, echov5.Require(s.permission, s.model, s.params...))
			case s.other == nil:
				list = append(list, echov5.RequirePrincipal(s.anyOf...))
			default:
				list = append(list, func(next echo5.HandlerFunc) echo5.HandlerFunc {
					return func(c *echo5.Context) error { return s.other(call(c), func() error { return next(c) }) }
				})
			}
		}
		return list
	}
	e.Use(convert(cfg.before)...)
	if !cfg.withoutNew {
		e.Use(echov5.NewWithConfig(config))
	}
	e.Use(convert(cfg.after)...)
	group := func(prefix string, steps ...webStep) webAdd {
		g := e.Group(prefix, convert(steps)...)
		return func(method, path string, h webHandler, steps ...webStep) {
			g.Add(method, path, func(c *echo5.Context) error { return h(call(c)) }, convert(steps)...)
		}
	}
	return webApp{e, routes, group(""), group, func(status int, cause error) error {
		return echo5.NewHTTPError(status, "").Wrap(cause)
	}}
}

type webStatusError struct {
	status int
	cause  error
}

func (e webStatusError) Error() string   { return http.StatusText(e.status) }
func (e webStatusError) StatusCode() int { return e.status }
func (e webStatusError) Unwrap() error   { return e.cause }

func webNetHTTP(cfg webConfig) webApp {
	call := func(w http.ResponseWriter, r *http.Request) webCall { return webCall{w: w, r: r, param: r.PathValue} }
	mux := new(nethttp.ServeMux)
	app := webApp{Handler: mux, webRoutes: mux}
	config := nethttp.Config{
		Checker:        cfg.checker,
		Resolver:       func(r *http.Request) (policy.Subject, error) { return cfg.resolve(call(nil, r)) },
		Skipper:        func(r *http.Request) bool { return cfg.skip != nil && cfg.skip(call(nil, r)) },
		AllowAnonymous: cfg.allowAnonymous,
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, status int, err error) {
			if cfg.onRefusal != nil {
				cfg.onRefusal(w, status, err)
				return
			}
			http.Error(w, http.StatusText(status), status) // the default, less its logging
		},
	}
	if !cfg.withoutNew {
		app.Handler = nethttp.NewWithConfig(config)(mux)
	}
	app.httpError = func(status int, cause error) error { return webStatusError{status, cause} }
	app.add = func(method, path string, h webHandler, steps ...webStep) {
		var handler http.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			nethttp.Error(w, r, h(call(w, r)))
		})
		for i := len(steps) - 1; i >= 0; i-- {
			switch s := steps[i]; {
			case s.public:
				handler = nethttp.Public(handler)
			case s.model != nil:
				handler = nethttp.Require(s.permission, s.model, s.params...)(handler)
			default:
				handler = nethttp.RequirePrincipal(s.anyOf...)(handler)
			}
		}
		mux.Handle(method+" "+regexp.MustCompile(`:(\w+)`).ReplaceAllString(path, "{$1}"), handler)
	}
	return app
}
