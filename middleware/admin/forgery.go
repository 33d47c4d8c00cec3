package admin

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"

	"github.com/labstack/echo/v4"
)

// refuseForgery stops a change that another site may have made a browser send.
// It goes further than [http.CrossOriginProtection], which passes a request that
// says nothing of its origin: old browsers send those.
func (v *visit) refuseForgery() error {
	r := v.c.Request()
	if r.Method == http.MethodGet {
		return nil
	}
	var genuine bool
	switch source := cmp.Or(r.Header.Get("Origin"), r.Referer()); {
	case r.Header.Get("Sec-Fetch-Site") != "":
		genuine = new(http.CrossOriginProtection).Check(r) == nil
	case source != "":
		from, err := url.Parse(source)
		genuine = err == nil && from.Host == r.Host && (from.Scheme == "https" || from.Scheme == v.c.Scheme())
	default:
		genuine = v.api && fromProgram(r)
	}
	if genuine {
		return nil
	}
	return &problem{http.StatusForbidden, "the request does not show that it comes from this site; in a browser, use the admin page itself; " +
		"from a program, call the API with Content-Type: application/json, and with a bearer token or no cookie"}
}

// fromProgram reports whether r is one that no HTML form can send. A bearer token
// alone is not enough, since a proxy may have made it from a cookie.
func fromProgram(r *http.Request) bool {
	scheme, _, _ := strings.Cut(r.Header.Get(echo.HeaderAuthorization), " ")
	if r.Header.Get(echo.HeaderCookie) != "" && !strings.EqualFold(scheme, "Bearer") {
		return false
	}
	return mediaType(r) == echo.MIMEApplicationJSON || r.Method == http.MethodDelete && r.Header.Get(echo.HeaderContentType) == ""
}
