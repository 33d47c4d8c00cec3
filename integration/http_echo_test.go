package integration_test

import (
	"compress/gzip"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"
	echojwt "github.com/labstack/echo-jwt/v4"
	"github.com/labstack/echo/v4"
	echomw "github.com/labstack/echo/v4/middleware"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/policy"
)

func webEchoV4(t *testing.T, test func(t *testing.T, w *webWorld, e *echo.Echo)) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		e := echo.New()
		e.Logger.SetOutput(io.Discard)
		test(t, newWebWorld(t, d, gormplugin.Config{}), e)
	})
}

func (h webHandler) echo(c echo.Context) error {
	return h(webCall{w: c.Response(), r: c.Request(), param: c.Param})
}

func webHeaderUser(c echo.Context) (policy.Subject, error) {
	return policy.Subject{ID: c.Request().Header.Get("X-User")}, nil
}

// webWithHeaders adds name and value pairs to each request.
func webWithHeaders(h http.Handler, pairs ...string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for i := 0; i < len(pairs); i += 2 {
			r.Header.Set(pairs[i], pairs[i+1])
		}
		h.ServeHTTP(w, r)
	})
}

func TestEchoJWTOnAGroupIdentifiesTheCaller(t *testing.T) {
	webEchoV4(t, func(t *testing.T, w *webWorld, e *echo.Echo) {
		e.Use(middleware.New(w.guard, func(c echo.Context) (policy.Subject, error) {
			id, err := c.Get("user").(*jwt.Token).Claims.GetSubject()
			return policy.Subject{ID: id}, err
		}))
		api := e.Group("/api", echojwt.JWT([]byte("right")))
		api.GET("/notes", webHandler(w.list).echo)
		api.PUT("/notes/:id", webHandler(w.edit).echo, middleware.Require(policy.Update, &WebNote{}, "id"))
		as := func(user, key string) http.Handler {
			token, err := jwt.NewWithClaims(jwt.SigningMethodHS256, jwt.RegisteredClaims{Subject: user}).SignedString([]byte(key))
			webMust(t, err)
			return webWithHeaders(e, "Authorization", "Bearer "+token)
		}
		w.send(e, "", "GET /api/notes", 401)
		w.send(as("alice", "wrong"), "", "GET /api/notes", 401)
		w.send(as("bob", "right"), "", "PUT /api/notes/1", 404)
		w.send(as("bob", "right"), "", "PUT /api/notes/2", 403)
		w.wantRan(0)
		w.wantTexts("one two three")
		w.send(as("bob", "right"), "", "GET /api/notes", 200, "[2 3]")
		w.send(as("alice", "right"), "", "PUT /api/notes/2", 200)
		w.wantTexts("one edited three")
	})
}

func TestEchoCORSWorksAfterTheMiddleware(t *testing.T) {
	for _, place := range []string{"global", "group"} {
		t.Run(place, func(t *testing.T) {
			webEchoV4(t, func(t *testing.T, w *webWorld, e *echo.Echo) {
				e.Use(middleware.New(w.guard, webHeaderUser))
				api := e.Group("/api")
				browser := webWithHeaders(e, "Origin", "http://localhost", "Access-Control-Request-Method", "GET")
				requests := map[string]int{"OPTIONS /api/notes": 204}
				if place == "global" {
					e.Use(echomw.CORS())
				} else {
					api.Use(echomw.CORS())
					requests["OPTIONS /api/any"], requests["GET /api/notes"] = 204, 401
				}
				api.GET("/notes", webHandler(w.list).echo)
				api.Any("/any", webHandler(w.ok).echo)
				for request, status := range requests {
					if w.send(browser, "", request, status).Header().Get("Access-Control-Allow-Origin") == "" {
						t.Errorf("%s has no CORS header", request)
					}
				}
			})
		})
	}
}

func TestEchoLateRefusalSurvivesGzipAndPanics(t *testing.T) {
	webEchoV4(t, func(t *testing.T, w *webWorld, e *echo.Echo) {
		e.Use(echomw.Recover(), middleware.New(w.guard, webHeaderUser))
		api := e.Group("/api", echomw.Gzip())
		api.GET("/ok", webHandler(w.ok).echo)
		api.GET("/panic", func(c echo.Context) error {
			_ = c.String(200, "secret")
			panic("bug")
		})
		browser := webWithHeaders(e, "Accept-Encoding", "gzip")
		if refused := w.send(browser, "", "GET /api/ok", 401, "{\"message\":\"Unauthorized\"}\n"); refused.Header().Get("Content-Encoding") != "" {
			t.Errorf("the refusal has the headers %v", refused.Header())
		}
		w.send(e, "", "GET /api/panic", 500, "{\"message\":\"Internal Server Error\"}\n")
		unzipped, err := gzip.NewReader(w.send(browser, "alice", "GET /api/ok", 200).Body)
		webMust(t, err)
		if body, err := io.ReadAll(unzipped); string(body) != "ok" || err != nil {
			t.Errorf("alice got %q, %v", body, err)
		}
	})
}

func TestEchoPublicHoldsOnlyOnItsOwnHost(t *testing.T) {
	webEchoV4(t, func(t *testing.T, w *webWorld, e *echo.Echo) {
		routes := middleware.Track(e)
		e.Use(middleware.New(w.guard, webHeaderUser))
		e.GET("/notes", webHandler(w.list).echo, routes.Public())
		e.Host("private.test").GET("/notes", webHandler(w.list).echo)
		w.send(e, "", "GET http://private.test/notes", 401)
		w.wantRan(0)
		w.send(e, "bob", "GET http://private.test/notes", 200, "[2 3]")
		w.send(e, "", "GET http://other.test/notes", 200, "[3]")
		if err := routes.CheckStrict(w.guard); err == nil || !strings.Contains(err.Error(), "GET private.test/notes") {
			t.Errorf("CheckStrict: %v", err)
		}
	})
}

func TestEchoResponsesWithoutARouteAreNotPublic(t *testing.T) {
	webEchoV4(t, func(t *testing.T, w *webWorld, e *echo.Echo) {
		routes := middleware.Track(e)
		e.Use(middleware.New(w.guard, webHeaderUser))
		e.RouteNotFound("/private/*", webHandler(w.ok).echo)
		e.RouteNotFound("/app/*", webHandler(w.ok).echo, routes.Public())
		e.Router().Add("GET", "/unlisted", webHandler(w.ok).echo)
		e.GET("/app/*", webHandler(w.ok).echo)
		w.send(e, "", "GET /unlisted", 401)
		w.send(e, "", "GET /app/page", 401)
		w.wantRan(0)
		w.send(e, "", "GET /private/page", 401)
		w.send(e, "bob", "GET /private/page", 200)
		w.send(e, "", "POST /app/page", 200)
	})
}

func TestEchoMiddlewareOnAGroupRefusesBeforeTheHandler(t *testing.T) {
	webEchoV4(t, func(t *testing.T, w *webWorld, e *echo.Echo) {
		middleware.Track(e)
		e.Group("/api", echomw.RequestID(), middleware.New(w.guard, webHeaderUser)).GET("/notes", webHandler(w.list).echo)
		w.send(e, "", "GET /api/notes", 401)
		w.wantRan(0)
		w.send(e, "bob", "GET /api/notes", 200, "[2 3]")
	})
}

func TestEchoCheckNamesUntrackedRoutesAndMisplacedRequirements(t *testing.T) {
	webEchoV4(t, func(t *testing.T, w *webWorld, e *echo.Echo) {
		ok, read := webHandler(w.ok).echo, middleware.Require(policy.Read, &WebNote{}, "id")
		e.GET("/early", ok)
		hooked := 0
		e.OnAddRouteHandler = func(string, echo.Route, echo.HandlerFunc, []echo.MiddlewareFunc) { hooked++ }
		routes := middleware.Track(e)
		e.GET("/misplaced/:id", ok, read, middleware.New(w.guard, webHeaderUser))
		e.GET(`/verb/:id\:cancel`, ok, read)
		e.GET("/rest/*", ok, middleware.Require(policy.Read, &WebNote{}, "*"))
		err := routes.Check(w.guard)
		if err == nil {
			t.Fatal("Check found nothing")
		}
		if lines := strings.Split(err.Error(), "\n"); len(lines) != 2 || !strings.HasPrefix(lines[0], "GET /early") || !strings.HasPrefix(lines[1], "GET /misplaced") {
			t.Errorf("Check: %v", err)
		}
		if hooked != 3 {
			t.Errorf("the earlier hook saw %d routes, want 3", hooked)
		}
	})
}

func TestEchoFailuresReachTheErrorHandlerIntact(t *testing.T) {
	webEchoV4(t, func(t *testing.T, w *webWorld, e *echo.Echo) {
		var got error
		e.HTTPErrorHandler = func(err error, c echo.Context) { got = err; e.DefaultHTTPErrorHandler(err, c) }
		e.Use(middleware.New(w.guard, webHeaderUser))
		e.GET("/forgetful", func(echo.Context) error { return w.db.Find(&[]WebNote{}).Error })
		e.GET("/notes/:id", webHandler(w.ok).echo, middleware.Require(policy.Read, &WebNote{}, "id"))
		if w.send(e, "alice", "GET /forgetful", 500); !errors.Is(got, policy.ErrNoSubject) {
			t.Errorf("the error is %v", got)
		}
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		response := httptest.NewRecorder()
		webWithHeaders(e, "X-User", "alice").ServeHTTP(response, httptest.NewRequestWithContext(ctx, "GET", "/notes/1", nil))
		if response.Code != 500 || !errors.Is(got, context.Canceled) {
			t.Errorf("a cancelled request gave %d and %v", response.Code, got)
		}
		w.wantRan(0)
	})
}
