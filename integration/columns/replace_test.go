package columns

import (
	"errors"
	"testing"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

func TestAReplaceThatMayNotUnlinkAddsNothing(t *testing.T) {
	anything, hr := policy.Allow(policy.FullControl).To(policy.Authenticated), policy.Role("hr")
	for name, limit := range map[string]policy.Rule{
		"Columns": policy.Deny(policy.Update).Columns("TeamID").Except(hr),
		"After":   policy.Deny(policy.Update).After(policy.IsNull("TeamID")).Except(hr),
	} {
		o := fixture.Options{Models: []any{&Team{}, &Person{}}, Policy: []*policy.Entity{
			policy.Protect(&Team{}).Rules(anything), policy.Protect(&Person{}).Rules(anything, limit),
		}}
		t.Run(name, func(t *testing.T) {
			fixture.EachWith(t, o, func(t *testing.T, w *fixture.World) {
				w.Must(w.System.Create(&Team{ID: 2, People: []Person{person(1, 1)}}).Error)
				if err := w.As("ann").Model(&Team{ID: 2}).Association("People").Replace(new(person(2, 2))); !errors.Is(err, policy.ErrForbidden) {
					t.Errorf("error = %v, want a denial", err)
				}
				w.Sees(w.System.Model(&Person{}).Where("team_id = 2"), "id", "1")
				w.Must(w.As("ann", "hr").Model(&Team{ID: 2}).Association("People").Replace(new(person(2, 2))))
				w.Sees(w.System.Model(&Person{}).Where("team_id = 2"), "id", "2")
			})
		})
	}
}
