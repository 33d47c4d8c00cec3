package nethttp

import (
	"context"
	"net/http"

	"github.com/rowguard/rowguard/internal/httpguard"
	"github.com/rowguard/rowguard/policy"
)

// Resolver says who is making a request. It returns the zero Subject when there
// are no credentials. Its error becomes a 401, unless it has a method
// StatusCode() int or is a failure of the database, the network or the context.
//
// Its own queries on protected tables need [policy.AsSystem].
type Resolver func(r *http.Request) (policy.Subject, error)

// Config is the configuration of [NewWithConfig].
type Config struct {
	// Checker is the guard. Required.
	Checker policy.Checker

	// Resolver says who is making a request. Required.
	Resolver Resolver

	// Skipper picks requests to leave alone. They get no subject, so protected
	// statements and requirements fail on them. By default none is skipped.
	Skipper func(r *http.Request) bool

	// AllowAnonymous lets callers without credentials use every route, with the
	// rights of [policy.Everyone]. By default they get 401 unless the route is public.
	AllowAnonymous bool

	// ErrorHandler writes the response for a refusal, and for each call of [Error].
	// err is for logs: showing it would tell hidden rows from absent ones. The
	// default writes the status's standard text, and logs err with slog if it is a 5xx.
	ErrorHandler func(w http.ResponseWriter, r *http.Request, status int, err error)
}

// New returns middleware that puts the caller and checker on the request's
// context, and refuses anonymous callers.
func New(checker policy.Checker, resolver Resolver) func(http.Handler) http.Handler {
	return NewWithConfig(Config{Checker: checker, Resolver: resolver})
}

// NewWithConfig is [New] with options. It panics without a Checker or a Resolver.
func NewWithConfig(config Config) func(http.Handler) http.Handler {
	template := httpguard.Gate[*exchange]{
		Adapter:        adapter{},
		Checker:        config.Checker,
		AllowAnonymous: config.AllowAnonymous,
		Reject:         reject,
	}
	if config.Resolver != nil {
		template.Resolve = func(x *exchange) (policy.Subject, error) { return config.Resolver(x.r) }
	}
	if config.Skipper != nil {
		template.Skip = func(x *exchange) bool { return config.Skipper(x.r) }
	}
	template.MustBeComplete()

	return func(next http.Handler) http.Handler {
		gate := template
		gate.Route = func(x *exchange) httpguard.Route { return routeOf(next, x.r) }
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if config.ErrorHandler != nil {
				r = r.WithContext(context.WithValue(r.Context(), errorHandlerKey{}, config.ErrorHandler))
			}
			x := &exchange{w, r}
			x.respond(gate.Serve(x, serve(next)))
		})
	}
}

// Require refuses a caller who lacks the permission on the row of model whose
// primary key is in the named path values, one for each key field: 403 if the
// row is readable, and 404 if it is hidden or absent. Without params it asks
// about the entity, as [policy.Checker.CanAny] does.
func Require(permission policy.Permission, model any, params ...string) func(http.Handler) http.Handler {
	return annotate(httpguard.Require(permission, model, params))
}

// RequirePrincipal refuses a caller who is none of the given users, groups and
// roles. Stored memberships count. With [policy.Authenticated] it admits anyone who signed in.
func RequirePrincipal(anyOf ...policy.Principal) func(http.Handler) http.Handler {
	return annotate(httpguard.RequirePrincipal(anyOf))
}

// Public opens a route to anonymous callers. The policy still applies to what
// they read and write, and so do the route's requirements. [New] sees it only if
// no other middleware is wrapped around it.
func Public(next http.Handler) http.Handler { return annotated{httpguard.Public(), next} }

func annotate(a *httpguard.Annotation) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler { return annotated{a, next} }
}

type annotated struct {
	annotation *httpguard.Annotation
	next       http.Handler
}

func (a annotated) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := &exchange{w, r}
	x.respond(httpguard.Enforce(adapter{}, a.annotation, x, serve(a.next)))
}
