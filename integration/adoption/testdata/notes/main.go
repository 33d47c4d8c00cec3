// Notes is an application without permissions: anyone who knows a note's ID can read it.
package main

import (
	"errors"
	"fmt"
	"log"
	"net/http"
	"os"

	"github.com/labstack/echo/v4"
	"gorm.io/gorm"

	"example.test/notes/store"
)

func main() {
	e, err := newServer(os.Getenv("DSN"))
	if err != nil {
		log.Fatal(err)
	}
	log.Fatal(e.Start("127.0.0.1:8080"))
}

func newServer(dsn string) (*echo.Echo, error) {
	if err := store.Open(dsn); err != nil {
		return nil, err
	}
	e := echo.New()
	e.Use(authenticate)
	e.GET("/total", total)
	e.GET("/notes", list)
	e.POST("/notes", create)
	e.GET("/notes/:id", withNote(func(c echo.Context, n *store.Note) error {
		return c.String(http.StatusOK, fmt.Sprintf("%s (%d)", n.Text, len(n.Comments)))
	}))
	e.POST("/notes/:id", withNote(func(c echo.Context, n *store.Note) error { return n.Comment(c.QueryParam("text")) }))
	e.DELETE("/notes/:id", withNote(func(_ echo.Context, n *store.Note) error { return n.Delete() }))
	return e, nil
}

func authenticate(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		user, err := store.SignIn(c.Request().Header.Get("X-User"))
		if err != nil {
			return err
		}
		c.Set("user", user.ID)
		return next(c)
	}
}

func withNote(handle func(echo.Context, *store.Note) error) echo.HandlerFunc {
	return func(c echo.Context) error {
		note, err := store.NoteByID(c.Param("id"))
		if errors.Is(err, gorm.ErrRecordNotFound) {
			return echo.ErrNotFound
		} else if err != nil {
			return err
		}
		return handle(c, note)
	}
}

func total(c echo.Context) error {
	n, err := store.Total()
	if err != nil {
		return err
	}
	return c.String(http.StatusOK, fmt.Sprint(n))
}

func list(c echo.Context) error {
	notes, err := store.NotesOf(c.Get("user").(uint))
	if err != nil {
		return err
	}
	var text string
	for _, n := range notes {
		text += fmt.Sprintf("%s by %s;", n.Text, n.User.Name)
	}
	return c.String(http.StatusOK, text)
}

func create(c echo.Context) error {
	note := store.Note{UserID: c.Get("user").(uint), Text: c.QueryParam("text")}
	if err := note.Create(); err != nil {
		return err
	}
	return c.String(http.StatusOK, fmt.Sprint(note.ID))
}
