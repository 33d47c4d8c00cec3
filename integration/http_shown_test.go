package integration_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/labstack/echo/v4"
	echomw "github.com/labstack/echo/v4/middleware"
	echo5 "github.com/labstack/echo/v5"
	echomw5 "github.com/labstack/echo/v5/middleware"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/middleware/echov5"
	"github.com/rowguard/rowguard/policy"
)

// These tests are about errors that are shown, with c.Error or the
// HTTPErrorHandler, before they return to rowguard's middleware.

// webShows is middleware that shows the handler's error, and then returns it or swallows it.
func webShows(returns bool) webStep {
	return webStep{other: func(c webCall, next func() error) error {
		err := next()
		if err != nil {
			c.show(err)
		}
		if returns {
			return err
		}
		return nil
	}}
}

// wantStatuses checks each outcome of w.edit at path/:id, where anonymous callers are allowed in.
func (w *webWorld) wantStatuses(h http.Handler, path string) {
	w.t.Helper()
	const notFound = `{"message":"Not Found"}` + "\n"
	w.send(h, "", "PUT "+path+"/3", 401, `{"message":"Unauthorized"}`+"\n")
	w.send(h, "bob", "PUT "+path+"/2", 403, `{"message":"Forbidden"}`+"\n")
	w.send(h, "bob", "PUT "+path+"/1", 404, notFound)
	w.send(h, "bob", "PUT "+path+"/99", 404, notFound)
	w.wantTexts("one two three")
	w.send(h, "alice", "PUT "+path+"/1", 200)
	w.wantTexts("edited two three")
	webMust(w.t, w.db.WithContext(policy.AsSystem(w.t.Context())).Model(&WebNote{ID: 1}).Update("text", "one").Error)
}

func TestHTTPShownErrorsGetTheirStatus(t *testing.T) {
	webOn(t, eachEcho, func(t *testing.T, w *webWorld, build webFramework) {
		for _, untracked := range []bool{false, true} {
			cfg := w.config()
			cfg.untracked, cfg.allowAnonymous = untracked, true
			app := build(cfg)
			app.group("/returned", webShows(true))("PUT", "/:id", w.edit)
			app.group("/swallowed", webShows(false))("PUT", "/:id", w.edit)
			app.group("/twice", webShows(true), webShows(true))("PUT", "/:id", w.edit)
			app.group("/annotated", webAnyOf(policy.Everyone), webShows(false))("PUT", "/:id", w.edit)
			app.add("PUT", "/handler/:id", func(c webCall) error {
				return webShows(false).other(c, func() error { return w.edit(c) })
			})
			for _, path := range []string{"/returned", "/swallowed", "/twice", "/annotated", "/handler"} {
				w.wantStatuses(app, path)
			}
			app.add("GET", "/outage", func(webCall) error { return w.db.Exec("SELECT * FROM no_such_table").Error }, webShows(true))
			app.add("GET", "/chosen", func(webCall) error { return app.httpError(409, policy.ErrForbidden) }, webShows(true))
			w.send(app, "bob", "GET /outage", 500)
			w.send(app, "bob", "GET /chosen", 409)

			cfg.after = []webStep{webShows(false)}
			app = build(cfg)
			app.add("PUT", "/global/:id", w.edit)
			w.wantStatuses(app, "/global")
		}
	})
}

func TestHTTPErrorHandlerAnswersAShownErrorOnce(t *testing.T) {
	webOn(t, eachEcho, func(t *testing.T, w *webWorld, build webFramework) {
		cfg := w.config()
		cfg.onRefusal = func(out http.ResponseWriter, status int, _ error) {
			out.WriteHeader(status)
			fmt.Fprint(out, "refused")
		}
		app := build(cfg)
		app.group("/api", webShows(true), webShows(true))("PUT", "/:id", w.edit)
		w.send(app, "", "PUT /api/3", 401, "refused")
		w.send(app, "bob", "PUT /api/2", 403, "refused")
		w.send(app, "bob", "PUT /api/1", 404, "refused")
		w.wantTexts("one two three")
		w.send(app, "alice", "PUT /api/1", 200, "")
	})
}

func TestHTTPAShownLateRefusalStillDropsTheHandlersHeaders(t *testing.T) {
	webTrackedOrNot(t, func(t *testing.T, w *webWorld, app webApp) {
		app.group("/api", webShows(false), webSignIn)("GET", "/notes", func(c webCall) error {
			c.w.Header().Set("Set-Cookie", "secret=1")
			return w.list(c)
		})
		for user, status := range map[string]int{"": 401, "bob": 200} {
			if cookie := w.send(app, user, "GET /api/notes", status).Header().Get("Set-Cookie"); (cookie != "") != (user != "") {
				t.Errorf("%q got the cookie %q", user, cookie)
			}
		}
	})
}

func TestHTTPErrorsFromBeforeTheMiddlewareAreLeftAlone(t *testing.T) {
	webOn(t, eachEcho, func(t *testing.T, w *webWorld, build webFramework) {
		cfg := w.config()
		cfg.before = []webStep{{other: func(_ webCall, next func() error) error { return errors.Join(next(), policy.ErrNotFound) }}}
		app := build(cfg)
		app.add("GET", "/quiet", func(webCall) error { return nil })
		w.send(app, "bob", "GET /quiet", 500)
	})
}

func TestHTTPAResolverMayShowAnError(t *testing.T) {
	webOn(t, eachEcho, func(t *testing.T, w *webWorld, build webFramework) {
		app := build(webConfig{checker: w.guard, resolve: func(c webCall) (policy.Subject, error) {
			c.show(policy.ErrForbidden)
			return policy.Subject{}, nil
		}})
		app.add("GET", "/notes", w.list)
		w.send(app, "", "GET /notes", 500)
		w.wantRan(0)
	})
}

func TestHTTPTheFirstRequestsMayArriveTogether(t *testing.T) {
	webOn(t, eachEcho, func(t *testing.T, w *webWorld, build webFramework) {
		for _, untracked := range []bool{false, true} {
			cfg := w.config()
			cfg.untracked = untracked
			app := build(cfg)
			app.add("GET", "/hidden", func(webCall) error { return policy.ErrNotFound }, webShows(false))
			var requests sync.WaitGroup
			for range 8 {
				requests.Go(func() { w.send(app, "bob", "GET /hidden", 404) })
			}
			requests.Wait()
		}
	})
}

func TestEchosOwnMiddlewareKeepsTheStatuses(t *testing.T) {
	webEchoV4(t, func(t *testing.T, w *webWorld, e *echo.Echo) {
		var logger, requestLogger, dump strings.Builder
		e.Use(middleware.NewWithConfig(middleware.Config{Checker: w.guard, Resolver: webHeaderUser, AllowAnonymous: true}))
		logs := echomw.LoggerWithConfig(echomw.LoggerConfig{Format: "${status} ", Output: &logger})
		timeout := echomw.TimeoutWithConfig(echomw.TimeoutConfig{Timeout: time.Hour})
		for path, list := range map[string][]echo.MiddlewareFunc{
			"/logger": {logs},
			"/request-logger": {echomw.RequestLoggerWithConfig(echomw.RequestLoggerConfig{
				HandleError: true, LogStatus: true,
				LogValuesFunc: func(_ echo.Context, v echomw.RequestLoggerValues) error {
					_, err := fmt.Fprint(&requestLogger, v.Status, " ")
					return err
				},
			})},
			"/dump":            {echomw.BodyDump(func(_ echo.Context, _, body []byte) { dump.Write(body) })},
			"/timeout":         {timeout},
			"/logged-timeout":  {logs, timeout},
			"/context-timeout": {echomw.ContextTimeout(time.Hour)},
			"/recover": {echomw.Recover(), func(next echo.HandlerFunc) echo.HandlerFunc {
				return func(c echo.Context) error {
					if err := next(c); err != nil {
						panic(err)
					}
					return nil
				}
			}},
		} {
			e.Group(path, list...).PUT("/:id", webHandler(w.edit).echo)
			w.wantStatuses(e, path)
		}
		const statuses = "401 403 404 404 200 "
		if logger.String() != statuses+statuses || requestLogger.String() != statuses || strings.Count(dump.String(), "Not Found") != 2 {
			t.Errorf("Logger saw %q, RequestLogger %q and BodyDump %q", &logger, &requestLogger, &dump)
		}
	})
}

func TestEchoV5sRequestLoggerKeepsTheStatuses(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w, e := newWebWorld(t, d, gormplugin.Config{}), echo5.New()
		var logged strings.Builder
		e.Use(echov5.NewWithConfig(echov5.Config{Checker: w.guard, AllowAnonymous: true, Resolver: func(c *echo5.Context) (policy.Subject, error) {
			return policy.Subject{ID: c.Request().Header.Get("X-User")}, nil
		}}))
		e.Use(echomw5.RequestLoggerWithConfig(echomw5.RequestLoggerConfig{
			HandleError: true, LogStatus: true,
			LogValuesFunc: func(_ *echo5.Context, v echomw5.RequestLoggerValues) error {
				_, err := fmt.Fprint(&logged, v.Status, " ")
				return err
			},
		}))
		e.PUT("/notes/:id", func(c *echo5.Context) error { return w.edit(webCall{r: c.Request(), param: c.Param}) })
		if w.wantStatuses(e, "/notes"); logged.String() != "401 403 404 404 200 " {
			t.Errorf("the logger saw %q", &logged)
		}
	})
}

type webOwnContext struct{ echo.Context }

func TestEchoKeepsTheApplicationsContextAndHTTPErrorHandler(t *testing.T) {
	for _, track := range []string{"never", "before the error handler is set", "after it"} {
		t.Run(track, func(t *testing.T) {
			webEchoV4(t, func(t *testing.T, w *webWorld, e *echo.Echo) {
				if strings.HasPrefix(track, "before") {
					middleware.Track(e)
				}
				e.HTTPErrorHandler = func(err error, c echo.Context) {
					if chosen, ok := errors.AsType[*echo.HTTPError](err); ok {
						webMust(t, c.String(chosen.Code, "own page"))
					}
				}
				if strings.HasPrefix(track, "after") {
					middleware.Track(e)
				}
				e.Use(func(next echo.HandlerFunc) echo.HandlerFunc {
					return func(c echo.Context) error { return next(&webOwnContext{c}) }
				}, middleware.New(w.guard, webHeaderUser))
				e.PUT("/notes/:id", func(c echo.Context) error {
					if err := webHandler(w.edit).echo(c.(*webOwnContext)); err != nil {
						c.Error(err)
					}
					return nil
				})
				w.send(e, "bob", "PUT /notes/1", 404, "own page")
				w.send(e, "bob", "PUT /notes/2", 403, "own page")
				w.wantTexts("one two three")
				w.send(e, "alice", "PUT /notes/1", 200)
			})
		})
	}
}

func TestEchoAnErrorHandlerMayShowTheCause(t *testing.T) {
	webEchoV4(t, func(t *testing.T, w *webWorld, e *echo.Echo) {
		e.HTTPErrorHandler = func(err error, c echo.Context) {
			_, _ = io.WriteString(c.Response(), fmt.Sprint(errors.Is(err, policy.ErrForbidden)))
		}
		e.Use(middleware.NewWithConfig(middleware.Config{Checker: w.guard, Resolver: webHeaderUser, ErrorHandler: func(c echo.Context, status int, err error) error {
			c.Response().WriteHeader(status)
			c.Error(err)
			return nil
		}}))
		e.PUT("/notes/:id", webHandler(w.edit).echo)
		w.send(e, "bob", "PUT /notes/2", 403, "true")
	})
}
