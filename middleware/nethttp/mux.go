package nethttp

import (
	"net/http"
	"reflect"
	"strings"
	"sync"

	"github.com/rowguard/rowguard/internal/httpguard"
	"github.com/rowguard/rowguard/policy"
)

// ServeMux is an [http.ServeMux] that remembers its routes, to report and check
// them. The zero value is ready to use.
type ServeMux struct {
	mux http.ServeMux

	mu     sync.Mutex
	routes []httpguard.Route
}

// Handle is [http.ServeMux.Handle].
func (m *ServeMux) Handle(pattern string, handler http.Handler) {
	m.mux.Handle(pattern, handler)
	route := parsePattern(pattern)
	route.Steps, _ = peel(handler)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.routes = append(m.routes, route)
}

// HandleFunc is [http.ServeMux.HandleFunc].
func (m *ServeMux) HandleFunc(pattern string, handler func(http.ResponseWriter, *http.Request)) {
	m.Handle(pattern, http.HandlerFunc(handler))
}

// Handler is [http.ServeMux.Handler].
func (m *ServeMux) Handler(r *http.Request) (h http.Handler, pattern string) { return m.mux.Handler(r) }

// ServeHTTP is [http.ServeMux.ServeHTTP].
func (m *ServeMux) ServeHTTP(w http.ResponseWriter, r *http.Request) { m.mux.ServeHTTP(w, r) }

// Report returns a table of the routes and their annotations, for people to read.
func (m *ServeMux) Report() string { return m.listing().Report() }

// Check returns an error that names every mistaken annotation, such as a model
// that is not protected or a wildcard that the pattern lacks. Call it after
// adding the routes and before serving.
func (m *ServeMux) Check(checker policy.Checker) error { return m.listing().Check(checker, false) }

// CheckStrict is [ServeMux.Check] with a route that has no annotation counted as a mistake.
func (m *ServeMux) CheckStrict(checker policy.Checker) error { return m.listing().Check(checker, true) }

func (m *ServeMux) listing() httpguard.Listing {
	m.mu.Lock()
	defer m.mu.Unlock()
	return httpguard.Listing{Routes: m.routes, HasParam: hasWildcard}
}

type router interface {
	Handler(r *http.Request) (h http.Handler, pattern string)
}

// routeOf follows r through annotations and muxes to the handler that it will reach.
func routeOf(h http.Handler, r *http.Request) httpguard.Route {
	pattern := r.Pattern
	var steps []httpguard.Step
	for {
		outer, inner := peel(h)
		steps = append(steps, outer...)
		mux, ok := inner.(router)
		if !ok {
			route := parsePattern(pattern)
			route.Steps = steps
			return route
		}
		if h, pattern = mux.Handler(r); isOwnRedirect(mux, h, r) {
			h = Public(h)
		} else if pattern == "" {
			return httpguard.Route{Method: r.Method, Steps: steps, Unmatched: true}
		}
	}
}

// isOwnRedirect tells the redirect with which a mux tidies a path, and which it
// makes anew each time, from one that the application registered.
func isOwnRedirect(mux router, h http.Handler, r *http.Request) bool {
	if reflect.TypeOf(h) != reflect.TypeOf(http.RedirectHandler("", 0)) {
		return false
	}
	again, _ := mux.Handler(r)
	return again != h
}

// peel takes the annotations off a handler.
func peel(h http.Handler) (steps []httpguard.Step, inner http.Handler) {
	for {
		a, ok := h.(annotated)
		if !ok {
			return steps, h
		}
		steps, h = append(steps, httpguard.Step{Annotation: a.annotation}), a.next
	}
}

func parsePattern(pattern string) httpguard.Route {
	if i := strings.IndexAny(pattern, " \t"); i >= 0 {
		return httpguard.Route{Method: pattern[:i], Path: strings.TrimSpace(pattern[i:])}
	}
	return httpguard.Route{Path: pattern}
}
