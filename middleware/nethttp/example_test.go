package nethttp_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/glebarez/sqlite"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/middleware/nethttp"
	"github.com/rowguard/rowguard/policy"
)

type Document struct {
	ID     int
	Author string
}

// openDatabase has one document by alice and one by bob, which only their authors may use.
func openDatabase() (*gorm.DB, policy.Checker) {
	must := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	db, err := gorm.Open(sqlite.Open("file:/example?vfs=memdb"))
	must(err)
	must(db.AutoMigrate(&Document{}))
	must(db.Save([]Document{{1, "alice"}, {2, "bob"}}).Error)
	guard := gormplugin.New(policy.Protect(&Document{}).Rules(
		policy.Allow(policy.Update).To(policy.Authenticated).When(policy.Eq("Author", policy.CurrentUser)),
	))
	must(db.Use(guard))
	must(guard.Migrate(context.Background()))
	return db, guard
}

func Example() {
	db, guard := openDatabase()

	mux := new(nethttp.ServeMux)
	ok := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.Handle("GET /health", nethttp.Public(ok))
	mux.Handle("GET /documents/{id}", nethttp.Require(policy.Read, &Document{}, "id")(ok))
	mux.HandleFunc("GET /documents", func(w http.ResponseWriter, r *http.Request) {
		var docs []Document
		if err := db.WithContext(r.Context()).Find(&docs).Error; err != nil {
			nethttp.Error(w, r, err)
			return
		}
		fmt.Fprintln(w, docs)
	})
	handler := nethttp.New(guard, func(r *http.Request) (policy.Subject, error) {
		return policy.Subject{ID: r.FormValue("user")}, nil // a real resolver reads verified credentials
	})(mux)

	fmt.Print(mux.Report())
	for _, target := range []string{"/health", "/documents", "/documents?user=bob", "/documents/1?user=bob"} {
		w := httptest.NewRecorder()
		handler.ServeHTTP(w, httptest.NewRequest("GET", target, nil))
		fmt.Printf("%s %d %s", target, w.Code, w.Body)
	}
	// Output:
	// GET  /documents       (no annotation)
	// GET  /documents/{id}  read on Document(id)
	// GET  /health          public
	// /health 200 ok
	// /documents 401 Unauthorized
	// /documents?user=bob 200 [{2 bob}]
	// /documents/1?user=bob 404 Not Found
}
