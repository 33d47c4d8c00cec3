package main

import (
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/google/uuid"
	"github.com/labstack/echo/v4"
	"gorm.io/gorm"
)

const pageSize = 50

// api has the handlers. None of them decides who may do what: they run ordinary
// GORM calls with the request's context, and return the errors.
type api struct{ db *gorm.DB }

func (a api) tx(c echo.Context) *gorm.DB { return a.db.WithContext(c.Request().Context()) }

// page is tx limited to the page that starts at the query parameter "offset".
func (a api) page(c echo.Context) (*gorm.DB, error) {
	var offset uint32
	if echo.QueryParamsBinder(c).Uint32("offset", &offset).BindError() != nil {
		return nil, badRequest("offset must be a number from 0")
	}
	return a.tx(c).Offset(int(offset)).Limit(pageSize), nil
}

// load reads the row that the path names.
func load[T any](a api, c echo.Context) (*T, error) {
	key := c.Param("id")
	if id, err := uuid.Parse(key); err == nil {
		key = id.String() // SQLite compares it as text
	}
	row := new(T)
	return row, a.tx(c).Take(row, "id = ?", key).Error
}

func (a api) create(c echo.Context, row any) error {
	if err := a.tx(c).Create(row).Error; err != nil {
		return err
	}
	return c.JSON(http.StatusCreated, row)
}

func list[T any](a api) echo.HandlerFunc {
	return func(c echo.Context) error {
		page, err := a.page(c)
		if err != nil {
			return err
		}
		var rows []T
		if err := page.Order("id").Find(&rows).Error; err != nil {
			return err
		}
		return c.JSON(http.StatusOK, rows)
	}
}

func remove[T any](a api) echo.HandlerFunc {
	return func(c echo.Context) error {
		row, err := load[T](a, c)
		if err != nil {
			return err
		}
		if err := a.tx(c).Delete(row).Error; err != nil {
			return err
		}
		return c.NoContent(http.StatusNoContent)
	}
}

// input is what a request sends.
type input interface{ validate() error }

// loadAndBind returns the row that the path names, and fills in from the request.
func loadAndBind[T any](a api, c echo.Context, in input) (*T, error) {
	if err := bind(c, in); err != nil {
		return nil, err
	}
	return load[T](a, c)
}

func bind(c echo.Context, in input) error {
	if err := c.Bind(in); err != nil {
		return err
	}
	return in.validate()
}

// checkText requires value, and that both databases can store it and the optional texts.
func checkText(field, value string, optional ...string) error {
	if strings.TrimSpace(value) == "" {
		return badRequest(field + " is required")
	}
	for _, text := range append(optional, value) {
		if !utf8.ValidString(text) || strings.ContainsRune(text, 0) {
			return badRequest("text must be UTF-8 without NUL")
		}
	}
	return nil
}

func badRequest(message string) error { return echo.NewHTTPError(http.StatusBadRequest, message) }
