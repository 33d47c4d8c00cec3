package language_test

import (
	"errors"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

func TestARestoredRowCannotVouchForItselfThroughACycle(t *testing.T) {
	type Knot struct {
		ID        int64
		Author    string
		ParentID  *int64 `gorm:"index"`
		Parent    *Knot  `gorm:"foreignKey:ParentID;belongsTo"`
		Children  []Knot `gorm:"foreignKey:ParentID"`
		DeletedAt gorm.DeletedAt
	}
	knots := policy.Protect(&Knot{}).InstanceLevel().Propagate("Children").Propagate("Parent").
		Rules(policy.Allow(policy.Read).To(policy.Authenticated).When(policy.Has("Children", policy.Eq("Author", policy.CurrentUser))))
	fixture.EachWith(t, fixture.Options{Models: []any{&Knot{}}, Policy: []*policy.Entity{knots}}, func(t *testing.T, w *fixture.World) {
		w.Must(w.System.Create(&Knot{ID: 1, Children: []Knot{{ID: 2}}}).Error)
		w.Must(acl.AddPermission(w.System, &Knot{ID: 1}, policy.User("bob"), policy.Owner))
		w.Must(w.System.Delete(&Knot{ID: 1}).Error)
		restore := func() error { return w.As("bob").Unscoped().Model(&Knot{ID: 1}).Update("deleted_at", nil).Error }
		if err := restore(); !errors.Is(err, policy.ErrForbidden) {
			t.Errorf("error = %v, want a denial", err)
		}
		w.Sees(w.System.Model(&Knot{}), "id", "2")
		w.Must(acl.AddPermission(w.System, &Knot{ID: 2}, policy.User("bob"), policy.Owner))
		w.Must(restore())
		w.Sees(w.System.Model(&Knot{}), "id", "1", "2")
	})
}
