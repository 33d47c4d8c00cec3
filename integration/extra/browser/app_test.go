// These tests drive the admin page in Chromium.
package browser_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/labstack/echo/v4"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/middleware/admin"
	"github.com/rowguard/rowguard/policy"
)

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

// app is the usual fixture with parcels and the admin page. erin administers, and alice
// owns project 1, "Apollo", and its document 1, "Design".
type app struct {
	*fixture.World
	t    *testing.T
	echo *echo.Echo
}

func newApp(t *testing.T) *app {
	t.Helper()
	a := &app{t: t, echo: echo.New(), World: fixture.New(t, testdb.SQLite(t), fixture.Options{
		Models: append(fixture.Models(), &Parcel{}),
		Policy: append(fixture.Policy(), policy.Protect(&Parcel{}).InstanceLevel()),
		Guard:  gormplugin.Config{Administrators: []policy.Principal{policy.Role("admin")}},
	})}
	middleware.Track(a.echo)
	a.echo.Use(middleware.New(a.Guard, func(c echo.Context) (policy.Subject, error) {
		if cookie, err := c.Cookie("user"); err == nil {
			return policy.Subject{ID: cookie.Value}, nil
		}
		return policy.Subject{ID: strings.TrimPrefix(c.Request().Header.Get("Authorization"), "Bearer ")}, nil
	}))
	a.Must(admin.Mount(a.echo.Group("/admin"), a.DB))
	a.Must(acl.AddMember(a.System, policy.Role("admin"), policy.User("erin")))
	a.Must(a.As("alice").Create(&fixture.Project{Name: "Apollo", Documents: []fixture.Document{{Title: "Design", Status: "final", Region: "eu", Pages: 12}}}).Error)
	return a
}

// call sends erin's request, such as "POST rules BODY", to the API, checks the status and returns the body.
func (a *app) call(request string, status int) string {
	a.t.Helper()
	method, rest, _ := strings.Cut(request, " ")
	path, body, _ := strings.Cut(rest, " ")
	r, w := httptest.NewRequest(method, "/admin/api/"+path, strings.NewReader(body)), httptest.NewRecorder()
	r.Header = http.Header{"Authorization": {"Bearer erin"}, "Content-Type": {"application/json"}}
	if a.echo.ServeHTTP(w, r); w.Code != status {
		a.t.Fatalf("%.200s: %d %s, want %d", request, w.Code, w.Body, status)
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

func (a *app) store(model any, r policy.Rule) (editor string) {
	a.t.Helper()
	stored, err := acl.AddRule(a.System, model, r)
	a.Must(err)
	return fmt.Sprint("rule?id=", stored.ID)
}

// awkwardRule has everything that a form is likely to lose.
func awkwardRule() policy.Rule {
	return policy.Allow(policy.Update, policy.Create, policy.Update).Named(" a\r\n<name> ").Transition().
		To(policy.User("two\nlines"), policy.Group("padded "), policy.Everyone, policy.Role(`"é"`), policy.Everyone).
		When(
			policy.In("name", "", " ", "a,b", "\n", "a\r\nb", `"`, `"x"`, `\n`, "12", "true", "</textarea>&amp;", "\u200b", policy.CurrentUser, policy.CurrentUser,
				policy.Attr("a b"), policy.Attr("\tb"), "last"),
			policy.Eq("Name", policy.CurrentUser),
			policy.Between("Items", int64(-9007199254740993), policy.Attr("limit")),
			policy.In("Weight", 0.1, 1e21, json.Number("1.50"), json.Number("1E2")),
			policy.In("Price", "12.5", 12.5),
			policy.Ne("Fragile", false),
			policy.Lt("SentAt", time.Date(2030, 1, 2, 3, 4, 5, 6, time.FixedZone("", 3600))),
			policy.Eq("sent_at", "2030-01-02"),
			policy.IsNull("SentAt"),
			policy.HasPrefix("Code", "%"),
		)
}

// pagesOfTheDocument are all those that mention document 1 or its project.
func pagesOfTheDocument() []string {
	return []string{
		"rows?entity=documents", "rows?entity=projects&search=a", "row?entity=documents&key=1", "audit",
		"check?entity=documents&key=1&user=alice&permission=read", "report?entity=documents&principal=user:alice",
	}
}
