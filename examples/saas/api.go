package main

import (
	"crypto/rand"
	"net/http"
	"time"

	"github.com/labstack/echo/v4"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/policy"
)

const invitationLifetime = 7 * 24 * time.Hour

// api has the handlers. They bind a request straight to a model on purpose, to show
// that it is the policy that keeps a caller from setting is_admin, org_id or status.
type api struct{ db *gorm.DB }

func (a api) tx(c echo.Context) *gorm.DB { return a.db.WithContext(c.Request().Context()) }

// load reads the row that the path names. Each path parameter has the name of a key column.
func load[T any](a api, c echo.Context) (*T, error) {
	query := a.tx(c)
	for _, column := range c.ParamNames() {
		query = query.Where(clause.Eq{Column: column, Value: c.Param(column)})
	}
	row := new(T)
	return row, query.Take(row).Error
}

// bind fills in row from the request's body.
func bind[T any](c echo.Context, row *T) error { return new(echo.DefaultBinder).BindBody(c, row) }

// answer sends row, unless the GORM call that made it has failed.
func answer[T any](c echo.Context, status int, row *T, call *gorm.DB) error {
	if call.Error != nil {
		return call.Error
	}
	return c.JSON(status, row)
}

func list[T any](a api) echo.HandlerFunc {
	return func(c echo.Context) error {
		var rows []T
		return answer(c, http.StatusOK, &rows, a.tx(c).Order(clause.OrderByColumn{Column: clause.PrimaryColumn}).Find(&rows))
	}
}

func show[T any](a api) echo.HandlerFunc {
	return func(c echo.Context) error {
		row, err := load[T](a, c)
		if err != nil {
			return err
		}
		return c.JSON(http.StatusOK, row)
	}
}

func create[T any](a api) echo.HandlerFunc {
	return func(c echo.Context) error {
		row := new(T)
		if err := bind(c, row); err != nil {
			return err
		}
		return answer(c, http.StatusCreated, row, a.tx(c).Create(row))
	}
}

// edit lays the request over the stored row, and writes every field back.
func edit[T any](a api) echo.HandlerFunc {
	return func(c echo.Context) error {
		row, err := load[T](a, c)
		if err != nil {
			return err
		}
		edited := *row
		if err := bind(c, &edited); err != nil {
			return err
		}
		return answer(c, http.StatusOK, row, a.tx(c).Model(row).Select("*").Updates(edited))
	}
}

func remove[T any](a api) echo.HandlerFunc {
	return func(c echo.Context) error {
		row, err := load[T](a, c)
		if err != nil {
			return err
		}
		return answer(c, http.StatusOK, row, a.tx(c).Delete(row))
	}
}

// foundTeam inserts a team and its first lead in one call. A second call would find the caller a stranger to it.
func (a api) foundTeam(c echo.Context) error {
	founder, err := policy.SubjectFrom(c.Request().Context())
	if err != nil {
		return err
	}
	team := Team{Members: []Member{{UserID: founder.ID, Role: lead}}}
	if err := bind(c, &team); err != nil {
		return err
	}
	return answer(c, http.StatusCreated, &team, a.tx(c).Create(&team))
}

func (a api) invite(c echo.Context) error {
	var invitation Invitation
	if err := bind(c, &invitation); err != nil {
		return err
	}
	invitation.ExpiresAt = time.Now().Add(invitationLifetime)
	return answer(c, http.StatusCreated, &invitation, a.tx(c).Create(&invitation))
}

// renewLink gives a report a new share link, which ends the one before.
func (a api) renewLink(c echo.Context) error {
	report, err := load[Report](a, c)
	if err != nil {
		return err
	}
	return answer(c, http.StatusOK, report, a.tx(c).Model(report).Update("link_token", rand.Text()))
}
