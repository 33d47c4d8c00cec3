package admin_test

import (
	"cmp"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/labstack/echo/v4"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/middleware/admin"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.LongMain(m)) }

// Parcel has a field of each type, and a key of any text.
type Parcel struct {
	Code    string `gorm:"primaryKey"`
	Name    string
	Secret  string
	Items   int64
	Weight  float64
	Price   string `gorm:"type:decimal(10,2);default:0"`
	Fragile bool
	SentAt  *time.Time
}

// app is the usual fixture with parcels and the admin page. The role admin administers, and erin and fred have it.
type app struct {
	*fixture.World
	t      *testing.T
	echo   *echo.Echo
	routes *middleware.Routes
}

type setup struct {
	fixture.Options
	prefix         *string // default: /admin
	allowAnonymous bool
	// directory makes one from the handle that has no context.
	directory func(db *gorm.DB) acl.Directory
}

func newApp(t *testing.T, d testdb.Database, s setup) *app {
	t.Helper()
	if s.Models == nil {
		s.Models, s.Policy = append(fixture.Models(), &Parcel{}), append(fixture.Policy(), policy.Protect(&Parcel{}).InstanceLevel())
	}
	if s.Guard.Administrators == nil {
		s.Guard.Administrators = []policy.Principal{policy.Role("admin")}
	}
	a := &app{World: fixture.New(t, d, s.Options), t: t, echo: echo.New()}
	a.routes = middleware.Track(a.echo)
	a.echo.Use(middleware.NewWithConfig(middleware.Config{Checker: a.Guard, Resolver: resolve, AllowAnonymous: s.allowAnonymous}))
	var config admin.Config
	if s.directory != nil {
		config.Directory = s.directory(a.DB)
	}
	a.Must(admin.MountWithConfig(a.echo.Group(*cmp.Or(s.prefix, new("/admin"))), a.DB, config))
	a.Must(acl.AddMember(a.System, policy.Role("admin"), policy.User("erin")))
	a.Must(acl.AddMember(a.System, policy.Role("admin"), policy.User("fred")))
	return a
}

// onBoth runs test on an app in which alice owns project 1, "Apollo", and its document 1, "Design".
func onBoth(t *testing.T, s setup, test func(a *app)) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) { test(newApp(t, d, s).seeded()) })
}

func (a *app) seeded() *app {
	a.Must(a.As("alice").Create(&fixture.Project{Name: "Apollo", Documents: []fixture.Document{{Title: "Design", Status: "final", Region: "eu", Pages: 12}}}).Error)
	return a
}

func resolve(c echo.Context) (policy.Subject, error) {
	if cookie, err := c.Cookie("user"); err == nil {
		return policy.Subject{ID: cookie.Value}, nil
	}
	if user, _, ok := c.Request().BasicAuth(); ok {
		return policy.Subject{ID: user}, nil
	}
	return policy.Subject{ID: strings.TrimPrefix(c.Request().Header.Get("Authorization"), "Bearer ")}, nil
}

// send serves a request with headers, given as names and values in turn.
func (a *app) send(method, target, body string, headers ...string) *httptest.ResponseRecorder {
	r := httptest.NewRequest(method, target, strings.NewReader(body))
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	w := httptest.NewRecorder()
	a.echo.ServeHTTP(w, r)
	return w
}

// call sends erin's request, such as "POST rules BODY", to the API, checks the status and returns the body.
func (a *app) call(request string, status int) string {
	a.t.Helper()
	method, rest, _ := strings.Cut(request, " ")
	path, body, _ := strings.Cut(rest, " ")
	w := a.send(method, "/admin/api/"+path, body, "Authorization", "Bearer erin", "Content-Type", "application/json")
	if w.Code != status {
		a.t.Fatalf("%.200s: %d %s, want %d", request, w.Code, w.Body, status)
	}
	if status >= http.StatusBadRequest {
		var shape map[string]string
		if err := json.Unmarshal(w.Body.Bytes(), &shape); err != nil || len(shape) != 1 || shape["message"] == "" {
			a.t.Fatalf("%.200s: the error is %s, want only a message", request, w.Body)
		}
		return shape["message"]
	}
	return strings.TrimSpace(w.Body.String())
}

func (a *app) wantIn(text string, parts ...string) {
	a.t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			a.t.Fatalf("%q is missing from:\n%.3000s", part, text)
		}
	}
}

func (a *app) wantNotIn(text string, parts ...string) {
	a.t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			a.t.Fatalf("%q should not be in:\n%.3000s", part, text)
		}
	}
}

func (a *app) wantEqual(got, want string) {
	a.t.Helper()
	if got != want {
		a.t.Fatalf("got  %.3000s\nwant %.3000s", got, want)
	}
}

func (a *app) changesNothing(work func()) {
	a.t.Helper()
	a.Unchanged(nil, func() error { work(); return nil })
}

func (a *app) export() string { return a.call("GET rules/export", 200) }

// sees checks the titles of the documents that the user can read.
func (a *app) sees(user string, titles ...string) {
	a.t.Helper()
	a.Sees(a.As(user).Model(&fixture.Document{}), "title", titles...)
}
