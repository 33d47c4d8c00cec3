package httpguard

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"net"
	"net/http"
	"path"
	"reflect"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/policy"
)

// Answer turns a handler's error into the one that the framework should show.
// On a request that passed no gate, it returns err.
func Answer[C any](a Adapter[C], c C, err error) error {
	if v := visitOf[C](a.Request(c).Context()); v != nil {
		return v.answer(c, err)
	}
	return err
}

// answer runs at each annotation and again at the gate, so that middleware
// between them sees the final error. Each error is translated once.
func (v *visit[C]) answer(c C, err error) error {
	if last := v.answered.Load(); err == nil || last != nil && errors.Is(err, *last) {
		return err
	}
	err = v.translate(c, err)
	v.answered.Store(&err)
	return err
}

func (v *visit[C]) translate(c C, err error) error {
	if refused, ok := errors.AsType[*refusal](err); ok {
		return v.translateRefusal(c, refused.cause)
	}
	status := v.statusOf(err)
	if status == 0 {
		return err
	}
	// A handler that picked a 4xx meant it; a 5xx is its catch-all.
	if picked, chosen := v.gate.Adapter.Chosen(err); picked >= 400 && picked < 500 {
		return chosen
	}
	return v.reject(c, status, err)
}

// rejection is one result of the gate's Reject.
type rejection struct {
	status int
	err    error
}

// reject calls Reject, but not again for an error that was shown and then returned.
func (v *visit[C]) reject(c C, status int, cause error) error {
	if shown := v.shown.Load(); shown != nil && shown.status == status {
		return shown.err
	}
	v.rejecting.Store(true)
	defer v.rejecting.Store(false)
	if !v.showing.Load() {
		return v.gate.Reject(c, status, cause)
	}
	v.shown.Store(&rejection{status: status}) // a hold asks while Reject writes
	err := v.gate.Reject(c, status, cause)
	v.shown.Store(&rejection{status, err})
	return err
}

// statusOf returns 0 for an error that is not about access.
func (v *visit[C]) statusOf(err error) int {
	forbidden := errors.Is(err, policy.ErrForbidden)
	switch {
	case isOutage(err):
		return 0
	case v.gate.Checker.IsNotFound(err):
		return http.StatusNotFound
	case !forbidden && !errors.Is(err, policy.ErrNoSubject):
		return 0
	case !v.caller.identify(true).authenticated():
		return http.StatusUnauthorized
	case forbidden:
		return http.StatusForbidden
	default:
		return 0 // the handler did not pass the request's context on
	}
}

func (v *visit[C]) translateRefusal(c C, cause error) error {
	if status, chosen := v.gate.Adapter.Chosen(cause); status != 0 {
		return chosen
	}
	if isOutage(cause) || isAny(cause, errPanicked, policy.ErrNoSubject, policy.ErrUnsupportedSQL, policy.ErrInvalid) {
		return cause
	}
	return v.reject(c, http.StatusUnauthorized, cause)
}

// isOutage reports whether err is a failure of the database, the network or the
// context, which says nothing about the caller.
func isOutage(err error) bool {
	if _, ok := errors.AsType[*net.OpError](err); ok {
		return true
	}
	return isAny(err, context.Canceled, context.DeadlineExceeded, driver.ErrBadConn, sql.ErrConnDone, sql.ErrTxDone) || fromDriver(err)
}

// fromDriver recognises drivers' errors without importing a driver.
func fromDriver(err error) bool {
	if err == nil {
		return false
	}
	t := reflect.TypeOf(err)
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if pkg := path.Base(t.PkgPath()); strings.Contains(pkg, "sqlite") || pkg == "pgconn" {
		return true
	}
	switch e := err.(type) { //nolint:errorlint // this is the walk over the chain
	case interface{ SQLState() string }:
		return true
	case interface{ Unwrap() error }:
		return fromDriver(e.Unwrap())
	case interface{ Unwrap() []error }:
		return slices.ContainsFunc(e.Unwrap(), fromDriver)
	default:
		return err.Error() == "sql: database is closed" // database/sql does not export it
	}
}

func isAny(err error, targets ...error) bool {
	return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
}
