package readme_test

import (
	"context"
	"net/http"

	"github.com/labstack/echo/v4"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/policy"
)

type Project struct {
	ID        uint
	Members   []Member
	Documents []Document
}

type Member struct {
	ProjectID uint   `gorm:"primaryKey"`
	UserID    string `gorm:"primaryKey;index"`
}

type Document struct {
	ID        uint
	ProjectID uint `gorm:"index"`
	Status    string
	Price     int
}

// Call setUp after e.Use of your authentication, which must let callers without credentials through.
func setUp(ctx context.Context, db *gorm.DB, e *echo.Echo, login echo.HandlerFunc) error {
	isMember := policy.Has("Members", policy.Eq("UserID", policy.CurrentUser)) // This reads your own table.
	guard := gormplugin.New(
		policy.Protect(&Project{}).
			InstanceLevel(). // Whoever creates a project owns it, and can share it.
			Propagate("Members").
			Propagate("Documents"). // Rights on a project hold on its members and documents.
			Rules(
				policy.Allow(policy.Create).To(policy.Authenticated),
				policy.Allow(policy.Read).To(policy.Authenticated).When(isMember),
			),
		policy.Protect(&Member{}),
		policy.Protect(&Document{}).Rules(
			policy.Allow(policy.Read).To(policy.Role("auditor")).When(policy.Eq("Status", "final")),
			policy.Deny(policy.Read).Columns("Price").Except(policy.Role("finance")), // Others get 0.
		),
	)
	if err := db.AutoMigrate(&Project{}, &Member{}, &Document{}); err != nil {
		return err
	}
	if err := db.Use(guard); err != nil {
		return err
	}
	if err := guard.Migrate(ctx); err != nil {
		return err
	}

	routes := middleware.Track(e) // This comes before any route.
	e.Use(middleware.NewWithConfig(middleware.Config{
		Checker:             guard,
		AfterAuthentication: true,
		Resolver: func(c echo.Context) (policy.Subject, error) {
			id, _ := c.Get("userID").(string) // Your authentication sets these two.
			roles, _ := c.Get("roles").([]string)
			return policy.Subject{ID: id, Roles: roles}, nil
		},
	}))
	e.POST("/login", login, routes.Public()) // Other routes give anonymous callers 401.
	e.GET("/documents", func(c echo.Context) error {
		var docs []Document // Find returns only those that the caller may read.
		if err := db.WithContext(c.Request().Context()).Find(&docs).Error; err != nil {
			return err
		}
		return c.JSON(http.StatusOK, docs)
	})
	return nil
}
