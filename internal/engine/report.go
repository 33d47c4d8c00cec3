package engine

import (
	"context"
	"errors"
	"runtime"
	"strconv"
	"strings"
	"sync"

	"github.com/rowguard/rowguard/internal/check"
	"github.com/rowguard/rowguard/internal/conn"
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

// Report passes a denial or refusal to the application's hook and, if it was
// only observed, logs it once for its call site. Other errors are ignored. An
// empty site means the caller's.
func (e *Engine) Report(ctx context.Context, err error, site string, observed bool) {
	kind := Refusal(err)
	if kind == "" && observed && Observable(err) {
		kind = "invalid"
	}
	// The cause of a custom check's failure is kept out of the error's text, so it must be found here.
	if d, ok := errors.AsType[*check.Failure](err); ok && !conn.IsFailure(d.Cause) &&
		e.sites.first("check of "+d.Denial.Entity+" at "+CallSite()) {
		e.Logger.ErrorContext(ctx, "rowguard: a custom check failed", "entity", d.Denial.Entity, "site", CallSite(), "error", d.Cause.Error())
	}
	if kind == "" || !observed && e.OnRefusal == nil {
		return
	}
	if site == "" {
		site = CallSite()
	}
	if observed && e.sites.first(kind+" at "+site) {
		e.Logger.WarnContext(ctx, "rowguard: observed a call that enforcement would stop", "kind", kind, "site", site, "error", err.Error())
	}
	if e.OnRefusal != nil {
		e.OnRefusal(ctx, err, site, observed)
	}
}

// CallSite returns the file and line of the application's code that is calling.
func CallSite() string {
	const module = "github.com/rowguard/rowguard/"
	var pcs [64]uintptr
	frames := runtime.CallersFrames(pcs[:runtime.Callers(2, pcs[:])])
	for {
		frame, more := frames.Next()
		pkg, ours := strings.CutPrefix(frame.Function, module)
		ours = ours && !strings.HasPrefix(pkg, "examples/") && !strings.HasSuffix(frame.File, "_test.go")
		// Some drivers live outside gorm.io, and their migrators make calls of their own.
		library := strings.HasPrefix(frame.Function, "gorm.io/") || strings.HasPrefix(frame.Function, "runtime.") || strings.Contains(frame.Function, "/sqlite.")
		if !more || !ours && !library {
			return frame.File + ":" + strconv.Itoa(frame.Line)
		}
	}
}
