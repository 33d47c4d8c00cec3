package admin

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"mime"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/labstack/echo/v4"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// bodyLimit is the size of the largest request. Whatever can be imported can be edited.
func bodyLimit(r route) int64 {
	switch {
	case strings.HasPrefix(r.path, "api/rules"):
		return acl.MaxImportSize
	case r.path == "rule", r.path == "import":
		return 2 * acl.MaxImportSize // a form encodes what it carries
	}
	return 1 << 20
}

func mediaType(r *http.Request) string {
	name, _, _ := mime.ParseMediaType(r.Header.Get(echo.HeaderContentType))
	return name
}

// readInput limits the body, and sets v.in.
func (v *visit) readInput(limit int64) (err error) {
	r := v.c.Request()
	r.Body = http.MaxBytesReader(v.c.Response().Writer, cmp.Or[io.ReadCloser](r.Body, http.NoBody), limit)
	switch {
	case v.api || r.Method == http.MethodGet:
		v.in, err = url.ParseQuery(r.URL.RawQuery)
	case mediaType(r) == echo.MIMEMultipartForm:
		err = r.ParseMultipartForm(limit)
		v.in = r.PostForm
	case r.PostForm != nil: // the application's middleware has read it
		v.in = r.PostForm
	default:
		v.in, err = readForm(r.Body)
	}
	return unreadable(err)
}

// readForm is ParseForm without its limit on the number of fields, which a large rule passes.
func readForm(body io.Reader) (url.Values, error) {
	data, err := io.ReadAll(body)
	if err != nil {
		return nil, err
	}
	form := url.Values{}
	for field := range strings.SplitSeq(string(data), "&") {
		pair, err := url.ParseQuery(field)
		if err != nil {
			return nil, err
		}
		for name, values := range pair {
			form[name] = append(form[name], values...)
		}
	}
	return form, nil
}

func unreadable(err error) error {
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); err == nil || tooLarge {
		return err
	}
	return mistake("the request cannot be read: %.300s", plainly(err.Error()))
}

// body is the API request's JSON.
func (v *visit) body() ([]byte, error) {
	r := v.c.Request()
	if mediaType(r) != echo.MIMEApplicationJSON {
		return nil, &problem{http.StatusUnsupportedMediaType, "send the body with Content-Type: application/json"}
	}
	data, err := io.ReadAll(r.Body)
	return data, unreadable(err)
}

// decode refuses unknown keys: a misspelt "conditions" would widen a rule.
func decode[T any](v *visit) (value T, err error) {
	data, err := v.body()
	if err != nil {
		return value, err
	}
	if !utf8.Valid(data) {
		return value, mistake("the body must be UTF-8")
	}
	dec := json.NewDecoder(bytes.NewReader(data))
	dec.UseNumber()
	dec.DisallowUnknownFields()
	if err := dec.Decode(&value); err != nil {
		return value, unreadable(err)
	}
	if _, err := dec.Token(); !errors.Is(err, io.EOF) {
		return value, mistake("the body must be one JSON object, with nothing after it")
	}
	return value, nil
}

// texts are a parameter's values. Pages spell them; the API takes them as they are.
func (v *visit) texts(name string) []string {
	if v.api {
		return v.in[name]
	}
	return each(v.in[name], unspell)
}

func (v *visit) text(name string) string {
	if texts := v.texts(name); len(texts) > 0 {
		return texts[0]
	}
	return ""
}

func (v *visit) principal(name string) policy.Principal { return policy.Principal(v.text(name)) }

func (v *visit) permission() policy.Permission { return policy.Permission(v.text("permission")) }

func (v *visit) row() acl.Ref { return acl.Ref{Entity: v.text("entity"), Key: v.texts("key")} }

// model is the entity that a list is narrowed to, or nil for all.
func (v *visit) model() any {
	if name := v.text("entity"); name != "" {
		return name
	}
	return nil
}

// entity is the one that a page is about: by default, the first.
func (v *visit) entity() (*model.Table, error) {
	if v.model() == nil && len(v.catalog.Entities) > 0 {
		return v.catalog.Entities[0], nil
	}
	return v.catalog.Entity(v.text("entity"))
}

// number is zero for an absent parameter.
func (v *visit) number(name string) (int64, error) {
	n, err := strconv.ParseInt(cmp.Or(v.text(name), "0"), 10, 64)
	if err != nil || n < 0 {
		return 0, mistake("%s must be a whole number from 0, not %.40q", name, v.text(name))
	}
	return n, nil
}

func (v *visit) flag(name string) (bool, error) {
	if text := v.text(name); !v.in.Has(name) || text == "true" || text == "false" {
		return text == "true", nil
	}
	return false, mistake("%s must be true or false", name)
}

// moment is zero for an absent parameter. Without an offset, a time is in UTC.
func (v *visit) moment(name string) (time.Time, error) {
	text := v.text(name)
	if text == "" {
		return time.Time{}, nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04", time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil {
			return t, nil
		}
	}
	return time.Time{}, mistake("%s must be a time such as 2030-12-31T23:59:00Z, not %.40q", name, text)
}

// pageSize is the length of a page's lists.
const pageSize = 50

// limit is the length of the list that is asked for.
func (v *visit) limit() (int, error) {
	if !v.api {
		return pageSize, nil
	}
	n, err := v.number("limit")
	if n > acl.MaxPageSize {
		return 0, mistake("limit must be at most %d", acl.MaxPageSize)
	}
	return int(n), err
}
