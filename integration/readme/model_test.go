package readme_test

import (
	"strings"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
	"github.com/rowguard/rowguard/policy/policytest"
)

// These tests hold docs/model.md to the surprises that it warns of, and to the remedies that it gives.

type Team struct {
	gorm.Model
	Blocks []Block
}

type Block struct {
	TeamID uint   `gorm:"primaryKey"`
	UserID string `gorm:"primaryKey"`
}

type Ticket struct {
	ID     uint
	TeamID uint
	Team   *Team
	Org    string
}

// withDenials runs test on ticket 1, which has no Org, of a team that blocks bob. Only the given rules restrict access.
func withDenials(t *testing.T, denials []policy.Rule, test func(t *testing.T, w *fixture.World)) {
	t.Helper()
	tickets := policy.Protect(&Ticket{}).Rules(policy.Allow(policy.FullControl).To(policy.Everyone)).Rules(denials...)
	options := fixture.Options{Models: []any{&Team{}, &Block{}, &Ticket{}}, Policy: []*policy.Entity{tickets}}
	fixture.EachWith(t, options, func(t *testing.T, w *fixture.World) {
		w.Must(w.System.Create(&Ticket{Team: &Team{Blocks: []Block{{UserID: "bob"}}}}).Error)
		test(t, w)
	})
}

func TestDenyingReadDoesNotStopAnInsert(t *testing.T) {
	withDenials(t, []policy.Rule{policy.Deny(policy.Read)}, func(t *testing.T, w *fixture.World) {
		w.Must(w.As("alice").Create(&Ticket{TeamID: 1}).Error)
		w.Sees(w.As("alice").Model(&Ticket{}), "id")
		w.Sees(w.System.Model(&Ticket{}), "id", "1", "2")
	})
}

func TestADenyAlongAPathLapsesWithTheRowInTheMiddle(t *testing.T) {
	blocked := policy.Deny(policy.Read).When(policy.Has("Team.Blocks", policy.Eq("UserID", policy.CurrentUser)))
	afterTheTeamGoesBobSees := func(ids ...string) func(*testing.T, *fixture.World) {
		return func(t *testing.T, w *fixture.World) {
			w.Sees(w.As("alice").Model(&Ticket{}), "id", "1")
			w.Sees(w.As("bob").Model(&Ticket{}), "id")
			w.Sees(w.As("").Model(&Ticket{}), "id")
			w.Must(w.System.Delete(&Team{}, 1).Error)
			w.Sees(w.As("bob").Model(&Ticket{}), "id", ids...)
		}
	}
	withDenials(t, []policy.Rule{blocked}, afterTheTeamGoesBobSees("1"))
	withDenials(t, []policy.Rule{blocked, policy.Deny(policy.Read).Unless(policy.Has("Team"))}, afterTheTeamGoesBobSees())
}

var wallWithADoor = []policy.Rule{
	policy.Deny(policy.FullControl).Unless(policy.Eq("Org", policy.Attr("org"))).Except(policy.Role("support")),
	policy.Deny(policy.Update).Columns("Org"),
}

func TestTwoDenialsMakeATenantWallThatSupportCanCross(t *testing.T) {
	withDenials(t, wallWithADoor, func(t *testing.T, w *fixture.World) {
		w.Sees(w.As("alice").Model(&Ticket{}), "id")
		w.Sees(w.As("sam", "support").Model(&Ticket{}), "id", "1")
		w.Denied(func() error { return w.As("sam", "support").Model(&Ticket{ID: 1}).Update("org", "acme").Error })
	})
}

func TestAnEmptyAttributeIsMissingOnlyThroughWithAttr(t *testing.T) {
	withDenials(t, wallWithADoor, func(t *testing.T, w *fixture.World) {
		w.Sees(w.DB.WithContext(policy.WithAttr(fixture.Context("alice"), "org", "")).Model(&Ticket{}), "id")
		w.Sees(policytest.As(w.DB, policy.Subject{ID: "alice", Attrs: map[string]any{"org": ""}}).Model(&Ticket{}), "id", "1")
	})
}

func TestADuplicateKeyIsReportedBeforeADenial(t *testing.T) {
	withDenials(t, wallWithADoor, func(t *testing.T, w *fixture.World) {
		alice := w.DB.WithContext(policy.WithAttr(fixture.Context("alice"), "org", "acme"))
		w.Denied(func() error { return alice.Create(&Ticket{ID: 7, TeamID: 1, Org: "other"}).Error })
		err := alice.Create(&Ticket{ID: 1, TeamID: 1, Org: "other"}).Error
		if err == nil || !strings.Contains(strings.ToLower(err.Error()), "unique constraint") {
			t.Errorf("error = %v, want that of the primary key", err)
		}
	})
}
