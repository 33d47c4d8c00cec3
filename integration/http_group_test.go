package integration_test

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/policy"
)

// webTrackedOrNot runs test on both Echos, with and without Track, with a
// resolver that depends on webSignIn.
func webTrackedOrNot(t *testing.T, test func(t *testing.T, w *webWorld, app webApp)) {
	for name, untracked := range map[string]bool{"tracked": false, "untracked": true} {
		t.Run(name, func(t *testing.T) {
			webOn(t, eachEcho, func(t *testing.T, w *webWorld, build webFramework) {
				cfg := w.lateConfig()
				cfg.untracked = untracked
				test(t, w, build(cfg))
			})
		})
	}
}

func TestHTTPAuthenticationMayBeAGroups(t *testing.T) {
	webTrackedOrNot(t, func(t *testing.T, w *webWorld, app webApp) {
		api := app.group("/api", webSignIn)
		api("GET", "/notes", w.list)
		api("PUT", "/notes/:id", w.edit, webRequire(policy.Update, &WebNote{}, "id"))
		app.group("/closed", webSignIn, webAnyOf(policy.Authenticated))("GET", "/notes", w.list)
		app.add("GET", "/apiary", w.ok)

		w.send(app, "", "PUT /api/notes/3", 401)
		w.send(app, "", "GET /closed/notes", 401)
		w.send(app, "", "GET /apiary", 401)
		w.send(app, "bob", "PUT /api/notes/2", 403)
		w.wantRan(0)
		w.send(app, "", "GET /api/notes", 401)
		w.wantTexts("one two three")
		w.send(app, "bob", "GET /api/notes", 200, "[2 3]")
		w.send(app, "bob", "GET /closed/notes", 200, "[2 3]")
		w.send(app, "alice", "PUT /api/notes/2", 200)
		w.wantTexts("one edited three")
		w.send(app, "", "GET /api/nowhere", 404)
		w.send(app, "", "OPTIONS /apiary", 204)
	})
}

func TestHTTPLateRefusalReplacesTheWholeResponse(t *testing.T) {
	webTrackedOrNot(t, func(t *testing.T, w *webWorld, app webApp) {
		app.add("GET", "/early", w.ok)
		api := app.group("/api", webSignIn)
		early := w.send(app, "", "GET /early", 401)
		for path, c := range map[string]struct {
			alice   int
			handler webHandler
		}{
			"/body":     {200, w.ok},
			"/silent":   {200, func(webCall) error { return nil }},
			"/redirect": {302, func(c webCall) error { http.Redirect(c.w, c.r, "/secret", http.StatusFound); return nil }},
			"/missing":  {404, func(webCall) error { return app.httpError(404, nil) }},
			"/flush":    {200, func(c webCall) error { return http.NewResponseController(c.w).Flush() }},
			"/swallow": {200, func(c webCall) error {
				if err := w.list(c); err != nil {
					http.Error(c.w, err.Error(), http.StatusInternalServerError)
				}
				return nil
			}},
		} {
			api("GET", path, func(call webCall) error {
				call.w.Header().Set("Set-Cookie", "secret=1")
				return c.handler(call)
			})
			late := w.send(app, "", "GET /api"+path, 401, early.Body.String())
			if fmt.Sprint(late.Header()) != fmt.Sprint(early.Header()) {
				t.Errorf("%s: headers %v, want %v", path, late.Header(), early.Header())
			}
			if w.send(app, "alice", "GET /api"+path, c.alice).Header().Get("Set-Cookie") == "" {
				t.Errorf("%s: alice lost her cookie", path)
			}
		}
	})
}

func TestHTTPLateRefusalEndsAStreamAndPreventsAHijack(t *testing.T) {
	webTrackedOrNot(t, func(t *testing.T, w *webWorld, app webApp) {
		api := app.group("/api", webSignIn)
		api("GET", "/events", func(c webCall) error {
			fmt.Fprint(c.w, "event")
			select {
			case <-c.r.Context().Done():
			case <-time.After(10 * time.Second):
				t.Error("the stream was not cancelled")
			}
			return nil
		})
		api("GET", "/socket", func(c webCall) error {
			_, _, err := http.NewResponseController(c.w).Hijack()
			if reached := errors.Is(err, http.ErrNotSupported); reached != (c.get("user") != nil) {
				t.Errorf("as %v, Hijack gave %v", c.get("user"), err)
			}
			return nil
		})
		w.send(app, "", "GET /api/events", 401)
		w.send(app, "", "GET /api/socket", 401)
		w.send(app, "alice", "GET /api/socket", 200)
	})
}

func TestHTTPAGroupsOwnRefusalsAndFailuresStand(t *testing.T) {
	webTrackedOrNot(t, func(t *testing.T, w *webWorld, app webApp) {
		var returned error
		app.group("/api", webStep{other: func(c webCall, _ func() error) error {
			c.w.Header().Set("Retry-After", "1")
			return returned
		}})("GET", "/notes", w.list)
		for status, err := range map[int]error{
			401: app.httpError(401, nil),
			429: app.httpError(429, nil),
			503: app.httpError(503, nil),
			500: w.db.Exec("SELECT * FROM no_such_table").Error,
		} {
			returned = err
			if w.send(app, "", "GET /api/notes", status).Header().Get("Retry-After") == "" {
				t.Errorf("the %d lost its header", status)
			}
		}
	})
}

func TestHTTPTrackingSeesARoutesOwnAuthenticationAndPublicGroups(t *testing.T) {
	webOn(t, eachEcho, func(t *testing.T, w *webWorld, build webFramework) {
		app := build(w.lateConfig())
		app.add("GET", "/notes", w.list, webSignIn)
		app.group("/api", webSignIn)("GET", "/notes", w.list)
		app.add("GET", "/api/outsider", w.ok)
		app.group("/open", webSignIn, webPublic)("GET", "/notes", w.list)
		app.group("/web", webStep{other: func(c webCall, _ func() error) error {
			http.Redirect(c.w, c.r, "/login", http.StatusFound)
			return nil
		}}, webAnyOf(policy.Authenticated))("GET", "/notes", w.list)

		w.send(app, "", "GET /api/outsider", 401)
		w.send(app, "", "GET /web/notes", 302)
		w.wantRan(0)
		w.send(app, "", "GET /notes", 401)
		w.send(app, "bob", "GET /notes", 200, "[2 3]")
		w.send(app, "", "GET /open/notes", 200, "[3]")
		w.send(app, "bob", "GET /open/notes", 200, "[2 3]")
		if report := app.Report(); strings.Count(report, "\n") != 5 {
			t.Errorf("the report should leave out the groups' fallback routes:\n%s", report)
		}
	})
}

func TestHTTPLateRefusalInsideATransactionNeedsNoSecondConnection(t *testing.T) {
	webOn(t, eachEcho, func(t *testing.T, w *webWorld, build webFramework) {
		pool, err := w.db.DB()
		webMust(t, err)
		pool.SetMaxOpenConns(1)
		app := build(w.lateConfig())
		app.group("/api", webSignIn)("PUT", "/notes", func(c webCall) error {
			return w.db.WithContext(c.r.Context()).Transaction(func(tx *gorm.DB) error {
				return tx.Model(&WebNote{ID: 3}).Update("text", "edited").Error
			})
		})
		w.send(app, "", "PUT /api/notes", 401)
		w.wantTexts("one two three")
		w.send(app, "alice", "PUT /api/notes", 200)
		w.wantTexts("one two edited")
	})
}
