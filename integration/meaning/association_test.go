package meaning_test

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/labstack/echo/v4"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/policy"
)

// Nothing passes from a board to its cards, its cover or its followers.
type (
	Board struct {
		ID        int64
		Cards     []Card
		Banner    *Card      `gorm:"polymorphic:On"`
		Followers []Follower `gorm:"many2many:followings"`
		// FollowerID and OnType have the names of columns in other tables.
		FollowerID, OnType string
	}
	Card struct {
		ID            int64
		BoardID, OnID *int64
		OnType, Name  string
		DeletedAt     gorm.DeletedAt
	}
	Follower struct{ ID string }
)

func boards(rules ...policy.Rule) fixture.Options {
	o := fixture.Options{Models: []any{&Follower{}, &Board{}, &Card{}}, GORM: &gorm.Config{DisableForeignKeyConstraintWhenMigrating: true}}
	for _, m := range o.Models {
		o.Policy = append(o.Policy, policy.Protect(m).InstanceLevel().Rules(anyoneCreates()))
	}
	o.Policy[1].Rules(rules...)
	return o
}

func TestADeleteWithAssociationsLeavesNoOrphan(t *testing.T) {
	fixture.EachWith(t, boards(), func(_ *testing.T, w *fixture.World) {
		alice, one := w.As("alice"), new(int64(1))
		w.Must(alice.Create(&Board{Cards: []Card{{Name: "mine"}}}).Error)
		w.Must(w.As("bob").Create([]Card{{ID: 8, BoardID: one, Name: "card"}, {ID: 9, OnID: one, OnType: "boards", Name: "banner"}}).Error)
		for _, association := range []string{"Cards", "Banner", clause.Associations} {
			w.Denied(func() error { return alice.Select(association).Delete(&Board{ID: 1}).Error })
		}
		w.Must(w.As("bob").Delete([]Card{{ID: 8}, {ID: 9}}).Error)
		w.Denied(func() error { return alice.Unscoped().Select("Cards").Delete(&Board{ID: 1}).Error })
		w.Must(alice.Select(clause.Associations).Delete(&Board{ID: 1}).Error)
		w.Sees(w.System.Model(&Card{}), "name")
	})
}

func TestJoinRowsGoWithTheirRowWhateverTheirOtherEnd(t *testing.T) {
	fixture.EachWith(t, boards(), func(_ *testing.T, w *fixture.World) {
		w.Must(w.As("alice").Create([]Board{{Followers: []Follower{{ID: "visible"}}}, {}}).Error)
		w.Must(w.As("bob").Create(&Follower{ID: "hidden"}).Error)
		w.Must(w.System.Exec("INSERT INTO followings (board_id, follower_id) VALUES (1, 'hidden'), (1, 'absent'), (2, 'hidden')").Error)
		w.Unchanged(nil, func() error { return w.As("bob").Select("Followers").Delete(&Board{ID: 1}).Error })
		w.Must(w.As("alice").Select("Followers").Delete(&Board{ID: 1}).Error)
		w.Sees(w.System.Table("followings"), "board_id", "2")
	})
}

func TestAppendLeavesANamesakeColumnAlone(t *testing.T) {
	fixture.EachWith(t, boards(policy.Allow(policy.Update).To(policy.Authenticated).When(policy.Eq("FollowerID", policy.CurrentUser), policy.Eq("OnType", "kept"))),
		func(_ *testing.T, w *fixture.World) {
			w.Must(w.System.Create(&Board{ID: 1, FollowerID: "alice", OnType: "kept"}).Error)
			w.Denied(func() error {
				return w.As("bob").Model(&Board{ID: 1, FollowerID: "bob"}).Association("Followers").Append(&Follower{ID: "f"})
			})
			w.Must(w.As("alice").Model(&Board{ID: 1}).Association("Followers").Append(&Follower{ID: "f"}))
			w.Must(w.As("alice").Model(&Board{ID: 1, FollowerID: "bob"}).Association("Followers").Replace(&Follower{ID: "g"}))
			w.Must(w.As("alice").Model(&Board{ID: 1}).Association("Banner").Append(&Card{}))
			w.Sees(w.System.Table("followings"), "follower_id", "g")
			w.Sees(w.System.Model(&Board{}).Where("on_type = 'kept'"), "follower_id", "alice")
		})
}

// The name of the constraint on SprintKind starts with that of the one on Sprint.
type (
	Sprint struct{ ID int64 }
	Kind   struct{ ID int64 }
	Ticket struct {
		ID                     int64
		SprintID, SprintKindID *int64
		Sprint                 *Sprint
		SprintKind             *Kind
	}
)

// statusOf is the response to a request whose handler returns err.
func statusOf(w *fixture.World, err error) int {
	e, response := echo.New(), httptest.NewRecorder()
	e.Use(middleware.New(w.Guard, func(echo.Context) (policy.Subject, error) { return policy.Subject{ID: "alice"}, nil }))
	e.GET("/", func(echo.Context) error { return err })
	e.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/", nil))
	return response.Code
}

func TestOnlyAForeignKeyOfThePolicyIsADenial(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		if d.Name == "sqlite" {
			d.DSN += "&_pragma=foreign_keys(1)"
		}
		w := fixture.New(t, d, fixture.Options{Models: []any{&Sprint{}, &Kind{}, &Ticket{}}, Policy: []*policy.Entity{
			policy.Protect(&Sprint{}).InstanceLevel().Rules(anyoneCreates()), policy.Protect(&Ticket{}).InheritFrom("Sprint"),
		}})
		alice, own, hidden, absent := w.As("alice"), new(int64(1)), new(int64(2)), new(int64(99))
		w.Must(alice.Create(&Sprint{}).Error)
		w.Must(w.As("bob").Create(&Sprint{}).Error)
		w.Must(alice.Create(&Ticket{SprintID: own}).Error)
		before := w.Dump()
		for name, write := range map[string]func(Ticket) error{
			"Create":  func(row Ticket) error { return alice.Create([]Ticket{{SprintID: own}, row}).Error },
			"Updates": func(row Ticket) error { return alice.Model(&Ticket{ID: 1}).Updates(row).Error },
			"upsert":  func(row Ticket) error { row.ID = 1; return alice.Save([]Ticket{row}).Error },
		} {
			if err := write(Ticket{SprintID: own, SprintKindID: absent}); err == nil || errors.Is(err, policy.ErrForbidden) || !strings.Contains(strings.ToLower(err.Error()), "foreign key") {
				t.Errorf("%s of an absent kind gives %v", name, err)
			}
			for _, sprint := range []*int64{hidden, absent} {
				if code := statusOf(w, write(Ticket{SprintID: sprint})); code != http.StatusForbidden {
					t.Errorf("%s under the sprint %d gives the status %d", name, *sprint, code)
				}
			}
		}
		if w.Dump() != before {
			t.Error("the database changed")
		}
	})
}
