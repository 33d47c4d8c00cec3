package language_test

import (
	"context"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

// A write must not authorise itself, whether the rule that reads members is the team's or the member's own.
func TestNoMembershipIsItsOwnAuthority(t *testing.T) {
	open := policy.Protect(&Team{}).Rules(allow(policy.Read, policy.Create))
	goCheck := func(ctx context.Context, r policy.Request) (bool, error) { return r.BuiltIn(ctx) }
	anyoneOwn := allow(policy.Update).When(policy.Eq("UserID", policy.CurrentUser), policy.Eq("Role", "viewer"))
	byHolds := policy.Protect(&Member{}).Rules(anyoneOwn, allow(policy.FullControl).When(policy.Has("Team", policy.Holds(policy.Delete))))
	holding := func() *policy.Entity {
		return policy.Protect(&Team{}).Rules(allow(policy.Read, policy.Create), allow(policy.Delete).When(member("Members", "admin")))
	}
	for name, entities := range map[string][]*policy.Entity{
		"propagated":                {teams(allow(policy.Read)), policy.Protect(&Member{}).Rules(anyoneOwn)},
		"by a path":                 {open, policy.Protect(&Member{}).Rules(anyoneOwn, allow(policy.FullControl).When(member("Team.Members", "admin")))},
		"by Holds":                  {holding(), byHolds},
		"by Holds, with a Go check": {holding().Custom(goCheck), byHolds},
	} {
		t.Run(name, func(t *testing.T) {
			each(t, entities, func(t *testing.T, w *fixture.World) {
				eve, bob, ann := w.As("eve"), w.As("bob"), w.As("ann")
				mine := func() Member { return Member{TeamID: 1, UserID: "eve", Role: "admin"} }
				denied(w, func() *gorm.DB { return eve.Create(new(mine())) })
				denied(w, func() *gorm.DB { return eve.Create([]Member{mine(), mine()}) })
				denied(w, func() *gorm.DB { return eve.Clauses(clause.OnConflict{UpdateAll: true}).Create(new(mine())) })
				w.Denied(func() error { return eve.Model(&Team{ID: 1}).Association("Members").Append(new(mine())) })
				// bob may edit his own row while it stays a viewer's. As an admin's it would let him keep Update.
				denied(w, func() *gorm.DB { return bob.Model(&Member{ID: 2}).Update("role", "admin") })
				denied(w, func() *gorm.DB { return bob.Save([]Member{{ID: 2, TeamID: 1, UserID: "bob", Role: "admin"}}) })
				denied(w, func() *gorm.DB { return w.As("cy").Model(&Member{ID: 3}).Update("team_id", 1) })

				w.Must(ann.Create(new(mine())).Error)
				w.Must(ann.Model(&Member{}).Where("team_id = 1").Update("role", "admin").Error)
				// Each row is judged by the rights from before the statement, which takes them all away.
				w.Must(ann.Where("team_id = 1").Delete(&Member{}).Error)
				w.Sees(w.System.Model(&Member{}), "user_id", "cy")
			})
		})
	}
}

func TestAnAdminCanStepDownAndCannotComeBack(t *testing.T) {
	each(t, []*policy.Entity{teams(), policy.Protect(&Member{})}, func(t *testing.T, w *fixture.World) {
		ann := w.As("ann")
		w.Must(ann.Model(&Member{}).Where("team_id = 1").Update("role", "viewer").Error)
		denied(w, func() *gorm.DB { return ann.Model(&Member{ID: 1}).Update("role", "admin") })
		w.Must(w.As("cy").Delete(&Member{ID: 3}).Error)
		w.Unchanged(nil, func() error { return w.As("cy").Unscoped().Model(&Member{ID: 3}).Update("deleted_at", nil).Error })
	})
}

func TestAMemberWhoMayLeaveCannotUndoTheirRemoval(t *testing.T) {
	each(t, []*policy.Entity{teams(), policy.Protect(&Member{}).Rules(allow(policy.Delete).When(policy.Eq("UserID", policy.CurrentUser)))}, func(t *testing.T, w *fixture.World) {
		restore := func(user string) *gorm.DB {
			return w.As(user).Unscoped().Model(&Member{ID: 2}).Update("deleted_at", nil)
		}
		w.Must(w.As("ann").Delete(&Member{ID: 2}).Error)
		denied(w, func() *gorm.DB { return restore("bob") })
		w.Must(restore("ann").Error)
		w.Sees(w.As("bob").Model(&Team{}), "name", "ops")
	})
}

// Founder is a team that makes its creator an admin in a hook.
type Founder struct {
	ID   int64
	Name string
}

func (Founder) TableName() string { return "teams" }

func (f *Founder) AfterCreate(tx *gorm.DB) error {
	return tx.Create(&Member{TeamID: f.ID, UserID: "eve", Role: "admin"}).Error
}

func TestATeamCanStartWithItsFirstMember(t *testing.T) {
	invoices := policy.Protect(&Invoice{}).Rules(allow(policy.FullControl).When(policy.Has("Team", policy.Holds(policy.Update))))
	each(t, []*policy.Entity{teams(), policy.Protect(&Member{}), invoices}, func(t *testing.T, w *fixture.World) {
		eve := w.As("eve")
		w.Must(eve.Create(&Team{Name: "nested", Members: []Member{{UserID: "dan", Role: "viewer"}, {UserID: "eve", Role: "admin"}}, Invoices: []Invoice{{Title: "first"}}}).Error)
		w.Must(eve.Create(&Founder{Name: "hooked"}).Error)
		w.Sees(eve.Model(&Team{}), "name", "nested", "hooked")
		w.Sees(eve.Model(&Invoice{}), "title", "first")
		denied(w, func() *gorm.DB {
			return eve.Create(&Team{Name: "not mine", Members: []Member{{UserID: "dan", Role: "admin"}}})
		})

		alone := Team{Name: "alone"}
		w.Must(eve.Create(&alone).Error)
		denied(w, func() *gorm.DB { return eve.Create(&Member{TeamID: alone.ID, UserID: "eve", Role: "admin"}) })
	})
}

func TestANewRowDoesNotAdoptTheRowsThatNameItsKey(t *testing.T) {
	invoices := policy.Protect(&Invoice{}).Rules(allow(policy.Read).When(member("Team.Members", "admin")))
	o := fixture.Options{GORM: &gorm.Config{DisableForeignKeyConstraintWhenMigrating: true}, Models: models(), Policy: []*policy.Entity{teams(), policy.Protect(&Member{}), invoices}}
	fixture.EachWith(t, o, func(t *testing.T, w *fixture.World) {
		w.Must(w.System.Create(&Invoice{TeamID: new(int64(7)), Title: "orphan"}).Error)
		team := func(id int64) *Team { return &Team{ID: id, Members: []Member{{UserID: "eve", Role: "admin"}}} }
		denied(w, func() *gorm.DB { return w.As("eve").Create(team(7)) })
		w.Must(w.As("eve").Create(team(8)).Error)
		sees(w, w.As("eve").Model(&Invoice{}), "title")
	})
}

// Either model declares the association, but it is the team's access that the join table decides.
func TestAJoinTableThatHasReadsBelongsToTheEndThatItDecidesOn(t *testing.T) {
	entities := []*policy.Entity{
		teams(allow(policy.Read), allow(policy.Delete).When(policy.Has("Reviewers", policy.Eq("ID", policy.CurrentUser)))),
		policy.Protect(&Member{}),
		policy.Protect(&Person{}).Rules(allow(policy.Read), allow(policy.Update).When(policy.Eq("ID", policy.CurrentUser))),
	}
	each(t, entities, func(t *testing.T, w *fixture.World) {
		w.Must(w.System.Create(&Person{ID: "eve"}).Error)
		w.Denied(func() error { return w.As("eve").Model(&Person{ID: "eve"}).Association("Teams").Append(&Team{ID: 1}) })
		w.Must(w.As("ann").Model(&Team{ID: 1}).Association("Reviewers").Append(&Person{ID: "eve"}))
		sees(w, w.As("eve").Model(&Team{}).Scopes(gormplugin.Permitted(policy.Delete)), "name", "ops")
	})
}
