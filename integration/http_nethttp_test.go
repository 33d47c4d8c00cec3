package integration_test

import (
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/middleware/nethttp"
	"github.com/rowguard/rowguard/policy"
)

func TestNetHTTPFollowsStandardMuxesToTheHandler(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w := newWebWorld(t, d, gormplugin.Config{})
		list := http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
			nethttp.Error(out, r, w.list(webCall{w: out, r: r}))
		})
		guarded := nethttp.New(w.guard, func(r *http.Request) (policy.Subject, error) {
			return policy.Subject{ID: r.Header.Get("X-User")}, nil
		})
		inner, outer := http.NewServeMux(), http.NewServeMux()
		inner.Handle("GET /api/open/", nethttp.Public(list))
		inner.Handle("GET /api/notes", list)
		outer.Handle("/api/", inner)
		outer.Handle("/short", http.RedirectHandler("/secret", http.StatusFound))
		app := guarded(outer)

		w.send(app, "", "GET /api/notes", 401, "Unauthorized\n")
		w.send(app, "", "GET /short", 401)
		w.send(app, "", "GET /api/nowhere", 404)
		w.send(app, "", "GET /api/open", 307)
		w.send(app, "", "GET /api/open/../notes", 307)
		w.send(guarded(list), "", "GET /single", 401)
		w.wantRan(0)
		w.send(app, "", "GET /api/open/", 200, "[3]")
		w.send(app, "bob", "GET /api/notes", 200, "[2 3]")
		w.send(app, "bob", "GET /short", 302)
		w.send(guarded(nethttp.Public(list)), "", "GET /single", 200, "[3]")
	})
}

func TestMiddlewarePackagesImportOnlyTheirOwnFramework(t *testing.T) {
	for pkg, banned := range map[string][]string{
		"../middleware":         {"gorm.io/", "echo/v5"},
		"../middleware/echov5":  {"gorm.io/", "echo/v4"},
		"../middleware/nethttp": {"gorm.io/", "labstack"},
	} {
		deps, err := exec.Command("go", "list", "-deps", pkg).Output()
		webMust(t, err)
		for _, name := range banned {
			if strings.Contains(string(deps), name) {
				t.Errorf("%s depends on %s", pkg, name)
			}
		}
	}
}
