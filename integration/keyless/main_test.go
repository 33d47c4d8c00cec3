package keyless

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

// The models embed one of these, so that a keyless table has a twin with a key.
type (
	none   struct{}
	serial struct{ ID int64 }
)

type Team[K any] struct {
	ID      int64
	Name    string
	Members []Member[K] `gorm:"foreignKey:TeamID"`
}

type Member[K any] struct {
	Key    K      `gorm:"embedded"`
	TeamID int64  `gorm:"index"`
	UserID string `gorm:"index"`
	Role   string
}

type Reading[K any] struct {
	Key       K `gorm:"embedded"`
	Note      *string
	Org       int64
	Author    string
	Status    string
	Level     int64
	Secret    string
	DeletedAt gorm.DeletedAt
}

func (Team[K]) TableName() string    { return "teams" }
func (Member[K]) TableName() string  { return "members" }
func (Reading[K]) TableName() string { return "readings" }

type (
	team    = Team[none]
	member  = Member[none]
	reading = Reading[none]
)

func allow(permissions ...policy.Permission) policy.Rule {
	return policy.Allow(permissions...).To(policy.Authenticated)
}

func options[K any]() fixture.Options {
	mine, isMember := policy.Eq("Author", policy.CurrentUser), policy.Eq("UserID", policy.CurrentUser)
	return fixture.Options{Models: []any{&Team[K]{}, &Member[K]{}, &Reading[K]{}}, Policy: []*policy.Entity{
		policy.Protect(&Team[K]{}).InstanceLevel().Propagate("Members").Rules(allow(policy.Create),
			allow(policy.Read).When(policy.Has("Members", isMember)),
			allow(policy.FullControl).When(policy.Has("Members", isMember, policy.Eq("Role", "admin")))),
		policy.Protect(&Member[K]{}).Rules(allow(policy.Update, policy.Delete).When(isMember, policy.Eq("Role", "guest"))),
		policy.Protect(&Reading[K]{}).Tenant("Org", policy.Attr("org")).Rules(
			allow(policy.Create, policy.Update, policy.Delete).When(mine),
			allow(policy.Read).When(policy.Ne("Status", "draft")),
			allow(policy.Update).When(policy.Eq("Status", "open")).Columns("Status").After(policy.Eq("Status", "done")),
			policy.Deny(policy.Update).After(policy.Gt("Level", 2)),
			policy.Deny(policy.Create).Columns("Level"),
			policy.Deny(policy.Read).Columns("Secret").Unless(mine)),
	}}
}

func as(w *fixture.World, user string) *gorm.DB {
	return w.DB.WithContext(policy.WithSubject(context.Background(), policy.Subject{ID: user, Attrs: map[string]any{"org": 1}}))
}

// seed has some rows twice, which only a table without a key can.
func seed(w *fixture.World) *fixture.World {
	for _, statement := range []string{
		"DELETE FROM members", "DELETE FROM teams", "DELETE FROM readings",
		"INSERT INTO teams (id, name) VALUES (11, 'red'), (12, 'blue'), (13, 'green')",
		`INSERT INTO members (team_id, user_id, role) VALUES (11, 'ann', 'admin'), (11, 'bob', 'guest'), (11, 'bob', 'guest'),
			(12, 'bob', 'admin'), (12, 'ann', 'guest'), (12, 'cy', 'guest'), (13, 'cy', 'admin')`,
		`INSERT INTO readings (org, author, status, level, secret) VALUES (1, 'ann', 'draft', 1, 'a'), (1, 'ann', 'draft', 1, 'a'),
			(1, 'ann', 'open', 2, 'b'), (1, 'bob', 'open', 0, 'c'), (1, 'bob', 'draft', 0, 'd'), (1, 'cy', 'done', 1, 'e'), (2, 'ann', 'open', 1, 'f')`,
	} {
		w.Must(w.System.Exec(statement).Error)
	}
	return w
}

func each(t *testing.T, test func(t *testing.T, w *fixture.World)) {
	fixture.EachWith(t, options[none](), func(t *testing.T, w *fixture.World) { test(t, seed(w)) })
}

// wantsKey fails the test unless err is of this kind, and says how to add a key.
func wantsKey(t *testing.T, kind, err error) error {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), "no primary key") || !strings.Contains(err.Error(), `gorm:"primaryKey"`) {
		t.Errorf("error = %v, want %v with the way to add a key", err, kind)
	}
	return err
}
