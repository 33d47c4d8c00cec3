package admin_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestPagesAboutRowsSayThatAnEntityHasNoKey(t *testing.T) {
	type Visit struct{ Name string }
	a := newApp(t, testdb.SQLite(t), setup{Options: fixture.Options{Models: []any{&Visit{}}, Policy: []*policy.Entity{policy.Protect(&Visit{})}}})
	a.wantIn(a.call("GET entities", http.StatusOK), `"key":[]`)
	for page, aboutRows := range map[string]bool{
		"entities": false, "rules?entity=visits": false, "rule?entity=visits": false, "check?entity=visits": false,
		"rows?entity=visits": true, "row?entity=visits&key=1": true, "report?entity=visits&principal=everyone": true,
		"api/rights.csv?entity=visits&principal=everyone": true, "api/holders?entity=visits&key=1": true,
	} {
		w := a.send(http.MethodGet, "/admin/"+page, "", "Authorization", "Bearer erin")
		if strings.Contains(w.Body.String(), "no primary key") != aboutRows || (w.Code == http.StatusBadRequest) != aboutRows || w.Code > http.StatusBadRequest {
			t.Errorf("%s: status %d, and\n%s", page, w.Code, w.Body)
		}
	}
}
