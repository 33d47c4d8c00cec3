package echov5

import (
	"net/http"
	"slices"

	"github.com/labstack/echo/v5"

	"github.com/rowguard/rowguard/internal/httpguard"
)

// adapter is Echo v5 as package httpguard sees it.
type adapter struct{}

func (adapter) Request(c *echo.Context) *http.Request       { return c.Request() }
func (adapter) SetRequest(c *echo.Context, r *http.Request) { c.SetRequest(r) }

func (adapter) Param(c *echo.Context, name string) (string, bool) {
	return c.Param(name), slices.ContainsFunc(c.PathValues(), func(p echo.PathValue) bool { return p.Name == name })
}

func (adapter) Divert(c *echo.Context, wrap func(http.ResponseWriter) http.ResponseWriter) func() {
	before := c.Response()
	c.SetResponse(wrap(before))
	return func() { c.SetResponse(before) }
}

// Chosen returns err whole, since Echo v5 finds a status through wrapping.
func (adapter) Chosen(err error) (int, error) { return echo.StatusCode(err), err }

func reject(_ *echo.Context, status int, cause error) error {
	return echo.NewHTTPError(status, http.StatusText(status)).Wrap(cause)
}

func newInterceptor() *httpguard.Interceptor[echo.HTTPErrorHandler] {
	return &httpguard.Interceptor[echo.HTTPErrorHandler]{Wrap: intercept}
}

//go:noinline
func intercept(handler echo.HTTPErrorHandler) echo.HTTPErrorHandler {
	return func(c *echo.Context, err error) {
		httpguard.Show(adapter{}, c, err, func(err error) { handler(c, err) })
	}
}
