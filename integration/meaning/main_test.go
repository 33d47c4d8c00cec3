// These tests hold the guard to the meaning of docs/model.md, case by case.
package meaning_test

import (
	"os"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.LongMain(m)) }

// seesInEveryShape is World.Sees, once for each form that the filter can take.
func seesInEveryShape(w *fixture.World, query *gorm.DB, column string, want ...string) {
	w.T.Helper()
	e, err := engine.Of(w.DB)
	w.Must(err)
	query = query.Session(&gorm.Session{})
	for _, shape := range plan.Shapes() {
		e.Env.Force(shape)
		w.Sees(query, column, want...)
	}
}

// holds fails the test unless the user has exactly these permissions on row.
func holds(w *fixture.World, user string, row any, want ...policy.Permission) {
	w.T.Helper()
	for _, p := range []policy.Permission{policy.Create, policy.Read, policy.Update, policy.Delete, policy.FullControl, policy.Owner} {
		got, err := w.Guard.Can(fixture.Context(user), p, row)
		if w.Must(err); got != policy.Permissions(want).Has(p) {
			w.T.Fatalf("%s: Can(%s) on %+v = %v, want exactly %v", user, p, row, got, want)
		}
	}
}

func everything() []policy.Permission {
	return []policy.Permission{policy.Create, policy.Read, policy.Update, policy.Delete, policy.FullControl, policy.Owner}
}

func anyoneCreates() policy.Rule { return policy.Allow(policy.Create).To(policy.Authenticated) }
