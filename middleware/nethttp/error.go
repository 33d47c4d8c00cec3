package nethttp

import (
	"cmp"
	"log/slog"
	"net/http"

	"github.com/rowguard/rowguard/internal/httpguard"
)

// Error writes the response for a handler's error: 404 for a hidden or absent
// row, 403 for a denial (401 if the caller is anonymous), the status of an error
// that has a method StatusCode() int, and otherwise 500. A nil err writes nothing.
func Error(w http.ResponseWriter, r *http.Request, err error) {
	x := &exchange{w, r}
	x.respond(httpguard.Answer(adapter{}, x, err))
}

type errorHandlerKey struct{}

func (x *exchange) respond(err error) {
	if err == nil {
		return
	}
	write, ok := x.r.Context().Value(errorHandlerKey{}).(func(http.ResponseWriter, *http.Request, int, error))
	if !ok {
		write = writeStatus
	}
	status, _ := adapter{}.Chosen(err)
	write(x.w, x.r, cmp.Or(status, http.StatusInternalServerError), err)
}

func writeStatus(w http.ResponseWriter, r *http.Request, status int, err error) {
	if status >= 500 {
		slog.ErrorContext(r.Context(), "request failed", "method", r.Method, "path", r.URL.Path, "error", err)
	}
	http.Error(w, http.StatusText(status), status)
}

type rejection struct {
	error
	status int
}

func (r rejection) StatusCode() int { return r.status }
func (r rejection) Unwrap() error   { return r.error }

func reject(_ *exchange, status int, cause error) error { return &rejection{cause, status} }
