package meaning_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	f "github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/middleware/nethttp"
	"github.com/rowguard/rowguard/policy"
)

func TestObserveModeLetsEachStoppedCallThroughAndLogsItsSiteOnce(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		var log bytes.Buffer
		w := f.New(t, d, f.Options{Guard: gormplugin.Config{Observe: true, Logger: slog.New(slog.NewTextHandler(&log, nil))}})
		alice, bob := w.As("alice"), w.As("bob")
		project := f.Project{Documents: []f.Document{{Title: "hers"}}}
		log.Reset()
		w.Must(alice.Create(&project).Error)
		w.Must(alice.Save(&project).Error)
		w.Sees(alice.Model(&f.Document{}), "title", "hers")
		if log.Len() > 0 {
			t.Fatalf("permitted calls were logged:\n%s", &log)
		}
		doc := func() *f.Document { return &f.Document{ID: project.Documents[0].ID} }
		for _, c := range []struct {
			kind string
			call func() *gorm.DB
		}{
			{`"no subject"`, func() *gorm.DB { return w.DB.First(doc()) }},
			{`"no subject"`, func() *gorm.DB { return w.DB.Model(doc()).Update("pages", 1) }},
			{"denied", func() *gorm.DB { return bob.Exec("UPDATE documents SET pages = 2") }},
			{"refused", func() *gorm.DB { return bob.Exec("UPDATE documents AS rg_1 SET pages = 2") }},
			{"denied", func() *gorm.DB { return bob.First(doc()) }},
			{"denied", func() *gorm.DB { return bob.Where("title = ?", "hers").Take(&f.Document{}) }},
			{"invalid", func() *gorm.DB { return w.As("no\x00name").First(doc()) }},
			{`"no subject"`, func() *gorm.DB { return w.DB.Exec("UPDATE documents SET pages = 2") }},
			{"denied", func() *gorm.DB { return bob.Model(doc()).Update("pages", 3) }},
			{"denied", func() *gorm.DB { return bob.Model(doc()).Update("status", "final") }},
			{"denied", func() *gorm.DB { return bob.Save([]f.Document{{ID: doc().ID, Title: "his"}}) }},
			{"denied", func() *gorm.DB { return bob.Create(&f.Folder{ProjectID: &project.ID}) }},
			{"denied", func() *gorm.DB { return bob.Unscoped().Model(doc()).Update("deleted_at", nil) }},
		} {
			log.Reset()
			for range 2 {
				if res := c.call(); res.Error != nil || res.RowsAffected != 1 {
					t.Fatalf("%s: %d rows, %v", c.kind, res.RowsAffected, res.Error)
				}
			}
			if got := log.String(); strings.Count(got, "kind="+c.kind) != 1 || !strings.Contains(got, "observe_test.go:") {
				t.Fatalf("want one line of kind %s, got:\n%s", c.kind, got)
			}
		}
		w.Sees(w.System.Model(&f.Document{}), "title", "his")
		holds(w, "bob", doc())
		holds(w, "alice", doc(), everything()...)
		w.Sees(bob.Model(&f.Folder{}).Scopes(gormplugin.Permitted(policy.Owner)), "id", "1", "2")
		w.Unchanged(policy.ErrNoSubject, func() error {
			return w.DB.Scopes(gormplugin.Permitted(policy.Delete)).Where("id > 0").Delete(&f.Folder{}).Error
		})
		w.Denied(func() error { return acl.AddPermission(bob, doc(), policy.User("bob"), policy.Owner) })
		w.Unchanged(policy.ErrUnsupportedSQL, func() error { return bob.Exec("DELETE FROM rowguard_grants_documents").Error })
	})
}

func TestObserveModeBlocksNothingBeforeMigrateAndShowsAFailingResolver(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		var log bytes.Buffer
		guard := gormplugin.NewWithConfig(gormplugin.Config{Observe: true, Logger: slog.New(slog.NewTextHandler(&log, nil))},
			policy.Protect(&f.Seat{}).InstanceLevel())
		w := &f.World{T: t, DB: d.Open(t, nil)}
		w.Must(w.DB.AutoMigrate(&f.Seat{}))
		w.Must(w.DB.Use(guard))
		w.Must(w.As("alice").Create(&f.Seat{Hall: "a"}).Error)
		w.Sees(w.As("bob").Model(&f.Seat{}), "hall", "a")

		resolve := func(*http.Request) (policy.Subject, error) { return policy.Subject{}, errors.New("bad token") }
		rec := httptest.NewRecorder()
		nethttp.New(guard, resolve)(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusAccepted) })).
			ServeHTTP(rec, httptest.NewRequest(http.MethodGet, "/", nil))
		if got := log.String(); rec.Code != http.StatusAccepted || !strings.Contains(got, "guard.Migrate") || !strings.Contains(got, "bad token") {
			t.Fatalf("status %d, log:\n%s", rec.Code, got)
		}
	})
}

func TestObservingOneModelLeavesTheOthersEnforced(t *testing.T) {
	f.EachWith(t, f.Options{Guard: gormplugin.Config{ObserveModels: []any{&f.Document{}}}}, func(t *testing.T, w *f.World) {
		w.Must(w.As("alice").Create(&f.Project{Name: "p", Documents: []f.Document{{Title: "d"}}}).Error)
		bob := w.As("bob")
		w.Sees(w.DB.Model(&f.Document{}), "title", "d")
		w.Sees(bob.Model(&f.Document{}).InnerJoins("Project"), "title")
		w.Unchanged(policy.ErrNoSubject, func() error { return w.DB.Joins("Project").Find(&[]f.Document{}).Error })
		w.Unchanged(policy.ErrUnsupportedSQL, func() error {
			return bob.Exec("UPDATE documents SET title = (SELECT name FROM projects); SELECT 1").Error
		})
		w.Must(bob.Model(&f.Document{ID: 1}).Update("title", gorm.Expr("coalesce((SELECT name FROM projects), 'hidden')")).Error)
		w.Sees(bob.Model(&f.Document{}), "title", "hidden")
	})
}

func TestTheDenialHookHearsEachStoppedCallOnce(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		var (
			w      *f.World
			events []gormplugin.Event
		)
		w = f.New(t, d, f.Options{Guard: gormplugin.Config{OnDenial: func(_ context.Context, e gormplugin.Event) {
			events = append(events, e)
			w.Must(w.DB.Create(&f.Tag{}).Error) // the call's transaction is over, so its connection is free
		}}})
		pool, err := w.DB.DB()
		w.Must(err)
		pool.SetMaxOpenConns(1)
		w.Must(w.As("alice").Create(&f.Student{}).Error)
		errs := []error{
			w.As("alice").Create(&f.Student{Major: &f.Course{Code: "x"}}).Error,
			w.DB.Find(&[]f.Student{}).Error,
			w.As("alice").Exec("DELETE FROM students; SELECT 1").Error,
		}
		if len(events) != len(errs) {
			t.Fatalf("events = %v", events)
		}
		for i, e := range events {
			if errs[i] == nil || !errors.Is(errs[i], e.Err) || e.Observed || !strings.Contains(e.Site, "observe_test.go:") {
				t.Errorf("event %+v for %v", e, errs[i])
			}
		}
		if denial, ok := errors.AsType[*policy.Denial](events[0].Err); !ok || denial.Entity != "Course" || denial.Permission != policy.Create || denial.SubjectID != "alice" {
			t.Errorf("denial = %+v", denial)
		}
	})
}
