package main

import (
	"time"

	"github.com/golang-jwt/jwt/v5"
	echojwt "github.com/labstack/echo-jwt/v4"
	"github.com/labstack/echo/v4"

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

func (k signingKey) issue(user, region string) (string, error) {
	return jwt.NewWithClaims(jwt.SigningMethodHS256, claims{
		RegisteredClaims: jwt.RegisteredClaims{Subject: user, ExpiresAt: jwt.NewNumericDate(time.Now().Add(24 * time.Hour))},
		Region:           region,
	}).SignedString([]byte(k))
}

// authenticate refuses a request without a valid bearer token.
func (k signingKey) authenticate() echo.MiddlewareFunc {
	return echojwt.WithConfig(echojwt.Config{
		SigningKey:    []byte(k),
		NewClaimsFunc: func(echo.Context) jwt.Claims { return new(claims) },
	})
}

// resolve tells rowguard whom authenticate has let in.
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
