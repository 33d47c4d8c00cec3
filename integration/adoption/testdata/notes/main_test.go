package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"example.test/notes/store"
)

// start returns a function that sends a request, and checks the body of a 200 or else the status.
func start(t *testing.T) func(user, request, want string) {
	e, err := newServer(os.Getenv("DSN"))
	if err != nil {
		t.Fatal(err)
	}
	return func(user, request, want string) {
		t.Helper()
		method, target, _ := strings.Cut(request, " ")
		r, w := httptest.NewRequest(method, target, nil), httptest.NewRecorder()
		r.Header.Set("X-User", user)
		e.ServeHTTP(w, r)
		got := w.Body.String()
		if w.Code != http.StatusOK {
			got = fmt.Sprint(w.Code)
		}
		if got != want {
			t.Errorf("%s as %s: got %q, want %q", request, user, got, want)
		}
	}
}

func TestOwnStore(t *testing.T) {
	if err := store.Open(t.TempDir() + "/store.db?_pragma=synchronous(off)"); err != nil {
		t.Fatal(err)
	}
	if err := (&store.Note{Text: "a"}).Create(); err != nil {
		t.Fatal(err)
	}
	if n, err := store.Total(); n != 1 || err != nil {
		t.Errorf("got %d, %v", n, err)
	}
}

func TestOwnRoutes(t *testing.T) {
	want := start(t)
	want("alice", "POST /notes?text=a", "1")
	want("bob", "POST /notes?text=b", "2")
	want("alice", "POST /notes/1?text=c", "")
	want("alice", "GET /notes/1", "a (1)")
	want("alice", "GET /notes", "a by alice;")
	want("bob", "GET /total", "2")
	want("alice", "DELETE /notes/1", "")
	want("alice", "GET /notes/1", "404")
	want("bob", "GET /total", "1")
}

// This is the one test that the application fails until it is protected.
func TestPrivacy(t *testing.T) {
	want := start(t)
	want("alice", "POST /notes?text=secret", "1")
	want("bob", "GET /notes/1", "404")
	want("bob", "POST /notes/1?text=spam", "404")
	want("bob", "DELETE /notes/1", "404")
	want("alice", "GET /notes/1", "secret (0)")
}
