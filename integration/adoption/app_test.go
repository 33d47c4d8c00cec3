// These tests take a small application through the steps of docs/adoption.md.
package adoption_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/labstack/echo/v4"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

type User struct {
	gorm.Model
	Name string
}

type Note struct {
	gorm.Model
	Text      string
	CreatedBy uint
	Comments  []Comment
}

type Comment struct {
	gorm.Model
	NoteID uint `gorm:"index"`
	Text   string
}

// The guide's steps that change the application's code. Each includes those before it.
const (
	declared = iota + 1
	identified
	contextsPassed
	_ // the backfill changes only data
	annotated
)

// app is one deployment of the application.
type app struct {
	t      *testing.T
	step   int
	db     *gorm.DB
	system *gorm.DB // what jobs and the login query use
	guard  *gormplugin.Guard
	echo   *echo.Echo
	routes *middleware.Routes
	log    bytes.Buffer
	events []gormplugin.Event
}

// seed stores the data from before rowguard: alice (1) and bob (2) have a note each, and note 3 has no creator.
func seed(t *testing.T, d testdb.Database) {
	t.Helper()
	db := d.Open(t, nil)
	must(t, db.AutoMigrate(&User{}, &Note{}, &Comment{}))
	must(t, db.Create([]User{{Name: "alice"}, {Name: "bob"}}).Error)
	must(t, db.Create([]Note{
		{Text: "a", CreatedBy: 1, Comments: []Comment{{Text: "first"}}},
		{Text: "b", CreatedBy: 2},
		{Text: "old"},
	}).Error)
}

// deploy starts the application as it is after a step.
func deploy(t *testing.T, d testdb.Database, step int, cfg gormplugin.Config) *app {
	t.Helper()
	a := &app{t: t, step: step, db: d.Open(t, nil), echo: echo.New()}
	cfg.Logger = slog.New(slog.NewTextHandler(&a.log, nil))
	cfg.OnDenial = func(_ context.Context, e gormplugin.Event) { a.events = append(a.events, e) }
	a.guard = gormplugin.NewWithConfig(cfg,
		policy.Protect(&Note{}).InstanceLevel().Propagate("Comments").
			Rules(policy.Allow(policy.Create).To(policy.Authenticated)),
		policy.Protect(&Comment{}),
		policy.Protect(&User{}).
			Rules(policy.Allow(policy.Update).To(policy.Authenticated).When(policy.Eq("ID", policy.CurrentUser))),
	)
	must(t, a.db.Use(a.guard))
	a.system = a.db.WithContext(policy.AsSystem(t.Context()))
	must(t, a.system.AutoMigrate(&User{}, &Note{}, &Comment{}))
	must(t, a.guard.Migrate(t.Context()))
	if step < contextsPassed {
		a.system = a.db
	}

	a.echo.Use(a.authenticate)
	if step >= identified {
		a.routes = middleware.Track(a.echo)
		a.echo.Use(middleware.New(a.guard, resolve))
	}
	var public, signedIn, mayEdit []echo.MiddlewareFunc
	if step >= annotated {
		public = append(public, a.routes.Public())
		signedIn = append(signedIn, middleware.RequirePrincipal(policy.Authenticated))
		mayEdit = append(mayEdit, middleware.Require(policy.Update, &Note{}, "id"))
	}
	a.echo.GET("/health", func(c echo.Context) error { return c.String(http.StatusOK, "ok") }, public...)
	a.echo.GET("/notes", a.list, signedIn...)
	a.echo.GET("/report", a.report, signedIn...)
	a.echo.POST("/notes", a.save, signedIn...)
	a.echo.PUT("/notes/:id", a.save, mayEdit...)
	return a
}

func (a *app) authenticate(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		if name := c.Request().Header.Get("X-User"); name != "" {
			var user User
			if err := a.system.First(&user, "name = ?", name).Error; err != nil {
				return err
			}
			c.Set("user", user.ID)
		}
		return next(c)
	}
}

func resolve(c echo.Context) (policy.Subject, error) {
	id, ok := c.Get("user").(uint)
	if !ok {
		return policy.Subject{}, nil
	}
	return policy.Subject{ID: fmt.Sprint(id)}, nil
}

// tx is the handle that handlers use.
func (a *app) tx(c echo.Context) *gorm.DB {
	if a.step < contextsPassed {
		return a.db
	}
	return a.db.WithContext(c.Request().Context())
}

func (a *app) list(c echo.Context) error {
	var texts []string
	if err := a.tx(c).Model(&Note{}).Order("id").Pluck("text", &texts).Error; err != nil {
		return err
	}
	return c.String(http.StatusOK, strings.Join(texts, " "))
}

func (a *app) report(c echo.Context) error {
	var count string
	if err := a.tx(c).Raw("SELECT count(*) FROM notes").Scan(&count).Error; err != nil {
		return err
	}
	return c.String(http.StatusOK, count)
}

func (a *app) save(c echo.Context) error {
	var note Note
	if id := c.Param("id"); id == "" {
		note.CreatedBy, _ = c.Get("user").(uint)
	} else if err := a.tx(c).Preload("Comments").First(&note, "id = ?", id).Error; err != nil {
		return err
	}
	if err := c.Bind(&note); err != nil {
		return err
	}
	if err := a.tx(c).Save(&note).Error; err != nil {
		return err
	}
	return c.String(http.StatusOK, note.Text)
}

// want sends a request, such as "PUT /notes/1 text", and checks the body of a 200 or else the status.
func (a *app) want(user, request, want string) {
	a.t.Helper()
	method, rest, _ := strings.Cut(request, " ")
	path, text, _ := strings.Cut(rest, " ")
	r := httptest.NewRequestWithContext(a.t.Context(), method, path, strings.NewReader(fmt.Sprintf(`{"Text": %q}`, text)))
	r.Header.Set(echo.HeaderContentType, echo.MIMEApplicationJSON)
	r.Header.Set("X-User", user)
	w := httptest.NewRecorder()
	a.echo.ServeHTTP(w, r)
	got := w.Body.String()
	if w.Code != http.StatusOK {
		got = fmt.Sprint(w.Code)
	}
	if got != want {
		a.t.Errorf("%s as %q: got %q, want %q", request, user, got, want)
	}
}

// wantLogged checks how many lines of the log have text.
func (a *app) wantLogged(text string, want int) {
	a.t.Helper()
	got := 0
	for line := range strings.Lines(a.log.String()) {
		if strings.Contains(line, text) {
			got++
		}
	}
	if got != want {
		a.t.Errorf("%d lines have %q, want %d:\n%s", got, text, want, &a.log)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
