package integration_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"reflect"
	"strings"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestHTTPHandlersSeeOnlyTheCallersRows(t *testing.T) {
	webOn(t, eachFramework, func(t *testing.T, w *webWorld, build webFramework) {
		app := build(w.config())
		app.add("GET", "/notes", w.list)
		app.add("GET", "/can", func(c webCall) error {
			ok, err := policy.CheckerFrom(c.r.Context()).Can(c.r.Context(), policy.Update, &WebNote{ID: 2})
			fmt.Fprint(c.w, ok)
			return err
		})
		w.send(app, "alice", "GET /notes", 200, "[1 2 3]")
		w.send(app, "bob", "GET /notes", 200, "[2 3]")
		w.send(app, "alice", "GET /can", 200, "true")
		w.send(app, "bob", "GET /can", 200, "false")
	})
}

func TestHTTPAnonymousCallersAreRefusedBeforeTheHandlerUnlessPublic(t *testing.T) {
	webOn(t, eachFramework, func(t *testing.T, w *webWorld, build webFramework) {
		app := build(w.config())
		app.add("GET", "/notes", w.list)
		app.add("POST", "/open", w.ok)
		app.add("GET", "/notes/:id", w.ok, webRequire(policy.Read, &WebNote{}, "id"))
		app.add("GET", "/open", w.list, webPublic)
		app.add("GET", "/health", w.ok, webPublic)
		app.add("GET", "/open/:id", w.ok, webRequire(policy.Read, &WebNote{}, "id"), webPublic)
		app.add("PUT", "/open/:id", w.edit, webPublic)
		for _, request := range []string{"GET /notes", "POST /open", "GET /notes/3"} {
			w.send(app, "", request, 401)
			w.send(app, "expired", request, 401)
		}
		w.wantRan(0)
		w.send(app, "", "GET /open", 200, "[3]")
		w.send(app, "bob", "GET /open", 200, "[2 3]")
		w.send(app, "expired", "GET /open", 401)
		w.send(app, "expired", "GET /health", 200)
		w.send(app, "", "GET /open/3", 200)
		w.send(app, "", "GET /open/2", 404)
		w.send(app, "", "PUT /open/3", 401)
		w.wantTexts("one two three")
		w.send(app, "alice", "PUT /open/3", 200)
		w.wantTexts("one two edited")
	})
}

func TestHTTPAllowAnonymousStillRefusesBadCredentials(t *testing.T) {
	webOn(t, eachFramework, func(t *testing.T, w *webWorld, build webFramework) {
		cfg := w.config()
		cfg.allowAnonymous = true
		app := build(cfg)
		app.add("GET", "/notes", w.list)
		app.add("GET", "/members", w.ok, webAnyOf(policy.Authenticated))
		w.send(app, "expired", "GET /notes", 401)
		w.send(app, "", "GET /members", 401)
		w.wantRan(0)
		w.send(app, "", "GET /notes", 200, "[3]")
		w.send(app, "bob", "GET /members", 200)
	})
}

func TestHTTPHiddenAbsentAndMalformedKeysLookAlike(t *testing.T) {
	webOn(t, eachFramework, func(t *testing.T, w *webWorld, build webFramework) {
		app := build(w.config())
		app.add("PUT", "/annotated/:id", w.edit, webRequire(policy.Update, &WebNote{}, "id"))
		app.add("PUT", "/plain/:id", w.edit)
		hidden := w.send(app, "bob", "PUT /annotated/1", 404)
		forbidden := w.send(app, "bob", "PUT /annotated/2", 403)
		for _, key := range []string{"99", "abc", "99999999999999999999999", "1%20OR%201=1", "%00", "%ff"} {
			other := w.send(app, "bob", "PUT /annotated/"+key, 404, hidden.Body.String())
			if !reflect.DeepEqual(other.Header(), hidden.Header()) {
				t.Errorf("key %s: headers %v, want %v", key, other.Header(), hidden.Header())
			}
		}
		w.wantRan(0)
		w.send(app, "bob", "PUT /plain/1", 404, hidden.Body.String())
		w.send(app, "bob", "PUT /plain/99", 404, hidden.Body.String())
		w.send(app, "bob", "PUT /plain/2", 403, forbidden.Body.String())
		if bodies := hidden.Body.String() + forbidden.Body.String(); strings.Contains(bodies, "WebNote") || strings.Contains(bodies, "bob") {
			t.Errorf("the bodies tell of the policy: %s", bodies)
		}
		w.wantTexts("one two three")
		w.send(app, "alice", "PUT /annotated/1", 200)
		w.send(app, "alice", "PUT /plain/2", 200)
		w.wantTexts("edited edited three")
	})
}

func TestHTTPRequireOnAnEntityOrAPrincipal(t *testing.T) {
	webOn(t, eachFramework, func(t *testing.T, w *webWorld, build webFramework) {
		app := build(w.config())
		app.add("POST", "/notes", w.ok, webRequire(policy.Create, &WebNote{}))
		app.add("GET", "/staff", w.ok, webAnyOf(policy.Role("admin"), policy.User("carol")))
		app.add("POST", "/both", w.ok, webAnyOf(policy.User("carol")), webRequire(policy.Create, &WebNote{}))
		w.send(app, "bob", "POST /notes", 403)
		w.send(app, "admin", "GET /staff", 403)
		w.send(app, "carol", "POST /both", 403)
		w.send(app, "bob writer", "POST /both", 403)
		w.wantRan(0)
		w.send(app, "bob writer", "POST /notes", 200)
		w.send(app, "bob admin", "GET /staff", 200)
		w.send(app, "carol", "GET /staff", 200)
		w.send(app, "carol writer", "POST /both", 200)
	})
}

func TestHTTPRequireJudgesTheKeyThatTheHandlerGets(t *testing.T) {
	webOn(t, eachFramework, func(t *testing.T, w *webWorld, build webFramework) {
		authors := map[string]string{"a/b": "alice", "a%2Fb": "bob", "a b": "alice", "a%20b": "bob", "ab": "alice", "%61b": "bob"}
		for slug, author := range authors {
			webMust(t, w.db.WithContext(policy.AsSystem(t.Context())).Create(&WebPage{7, slug, author}).Error)
		}
		app := build(w.config())
		slug := func(c webCall) error { _, err := fmt.Fprint(c.w, c.param("slug")); return err }
		app.add("GET", "/echo/:slug/:site", slug)
		app.add("GET", "/pages/:slug/:site", slug, webRequire(policy.Read, &WebPage{}, "site", "slug"))
		for _, escaped := range []string{"a%2Fb", "a%252Fb", "a%20b", "a%2520b", "%61b", "%2561b"} {
			seen := w.send(app, "alice", "GET /echo/"+escaped+"/7", 200).Body.String()
			other := map[string]string{"alice": "bob", "bob": "alice"}[authors[seen]]
			w.send(app, authors[seen], "GET /pages/"+escaped+"/7", 200, seen)
			w.send(app, other, "GET /pages/"+escaped+"/7", 404)
		}
	})
}

func TestHTTPHandlersErrorsBecomeStatuses(t *testing.T) {
	webOn(t, eachFramework, func(t *testing.T, w *webWorld, build webFramework) {
		app := build(w.config())
		var returned error
		app.add("GET", "/fail", func(webCall) error { return returned }, webPublic)
		_, noContext := w.visible(context.Background())
		outage := w.db.Exec("SELECT * FROM no_such_table").Error
		for _, c := range []struct {
			err              error
			alice, anonymous int
		}{
			{policy.ErrForbidden, 403, 401},
			{errors.Join(errors.New("other"), &policy.Denial{}), 403, 401},
			{&policy.Denial{Hidden: true}, 404, 404},
			{fmt.Errorf("load: %w", gorm.ErrRecordNotFound), 404, 404},
			{app.httpError(500, policy.ErrForbidden), 403, 401},
			{app.httpError(409, gorm.ErrRecordNotFound), 409, 409},
			{app.httpError(418, nil), 418, 418},
			{noContext, 500, 401},
			{policy.ErrUnsupportedSQL, 500, 500},
			{outage, 500, 500},
			{errors.Join(policy.ErrForbidden, outage), 500, 500},
			{errors.Join(policy.ErrNotFound, context.Canceled), 500, 500},
		} {
			returned = c.err
			t.Log(c.err)
			w.send(app, "alice", "GET /fail", c.alice)
			w.send(app, "", "GET /fail", c.anonymous)
		}
	})
}

func TestHTTPErrorHandlerGetsEachRefusalOnceWithItsCause(t *testing.T) {
	webOn(t, eachFramework, func(t *testing.T, w *webWorld, build webFramework) {
		cfg := w.config()
		cfg.onRefusal = func(out http.ResponseWriter, status int, err error) {
			out.WriteHeader(status)
			fmt.Fprint(out, errors.Is(err, policy.ErrForbidden))
		}
		app := build(cfg)
		app.add("PUT", "/notes/:id", w.edit, webAnyOf(policy.Authenticated), webRequire(policy.Read, &WebNote{}, "id"))
		w.send(app, "", "PUT /notes/2", 401, "true")
		w.send(app, "expired", "PUT /notes/2", 401, "false")
		w.send(app, "bob", "PUT /notes/1", 404, "true")
		w.send(app, "bob", "PUT /notes/2", 403, "true")
		w.wantTexts("one two three")
		w.send(app, "alice", "PUT /notes/2", 200, "")
	})
}

func TestHTTPRequireFailsClosedWhenItCannotDecide(t *testing.T) {
	webOn(t, eachFramework, func(t *testing.T, w *webWorld, build webFramework) {
		read := webRequire(policy.Read, &WebNote{}, "id")
		skipping, missing := w.config(), w.config()
		skipping.skip = func(webCall) bool { return true }
		missing.withoutNew = true
		for _, cfg := range []webConfig{skipping, missing} {
			app := build(cfg)
			app.add("GET", "/notes/:id", w.ok, read)
			app.add("GET", "/notes", w.list)
			app.add("GET", "/health", w.ok)
			w.send(app, "alice", "GET /notes/1", 500)
			w.wantRan(0)
			w.send(app, "alice", "GET /notes", 500)
			w.send(app, "", "GET /health", 200)
			w.wantRan(2)
		}

		app := build(w.config())
		app.add("GET", "/notes/:id", w.ok, read)
		app.add("GET", "/misnamed/:key", w.ok, read)
		app.add("GET", "/nobody", w.ok, webAnyOf())
		w.send(app, "alice", "GET /notes/1", 200)
		w.send(app, "alice", "GET /misnamed/1", 500)
		w.send(app, "alice", "GET /nobody", 500)
		pool, err := w.db.DB()
		webMust(t, err)
		webMust(t, pool.Close())
		w.send(app, "alice", "GET /notes/1", 500)
		w.wantRan(1)
	})
}

func TestHTTPUnmatchedRequestsKeepTheRoutersAnswer(t *testing.T) {
	webOn(t, eachFramework, func(t *testing.T, w *webWorld, build webFramework) {
		app := build(w.config())
		app.add("GET", "/notes", w.list)
		for _, user := range []string{"", "expired", "alice"} {
			w.send(app, user, "GET /nowhere", 404)
			if allow := w.send(app, user, "DELETE /notes", 405).Header().Get("Allow"); !strings.Contains(allow, "GET") {
				t.Errorf("Allow is %q", allow)
			}
		}
		if n := w.resolved.Load(); n != 0 {
			t.Errorf("the resolver ran %d times", n)
		}
	})
}

func TestHTTPObserveModeRefusesNothingAndLogsTheRoute(t *testing.T) {
	eachFramework(t, func(t *testing.T, build webFramework) {
		testdb.Each(t, func(t *testing.T, d testdb.Database) {
			var log strings.Builder
			w := newWebWorld(t, d, gormplugin.Config{Observe: true, Logger: slog.New(slog.NewTextHandler(&log, nil))})
			app := build(w.config())
			app.add("GET", "/notes", w.list)
			app.add("PUT", "/notes/:id", w.edit, webRequire(policy.Update, &WebNote{}, "id"))
			w.send(app, "", "GET /notes", 200, "[1 2 3]")
			w.send(app, "expired", "GET /notes", 200, "[1 2 3]")
			w.send(app, "bob", "PUT /notes/1", 200)
			w.send(app, "", "PUT /notes/2", 200)
			w.wantTexts("edited edited three")
			if !strings.Contains(log.String(), "GET /notes") || !strings.Contains(log.String(), "PUT /notes/") {
				t.Errorf("the log does not name both routes:\n%s", &log)
			}
		})
	})
}

func TestHTTPStartUpCheckNamesEachMistake(t *testing.T) {
	webOn(t, eachFramework, func(t *testing.T, w *webWorld, build webFramework) {
		app := build(w.config())
		app.add("GET", "/health", w.ok, webPublic)
		app.add("GET", "/pages/:site/:slug", w.ok, webRequire(policy.Read, &WebPage{}, "site", "slug"))
		webMust(t, app.CheckStrict(w.guard))

		app.add("GET", "/bare", w.ok)
		webMust(t, app.Check(w.guard))
		if err := app.CheckStrict(w.guard); !errors.Is(err, policy.ErrInvalid) || !strings.Contains(err.Error(), "GET /bare") {
			t.Errorf("CheckStrict: %v", err)
		}

		type Stranger struct{ ID int }
		mistakes := map[string]webStep{
			"/param":      webRequire(policy.Read, &WebNote{}, "i"),
			"/length":     webRequire(policy.Read, &WebPage{}, "id"),
			"/model":      webRequire(policy.Read, &Stranger{}, "id"),
			"/permission": webRequire("fly", &WebNote{}, "id"),
			"/principal":  webAnyOf("admin"),
			"/nobody":     webAnyOf(),
		}
		for path, step := range mistakes {
			app.add("GET", path+"/:id", w.ok, step)
		}
		err := app.Check(w.guard)
		for path := range mistakes {
			if !errors.Is(err, policy.ErrInvalid) || !strings.Contains(err.Error(), "GET "+path) {
				t.Errorf("Check does not name %s: %v", path, err)
			}
		}
		if report := app.Report(); !strings.Contains(report, "read on WebPage(site, slug)") || strings.Count(report, "\n") != 9 {
			t.Errorf("Report:\n%s", report)
		}
	})
}
