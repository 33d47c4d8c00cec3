package main

import (
	"context"
	"fmt"
	"os"

	"github.com/labstack/echo/v4"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/policy"

	"example.test/notes/store"
)

// protect is what a person adds to the notes application.
func protect(e *echo.Echo) error {
	guard := gormplugin.NewWithConfig(gormplugin.Config{Observe: os.Getenv("MODE") == "observe"}, store.Policy()...)
	if err := store.DB.Use(guard); err != nil {
		return err
	}
	resolve := func(c echo.Context) (policy.Subject, error) {
		return policy.Subject{ID: fmt.Sprint(c.Get("user"))}, nil
	}
	e.Use(middleware.NewWithConfig(middleware.Config{Checker: guard, Resolver: resolve, AfterAuthentication: true}))
	return guard.Migrate(context.Background())
}
