package main

import (
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"
)

func (c client) must(text string, err error) string {
	c.Helper()
	if err != nil {
		c.Fatal(err)
	}
	return text
}

func (c client) getWithCookie(path string, cookie *http.Cookie) *httptest.ResponseRecorder {
	r := httptest.NewRequest("GET", path, nil)
	r.AddCookie(cookie)
	w := httptest.NewRecorder()
	c.handler.ServeHTTP(w, r)
	return w
}

func TestThePrintedLinkOpensTheAdminPage(t *testing.T) {
	onBoth(t, func(c client) {
		server := httptest.NewServer(c.handler)
		defer server.Close()
		var printed strings.Builder
		c.must("", printTour(&printed, server.URL, c.key))
		jar, err := cookiejar.New(nil)
		c.must("", err)
		server.Client().Jar = jar
		response, err := server.Client().Get(regexp.MustCompile(`http\S+sign-in\S+`).FindString(printed.String()))
		c.must("", err)
		defer response.Body.Close()
		page, err := io.ReadAll(response.Body)
		if c.must(response.Request.URL.RequestURI(), err) != "/admin/entities" || !strings.Contains(string(page), "Signed in as <b>Erin Ek (erin)</b>") {
			c.Errorf("the link leads to %s: %s", response.Request.URL, response.Status)
		}
	})
}

func TestOnlyErinAdministersAndOnlyTheAdminPageTakesTheCookie(t *testing.T) {
	onBoth(t, func(c client) {
		c.do("", "GET /admin/api/rules", 401)
		c.do("alice", `POST /admin/api/members {"container":"role:admin","member":"user:dave"}`, 403)
		c.wantList("dave", "/documents", "title", "")
		c.do("erin", `POST /admin/api/members {"container":"group:finance","member":"user:dave"}`, 204)
		c.wantList("dave", "/documents", "title", "Annual report, Engine design, Payroll")

		cookie, err := http.ParseSetCookie(c.getWithCookie(c.must(c.key.signInLink("", "erin")), &http.Cookie{Name: "other"}).Header().Get("Set-Cookie"))
		if c.must("", err); !cookie.HttpOnly || cookie.SameSite != http.SameSiteLaxMode || cookie.Path != adminPath {
			c.Errorf("the cookie is %s", cookie)
		}
		if page, api := c.getWithCookie("/admin/rules", cookie).Code, c.getWithCookie("/documents", cookie).Code; page != 200 || api != 401 {
			c.Errorf("with the cookie, the page gives %d and the API %d", page, api)
		}
	})
}

func TestATokenIsGoodOnlyForItsPurposeAndItsTime(t *testing.T) {
	onBoth(t, func(c client) {
		c.do("", "GET /sign-in", 401)
		c.do("", "GET "+c.must(signingKey("another key").signInLink("", "erin")), 401)
		c.do("", "GET /sign-in?token="+c.must(c.key.sign("erin", "eu", forSignIn, -time.Minute)), 401)
		c.do("", "GET /sign-in?token="+c.must(c.key.issue("erin", "eu")), 401)
		link := c.must(c.key.sign("erin", "eu", forSignIn, time.Hour))
		if status := c.getWithCookie("/admin/rules", &http.Cookie{Name: sessionCookie, Value: link}).Code; status != 401 {
			c.Errorf("a link's token as a session gives %d", status)
		}
		c.do("", "GET /sign-in?token="+link, 303)
	})
}
