package admin

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"maps"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/labstack/echo/v4"

	"github.com/rowguard/rowguard/internal/model"
)

var (
	//go:embed pages/*.html
	pageFiles embed.FS
	//go:embed pages/style.css
	styleSheet string
)

// pages are the templates, and the headers that go with them.
type pages struct {
	templates *template.Template
	policy    string
}

func parsePages() (*pages, error) {
	// A browser hashes the style after it has made line ends uniform.
	style := strings.ReplaceAll(styleSheet, "\r\n", "\n")
	sum := sha256.Sum256([]byte(style))
	templates, err := template.New("").Funcs(template.FuncMap{
		"style":     func() template.CSS { return template.CSS(style) },
		"link":      link,
		"spell":     func(text any) string { return spell(fmt.Sprint(text)) },
		"key":       spellKey,
		"when":      func(t time.Time) string { return t.UTC().Format("2006-01-02 15:04") },
		"inc":       func(n int) int { return n + 1 },
		"plainly":   plainly,
		"strongest": strongest,
		"origins":   origins,
		"lacking":   lacking,
		"headline":  headline,
	}).ParseFS(pageFiles, "pages/*.html")
	return &pages{templates, "default-src 'none'; style-src 'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) +
		"'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"}, err
}

// secure sets the headers of every response, refusals included.
func (p *pages) secure(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		h := c.Response().Header()
		h.Set("Content-Security-Policy", p.policy)
		h.Set("Cache-Control", "no-store")
		h.Set("X-Frame-Options", "DENY")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "same-origin") // with less, browsers hide a form's origin
		return next(c)
	}
}

// view is what every template gets. Page is the template's own data.
type view struct {
	Name, Title, Actor string
	Entities           []entity
	catalog            *model.Catalog
	*roster
	Notice  string
	Problem *problem
	// In is the request's input as it was typed.
	In   url.Values
	Page any
}

// Section is the page's entry in the navigation.
func (v view) Section() string {
	switch v.Name {
	case "rule":
		return "rules"
	case "row", "grants":
		return "rows"
	}
	return v.Name
}

// Model is the name by which people know a table.
func (v view) Model(table string) string {
	if t := v.catalog.Table(table); t != nil {
		return t.Label
	}
	return table
}

// Typed is what was typed in the i-th of the fields with this name.
func (v view) Typed(name string, i int) string {
	if i < len(v.In[name]) {
		return v.In[name][i]
	}
	return ""
}

// With is the address of this page with one parameter changed.
func (v view) With(name, value string) string {
	query := maps.Clone(v.In)
	query.Del("done")
	query.Set(name, value)
	return v.Name + "?" + query.Encode()
}

// render shows a page, and above it err, whose status the response then has.
func (v *visit) render(name, title string, page any, err error) error {
	data := view{Name: name, Title: title, Actor: v.actor, Entities: v.entities(), catalog: v.catalog, roster: v.newRoster(), Problem: v.problemOf(err), In: v.in, Page: page}
	status := http.StatusOK
	if data.Problem != nil {
		status = data.Problem.Status
	} else {
		data.Notice = notice(v.text("done"))
	}
	var html bytes.Buffer
	if err := v.pages.templates.ExecuteTemplate(&html, name+".html", data); err != nil {
		return err
	}
	// Drawing the page has shown whom it mentions. If they have names, it is drawn again with those.
	if named, err := v.name(data.roster); err != nil {
		v.log(err)
	} else if named {
		html.Reset()
		if err := v.pages.templates.ExecuteTemplate(&html, name+".html", data); err != nil {
			return err
		}
	}
	return v.c.HTMLBlob(status, html.Bytes())
}

// notice has fixed texts, so that a link cannot put words on the page.
func notice(done string) string {
	return map[string]string{
		"saved":       "The rule is saved, and applies from now on.",
		"deleted":     "The rule is deleted.",
		"imported":    "The rules are imported.",
		"joined":      "The member is added.",
		"joined-all":  "The members are added.",
		"granted-all": "The permissions are granted. A grant that was there already has no new entry below.",
		"left":        "The member is removed.",
		"granted":     "The permission is granted.",
		"revoked":     "The grant is revoked.",
	}[done]
}

// proceed ends a change, so that reloading the next page does not repeat it.
func (v *visit) proceed(page string, parameters ...any) error {
	return v.c.Redirect(http.StatusSeeOther, link(page, parameters...))
}

// link is the relative address of a page or an API route. Parameters are names and
// values in turn. Empty values are left out, and a list repeats its name.
func link(page string, parameters ...any) string {
	write := spell
	if strings.HasPrefix(page, "api/") {
		write = strings.Clone
	}
	query := url.Values{}
	for pair := range slices.Chunk(parameters, 2) {
		name := fmt.Sprint(pair[0])
		if list, ok := pair[1].([]string); ok {
			query[name] = each(list, write)
		} else if !reflect.ValueOf(pair[1]).IsZero() {
			query.Set(name, write(fmt.Sprint(pair[1])))
		}
	}
	return strings.TrimSuffix(page+"?"+query.Encode(), "?")
}

// headline starts a message with a capital, unless it starts with a name or a value.
func headline(message string) string {
	if word, _, _ := strings.Cut(message, " "); word == "" || strings.Trim(word, "abcdefghijklmnopqrstuvwxyz") != "" {
		return message
	}
	return strings.ToUpper(message[:1]) + message[1:]
}
