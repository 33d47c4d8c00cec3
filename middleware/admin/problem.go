package admin

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/policy"
)

// problem is a failure in words that an administrator may be shown. It is also
// the API's one shape of error, which is that of Echo's own.
type problem struct {
	Status  int    `json:"-"`
	Message string `json:"message"`
}

func (p *problem) Error() string { return p.Message }

func mistake(format string, args ...any) error {
	return &problem{http.StatusBadRequest, fmt.Sprintf(format, args...)}
}

// problemOf is nil for no error. An error that is not the caller's doing is
// logged and not shown, as it may quote the database.
func (v *visit) problemOf(err error) *problem {
	if err == nil {
		return nil
	}
	if p, ok := errors.AsType[*problem](err); ok {
		return p
	}
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return &problem{http.StatusRequestEntityTooLarge, fmt.Sprintf("the request is larger than the limit of %d MiB; send less at a time", tooLarge.Limit>>20)}
	}
	switch denial, denied := errors.AsType[*policy.Denial](err); {
	case denied && denial.Hidden:
		return &problem{http.StatusNotFound, fmt.Sprintf("no %s has that key", denial.Entity)}
	case denied && denial.Reason != "":
		return &problem{http.StatusForbidden, denial.Reason}
	case errors.Is(err, policy.ErrForbidden):
		return &problem{http.StatusForbidden, "you may not do that"}
	case errors.Is(err, acl.ErrConflict):
		return &problem{http.StatusConflict, plainly(err.Error())}
	case errors.Is(err, policy.ErrInvalid):
		return &problem{http.StatusBadRequest, plainly(err.Error())}
	}
	v.log(err)
	return &problem{http.StatusInternalServerError, "the request failed; the application's log has the cause"}
}

func (v *visit) log(err error) {
	r := v.c.Request()
	v.engine.Logger.ErrorContext(r.Context(), "rowguard: an admin request failed", "route", r.Method+" "+v.c.Path(), "error", err)
}

// plainly drops the sentinels' own words from a message.
func plainly(message string) string {
	return strings.NewReplacer(policy.ErrInvalid.Error()+": ", "", acl.ErrConflict.Error()+": ", "").Replace(message)
}

func (v *visit) fail(err error) error {
	if v.api {
		p := v.problemOf(err)
		return v.c.JSON(p.Status, p)
	}
	return v.render("failure", "That did not work", nil, err)
}
