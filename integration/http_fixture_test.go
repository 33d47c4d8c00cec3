package integration_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

type WebNote struct {
	ID     int
	Author string
	Shown  string // "nobody", "members" or "world"
	Text   string
}

type WebPage struct {
	Site   int    `gorm:"primaryKey;autoIncrement:false"`
	Slug   string `gorm:"primaryKey"`
	Author string
}

// webWorld has three notes by alice: 1 is private, members may read 2, and anyone may read 3.
type webWorld struct {
	t        *testing.T
	db       *gorm.DB
	guard    policy.Checker
	ran      atomic.Int32 // handlers entered
	resolved atomic.Int32 // calls of the resolver
}

func newWebWorld(t *testing.T, d testdb.Database, config gormplugin.Config) *webWorld {
	t.Helper()
	db := d.Open(t, nil)
	webMust(t, db.AutoMigrate(&WebNote{}, &WebPage{}))
	webMust(t, db.Create([]WebNote{{1, "alice", "nobody", "one"}, {2, "alice", "members", "two"}, {3, "alice", "world", "three"}}).Error)
	own := policy.Allow(policy.Update).To(policy.Authenticated).When(policy.Eq("Author", policy.CurrentUser))
	guard := gormplugin.NewWithConfig(config,
		policy.Protect(&WebNote{}).Rules(
			own,
			policy.Allow(policy.Create).To(policy.Role("writer")),
			policy.Allow(policy.Read).To(policy.Authenticated).When(policy.Eq("Shown", "members")),
			policy.Allow(policy.Read).To(policy.Everyone).When(policy.Eq("Shown", "world")),
		),
		policy.Protect(&WebPage{}).Rules(own),
	)
	webMust(t, db.Use(guard))
	webMust(t, guard.Migrate(t.Context()))
	return &webWorld{t: t, db: db, guard: guard}
}

// webOn runs test on both databases with each of the given frameworks.
func webOn(t *testing.T, each func(*testing.T, func(*testing.T, webFramework)), test func(t *testing.T, w *webWorld, build webFramework)) {
	each(t, func(t *testing.T, build webFramework) {
		testdb.Each(t, func(t *testing.T, d testdb.Database) { test(t, newWebWorld(t, d, gormplugin.Config{}), build) })
	})
}

func webMust(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// config has a resolver that reads the X-User header itself: "NAME" or "NAME ROLE".
func (w *webWorld) config() webConfig {
	return webConfig{checker: w.guard, resolve: func(c webCall) (policy.Subject, error) {
		w.resolved.Add(1)
		fields := strings.Fields(c.r.Header.Get("X-User"))
		switch {
		case len(fields) == 0:
			return policy.Subject{}, nil
		case fields[0] == "expired":
			return policy.Subject{}, errors.New("the token has expired")
		}
		return policy.Subject{ID: fields[0], Roles: fields[1:]}, nil
	}}
}

// lateConfig has a resolver that panics until webSignIn has run.
func (w *webWorld) lateConfig() webConfig {
	return webConfig{checker: w.guard, resolve: func(c webCall) (policy.Subject, error) {
		w.resolved.Add(1)
		return policy.Subject{ID: c.get("user").(string)}, nil
	}}
}

// webSignIn is authentication that lets anonymous callers through.
var webSignIn = webStep{other: func(c webCall, next func() error) error {
	if user := c.r.Header.Get("X-User"); user != "" {
		c.set("user", user)
	}
	return next()
}}

var webPublic = webStep{public: true}

func webRequire(p policy.Permission, model any, params ...string) webStep {
	return webStep{permission: p, model: model, params: params}
}

func webAnyOf(principals ...policy.Principal) webStep { return webStep{anyOf: principals} }

func (w *webWorld) ok(c webCall) error {
	w.ran.Add(1)
	_, err := fmt.Fprint(c.w, "ok")
	return err
}

func (w *webWorld) visible(ctx context.Context) (string, error) {
	var ids []int
	err := w.db.WithContext(ctx).Model(&WebNote{}).Order("id").Pluck("id", &ids).Error
	return fmt.Sprint(ids), err
}

func (w *webWorld) list(c webCall) error {
	w.ran.Add(1)
	ids, err := w.visible(c.r.Context())
	if err != nil {
		return err
	}
	_, err = fmt.Fprint(c.w, ids)
	return err
}

func (w *webWorld) edit(c webCall) error {
	w.ran.Add(1)
	tx := w.db.WithContext(c.r.Context())
	var note WebNote
	if err := tx.First(&note, "id = ?", c.param("id")).Error; err != nil {
		return fmt.Errorf("load the note: %w", err)
	}
	if err := tx.Model(&note).Update("text", "edited").Error; err != nil {
		return fmt.Errorf("edit the note: %w", err)
	}
	return nil
}

func (w *webWorld) wantTexts(want string) {
	w.t.Helper()
	var texts []string
	webMust(w.t, w.db.WithContext(policy.AsSystem(w.t.Context())).Model(&WebNote{}).Order("id").Pluck("text", &texts).Error)
	if got := strings.Join(texts, " "); got != want {
		w.t.Errorf("the notes say %q, want %q", got, want)
	}
}

// wantRan checks how many handlers were entered since it was last called.
func (w *webWorld) wantRan(want int32) {
	w.t.Helper()
	if got := w.ran.Swap(0); got != want {
		w.t.Errorf("%d handlers ran, want %d", got, want)
	}
}

// send makes a request such as "GET /notes", and checks its status and, if given, its body.
func (w *webWorld) send(h http.Handler, user, request string, status int, body ...string) *httptest.ResponseRecorder {
	w.t.Helper()
	method, target, _ := strings.Cut(request, " ")
	r := httptest.NewRequest(method, target, nil)
	r.Header.Set("X-User", user)
	response := httptest.NewRecorder()
	h.ServeHTTP(response, r)
	if response.Code != status || len(body) > 0 && response.Body.String() != body[0] {
		w.t.Errorf("%s as %q: %d %q, want %d %q", request, user, response.Code, response.Body, status, body)
	}
	return response
}
