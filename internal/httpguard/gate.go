package httpguard

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/rowguard/rowguard/policy"
)

// Adapter is a web framework. Its zero value must be usable.
type Adapter[C any] interface {
	Request(c C) *http.Request
	SetRequest(c C, r *http.Request)
	// Param returns a path parameter exactly as a handler would get it.
	Param(c C, name string) (value string, ok bool)
	// Divert sends the response through the writer that wrap returns. undo takes
	// that writer away, and forgets whatever was written to it.
	Divert(c C, wrap func(http.ResponseWriter) http.ResponseWriter) (undo func())
	// Chosen finds the framework's own HTTP error in err. Without one, status is 0.
	Chosen(err error) (status int, chosen error)
}

// Gate is one installation of the middleware.
type Gate[C any] struct {
	Adapter        Adapter[C]
	Checker        policy.Checker
	Resolve        func(C) (policy.Subject, error)
	Skip           func(C) bool // may be nil
	AllowAnonymous bool
	// AfterAuthentication says that nothing behind the gate identifies callers.
	AfterAuthentication bool
	// Unrouted gives the router's answer to a request that has no handler.
	// Only AfterAuthentication needs it.
	Unrouted func(C) error
	// Prepare, which may be nil, is called first for every request.
	Prepare func(C)
	// Route describes the route that the request was matched to.
	Route func(C) Route
	// Reject turns a 401, 403 or 404 and its cause into the framework's error.
	Reject func(c C, status int, cause error) error
}

// MustBeComplete panics if the application left out a required argument.
func (g *Gate[C]) MustBeComplete() {
	if g.Checker == nil || g.Resolve == nil {
		panic("rowguard: the middleware needs a checker and a resolver")
	}
}

// visit is one request's passage through a gate.
type visit[C any] struct {
	gate   *Gate[C]
	route  Route
	caller *caller[C]
	// anonymousDenial is the checker's verdict on a caller without a subject.
	// It is nil in observe mode.
	anonymousDenial func(cause error) error
	// decided is set once an annotation has ruled on the caller.
	decided atomic.Bool
	// tripped is set once a statement has been denied its subject.
	tripped atomic.Bool
	// answered is the last error that answer returned.
	answered atomic.Pointer[error]
	// shown is the rejection that was shown before its cause returned to the gate.
	shown atomic.Pointer[rejection]
	// showing is set during [Show], rejecting during Reject, and ended after Serve.
	showing, rejecting, ended atomic.Bool
}

type visitKey[C any] struct{}

func visitOf[C any](ctx context.Context) *visit[C] {
	v, _ := ctx.Value(visitKey[C]{}).(*visit[C])
	return v
}

// Serve runs next as the request's subject, unless the caller is refused.
func (g *Gate[C]) Serve(c C, next func(C) error) error {
	if g.Prepare != nil {
		g.Prepare(c)
	}
	if g.Skip != nil && g.Skip(c) {
		return next(c)
	}
	v := g.begin(c)
	defer v.caller.leave(!v.route.Unmatched)
	defer v.ended.Store(true)

	switch {
	case g.AfterAuthentication && !v.route.public():
		return v.serveIdentified(c, next)
	case v.route.Unmatched:
		return v.serveHeld(c, next, true)
	case v.route.annotated():
		return v.answer(c, next(c))
	case v.caller.identify(false).authenticated():
		return v.answer(c, next(c))
	}
	unmatched, later := v.route.ahead(g)
	if unmatched || later {
		return v.serveHeld(c, next, unmatched)
	}
	if refused := v.admit(v.caller.settle()); refused != nil {
		return v.answer(c, refused)
	}
	return v.answer(c, next(c))
}

// serveIdentified takes the resolver's first answer as final, so nothing behind
// the gate runs for a caller who is refused. The exception is a CORS preflight
// without a route: it never has credentials, and later middleware may answer it.
func (v *visit[C]) serveIdentified(c C, next func(C) error) error {
	id := v.caller.identify(true)
	if id.authenticated() {
		return v.answer(c, next(c))
	}
	unmatched := v.route.Unmatched
	if !unmatched {
		unmatched, _ = v.route.ahead(v.gate)
	}
	if unmatched && isPreflight(v.gate.Adapter.Request(c)) {
		return v.serveHeld(c, next, true)
	}
	switch refused := v.admit(id); {
	case refused == nil:
		return v.answer(c, next(c))
	case unmatched:
		return v.gate.Unrouted(c)
	default:
		return v.answer(c, refused)
	}
}

func (g *Gate[C]) begin(c C) *visit[C] {
	r := g.Adapter.Request(c)
	outer := r.Context()
	v := &visit[C]{gate: g, route: g.Route(c), caller: newCaller(c, g.Resolve)}
	var (
		once    sync.Once
		verdict error
	)
	v.anonymousDenial = func(cause error) error {
		once.Do(func() { verdict = g.Checker.Authorize(unidentified(outer, cause), v.signedIn()) })
		return verdict
	}
	ctx := policy.WithChecker(context.WithValue(v.route.label(outer), visitKey[C]{}, v), g.Checker)
	g.Adapter.SetRequest(c, r.WithContext(policy.WithSubjectFunc(ctx, v.subject)))
	return v
}

func (v *visit[C]) signedIn() policy.Requirement {
	return policy.Requirement{AnyOf: []policy.Principal{policy.Authenticated}, Route: v.route.String()}
}

// unidentified acts as the anonymous subject. If the resolver failed, it denies
// with that error instead, so that observe mode and the denial hook show it.
func unidentified(ctx context.Context, cause error) context.Context {
	return policy.WithSubjectFunc(ctx, func() (policy.Subject, error) {
		if cause != nil {
			return policy.Subject{}, &policy.Denial{Reason: "the resolver failed: " + cause.Error()}
		}
		return policy.Subject{}, nil
	})
}

// subject is what the request's context acts as.
func (v *visit[C]) subject() (policy.Subject, error) {
	id, err := v.caller.ask()
	if err != nil {
		return policy.Subject{}, err
	}
	if refused := v.admit(id); refused != nil {
		v.tripped.Store(true)
		return policy.Subject{}, refused
	}
	return id.subject, nil
}

// admit returns a refusal unless the caller may use the route.
func (v *visit[C]) admit(id identity) error {
	if id.authenticated() || id.err == nil && (v.gate.AllowAnonymous || v.route.public()) {
		return nil
	}
	denial := v.anonymousDenial(id.err)
	switch {
	case denial == nil:
		return nil
	case id.err != nil:
		return &refusal{id.err}
	default:
		return &refusal{fmt.Errorf("%w (if the caller did sign in, authentication may be running too late: see docs/routes.md)", denial)}
	}
}

// refusal is the error of a caller without acceptable credentials. It does not
// unwrap, so that a resolver's "record not found" is not taken for the handler's.
type refusal struct{ cause error }

func (r *refusal) Error() string {
	return fmt.Sprintf("%v: the caller was not identified: %v", policy.ErrNoSubject, r.cause)
}

func (r *refusal) Is(target error) bool { return target == policy.ErrNoSubject }
