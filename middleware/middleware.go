package middleware

import (
	"github.com/labstack/echo/v4"

	"github.com/rowguard/rowguard/internal/httpguard"
	"github.com/rowguard/rowguard/policy"
)

// Resolver says who is making a request. It returns the zero Subject when there
// are no credentials. Its error becomes a 401, unless it is an *echo.HTTPError or
// a failure of the database, the network or the context.
//
// It may be called before a group's authentication has run, and then again. It
// is not called again once it has returned an ID, nor after the request. Its own
// queries on protected tables need [policy.AsSystem].
type Resolver func(c echo.Context) (policy.Subject, error)

// Config is the configuration of [NewWithConfig].
type Config struct {
	// Checker is the guard. Required.
	Checker policy.Checker

	// Resolver says who is making a request. Required.
	Resolver Resolver

	// Skipper picks requests to leave alone. They get no subject, so protected
	// statements and requirements fail on them. By default none is skipped.
	Skipper func(c echo.Context) bool

	// AllowAnonymous lets callers without credentials use every route, with the
	// rights of [policy.Everyone]. By default they get 401 unless the route is public.
	AllowAnonymous bool

	// AfterAuthentication says that all authentication runs before this middleware.
	// A caller whom the Resolver does not identify is then refused at once, unless
	// the route is public, and no later middleware or handler runs. By default a
	// group's middleware may still authenticate, so the handler of a route without
	// an annotation can run before its anonymous caller is refused.
	AfterAuthentication bool

	// ErrorHandler makes the result of a request that is refused with status 401,
	// 403 or 404. err is for logs: showing it would tell hidden rows from absent
	// ones. The default returns an *echo.HTTPError with the status's standard text.
	ErrorHandler func(c echo.Context, status int, err error) error
}

// New returns middleware that puts the caller and checker on the request's
// context, refuses anonymous callers, and turns denials into HTTP errors.
//
// Some errors are shown without being returned, as Echo's loggers do. To give
// those their status too, it wraps the Echo's HTTPErrorHandler during the first
// request, unless [Track] has done so.
func New(checker policy.Checker, resolver Resolver) echo.MiddlewareFunc {
	return NewWithConfig(Config{Checker: checker, Resolver: resolver})
}

// NewWithConfig is [New] with options. It panics without a Checker or a Resolver.
func NewWithConfig(config Config) echo.MiddlewareFunc {
	if config.ErrorHandler == nil {
		config.ErrorHandler = reject
	}
	interceptor := newInterceptor()
	return httpguard.GateMiddleware[echo.HandlerFunc](&httpguard.Gate[echo.Context]{
		Adapter:             adapter{},
		Checker:             config.Checker,
		Resolve:             config.Resolver,
		Skip:                config.Skipper,
		AllowAnonymous:      config.AllowAnonymous,
		AfterAuthentication: config.AfterAuthentication,
		Unrouted:            unrouted,
		Prepare:             func(c echo.Context) { interceptor.InstallOnce(&c.Echo().HTTPErrorHandler) },
		Route:               routeOf,
		Reject:              config.ErrorHandler,
	})
}

// Require refuses a caller who lacks the permission on the row of model whose
// primary key is in the named path parameters, one for each key field: 403 if the
// row is readable, and 404 if it is hidden or absent. Without params it asks
// about the entity, as [policy.Checker.CanAny] does.
//
// It must come after [New] and after authentication.
func Require(permission policy.Permission, model any, params ...string) echo.MiddlewareFunc {
	return annotate(httpguard.Require(permission, model, params))
}

// RequirePrincipal refuses a caller who is none of the given users, groups and
// roles. Stored memberships count. With [policy.Authenticated] it admits anyone who signed in.
//
// It must come after [New] and after authentication.
func RequirePrincipal(anyOf ...policy.Principal) echo.MiddlewareFunc {
	return annotate(httpguard.RequirePrincipal(anyOf))
}

func annotate(a *httpguard.Annotation) echo.MiddlewareFunc {
	return httpguard.AnnotationMiddleware[echo.HandlerFunc, echo.Context](adapter{}, a)
}
