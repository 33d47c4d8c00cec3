package httpguard

import (
	"context"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/internal/routename"
)

// Step is one middleware of a route. The zero Step is foreign: it belongs to
// the application, and might authenticate.
type Step struct {
	Annotation *Annotation
	gate       any // a *Gate
}

// Route is what is known about a route.
type Route struct {
	Host, Method, Path string
	// Unmatched is set when the router has no handler for the request.
	Unmatched bool
	// Steps are the route's middleware, its groups' included, outermost first.
	Steps []Step
	// Guess is set if Steps are unknown. It tells whether the request matched
	// only a fallback, and whether any middleware seems to follow.
	Guess func() (unmatched, later bool)
}

// String is the route's name in reports, such as "PUT /documents/:id".
func (r Route) String() string { return strings.TrimSpace(r.Method + " " + r.Host + r.Path) }

// label returns a context whose findings in observe mode belong to the route. An
// unmatched request has none: its method and path are whatever the client sent.
func (r *Route) label(ctx context.Context) context.Context {
	if r.Unmatched {
		return ctx
	}
	return routename.With(ctx, r)
}

func (r Route) annotated() bool {
	return slices.ContainsFunc(r.Steps, func(s Step) bool { return s.Annotation != nil })
}

func (r Route) public() bool {
	return slices.ContainsFunc(r.Steps, func(s Step) bool { return s.Annotation != nil && s.Annotation.public })
}

// foreignAfter reports whether foreign middleware follows step. A step that is
// not the route's own is global, and comes before them all.
func (r Route) foreignAfter(step Step) bool {
	return slices.Contains(r.Steps[slices.Index(r.Steps, step)+1:], Step{})
}

// ahead tells a gate whether the request has no handler, and whether
// authentication could still run before the handler.
func (r Route) ahead(gate any) (unmatched, later bool) {
	if r.Guess != nil {
		return r.Guess()
	}
	return false, r.foreignAfter(Step{gate: gate})
}
