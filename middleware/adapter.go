package middleware

import (
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/labstack/echo/v4"

	"github.com/rowguard/rowguard/internal/httpguard"
)

// adapter is Echo v4 as package httpguard sees it.
type adapter struct{}

func (adapter) Request(c echo.Context) *http.Request       { return c.Request() }
func (adapter) SetRequest(c echo.Context, r *http.Request) { c.SetRequest(r) }

func (adapter) Param(c echo.Context, name string) (string, bool) {
	return c.Param(name), slices.Contains(c.ParamNames(), name)
}

func (adapter) Divert(c echo.Context, wrap func(http.ResponseWriter) http.ResponseWriter) func() {
	response := c.Response()
	before := *response
	response.Writer = wrap(response.Writer)
	return func() {
		*response = before
		c.SetResponse(response)
	}
}

func (adapter) Chosen(err error) (int, error) {
	if chosen, ok := errors.AsType[*echo.HTTPError](err); ok {
		return chosen.Code, chosen
	}
	return 0, nil
}

// reject wraps cause because Echo would show an internal error that is itself an HTTPError.
func reject(_ echo.Context, status int, cause error) error {
	return echo.NewHTTPError(status).SetInternal(fmt.Errorf("%w", cause))
}

func newInterceptor() *httpguard.Interceptor[echo.HTTPErrorHandler] {
	return &httpguard.Interceptor[echo.HTTPErrorHandler]{Wrap: intercept}
}

//go:noinline
func intercept(handler echo.HTTPErrorHandler) echo.HTTPErrorHandler {
	return func(err error, c echo.Context) {
		httpguard.Show(adapter{}, c, err, func(err error) { handler(err, c) })
	}
}
