package observe_test

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/labstack/echo/v4"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/middleware/nethttp"
	"github.com/rowguard/rowguard/policy"
)

func loadBooks(db *gorm.DB) error { return db.Find(&[]Book{}).Error }
func catalogue(db *gorm.DB) error { return loadBooks(db) }
func inventory(db *gorm.DB) error { return loadBooks(db) }

func descend(db *gorm.DB, depth int) error {
	if depth == 0 {
		return loadBooks(db)
	}
	return descend(db, depth-1)
}

type shop struct{ db *gorm.DB }

func (s shop) front(c echo.Context) error {
	db := s.db.WithContext(c.Request().Context())
	return errors.Join(catalogue(db), inventory(db))
}

func (s shop) forgetful(echo.Context) error { return catalogue(s.db) }

// outline is a line for each chain, with its functions.
func outline(o gormplugin.Observations) []string {
	var lines []string
	for _, f := range o.Findings {
		for _, c := range f.Chains {
			var names []string
			for _, caller := range c.Callers {
				names = append(names, strings.TrimPrefix(caller.Function, "observe_test."))
			}
			lines = append(lines, fmt.Sprintf("%s|%s|%s|%d of %d|%s", f.Route, f.Entity, f.Kind, c.Calls, f.Calls, strings.Join(names, " ")))
		}
	}
	slices.Sort(lines)
	return lines
}

func TestFindingsAreGroupedByRouteAndCountedByChain(t *testing.T) {
	eachLibrary(t, fixture.Options{}, func(l *library) {
		e, s := echo.New(), shop{l.DB}
		middleware.Track(e)
		e.Use(middleware.New(l.Guard, func(echo.Context) (policy.Subject, error) { return subjects["bob"], nil }))
		e.GET("/front/:page", s.front)
		e.GET("/forgetful", s.forgetful)
		e.GET("/books/:id", func(echo.Context) error { return nil }, middleware.Require(policy.Read, &Book{}, "id"))
		for _, path := range []string{"/front/1", "/front/2", "/forgetful", "/books/1"} {
			rec := httptest.NewRecorder()
			if e.ServeHTTP(rec, httptest.NewRequest(http.MethodGet, path, nil)); rec.Code != http.StatusOK {
				l.t.Fatalf("%s: status %d", path, rec.Code)
			}
		}
		want := []string{
			"GET /books/:id|Book|denied|1 of 1|",
			"GET /front/:page|Book|changed|2 of 4|loadBooks catalogue shop.front",
			"GET /front/:page|Book|changed|2 of 4|loadBooks inventory shop.front",
			"|Book|no subject|1 of 1|loadBooks catalogue shop.forgetful",
		}
		if got := outline(l.Guard.Observations()); !slices.Equal(got, want) {
			l.t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
		}
		l.wantLogged(`route="GET /front/:page"`, 2)
		l.wantLogged("observe_test.inventory ", 1)
	})
}

func TestARouteOfNetHTTPIsNamedByItsPattern(t *testing.T) {
	l := newLibrary(t, testdb.SQLite(t), fixture.Options{})
	mux := http.NewServeMux()
	mux.HandleFunc("GET /shelves/{id}", func(_ http.ResponseWriter, r *http.Request) { l.Must(loadBooks(l.DB.WithContext(r.Context()))) })
	nethttp.New(l.Guard, func(*http.Request) (policy.Subject, error) { return subjects["bob"], nil })(mux).
		ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/shelves/7", nil))
	l.wantLogged(`route="GET /shelves/{id}"`, 1)
}

func TestRecursionMakesOneChain(t *testing.T) {
	l := newLibrary(t, testdb.SQLite(t), fixture.Options{})
	for depth := 1; depth <= 20; depth++ {
		l.Must(descend(as(l.DB, "bob"), depth))
	}
	l.wantLogged("kind=changed", 1)
}

func TestOnlyJudgedTrafficMakesAnEntityQuiet(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
		l := newLibrary(t, d, fixture.Options{GORM: &gorm.Config{NowFunc: func() time.Time { return now }}})
		ann, bob := as(l.DB, "ann"), as(l.DB, "bob")
		// twice makes a call now, and again two hours later.
		twice := func(call func() error) {
			l.Must(call())
			now = now.Add(2 * time.Hour)
			l.Must(call())
		}
		ready := func(when string, want ...string) {
			t.Helper()
			if got := l.Guard.Observations().Ready(time.Hour, 2); !slices.Equal(got, want) {
				t.Errorf("%s: ready = %v, want %v", when, got, want)
			}
		}
		twice(func() error { return loadBooks(l.System) })
		twice(func() error { return loadBooks(ann.Session(&gorm.Session{DryRun: true})) })
		if got := l.Guard.Observations(); len(got.Entities) != 3 || len(got.Ready(0, 0)) > 0 {
			t.Errorf("without traffic: %+v", got)
		}
		l.Must(errors.Join(loadBooks(ann), loadBooks(ann)))
		now = now.Add(48 * time.Hour)
		ready("long after a burst")
		l.Must(loadBooks(ann))
		ready("after calls on two days", "Book")
		twice(func() error { return bob.Joins("Author").Find(&[]Book{}, "books.id IN (2, 3)").Error })
		ready("when only the other side of a join changes", "Book")

		for name, call := range map[string]func() error{
			"a changed read":       func() error { return loadBooks(bob) },
			"a missing subject":    func() error { return loadBooks(l.DB) },
			"a denied write":       func() error { return bob.Model(&Book{ID: 2}).Update("title", "his").Error },
			"a changed join table": func() error { return bob.Exec("SELECT * FROM book_genres").Error },
			"a refused statement":  func() error { return bob.Exec("UPDATE books SET id = id; UPDATE books SET id = id").Error },
		} {
			twice(call)
			ready("after " + name)
			twice(func() error { return ann.Model(&Book{ID: 2}).Update("title", "hers").Error })
			ready("after permitted writes", "Book")
		}
	})
}

func TestAnEnforcedEntityIsNotInTheSummary(t *testing.T) {
	l := newLibrary(t, testdb.SQLite(t), fixture.Options{Guard: gormplugin.Config{ObserveModels: []any{&Shelf{}}}})
	l.finds("", func() { l.Sees(as(l.DB, "bob").Model(&Book{}), "id", "2", "3") })
	if got := l.Guard.Observations().Entities; len(got) != 1 || got[0].Name != "Shelf" {
		t.Errorf("entities = %+v", got)
	}
}

func TestSamplingComparesThatShareOfReads(t *testing.T) {
	l := newLibrary(t, testdb.SQLite(t), fixture.Options{})
	for _, rate := range []float64{-0.1, 1.1, math.NaN()} {
		if err := l.Guard.SampleReads(rate); !errors.Is(err, policy.ErrInvalid) || l.Guard.Observations().SampleRate != 1 {
			t.Errorf("rate %v: got %v, want it refused", rate, err)
		}
	}
	l.Must(l.Guard.SampleReads(0))
	l.finds("", func() { l.list(as(l.DB, "bob")) })
	if got := l.Guard.Observations().Ready(0, 1); len(got) > 0 {
		t.Errorf("a read that was not compared made %v quiet", got)
	}
	l.finds("no subject Book 0>0", func() { l.list(l.DB) })

	l.Must(l.Guard.SampleReads(0.25))
	var readers sync.WaitGroup
	for range 4 {
		readers.Go(func() {
			for range 100 {
				if err := as(l.DB, "bob").Find(&[]Shelf{}).Error; err != nil {
					t.Error(err)
				}
			}
		})
	}
	readers.Wait()
	// The bounds are seven standard deviations from the mean.
	if n := l.Guard.Observations().Entities[1].Findings; n < 40 || n > 160 {
		t.Errorf("%d of 400 reads were compared, want about 100", n)
	}
}
