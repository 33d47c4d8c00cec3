package admin_test

import (
	"net/http"
	"testing"

	"github.com/labstack/echo/v4"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
)

func (a *app) observationsAs(user, query string, status int) string {
	a.t.Helper()
	w := a.send(http.MethodGet, "/admin/"+query, "", "Authorization", "Bearer "+user)
	if w.Code != status {
		a.t.Fatalf("%s as %q: status %d, want %d", query, user, w.Code, status)
	}
	return w.Body.String()
}

func TestAdministratorsSeeWhatObserveModeHasFound(t *testing.T) {
	onBoth(t, setup{Options: fixture.Options{Guard: gormplugin.Config{Observe: true}}}, func(a *app) {
		a.echo.GET("/<documents>", func(c echo.Context) error {
			return a.DB.WithContext(c.Request().Context()).Find(&[]fixture.Document{}).Error
		})
		a.send(http.MethodGet, "/<documents>", "", "Authorization", "Bearer bob")

		page := a.observationsAs("erin", "observations?hours=0&calls=1", http.StatusOK)
		a.wantIn(page, "GET /&lt;documents&gt;", "1 call by 1 chain", "Rows: 1 now, 0 when enforced", "observation_test.go:",
			"ready to enforce", "would change", "no traffic judged")
		a.wantNotIn(page, "Design")
		a.wantNotIn(a.observationsAs("erin", "observations", http.StatusOK), "ready to enforce")
		a.wantIn(a.call("GET observations?hours=0&calls=1", http.StatusOK), `"ready":["Project"]`, `"entity":"Document","kind":"changed","calls":1`)
		a.wantIn(a.call("GET observations", http.StatusOK), `"hours":24,"calls":100,"ready":[]`)

		for _, query := range []string{"hours=-1", "hours=9999999999", "calls=many"} {
			a.wantIn(a.call("GET observations?"+query, http.StatusBadRequest), "must be")
			a.wantIn(a.observationsAs("erin", "observations?"+query, http.StatusBadRequest), "must be")
		}
		for _, path := range []string{"observations", "api/observations"} {
			a.wantNotIn(a.observationsAs("bob", path, http.StatusForbidden), "documents")
		}
	})
}

func TestThePageOfObservationsSaysWhenAllIsEnforced(t *testing.T) {
	a := newApp(t, testdb.SQLite(t), setup{})
	a.wantIn(a.observationsAs("erin", "observations", http.StatusOK), "nothing to observe")
	a.wantIn(a.call("GET observations", http.StatusOK), `"entities":[],"findings":[]`)
}
