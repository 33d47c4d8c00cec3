package main

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/labstack/echo/v4"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/middleware/admin"
)

const (
	adminPath     = "/admin"
	signInPath    = "/sign-in"
	sessionCookie = "docshare_session"
)

// mountAdmin adds the admin page, and the route that signs a browser in to it.
func mountAdmin(e *echo.Echo, routes *middleware.Routes, db *gorm.DB, key signingKey) error {
	e.GET(signInPath, key.signIn, routes.Public())
	return admin.MountWithConfig(e.Group(adminPath), db, admin.Config{Directory: directory()})
}

// adminSession finds the token in the session cookie. Only the admin page accepts
// a cookie in place of a bearer token, because it alone is protected from forged requests.
func adminSession(c echo.Context) ([]string, error) {
	if !strings.HasPrefix(c.Path()+"/", adminPath+"/") {
		return nil, http.ErrNoCookie
	}
	cookie, err := c.Cookie(sessionCookie)
	if err != nil {
		return nil, err
	}
	return []string{cookie.Value}, nil
}

// signInLink stands in for a login page. Only someone who can see the program's
// output has it, and it must be used within the hour.
func (k signingKey) signInLink(baseURL, user string) (string, error) {
	token, err := k.sign(user, "eu", forSignIn, linkLifetime)
	return baseURL + signInPath + "?token=" + url.QueryEscape(token), err
}

// signIn trades a link's token for a session, and takes it out of the address bar.
func (k signingKey) signIn(c echo.Context) error {
	token, err := k.verify(c.QueryParam("token"), forSignIn)
	if err != nil {
		return echo.NewHTTPError(http.StatusUnauthorized, "the link is wrong or has expired; restart docshare for a new one")
	}
	user := token.Claims.(*claims)
	session, err := k.issue(user.Subject, user.Region)
	if err != nil {
		return err
	}
	// Lax, since a browser would not send a Strict cookie on the way from a link in another site.
	c.SetCookie(&http.Cookie{Name: sessionCookie, Value: session, Path: adminPath, HttpOnly: true, Secure: c.IsTLS(), SameSite: http.SameSiteLaxMode})
	c.Response().Header().Set("Cache-Control", "no-store")
	return c.Redirect(http.StatusSeeOther, adminPath)
}
