package resilience_test

import (
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// On a new table, lookups are put inside a subquery that hides their cost from the planner.
// PostgreSQL must run them again for the version of the row that it finds after a wait.
func TestLookupsHiddenFromThePlannerAreRepeatedAfterAWait(t *testing.T) {
	w := fixture.New(t, testdb.Postgres(t), fixture.Options{Policy: []*policy.Entity{
		policy.Protect(&project{}).InstanceLevel().Propagate("Documents").Rules(policy.Allow(policy.Create).To(policy.Authenticated)),
		policy.Protect(&document{}).InstanceLevel(),
	}})
	w.Must(w.As("bob").Create([]project{{ID: 1}, {ID: 2}}).Error)
	w.Must(w.As("alice").Create(&project{ID: 3}).Error)
	w.Sees(w.As("bob").Model(&document{}), "id") // an empty table is judged by lookups until its size is read again
	for to, want := range map[int]string{2: "written", 3: ""} {
		byHand(w, "DELETE FROM documents")
		w.Must(w.System.Create(&document{ID: 1, ProjectID: new(int64(1))}).Error)
		w.Must(overtake(w, w.System,
			func(tx *gorm.DB) error { return tx.Model(&document{ID: 1}).Update("project_id", to).Error },
			func() error { return w.As("bob").Model(&document{}).Where("id < 2").Update("title", "written").Error }))
		w.Sees(w.System.Model(&document{}), "title", want)
	}
}
