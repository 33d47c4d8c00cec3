package recipes

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/labstack/echo/v4"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/policy"
)

type Report struct {
	ID          uint
	Title       string
	LinkToken   string    `gorm:"index" json:"-"`
	LinkExpires time.Time `json:"-"`
}

var reportPolicy = policy.Protect(&Report{}).InstanceLevel().Rules(
	policy.Allow(policy.Create).To(policy.Authenticated),
	policy.Allow(policy.Read).To(policy.Everyone).
		When(policy.Eq("LinkToken", policy.Attr("link")), policy.Gt("LinkExpires", policy.Now)),
	policy.Deny(policy.Update).Columns("LinkToken", "LinkExpires").Unless(policy.Holds(policy.Owner)),
)

// shareForAWeek returns a new link to a report that the handler has loaded. Any older link stops working.
func shareForAWeek(tx *gorm.DB, report *Report) (string, error) {
	link := Report{LinkToken: rand.Text(), LinkExpires: time.Now().AddDate(0, 0, 7)}
	if err := tx.Model(report).Updates(link).Error; err != nil {
		return "", err
	}
	return fmt.Sprintf("/reports/%d?link=%s", report.ID, link.LinkToken), nil
}

func addReportRoute(e *echo.Echo, routes *middleware.Routes, db *gorm.DB) {
	e.GET("/reports/:id", func(c echo.Context) error {
		ctx := policy.WithAttr(c.Request().Context(), "link", c.QueryParam("link"))
		var report Report
		if err := db.WithContext(ctx).First(&report, "id = ?", c.Param("id")).Error; err != nil {
			return err
		}
		return c.JSON(http.StatusOK, report)
	}, routes.Public())
}

func TestALinkOpensOneReportUntilItExpires(t *testing.T) {
	each(t, []any{&Report{}}, []*policy.Entity{reportPolicy}, func(t *testing.T, w *fixture.World) {
		s, alice := newServer(t, w, resolveID), w.As("alice")
		addReportRoute(s.Echo, s.routes, w.DB)
		// The second report has not expired, so only its empty token keeps it private.
		shared, private := Report{Title: "shared"}, Report{Title: "private", LinkExpires: time.Now().Add(time.Hour)}
		w.Must(alice.Create([]*Report{&shared, &private}).Error)
		link, err := shareForAWeek(alice, &shared)
		w.Must(err)

		equal(t, s.call("", "GET "+link, "", http.StatusOK), `{"ID":1,"Title":"shared"}`)
		s.call("bob", "GET "+link, "", http.StatusOK)
		s.call("alice", "GET /reports/2", "", http.StatusOK)
		for _, path := range []string{"/reports/1", "/reports/1?link=guess", "/reports/2?link=", "/reports/2?link=" + shared.LinkToken} {
			s.call("", "GET "+path, "", http.StatusNotFound)
		}

		w.Must(acl.AddPermission(alice, &shared, policy.User("bob"), policy.Update))
		w.Must(w.As("bob").Model(&shared).Update("title", "edited").Error)
		w.Denied(func() error { _, err := shareForAWeek(w.As("bob"), &shared); return err })

		newer, err := shareForAWeek(alice, &shared)
		w.Must(err)
		s.call("", "GET "+link, "", http.StatusNotFound)
		s.call("", "GET "+newer, "", http.StatusOK)
		w.Must(alice.Model(&shared).Update("link_expires", time.Now().Add(-time.Minute)).Error)
		s.call("", "GET "+newer, "", http.StatusNotFound)

		newest, err := shareForAWeek(alice, &shared)
		w.Must(err)
		w.Must(alice.Model(&shared).Update("link_token", "").Error)
		s.call("", "GET "+newest, "", http.StatusNotFound)
	})
}
