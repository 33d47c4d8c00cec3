package recipes

import (
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

type Team struct {
	ID      uint
	Name    string
	Members []Member
	Tasks   []Task
}

type Member struct {
	TeamID uint   `gorm:"primaryKey"`
	UserID string `gorm:"primaryKey;index"`
	Role   string // "viewer" or "admin"
}

type Task struct {
	ID     uint
	TeamID uint `gorm:"index"`
	Title  string
}

func teamPolicy() []*policy.Entity {
	me := policy.Eq("UserID", policy.CurrentUser)
	return []*policy.Entity{
		policy.Protect(&Team{}).Propagate("Members").Propagate("Tasks", policy.FullControl).Rules(
			policy.Allow(policy.Create).To(policy.Authenticated),
			policy.Allow(policy.Read).To(policy.Authenticated).When(policy.Has("Members", me)),
			policy.Allow(policy.FullControl).To(policy.Authenticated).
				When(policy.Has("Members", me, policy.Eq("Role", "admin"))),
		),
		policy.Protect(&Member{}).Rules(
			policy.Allow(policy.Delete).To(policy.Authenticated).When(me), // Anyone may leave.
		),
		policy.Protect(&Task{}),
	}
}

// createTeam inserts a team and its first admin in one call.
func createTeam(tx *gorm.DB, name, userID string) (Team, error) {
	team := Team{Name: name, Members: []Member{{UserID: userID, Role: "admin"}}}
	err := tx.Create(&team).Error
	return team, err
}

func TestTheMembershipTableDecidesWhoSeesATeamsTasks(t *testing.T) {
	each(t, []any{&Team{}, &Member{}, &Task{}}, teamPolicy(), func(t *testing.T, w *fixture.World) {
		alice, bob, eve := w.As("alice"), w.As("bob"), w.As("eve")
		team, err := createTeam(alice, "ops", "alice")
		w.Must(err)
		task := Task{TeamID: team.ID, Title: "deploy"}
		w.Must(alice.Create(&task).Error)
		w.Sees(bob.Model(&Task{}), "title")

		viewer := Member{TeamID: team.ID, UserID: "bob", Role: "viewer"}
		w.Must(alice.Create(&viewer).Error)
		w.Sees(bob.Model(&Task{}), "title", "deploy")
		w.Sees(bob.Model(&Member{}), "user_id", "alice", "bob")
		w.Denied(func() error { return bob.Model(&task).Update("title", "rest").Error })
		w.Denied(func() error { return bob.Model(&viewer).Update("role", "admin").Error })
		w.Denied(func() error { return eve.Create(&Member{TeamID: team.ID, UserID: "eve", Role: "admin"}).Error })

		w.Must(alice.Model(&viewer).Update("role", "admin").Error)
		w.Must(bob.Model(&task).Update("title", "rest").Error)
		w.Must(alice.Model(&viewer).Update("role", "viewer").Error)
		w.Must(bob.Delete(&viewer).Error)
		w.Sees(bob.Model(&Task{}), "title")
		w.Sees(alice.Model(&Task{}), "title", "rest")

		other, err := createTeam(alice, "dev", "alice")
		w.Must(err)
		foreign, err := createTeam(eve, "eve's", "eve")
		w.Must(err)
		w.Denied(func() error { return alice.Model(&Task{ID: task.ID}).Update("team_id", foreign.ID).Error })
		w.Must(alice.Model(&task).Update("team_id", other.ID).Error)
		w.Must(alice.Select(clause.Associations).Delete(&other).Error)
		w.Sees(w.System.Model(&Team{}), "name", "ops", "eve's")
		w.Sees(w.System.Model(&Task{}), "title")

		empty := Team{Name: "made in two calls"}
		w.Must(eve.Create(&empty).Error)
		w.Denied(func() error { return eve.Create(&Member{TeamID: empty.ID, UserID: "eve", Role: "admin"}).Error })
	})
}
