package recipes

import (
	"bytes"
	"log/slog"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/labstack/echo/v4"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.LongMain(m)) }

// each runs test on both databases. A recipe must start without a warning, since people will copy it.
func each(t *testing.T, models []any, entities []*policy.Entity, test func(t *testing.T, w *fixture.World)) {
	t.Helper()
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		var warnings bytes.Buffer
		w := fixture.New(t, d, fixture.Options{Models: models, Policy: entities, Guard: gormplugin.Config{
			Administrators: []policy.Principal{policy.Role("admin")},
			Logger:         slog.New(slog.NewTextHandler(&warnings, &slog.HandlerOptions{Level: slog.LevelWarn})),
		}})
		if warnings.Len() > 0 {
			t.Errorf("start-up warned:\n%s", &warnings)
		}
		test(t, w)
	})
}

// server is an application set up as in the README. It takes the caller from request headers.
type server struct {
	*echo.Echo
	t      *testing.T
	routes *middleware.Routes
}

func newServer(t *testing.T, w *fixture.World, resolve middleware.Resolver) server {
	e := echo.New()
	routes := middleware.Track(e)
	e.Use(func(next echo.HandlerFunc) echo.HandlerFunc {
		return func(c echo.Context) error {
			c.Set("userID", c.Request().Header.Get("X-User"))
			if org := c.Request().Header.Get("X-Org"); org != "" {
				c.Set("orgID", org)
			}
			return next(c)
		}
	})
	e.Use(middleware.NewWithConfig(middleware.Config{Checker: w.Guard, Resolver: resolve, AfterAuthentication: true}))
	return server{e, t, routes}
}

func resolveID(c echo.Context) (policy.Subject, error) {
	id, _ := c.Get("userID").(string)
	return policy.Subject{ID: id}, nil
}

// call sends a request such as "GET /notes" and returns the body, if the status is
// the wanted one. caller is a user's ID, which "@" and an organisation may follow.
func (s server) call(caller, request, body string, want int) string {
	s.t.Helper()
	method, path, _ := strings.Cut(request, " ")
	user, org, _ := strings.Cut(caller, "@")
	req, rec := httptest.NewRequest(method, path, strings.NewReader(body)), httptest.NewRecorder()
	req.Header.Set(echo.HeaderContentType, echo.MIMEApplicationJSON)
	req.Header.Set("X-User", user)
	req.Header.Set("X-Org", org)
	s.ServeHTTP(rec, req)
	if rec.Code != want {
		s.t.Fatalf("%s by %q: got %d %s, want %d", request, caller, rec.Code, rec.Body, want)
	}
	return strings.TrimSpace(rec.Body.String())
}

func equal[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}
