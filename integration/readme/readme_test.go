// These tests keep the README and the pages under docs/ true.
package readme_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/labstack/echo/v4"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.LongMain(m)) }

type Project struct {
	ID        int
	Documents []Document
}

type Document struct {
	ID        int
	ProjectID int `gorm:"index"`
	Status    string
}

// setUp is the README's snippet.
func setUp(ctx context.Context, db *gorm.DB, e *echo.Echo) error {
	guard := gormplugin.New(
		policy.Protect(&Project{}).
			InstanceLevel().        // per-row grants; the creator becomes owner
			Propagate("Documents"). // rights on a project hold on its documents
			Rules(policy.Allow(policy.Create).To(policy.Authenticated)),
		policy.Protect(&Document{}).
			Rules(policy.Allow(policy.Read).To(policy.Role("auditor")).When(policy.Eq("Status", "final"))),
	)
	if err := db.Use(guard); err != nil {
		return err
	}
	if err := guard.Migrate(ctx); err != nil { // after your own migrations
		return err
	}
	middleware.Track(e) // before any route
	e.Use(middleware.NewWithConfig(middleware.Config{
		Checker:             guard,
		AfterAuthentication: true, // yours is installed above, so anonymous callers get 401 here
		Resolver: func(c echo.Context) (policy.Subject, error) {
			id, _ := c.Get("userID").(string) // set by your authentication; empty is anonymous
			return policy.Subject{ID: id}, nil
		},
	}))
	e.GET("/documents", func(c echo.Context) error {
		var docs []Document // only the caller's
		if err := db.WithContext(c.Request().Context()).Find(&docs).Error; err != nil {
			return err
		}
		return c.JSON(http.StatusOK, docs)
	})
	return nil
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

func TestTheSnippetIsTheCodeInThisFile(t *testing.T) {
	_, rest, _ := strings.Cut(read(t, "../../README.md"), "```go\n")
	snippet, _, _ := strings.Cut(rest, "\n```")
	if !strings.Contains(read(t, "readme_test.go"), "error {\n\t"+strings.ReplaceAll(snippet, "\n", "\n\t")+"\n\treturn nil\n}") {
		t.Fatal("the README's first Go block differs from the body of setUp")
	}
}

func TestTheSnippetShowsEachCallerTheirOwnDocuments(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w, e := &fixture.World{T: t, DB: d.Open(t, nil)}, echo.New()
		e.Use(func(next echo.HandlerFunc) echo.HandlerFunc {
			return func(c echo.Context) error {
				c.Set("userID", c.QueryParam("user"))
				return next(c)
			}
		})
		w.Must(w.DB.AutoMigrate(&Project{}, &Document{}))
		w.Must(setUp(t.Context(), w.DB, e))
		gets := func(user string, status int, body string) {
			t.Helper()
			rec := httptest.NewRecorder()
			e.ServeHTTP(rec, httptest.NewRequest(http.MethodGet, "/documents?user="+user, nil))
			if rec.Code != status || !strings.Contains(rec.Body.String(), body) {
				t.Fatalf("%q got %d %s", user, rec.Code, rec.Body)
			}
		}
		tx, project := w.As("alice"), Project{Documents: []Document{{Status: "draft"}}}
		w.Must(tx.Create(&project).Error)
		gets("alice", http.StatusOK, "draft")
		gets("bob", http.StatusOK, "[]")
		gets("", http.StatusUnauthorized, "Unauthorized")
		w.Must(acl.AddPermission(tx, &project, policy.User("bob"), policy.Read))
		gets("bob", http.StatusOK, "draft")
	})
}

func TestEveryLinkBetweenPagesLeadsToAFile(t *testing.T) {
	pages, err := filepath.Glob("../../docs/*.md")
	if err != nil || len(pages) == 0 {
		t.Fatalf("pages = %v, %v", pages, err)
	}
	link := regexp.MustCompile(`\]\(([\w./-]+\.(?:md|png|go))[)#]`)
	for _, page := range append(pages, "../../README.md") {
		for _, m := range link.FindAllStringSubmatch(read(t, page), -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), m[1])); err != nil {
				t.Errorf("%s: %v", page, err)
			}
		}
	}
}
