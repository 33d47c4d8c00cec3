package main

import (
	"time"

	"github.com/golang-jwt/jwt/v5"
	echojwt "github.com/labstack/echo-jwt/v4"
	"github.com/labstack/echo/v4"
	echomw "github.com/labstack/echo/v4/middleware"

	"github.com/rowguard/rowguard/policy"
)

// claims say who a user is. Groups and roles are stored memberships, so they
// can change without a new token.
type claims struct {
	jwt.RegisteredClaims
	Region string `json:"region,omitempty"`
}

// signingKey stands in for an identity provider.
type signingKey []byte

// A token is for one audience, so a link that stays in a browser's history cannot call the API.
const (
	forRequests = "requests"
	forSignIn   = "sign-in"

	linkLifetime = time.Hour
)

func (k signingKey) issue(user, region string) (string, error) {
	return k.sign(user, region, forRequests, 24*time.Hour)
}

func (k signingKey) sign(user, region, audience string, lifetime time.Duration) (string, error) {
	return jwt.NewWithClaims(jwt.SigningMethodHS256, claims{
		RegisteredClaims: jwt.RegisteredClaims{Subject: user, Audience: []string{audience}, ExpiresAt: jwt.NewNumericDate(time.Now().Add(lifetime))},
		Region:           region,
	}).SignedString([]byte(k))
}

func (k signingKey) verify(token, audience string) (*jwt.Token, error) {
	return jwt.ParseWithClaims(token, new(claims), func(*jwt.Token) (any, error) { return []byte(k), nil },
		jwt.WithValidMethods([]string{jwt.SigningMethodHS256.Name}), jwt.WithAudience(audience), jwt.WithExpirationRequired())
}

// authenticate identifies the bearer of a valid token. Anyone else goes on as
// anonymous, and rowguard refuses them unless the route is public.
func (k signingKey) authenticate() echo.MiddlewareFunc {
	return echojwt.WithConfig(echojwt.Config{
		TokenLookup:            "header:Authorization:Bearer ",
		TokenLookupFuncs:       []echomw.ValuesExtractor{adminSession},
		ParseTokenFunc:         func(_ echo.Context, token string) (any, error) { return k.verify(token, forRequests) },
		ErrorHandler:           func(echo.Context, error) error { return nil },
		ContinueOnIgnoredError: true,
	})
}

// resolve tells rowguard whom authenticate has identified.
func resolve(c echo.Context) (policy.Subject, error) {
	token, ok := c.Get("user").(*jwt.Token)
	if !ok {
		return policy.Subject{}, nil
	}
	user := token.Claims.(*claims)
	subject := policy.Subject{ID: user.Subject}
	if user.Region != "" {
		subject.Attrs = map[string]any{"region": user.Region}
	}
	return subject, nil
}
