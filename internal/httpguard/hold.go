package httpguard

import (
	"bufio"
	"context"
	"errors"
	"maps"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
)

var errWithheld = errors.New("rowguard: the response is withheld from an anonymous caller")

// serveHeld runs next for a caller who may yet be authenticated, or whose request
// has no route. If the caller is still unknown when the response begins, a
// refusal takes the response's place.
func (v *visit[C]) serveHeld(c C, next func(C) error, unmatched bool) error {
	adapter := v.gate.Adapter
	r := adapter.Request(c)
	stands := func(status int) bool {
		return v.decided.Load() || v.excuses(r, status, unmatched) || v.admit(v.caller.identify(true)) == nil
	}
	// Cancelling ends a handler that streams, and would otherwise never return.
	ctx, cancel := context.WithCancel(r.Context())
	h := &hold{stands: stands, cancel: cancel}
	undo := adapter.Divert(c, h.wrap)
	adapter.SetRequest(c, r.WithContext(ctx))

	var withheld bool
	err := func() (err error) {
		finished := false
		defer func() {
			status := http.StatusInternalServerError // of a panic
			if finished {
				status = v.statusAfter(err)
			}
			if withheld = !h.end(status); withheld {
				undo()
				adapter.SetRequest(c, r)
			}
		}()
		err = next(c)
		finished = true
		return err
	}()
	if withheld {
		v.shown.Store(nil)
		v.answered.Store(nil)
		err = v.admit(v.caller.identify(true))
	}
	return v.answer(c, err)
}

// statusAfter is the status that a handler asks for by returning err, as far as excuses cares.
func (v *visit[C]) statusAfter(err error) int {
	if status, _ := v.gate.Adapter.Chosen(err); status != 0 {
		return status
	}
	if isOutage(err) {
		return http.StatusInternalServerError
	}
	return http.StatusOK
}

// excuses reports whether a response may go to any caller: it turns the caller
// away already, or it is the router's or a CORS middleware's.
func (v *visit[C]) excuses(r *http.Request, status int, unmatched bool) bool {
	switch {
	case status == http.StatusUnauthorized:
		return v.shown.Load() == nil // our own would carry the handler's headers
	case v.tripped.Load():
		return false // the response is the handler's account of our refusal
	case status == http.StatusNotFound, status == http.StatusMethodNotAllowed:
		return unmatched
	case status == http.StatusNoContent:
		return isPreflight(r) || unmatched && r.Method == http.MethodOptions
	default:
		return status == http.StatusTooManyRequests || status >= 500
	}
}

func isPreflight(r *http.Request) bool {
	return r.Method == http.MethodOptions && r.Header.Get("Access-Control-Request-Method") != ""
}

// hold is a writer that decides, when the response begins, whether to send all
// of it or none. It buffers nothing.
type hold struct {
	http.ResponseWriter
	stands func(status int) bool
	cancel func()
	before http.Header

	once  sync.Once
	begun atomic.Bool
	open  bool
}

func (h *hold) wrap(w http.ResponseWriter) http.ResponseWriter {
	h.ResponseWriter, h.before = w, w.Header().Clone()
	return h
}

func (h *hold) begin(status int) bool {
	if !h.begun.Load() && insideResolver() {
		return false // deciding would wait for the resolver that is writing
	}
	h.once.Do(func() {
		defer h.begun.Store(true)
		if h.open = h.stands(status); !h.open {
			h.cancel()
		}
	})
	return h.open
}

// end reports whether the response stands. If not, it takes back the headers
// set since wrap, except those that a browser needs to read the refusal.
func (h *hold) end(status int) bool {
	if h.begin(status) {
		return true
	}
	header := h.Header()
	maps.DeleteFunc(header, func(name string, _ []string) bool {
		return name != "Vary" && name != "Www-Authenticate" && !strings.HasPrefix(name, "Access-Control-")
	})
	for name, values := range h.before {
		if _, kept := header[name]; !kept {
			header[name] = values
		}
	}
	return false
}

func (h *hold) WriteHeader(status int) {
	if h.begin(status) {
		h.ResponseWriter.WriteHeader(status)
	}
}

func (h *hold) Write(p []byte) (int, error) {
	if !h.begin(http.StatusOK) {
		return 0, errWithheld
	}
	return h.ResponseWriter.Write(p)
}

func (h *hold) Flush() { _ = h.FlushError() }

func (h *hold) FlushError() error {
	if !h.begin(http.StatusOK) {
		return errWithheld
	}
	return http.NewResponseController(h.ResponseWriter).Flush()
}

func (h *hold) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if !h.begin(http.StatusSwitchingProtocols) {
		return nil, nil, errWithheld
	}
	return http.NewResponseController(h.ResponseWriter).Hijack()
}

// Unwrap lets http.ResponseController set deadlines.
func (h *hold) Unwrap() http.ResponseWriter { return h.ResponseWriter }
