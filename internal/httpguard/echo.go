package httpguard

import (
	"iter"
	"reflect"
	"strings"
	"sync"
)

// This file is what Echo v4 and v5 have in common. H is a version's HandlerFunc.

const (
	// TableKey is where a request's echo.Context holds the application's *Table.
	TableKey = "rowguard.routes"
	// echoNotFound is the method of Echo's fallback routes.
	echoNotFound = "echo_route_not_found"
)

// GateMiddleware returns g as Echo middleware.
func GateMiddleware[H ~func(C) error, C any](g *Gate[C]) func(H) H {
	g.MustBeComplete()
	return middleware[H](Step{gate: g}, g.Serve)
}

// AnnotationMiddleware returns a as Echo middleware.
func AnnotationMiddleware[H ~func(C) error, C any](adapter Adapter[C], a *Annotation) func(H) H {
	return middleware[H](Step{Annotation: a}, func(c C, next func(C) error) error { return Enforce(adapter, a, c, next) })
}

// middleware makes functions that [Steps] can recognise. Echo's middleware has
// no room for metadata, so all of ours share one code address, and given a nil
// handler they describe themselves. Inlining would give them several addresses.
//
//go:noinline
func middleware[H ~func(C) error, C any](step Step, serve func(C, func(C) error) error) func(H) H {
	return func(next H) H {
		if next == nil {
			return func(C) error { return description{step} }
		}
		return func(c C) error { return serve(c, next) }
	}
}

type description struct{ step Step }

func (description) Error() string { return "rowguard: the route has no handler" }

// Steps identifies a route's middleware. It never calls a foreign one.
func Steps[M ~func(H) H, H ~func(C) error, C any](list []M) []Step {
	ours := reflect.ValueOf(middleware[H, C](Step{}, nil)).Pointer()
	steps := make([]Step, len(list))
	for i, m := range list {
		if reflect.ValueOf(m).Pointer() == ours {
			steps[i] = m(nil)(*new(C)).(description).step //nolint:errorlint // never wrapped
		}
	}
	return steps
}

// RouteKey identifies an Echo route.
type RouteKey struct{ Host, Method, Path string }

// rooted adds the leading slash that Echo's router adds, and v5 does not always report.
func (k RouteKey) rooted() RouteKey {
	if !strings.HasPrefix(k.Path, "/") {
		k.Path = "/" + k.Path
	}
	return k
}

// Table holds the middleware of an Echo's routes. The nil Table knows none.
type Table struct{ steps sync.Map }

// Add records a route, in place of any earlier one with that key.
func (t *Table) Add(key RouteKey, steps []Step) { t.steps.Store(key.rooted(), steps) }

func (t *Table) find(key RouteKey) ([]Step, bool) {
	if t == nil {
		return nil, false
	}
	found, ok := t.steps.Load(key)
	steps, _ := found.([]Step)
	return steps, ok
}

// Route describes the route with key. all is Echo's own list of routes, which
// is only read for a route that the table lacks.
func (t *Table) Route(key RouteKey, all iter.Seq[RouteKey]) Route {
	key = key.rooted()
	route := Route{Host: key.Host, Method: key.Method, Path: key.Path}
	var tracked bool
	if route.Steps, tracked = t.find(key); tracked {
		route.Unmatched = key.Method == echoNotFound
		return route
	}
	// Echo v4 does not say when a request fell to a fallback route.
	if steps, ok := t.find(RouteKey{key.Host, echoNotFound, key.Path}); ok {
		if unmatched, _ := guess(key, all); unmatched {
			route.Steps, route.Unmatched = steps, true
			return route
		}
	}
	route.Guess = func() (bool, bool) { return guess(key, all) }
	return route
}

// guess relies on the two fallback routes, "prefix" and "prefix/*", that Echo
// adds for a group exactly when the group has middleware.
func guess(key RouteKey, all iter.Seq[RouteKey]) (unmatched, later bool) {
	fallbacks := map[string]bool{}
	registered := false
	for route := range all {
		if route = route.rooted(); route.Method == echoNotFound {
			fallbacks[route.Path] = true
		} else if route == key {
			registered = true
		}
	}
	for path := range fallbacks {
		prefix, wild := strings.CutSuffix(path, "/*")
		if wild && (fallbacks[prefix] || prefix == "" && fallbacks["/"]) {
			later = later || strings.HasPrefix(key.Path+"/", strings.TrimSuffix(prefix, "/")+"/")
		}
	}
	return !registered && fallbacks[key.Path], later
}

// Listing returns the routes in all, less the fallbacks.
func (t *Table) Listing(all iter.Seq[RouteKey]) Listing {
	listing := Listing{HasParam: echoPathHas}
	for key := range all {
		if key.Method != echoNotFound {
			listing.Routes = append(listing.Routes, t.Route(key, all))
		}
	}
	return listing
}

func echoPathHas(path, name string) bool {
	for segment := range strings.SplitSeq(path, "/") {
		// An escaped colon is literal, and ends a parameter's name.
		for piece := range strings.SplitSeq(segment, `\:`) {
			before, param, found := strings.Cut(piece, ":")
			if found && param == name || name == "*" && strings.Contains(before, "*") {
				return true
			}
		}
	}
	return false
}
