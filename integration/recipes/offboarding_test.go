package recipes

import (
	"context"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
	"github.com/rowguard/rowguard/policy/policytest"
)

// offboard takes away what a user holds, and gives the rows that they own to a successor.
func offboard(ctx context.Context, db *gorm.DB, userID, successorID string) (acl.Removal, error) {
	var removed acl.Removal
	err := db.WithContext(ctx).Transaction(func(tx *gorm.DB) (err error) {
		// This fails unless the caller is one of Config.Administrators.
		if removed, err = acl.RemoveUser(tx, userID, policy.User(successorID)); err != nil {
			return err
		}
		// Your own membership table is yours to clear, also in teams that the caller cannot see.
		return tx.WithContext(policy.AsSystem(ctx)).Delete(&Member{}, "user_id = ?", userID).Error
	})
	return removed, err
}

func TestOffboardingEndsAccessAndHandsOverOwnedRows(t *testing.T) {
	each(t, []any{&Team{}, &Member{}, &Task{}, &Note{}}, append(teamPolicy(), notePolicy), func(t *testing.T, w *fixture.World) {
		own, shared := Note{Text: "by dave"}, Note{Text: "by alice"}
		w.Must(w.As("dave").Create(&own).Error)
		w.Must(w.As("alice").Create(&shared).Error)
		w.Must(acl.AddPermission(w.As("alice"), &shared, policy.Group("eng"), policy.Read))
		w.Must(acl.AddMember(w.System, policy.Group("eng"), policy.User("dave")))
		_, err := acl.AddRule(w.System, &Task{}, policy.Allow(policy.Read).To(policy.User("dave")).Named("dave-reads"))
		w.Must(err)
		_, err = createTeam(w.As("dave"), "ops", "dave")
		w.Must(err)
		w.Sees(w.As("dave").Model(&Note{}), "text", "by dave", "by alice")
		w.Sees(w.As("dave").Model(&Team{}), "name", "ops")

		w.Denied(func() error { _, err := offboard(fixture.Context("eve"), w.DB, "dave", "eve"); return err })
		removed, err := offboard(fixture.Context("root", "admin"), w.DB, "dave", "carol")
		w.Must(err)

		w.Sees(w.As("dave").Model(&Note{}), "text")
		w.Sees(w.As("dave").Model(&Team{}), "name")
		w.Sees(w.As("carol").Model(&Note{}), "text", "by dave")
		policytest.Allowed(t, w.As("carol"), policy.Owner, &own)
		equal(t, len(removed.Rules), 1)
		equal(t, removed.Rules[0].Rule.Name, "dave-reads")
	})
}
