package nethttp

import (
	"errors"
	"net/http"
	"strings"
)

// exchange is a request and its response.
type exchange struct {
	w http.ResponseWriter
	r *http.Request
}

func serve(h http.Handler) func(*exchange) error {
	return func(x *exchange) error {
		h.ServeHTTP(x.w, x.r)
		return nil
	}
}

// adapter is net/http as package httpguard sees it.
type adapter struct{}

func (adapter) Request(x *exchange) *http.Request       { return x.r }
func (adapter) SetRequest(x *exchange, r *http.Request) { x.r = r }

func (adapter) Param(x *exchange, name string) (string, bool) {
	value := x.r.PathValue(name)
	return value, value != "" || hasWildcard(x.r.Pattern, name)
}

func hasWildcard(pattern, name string) bool {
	return strings.Contains(pattern, "{"+name+"}") || strings.Contains(pattern, "{"+name+"...}")
}

func (adapter) Divert(x *exchange, wrap func(http.ResponseWriter) http.ResponseWriter) func() {
	before := x.w
	x.w = wrap(before)
	return func() { x.w = before }
}

type statusError interface {
	error
	StatusCode() int
}

func (adapter) Chosen(err error) (int, error) {
	if chosen, ok := errors.AsType[statusError](err); ok {
		return chosen.StatusCode(), err
	}
	return 0, nil
}
