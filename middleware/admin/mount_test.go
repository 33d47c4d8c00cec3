package admin_test

import (
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/labstack/echo/v4"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/middleware/admin"
	"github.com/rowguard/rowguard/policy"
)

func TestMountNamesWhatIsMissingAndAddsNoRoute(t *testing.T) {
	e := echo.New()
	for fix, err := range map[string]error{
		"gormplugin.Config.Administrators": admin.Mount(e.Group("/admin"), fixture.New(t, testdb.SQLite(t), fixture.Options{}).DB),
		"db.Use":                           admin.Mount(e.Group("/admin"), testdb.SQLite(t).Open(t, nil)),
		"needs a group":                    admin.Mount(nil, nil),
	} {
		if !errors.Is(err, policy.ErrInvalid) || !strings.Contains(err.Error(), fix) {
			t.Errorf("error = %v, want one that says %q", err, fix)
		}
	}
	if len(e.Routes()) != 0 {
		t.Errorf("%d routes were added", len(e.Routes()))
	}
}

const joinSales = `{"container":"group:sales","member":"user:bob"}`

// refusesEveryRoute checks what a caller gets from each route, with input that would make a change.
func (a *app) refusesEveryRoute(user string, status int) {
	a.t.Helper()
	if len(a.echo.Routes()) < 30 {
		a.t.Fatalf("there are only %d routes", len(a.echo.Routes()))
	}
	a.changesNothing(func() {
		for _, route := range a.echo.Routes() {
			w := a.send(route.Method, route.Path+"?entity=documents&key=1&container=role:admin&member=user:fred&principal=user:alice", joinSales,
				"Authorization", "Bearer "+user, "Content-Type", "application/json", "Sec-Fetch-Site", "same-origin")
			a.wantEqual(w.Body.String(), `{"message":"`+http.StatusText(status)+"\"}\n")
			a.wantEqual(w.Header().Get("Cache-Control"), "no-store")
		}
	})
}

func TestOnlyAdministratorsGetInWhateverTheMode(t *testing.T) {
	for name, s := range map[string]setup{
		"enforcing":       {},
		"observing":       {Options: fixture.Options{Guard: gormplugin.Config{Observe: true}}},
		"allow anonymous": {allowAnonymous: true},
		"both":            {allowAnonymous: true, Options: fixture.Options{Guard: gormplugin.Config{Observe: true}}},
	} {
		t.Run(name, func(t *testing.T) {
			onBoth(t, s, func(a *app) {
				a.refusesEveryRoute("", http.StatusUnauthorized)
				a.refusesEveryRoute("alice", http.StatusForbidden) // although she owns the row
				a.call("POST members "+joinSales, 204)
				a.Must(acl.RemoveMember(a.System, policy.Role("admin"), policy.User("erin")))
				a.refusesEveryRoute("erin", http.StatusForbidden)
			})
		})
	}
}

func TestARequestThatActsAsTheSystemIsRefused(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		a.call("GET members?container=role:admin", 200)
		a.echo.Use(func(next echo.HandlerFunc) echo.HandlerFunc {
			return func(c echo.Context) error {
				c.SetRequest(c.Request().WithContext(policy.AsSystem(c.Request().Context())))
				return next(c)
			}
		})
		a.refusesEveryRoute("erin", http.StatusInternalServerError)
	})
}

func TestASystemHandleStillActsAsTheCaller(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		a.Must(admin.Mount(a.echo.Group("/admin"), a.System.Where("1 = 1"))) // takes the routes over
		a.refusesEveryRoute("alice", http.StatusForbidden)
		a.call("POST members "+joinSales, 204)
		a.wantIn(a.call("GET audit?limit=1", 200), `"actor":"erin"`)
	})
}

func TestThePageWorksUnderAnyPrefixAndPassesTheStrictCheck(t *testing.T) {
	for prefix, entry := range map[string]string{"": "/", "/": "/", "/admin": "/admin", "/a/b/": "/a/b/", "/t/:id/admin": "/t/a%20b/admin/"} {
		a := newApp(t, testdb.SQLite(t), setup{prefix: &prefix})
		a.Must(a.routes.CheckStrict(a.Guard))
		at, err := url.Parse(entry)
		a.Must(err)
		visit := func(method, reference, body string, status int) string {
			t.Helper()
			at, err = at.Parse(reference)
			a.Must(err)
			w := a.send(method, at.String(), body, "Cookie", "user=erin", "Origin", "http://example.com")
			if w.Code != status {
				t.Fatalf("under %q, %s gives %d, want %d", prefix, at, w.Code, status)
			}
			return w.Header().Get("Location")
		}
		visit("GET", visit("GET", "", "", 303), "", 200)
		visit("GET", visit("POST", "groups", "container=group:a&member=user:b", 303), "", 200)
		visit("GET", "api/rules", "", 200)
		a.wantEqual(at.String(), strings.TrimSuffix(entry, "/")+"/api/rules")
	}
}

func TestAChangeNeedsProofOfItsOrigin(t *testing.T) {
	const cookie, bearer, basic = "Cookie|user=erin|", "Authorization|Bearer erin|", "Authorization|Basic ZXJpbjo=|"
	onBoth(t, setup{}, func(a *app) {
		for _, c := range []struct {
			headers   string
			form, api bool
		}{
			{cookie + "Sec-Fetch-Site|same-origin", true, true},
			{cookie + "Origin|http://example.com", true, true},
			{cookie + "Referer|http://example.com/admin/groups", true, true},
			{bearer, false, true},
			{bearer + cookie, false, true},
			{basic, false, true},
			{cookie, false, false},
			{cookie + basic, false, false},
			{cookie + "Sec-Fetch-Site|cross-site|Origin|http://example.com", false, false},
			{cookie + "Sec-Fetch-Site|same-site", false, false},
			{cookie + "Origin|http://other.example", false, false},
			{cookie + "Origin|http://example.com:8080", false, false},
			{cookie + "Origin|null|Referer|http://example.com/", false, false},
			{cookie + "Referer|http://other.example/example.com", false, false},
			{bearer + "Origin|http://other.example", false, false},
		} {
			try := func(allowed bool, path, kind, body string) {
				headers := strings.Split("Content-Type|"+kind+"|"+strings.TrimSuffix(c.headers, "|"), "|")
				w := a.send("POST", "/admin/"+path, body, headers...)
				joined := strings.Contains(a.call("GET members?member=user:bob", 200), "sales")
				if joined != allowed || (w.Code == http.StatusForbidden) == allowed {
					a.t.Errorf("%s as %s with %s: status %d, changed %t", path, kind, c.headers, w.Code, joined)
				}
				a.call("DELETE members?container=group:sales&member=user:bob", 204)
			}
			try(c.form, "groups", "application/x-www-form-urlencoded", "container=group:sales&member=user:bob")
			try(c.api, "api/members", "application/json", joinSales)
			if !c.form {
				try(false, "api/members", "text/plain", joinSales) // all that a form can send
			}
		}
		a.changesNothing(func() {
			w := a.send("POST", "https://example.com/admin/groups", "container=group:a&member=user:b", "Cookie", "user=erin", "Origin", "http://example.com")
			a.wantIn(w.Body.String(), "comes from this site")
		})
		const removeFred = "/admin/api/members?container=role:admin&member=user:fred"
		a.changesNothing(func() {
			a.wantIn(a.send("DELETE", removeFred, "", "Cookie", "user=erin").Body.String(), "comes from this site")
		})
		a.send("DELETE", removeFred, "", "Authorization", "Bearer erin")
		a.openAs("fred", "rules", 403)
	})
}

func TestAnOversizedBodyIsRefused(t *testing.T) {
	a := newApp(t, testdb.SQLite(t), setup{})
	a.changesNothing(func() {
		a.wantIn(a.call("POST members "+joinSales+strings.Repeat(" ", 1<<20), 413), "1 MiB")
		a.wantIn(a.call("POST rules/import "+strings.Repeat(" ", acl.MaxImportSize+1), 413), "16 MiB")
		a.open("groups", 200).press("Add member", url.Values{"container": {"group:a"}, "member": {"user:b" + strings.Repeat(" ", 1<<20)}}, 413)
		a.open("import", 200).press("Preview the import", url.Values{"file": {strings.Repeat(" ", 2*acl.MaxImportSize)}}, 413)
	})
}

func TestAFailureOfTheDatabaseIsLoggedAndNotShown(t *testing.T) {
	var logged strings.Builder
	onBoth(t, setup{Options: fixture.Options{Guard: gormplugin.Config{Logger: slog.New(slog.NewTextHandler(&logged, nil))}}}, func(a *app) {
		logged.Reset()
		a.Must(a.System.Exec("DROP TABLE rowguard_audit").Error)
		a.wantNotIn(a.call("GET audit", 500)+a.open("audit", 500).text(), "rowguard_audit")
		a.wantIn(logged.String(), "rowguard_audit", "/admin/api/audit")
	})
}
