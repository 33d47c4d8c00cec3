// These tests keep the README true, and the links between all pages whole.
package readme_test

import (
	"cmp"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/labstack/echo/v4"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.LongMain(m)) }

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

func TestTheSnippetIsAWholeFileBarItsPackageClause(t *testing.T) {
	_, rest, _ := strings.Cut(read(t, "../../README.md"), "```go\n")
	snippet, _, _ := strings.Cut(rest, "```")
	if read(t, "snippet_test.go") != "package readme_test\n\n"+snippet {
		t.Fatal("the README's first Go block differs from snippet_test.go")
	}
}

// app is the snippet, behind an authentication that believes the query string.
type app struct {
	*fixture.World
	echo *echo.Echo
}

func eachApp(t *testing.T, test func(t *testing.T, a app)) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		a := app{&fixture.World{T: t, DB: d.Open(t, nil)}, echo.New()}
		a.echo.Use(func(next echo.HandlerFunc) echo.HandlerFunc {
			return func(c echo.Context) error {
				if user := c.QueryParam("user"); user != "" {
					c.Set("userID", user)
					c.Set("roles", c.QueryParams()["role"])
				}
				return next(c)
			}
		})
		a.Must(setUp(t.Context(), a.DB, a.echo, func(c echo.Context) error { return c.String(http.StatusOK, "welcome") }))
		test(t, a)
	})
}

func (a app) call(method, target string, want int) []byte {
	a.T.Helper()
	rec := httptest.NewRecorder()
	a.echo.ServeHTTP(rec, httptest.NewRequest(method, target, nil))
	if rec.Code != want {
		a.T.Fatalf("%s %s: got %d %s, want %d", method, target, rec.Code, rec.Body, want)
	}
	return rec.Body.Bytes()
}

func (a app) lists(query string, want ...Document) {
	a.T.Helper()
	var got []Document
	a.Must(json.Unmarshal(a.call(http.MethodGet, "/documents?"+query, http.StatusOK), &got))
	slices.SortFunc(got, func(x, y Document) int { return cmp.Compare(x.ID, y.ID) })
	if !slices.Equal(got, want) {
		a.T.Fatalf("%s got %v, want %v", query, got, want)
	}
}

func TestEveryRuleOfTheSnippetTakesEffect(t *testing.T) {
	eachApp(t, func(t *testing.T, a app) {
		alice, project := a.As("alice"), Project{Documents: []Document{{Status: "draft", Price: 10}, {Status: "final", Price: 20}}}
		a.Must(alice.Create(&project).Error)
		draft, final := Document{1, 1, "draft", 0}, Document{2, 1, "final", 0}
		a.lists("user=alice", draft, final)
		a.lists("user=alice&role=finance", Document{1, 1, "draft", 10}, Document{2, 1, "final", 20})
		a.lists("user=audrey&role=auditor", final)
		a.lists("user=audrey")

		a.lists("user=bob")
		a.Must(acl.AddPermission(alice, &project, policy.User("bob"), policy.Read))
		a.lists("user=bob", draft, final)

		a.lists("user=carol")
		a.Must(alice.Create(&Member{ProjectID: project.ID, UserID: "carol"}).Error)
		a.lists("user=carol", draft, final)
	})
}

func TestAnAnonymousCallerReachesOnlyTheLogin(t *testing.T) {
	eachApp(t, func(t *testing.T, a app) {
		if got := a.call(http.MethodPost, "/login", http.StatusOK); string(got) != "welcome" {
			t.Errorf("the login answered %q", got)
		}
		a.call(http.MethodGet, "/documents", http.StatusUnauthorized)
	})
}
