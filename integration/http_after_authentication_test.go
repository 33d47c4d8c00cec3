package integration_test

import (
	"log/slog"
	"net/http"
	"strings"
	"testing"

	"github.com/labstack/echo/v4"
	echomw "github.com/labstack/echo/v4/middleware"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/policy"
)

// counted is middleware that counts as a handler in wantRan.
func (w *webWorld) counted() webStep {
	return webStep{other: func(_ webCall, next func() error) error {
		w.ran.Add(1)
		return next()
	}}
}

func (w *webWorld) afterAuthentication() webConfig {
	cfg := w.config()
	cfg.afterAuthentication = true
	return cfg
}

func TestHTTPAfterAuthenticationNothingRunsForARefusedCaller(t *testing.T) {
	webOn(t, eachEcho, func(t *testing.T, w *webWorld, build webFramework) {
		for _, untracked := range []bool{false, true} {
			cfg := w.afterAuthentication()
			cfg.untracked, cfg.after = untracked, []webStep{w.counted()}
			app := build(cfg)
			api := app.group("/api", w.counted())
			api("GET", "/notes", w.list)
			api("OPTIONS", "/notes", w.ok)
			api("PUT", "/notes/:id", w.edit, webRequire(policy.Update, &WebNote{}, "id"))
			for _, user := range []string{"", "expired"} {
				w.send(app, user, "GET /api/notes", 401)
				w.send(app, user, "PUT /api/notes/3", 401)
				w.send(webWithHeaders(app, "Access-Control-Request-Method", "GET"), user, "OPTIONS /api/notes", 401)
			}
			w.wantRan(0)
			w.wantTexts("one two three")
			w.resolved.Store(0)
			w.send(app, "bob", "GET /api/notes", 200, "[2 3]")
			w.wantRan(3)
			if n := w.resolved.Load(); n != 1 {
				t.Errorf("the resolver ran %d times", n)
			}

			cfg.afterAuthentication = false
			app = build(cfg)
			app.group("/api", w.counted())("GET", "/notes", w.list)
			w.send(app, "", "GET /api/notes", 401)
			w.wantRan(3)
		}
	})
}

func TestHTTPAfterAuthenticationKeepsTheRoutersAnswers(t *testing.T) {
	webOn(t, eachEcho, func(t *testing.T, w *webWorld, build webFramework) {
		for _, untracked := range []bool{false, true} {
			cfg := w.afterAuthentication()
			cfg.untracked, cfg.after = untracked, []webStep{w.counted()}
			app := build(cfg)
			app.add("GET", "/notes", w.list)
			app.group("/api", w.counted())("GET", "/notes", w.list)
			for request, status := range map[string]int{"GET /nowhere": 404, "GET /api/nowhere": 404, "DELETE /notes": 405, "OPTIONS /notes": 204} {
				routers := w.send(app, "alice", request, status)
				w.ran.Store(0)
				for _, user := range []string{"", "expired"} {
					if allow := w.send(app, user, request, status, routers.Body.String()).Header().Get("Allow"); allow != routers.Header().Get("Allow") {
						t.Errorf("%s: Allow is %q", request, allow)
					}
				}
				w.wantRan(0)
			}
		}
	})
}

func TestHTTPAfterAuthenticationAdmitsWhomTheApplicationAdmits(t *testing.T) {
	webOn(t, eachEcho, func(t *testing.T, w *webWorld, build webFramework) {
		cfg := w.afterAuthentication()
		app := build(cfg)
		open := app.group("/open", webPublic)
		open("GET", "/notes", w.list)
		open("GET", "/health", w.ok)
		open("GET", "/notes/:id", w.ok, webRequire(policy.Read, &WebNote{}, "id"))
		w.send(app, "", "GET /open/notes", 200, "[3]")
		w.send(app, "bob", "GET /open/notes", 200, "[2 3]")
		w.send(app, "expired", "GET /open/notes", 401)
		w.send(app, "expired", "GET /open/health", 200)
		w.send(app, "", "GET /open/notes/3", 200)
		w.send(app, "", "GET /open/notes/2", 404)
		w.wantRan(5)

		cfg.allowAnonymous = true
		app = build(cfg)
		app.add("GET", "/notes", w.list, w.counted())
		app.add("GET", "/members", w.ok, webAnyOf(policy.Authenticated))
		w.send(app, "expired", "GET /notes", 401)
		w.send(app, "", "GET /members", 401)
		w.wantRan(0)
		w.send(app, "", "GET /notes", 200, "[3]")
	})
}

func TestHTTPAfterAuthenticationOnlyLogsInObserveMode(t *testing.T) {
	eachEcho(t, func(t *testing.T, build webFramework) {
		testdb.Each(t, func(t *testing.T, d testdb.Database) {
			var log strings.Builder
			w := newWebWorld(t, d, gormplugin.Config{Observe: true, Logger: slog.New(slog.NewTextHandler(&log, nil))})
			app := build(w.afterAuthentication())
			app.group("/api", w.counted())("GET", "/ok", w.ok)
			w.send(app, "", "GET /api/ok", 200, "ok")
			w.send(app, "expired", "GET /api/ok", 200, "ok")
			if !strings.Contains(log.String(), "GET /api/ok") {
				t.Errorf("the log does not name the route:\n%s", &log)
			}
		})
	})
}

func TestEchoAfterAuthenticationLetsCORSAnswerAPreflight(t *testing.T) {
	for _, place := range []string{"before", "after", "group"} {
		t.Run(place, func(t *testing.T) {
			webEchoV4(t, func(t *testing.T, w *webWorld, e *echo.Echo) {
				gate := middleware.NewWithConfig(middleware.Config{Checker: w.guard, Resolver: webHeaderUser, AfterAuthentication: true})
				api := e.Group("/api")
				switch place {
				case "before":
					e.Use(echomw.CORS(), gate)
				case "after":
					e.Use(gate, echomw.CORS())
				default:
					e.Use(gate)
					api.Use(echomw.CORS())
				}
				api.GET("/notes", webHandler(w.list).echo)
				browser := webWithHeaders(e, "Origin", "http://localhost", "Access-Control-Request-Method", http.MethodGet)
				if w.send(browser, "", "OPTIONS /api/notes", 204).Header().Get("Access-Control-Allow-Origin") == "" {
					t.Error("the preflight has no CORS header")
				}
				w.send(browser, "", "GET /api/notes", 401)
				w.wantRan(0)
				w.send(browser, "bob", "GET /api/notes", 200, "[2 3]")
			})
		})
	}
}

func TestEchoAfterAuthenticationRunsOnlyAPublicFallback(t *testing.T) {
	webEchoV4(t, func(t *testing.T, w *webWorld, e *echo.Echo) {
		routes := middleware.Track(e)
		e.Use(middleware.NewWithConfig(middleware.Config{Checker: w.guard, Resolver: webHeaderUser, AfterAuthentication: true}))
		e.RouteNotFound("/private/*", webHandler(w.ok).echo)
		e.RouteNotFound("/app/*", webHandler(w.ok).echo, routes.Public())
		w.send(e, "", "GET /private/page", 404)
		w.wantRan(0)
		w.send(webWithHeaders(e, "Access-Control-Request-Method", http.MethodGet), "", "OPTIONS /private/page", 401)
		w.send(e, "bob", "GET /private/page", 200, "ok")
		w.send(e, "", "GET /app/page", 200, "ok")
	})
}
