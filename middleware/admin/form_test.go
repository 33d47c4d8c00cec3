package admin_test

import (
	"bytes"
	"cmp"
	"io"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/html"
)

// page is a response as a browser without scripts would hold it, so that tests
// send the forms that the templates really have.
type page struct {
	a    *app
	user string
	root *html.Node
	// source is the HTML.
	source string
}

func (a *app) open(target string, status int) *page {
	a.t.Helper()
	return a.openAs("erin", target, status)
}

func (a *app) openAs(user, target string, status int) *page {
	a.t.Helper()
	return a.load(user, a.send("GET", "/admin/"+target, "", "Cookie", "user="+user), status)
}

func (a *app) load(user string, w *httptest.ResponseRecorder, status int) *page {
	a.t.Helper()
	if w.Code == http.StatusSeeOther {
		return a.openAs(user, w.Header().Get("Location"), status)
	}
	root, err := html.Parse(bytes.NewReader(w.Body.Bytes()))
	a.Must(err)
	p := &page{a, user, root, w.Body.String()}
	if w.Code != status {
		a.t.Fatalf("status %d, want %d: %.2000s", w.Code, status, p.text())
	}
	return p
}

func attr(n *html.Node, name string) (string, bool) {
	if i := slices.IndexFunc(n.Attr, func(a html.Attribute) bool { return a.Key == name }); i >= 0 {
		return n.Attr[i].Val, true
	}
	return "", false
}

func valueOf(n *html.Node, name string) string { value, _ := attr(n, name); return value }

func rawText(n *html.Node) string {
	var text strings.Builder
	for d := range n.Descendants() {
		if d.Type == html.TextNode && d.Parent.Data != "style" {
			text.WriteString(d.Data)
		}
	}
	return text.String()
}

func textOf(n *html.Node) string { return strings.Join(strings.Fields(rawText(n)), " ") }

func (p *page) text() string { return textOf(p.root) }

func (p *page) shows(parts ...string) *page { p.a.t.Helper(); p.a.wantIn(p.text(), parts...); return p }

// named finds an element by its accessible name.
func (p *page) named(tag, name string) *html.Node {
	p.a.t.Helper()
	for n := range p.root.Descendants() {
		if n.Type == html.ElementNode && n.Data == tag && cmp.Or(valueOf(n, "aria-label"), textOf(n)) == name {
			return n
		}
	}
	p.a.t.Fatalf("no %s %q in: %.2000s", tag, name, p.text())
	return nil
}

func (p *page) follow(link string) *page {
	p.a.t.Helper()
	return p.a.openAs(p.user, valueOf(p.named("a", link), "href"), 200)
}

// fields are what the form that has this button would send with it.
func (p *page) fields(button string) (*html.Node, url.Values) {
	p.a.t.Helper()
	pressed := p.named("button", button)
	form := pressed
	for form.Data != "form" {
		form = form.Parent
	}
	values := url.Values{}
	for n := range form.Descendants() {
		name, kind := valueOf(n, "name"), valueOf(n, "type")
		_, checked := attr(n, "checked")
		switch {
		case name == "" || kind == "file" || kind == "checkbox" && !checked || n.Data == "button" && n != pressed:
		case n.Data == "textarea":
			values.Add(name, strings.ReplaceAll(rawText(n), "\n", "\r\n"))
		case n.Data == "select":
			var chosen *html.Node
			for option := range n.ChildNodes() {
				if _, selected := attr(option, "selected"); option.Data == "option" && (chosen == nil || selected) {
					chosen = option
				}
			}
			values.Add(name, valueOf(chosen, "value"))
		default:
			values.Add(name, valueOf(n, "value"))
		}
	}
	return form, values
}

// press sends a form, after replacing the fields in typed. The field "file" is uploaded.
func (p *page) press(button string, typed url.Values, status int) *page {
	p.a.t.Helper()
	form, values := p.fields(button)
	for name, texts := range typed {
		values[name] = texts
	}
	action := valueOf(form, "action")
	if valueOf(form, "method") != "post" {
		return p.a.openAs(p.user, action+"?"+values.Encode(), status)
	}
	body, kind := values.Encode(), "application/x-www-form-urlencoded"
	if valueOf(form, "enctype") != "" {
		var buffer bytes.Buffer
		parts := multipart.NewWriter(&buffer)
		for name := range values {
			create := parts.CreateFormField
			if name == "file" {
				create = func(name string) (io.Writer, error) { return parts.CreateFormFile(name, "rules.json") }
			}
			part, err := create(name)
			p.a.Must(err)
			_, err = io.WriteString(part, values.Get(name))
			p.a.Must(err)
		}
		p.a.Must(parts.Close())
		body, kind = buffer.String(), parts.FormDataContentType()
	}
	return p.a.load(p.user, p.a.send("POST", "/admin/"+action, body, "Cookie", "user="+p.user, "Content-Type", kind, "Sec-Fetch-Site", "same-origin"), status)
}

// insists is press for a rule that names somebody new, which the form asks about.
func (p *page) insists(button string, typed url.Values, status int) *page {
	p.a.t.Helper()
	return p.press(button, typed, 200).shows("has ever named").press("Save it as it is", nil, status)
}

// keeps checks that the form still has what was typed.
func (p *page) keeps(button string, typed url.Values) *page {
	p.a.t.Helper()
	_, values := p.fields(button)
	for name, want := range typed {
		if got := values[name]; !slices.Equal(got, want) {
			p.a.t.Fatalf("the field %s has %q, want %q", name, got, want)
		}
	}
	return p
}
