package integration_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/policy"
)

func TestHTTPResolverFailuresAreNotAllBadCredentials(t *testing.T) {
	webOn(t, eachFramework, func(t *testing.T, w *webWorld, build webFramework) {
		var resolve func(c webCall) error
		app := build(webConfig{checker: w.guard, resolve: func(c webCall) (policy.Subject, error) {
			return policy.Subject{ID: "alice"}, resolve(c)
		}})
		app.add("GET", "/plain", w.list)
		app.add("GET", "/annotated", w.list, webAnyOf(policy.Authenticated))
		app.add("GET", "/public", w.list, webPublic)
		for name, c := range map[string]struct {
			resolve func(c webCall) error
			status  int
		}{
			"no error":       {func(webCall) error { return nil }, 200},
			"bad token":      {func(webCall) error { return errors.New("bad token") }, 401},
			"unknown user":   {func(webCall) error { return gorm.ErrRecordNotFound }, 401},
			"chosen status":  {func(webCall) error { return fmt.Errorf("slow down: %w", app.httpError(429, nil)) }, 429},
			"cancelled":      {func(webCall) error { return context.Canceled }, 500},
			"database error": {func(webCall) error { return w.db.Exec("SELECT * FROM no_such_table").Error }, 500},
			"panic":          {func(webCall) error { panic("bug") }, 500},
			"wrong type":     {func(c webCall) error { return any(c.r).(error) }, 500},
			"query as itself": {func(c webCall) error {
				_, err := w.visible(c.r.Context())
				return err
			}, 500},
			"query as the system": {func(c webCall) error {
				_, err := w.visible(policy.AsSystem(c.r.Context()))
				return err
			}, 200},
		} {
			t.Log(name)
			resolve = c.resolve
			for _, path := range []string{"/plain", "/annotated", "/public"} {
				w.send(app, "", "GET "+path, c.status)
			}
		}
	})
}

func TestHTTPResolverRunsOncePerRequest(t *testing.T) {
	webOn(t, eachFramework, func(t *testing.T, w *webWorld, build webFramework) {
		app := build(w.config())
		twice := func(c webCall) error { return errors.Join(w.list(c), w.list(c)) }
		app.add("GET", "/plain", twice)
		app.add("GET", "/annotated", twice, webAnyOf(policy.Authenticated), webRequire(policy.Read, &WebNote{}))
		app.add("GET", "/public", twice, webPublic)
		for path, anonymous := range map[string]int{"/plain": 401, "/annotated": 401, "/public": 200} {
			for user, status := range map[string]int{"alice": 200, "expired": 401, "": anonymous} {
				w.send(app, user, "GET "+path, status)
				if n := w.resolved.Swap(0); n != 1 {
					t.Errorf("%s as %q: the resolver ran %d times", path, user, n)
				}
			}
		}
	})
}

func TestHTTPContextKeepsItsSubjectAfterTheRequest(t *testing.T) {
	webOn(t, eachEcho, func(t *testing.T, w *webWorld, build webFramework) {
		app := build(w.lateConfig())
		var kept []context.Context
		keep := func(c webCall) error {
			kept = append(kept, context.WithoutCancel(c.r.Context()))
			return nil
		}
		app.group("/api", webPublic, webSignIn)("GET", "/job", keep)
		for _, user := range []string{"bob", "", "alice"} {
			w.send(app, user, "GET /api/job", 200)
		}
		w.resolved.Store(0)
		for i, want := range []string{"[2 3]", "[3]", "[1 2 3]"} {
			if got, err := w.visible(kept[i]); got != want || err != nil {
				t.Errorf("request %d now sees %s, %v; want %s", i, got, err, want)
			}
		}
		if n := w.resolved.Load(); n != 0 {
			t.Errorf("the resolver ran %d times after its request", n)
		}
	})
}

func TestHTTPConcurrentStatementsShareOneSubject(t *testing.T) {
	webOn(t, eachEcho, func(t *testing.T, w *webWorld, build webFramework) {
		app := build(w.lateConfig())
		want := map[string]string{"alice": "[1 2 3]", "bob": "[2 3]"}
		var running sync.WaitGroup
		app.group("/api", webSignIn)("GET", "/job", func(c webCall) error {
			ctx, user := context.WithoutCancel(c.r.Context()), c.r.Header.Get("X-User")
			for range 4 {
				running.Go(func() {
					if got, err := w.visible(ctx); got != want[user] || err != nil {
						t.Errorf("%s sees %s, %v", user, got, err)
					}
				})
			}
			return nil
		})
		for range 4 {
			for user := range want {
				running.Go(func() { w.send(app, user, "GET /api/job", 200) })
			}
		}
		running.Wait()
		if n := w.resolved.Load(); n != 16 {
			t.Errorf("the resolver ran %d times for 8 requests, want once before and once after each sign-in", n)
		}
	})
}

func TestHTTPResolverThatWritesAResponseDoesNotHang(t *testing.T) {
	webOn(t, eachEcho, func(t *testing.T, w *webWorld, build webFramework) {
		app := build(webConfig{checker: w.guard, resolve: func(c webCall) (policy.Subject, error) {
			if c.get("user") != nil {
				c.w.WriteHeader(302)
			}
			return policy.Subject{}, nil
		}})
		api := app.group("/api", webSignIn)
		api("GET", "/notes", w.list)
		api("GET", "/ok", w.ok)
		w.send(app, "alice", "GET /api/notes", 401)
		w.send(app, "alice", "GET /api/ok", 401)
	})
}
