package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"strconv"
	"strings"
	"sync"

	"github.com/rowguard/rowguard/internal/check"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/observe"
	"github.com/rowguard/rowguard/internal/routename"
	"github.com/rowguard/rowguard/policy"
)

// maxSites bounds what is remembered as already logged. Past it, logging starts over.
const maxSites = 10000

type sites struct {
	mu   sync.Mutex
	seen map[string]bool
}

func (s *sites) first(key string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.seen[key] {
		return false
	}
	if s.seen == nil || len(s.seen) >= maxSites {
		s.seen = map[string]bool{}
	}
	s.seen[key] = true
	return true
}

// Refusal names the kind of a denial or refusal. It is empty for any other error.
func Refusal(err error) string {
	switch {
	case errors.Is(err, policy.ErrForbidden):
		return "denied"
	case errors.Is(err, policy.ErrUnsupportedSQL):
		return "refused"
	case errors.Is(err, policy.ErrNoSubject):
		return "no subject"
	}
	return ""
}

// Observable reports whether observe mode logs err and goes on. That is any of
// rowguard's own errors, and no failure of the database.
func Observable(err error) bool { return Refusal(err) != "" || errors.Is(err, policy.ErrInvalid) }

// Report passes a denial or refusal to the application's hook and, if it was only observed,
// records it. Other errors are ignored. route is set if it was a route that refused, and not a call.
func (e *Engine) Report(ctx context.Context, err error, route string, observed bool) {
	if !observed {
		e.noteFailedCheck(ctx, err)
		if Refusal(err) != "" && e.OnRefusal != nil && !observe.InTrial(ctx) {
			e.OnRefusal(ctx, err, siteOf(route), false)
		}
		return
	}
	var s observe.Sighting
	if d, ok := errors.AsType[*policy.Denial](err); ok {
		for _, t := range e.Catalog().Tables {
			if t.Observed && t.Label == d.Entity {
				s.Tables = append(s.Tables, t)
			}
		}
	}
	s.Route = route
	e.WouldStop(ctx, err, s)
}

// WouldStop records a call that enforcement would stop with err, logs it once for its chain of callers,
// and tells the application's hook. s has what the caller knows: the tables, and a route only if that refused.
func (e *Engine) WouldStop(ctx context.Context, err error, s observe.Sighting) {
	e.noteFailedCheck(ctx, err)
	if !Observable(err) || observe.InTrial(ctx) {
		return
	}
	s.Kind = cmp.Or(observe.Kind(Refusal(err)), observe.Invalid)
	// Only a denial on an entity is sure to quote nothing that a user or a statement has given.
	if d, ok := errors.AsType[*policy.Denial](err); ok && d.Entity != "" {
		s.Detail = strings.TrimSuffix(fmt.Sprintf("%s on %s is denied: %s", d.Permission, d.Entity, d.Reason), ": ")
	}
	if s.Kind == observe.NoSubject {
		s.Detail = "the context has no subject; pass the request's with db.WithContext(ctx), or use policy.AsSystem"
	}
	site := siteOf(s.Route)
	e.record(ctx, s, "a call that enforcement would stop", "error", err.Error())
	if e.OnRefusal != nil {
		e.OnRefusal(ctx, err, site, true)
	}
}

// WouldChange records a call to which enforcement would or might give another result, and logs
// it once for its chain of callers. It would not be stopped, so the hook is not told.
func (e *Engine) WouldChange(ctx context.Context, s observe.Sighting) {
	what := "a call whose result enforcement would change"
	if s.Kind == observe.NotCompared {
		what = "a call that could not be compared"
	}
	e.record(ctx, s, what, "detail", s.Detail)
}

func (e *Engine) record(ctx context.Context, s observe.Sighting, what, key, explanation string) {
	refusing := s.Route
	if refusing == "" {
		s.Route, s.Callers = routename.Of(ctx), observe.Callers()
	}
	if !e.Recorder.Record(e.Root.NowFunc(), s) {
		return
	}
	attrs := []slog.Attr{slog.String("kind", string(s.Kind)), slog.String("site", siteOf(refusing))}
	var entities []string
	for _, t := range observe.EntitiesOf(s.Tables) {
		entities = append(entities, t.Label)
	}
	add := func(key, value string) {
		if value != "" {
			attrs = append(attrs, slog.String(key, value))
		}
	}
	add("route", s.Route)
	add("entity", strings.Join(entities, ","))
	if s.Counted {
		attrs = append(attrs, slog.Int64("rows", s.Rows), slog.Int64("enforced_rows", s.EnforcedRows))
	}
	add(key, explanation)
	add("chain", observe.Describe(s.Callers))
	e.Logger.LogAttrs(ctx, slog.LevelWarn, "rowguard: observed "+what, attrs...)
}

// Observations returns what observe mode has found so far.
func (e *Engine) Observations() observe.Summary {
	return e.Recorder.Summary(e.started, e.Catalog().Entities)
}

// noteFailedCheck logs the cause of a custom check's failure, which is kept out of the error's text.
func (e *Engine) noteFailedCheck(ctx context.Context, err error) {
	if d, ok := errors.AsType[*check.Failure](err); ok && !conn.IsFailure(d.Cause) &&
		e.sites.first("check of "+d.Denial.Entity+" at "+CallSite()) {
		e.Logger.ErrorContext(ctx, "rowguard: a custom check failed", "entity", d.Denial.Entity, "site", CallSite(), "error", d.Cause.Error())
	}
}

func siteOf(route string) string {
	if route != "" {
		return route
	}
	return CallSite()
}

// CallSite returns the file and line of the application's code that is calling.
func CallSite() string {
	var pcs [64]uintptr
	frames := runtime.CallersFrames(pcs[:runtime.Callers(2, pcs[:])])
	for {
		if frame, more := frames.Next(); !more || !observe.InLibrary(frame) {
			return frame.File + ":" + strconv.Itoa(frame.Line)
		}
	}
}
