package main

import (
	"context"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/labstack/echo/v4"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/policy"
)

// signingKey stands in for an identity provider.
type signingKey []byte

func (k signingKey) issue(user string) (string, error) {
	claims := jwt.RegisteredClaims{Subject: user, ExpiresAt: jwt.NewNumericDate(time.Now().Add(24 * time.Hour))}
	return jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString([]byte(k))
}

// resolver tells rowguard who bears the request's token. Without a valid one, the request gets 401.
func (k signingKey) resolver(db *gorm.DB) func(echo.Context) (policy.Subject, error) {
	return func(c echo.Context) (policy.Subject, error) {
		var claims jwt.RegisteredClaims
		token := strings.TrimPrefix(c.Request().Header.Get("Authorization"), "Bearer ")
		_, err := jwt.ParseWithClaims(token, &claims, func(*jwt.Token) (any, error) { return []byte(k), nil },
			jwt.WithValidMethods([]string{jwt.SigningMethodHS256.Name}), jwt.WithExpirationRequired())
		if err != nil {
			return policy.Subject{}, err
		}
		return subjectOf(c.Request().Context(), db, claims.Subject)
	}
}

// subjectOf reads a user's organisation and role from their profile, so a change needs no new token.
func subjectOf(ctx context.Context, db *gorm.DB, id string) (policy.Subject, error) {
	var user User
	if err := db.WithContext(policy.AsSystem(ctx)).Take(&user, "id = ?", id).Error; err != nil {
		return policy.Subject{}, err
	}
	subject := policy.Subject{ID: user.ID, Attrs: map[string]any{"org": user.OrgID}}
	if user.IsAdmin {
		subject.Roles = []string{"admin"}
	}
	return subject, nil
}
