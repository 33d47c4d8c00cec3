package recipes

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"testing"

	"github.com/labstack/echo/v4"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/policy"
)

type User struct {
	ID           uint
	Email        string `gorm:"uniqueIndex"`
	PasswordHash string
}

var userPolicy = policy.Protect(&User{}).Rules(
	policy.Allow(policy.Create).To(policy.Everyone),
	policy.Allow(policy.Update).To(policy.Authenticated).When(policy.Eq("ID", policy.CurrentUser)),
	policy.Deny(policy.Read).Columns("PasswordHash"),
)

func addAccountRoutes(e *echo.Echo, routes *middleware.Routes, db *gorm.DB) {
	e.POST("/signup", func(c echo.Context) error {
		user := User{Email: c.FormValue("email"), PasswordHash: hashPassword(c.FormValue("password"))}
		if err := db.WithContext(c.Request().Context()).Create(&user).Error; err != nil {
			return err
		}
		return startSession(c, user.ID)
	}, routes.Public())

	e.POST("/login", func(c echo.Context) error {
		system := db.WithContext(policy.AsSystem(c.Request().Context())) // Nobody is signed in yet.
		var user User
		if err := system.Limit(1).Find(&user, "email = ?", c.FormValue("email")).Error; err != nil {
			return err
		}
		if user.ID == 0 || !passwordMatches(user.PasswordHash, c.FormValue("password")) {
			return echo.ErrUnauthorized
		}
		return startSession(c, user.ID)
	}, routes.Public())
}

// These three stand for the application's own authentication. They are not fit for real passwords.

func hashPassword(password string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(password))) }

func passwordMatches(hash, password string) bool { return hash == hashPassword(password) }

func startSession(c echo.Context, id uint) error { return c.String(http.StatusOK, fmt.Sprint(id)) }

func TestAnyoneCanSignUpAndOnlyTheLoginReadsHashes(t *testing.T) {
	each(t, []any{&User{}}, []*policy.Entity{userPolicy}, func(t *testing.T, w *fixture.World) {
		s := newServer(t, w, resolveID)
		addAccountRoutes(s.Echo, s.routes, w.DB)
		s.GET("/users", func(c echo.Context) error {
			var users []User
			if err := w.DB.WithContext(c.Request().Context()).Find(&users).Error; err != nil {
				return err
			}
			return c.JSON(http.StatusOK, users)
		})
		alice := s.call("", "POST /signup?email=alice&password=one", "", http.StatusOK)
		bob := s.call("", "POST /signup?email=bob&password=two", "", http.StatusOK)
		equal(t, s.call("", "POST /login?email=bob&password=two", "", http.StatusOK), bob)
		s.call("", "POST /login?email=bob&password=one", "", http.StatusUnauthorized)
		s.call("", "POST /login?email=nobody&password=one", "", http.StatusUnauthorized)
		s.call("", "GET /users", "", http.StatusUnauthorized)
		equal(t, s.call(alice, "GET /users", "", http.StatusOK), `[{"ID":1,"Email":"alice","PasswordHash":""}]`)

		var user User
		w.Must(w.As(alice).First(&user).Error)
		user.Email = "al"
		w.Must(w.As(alice).Save(&user).Error)
		s.call("", "POST /login?email=al&password=one", "", http.StatusOK)

		w.Unchanged(nil, func() error { return w.As(bob).Model(&user).Update("password_hash", hashPassword("stolen")).Error })
		w.Must(w.As(alice).Model(&user).Update("password_hash", hashPassword("three")).Error)
		s.call("", "POST /login?email=al&password=one", "", http.StatusUnauthorized)
		s.call("", "POST /login?email=al&password=three", "", http.StatusOK)
	})
}
