package language_test

import (
	"context"
	"os"
	"testing"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.LongMain(m)) }

type Team struct {
	ID        int64
	Name      string
	OrgID     int64 `gorm:"index"`
	Locked    bool
	Members   []Member
	Invoices  []Invoice
	Reviewers []Person `gorm:"many2many:reviewers"`
}

type Member struct {
	ID        int64
	TeamID    int64  `gorm:"index"`
	UserID    string `gorm:"index"`
	Role      string
	Team      *Team
	DeletedAt gorm.DeletedAt
}

type Person struct {
	ID    string
	Teams []Team `gorm:"many2many:reviewers"`
}

type Invoice struct {
	ID            int64
	TeamID        *int64 `gorm:"index"`
	Team          *Team
	OrgID         int64
	Title, Token  string
	Desk          *string
	Amount, Limit int64
	RetainUntil   time.Time
	DeletedAt     gorm.DeletedAt
}

func models() []any { return []any{&Team{}, &Member{}, &Person{}, &Invoice{}} }

func allow(permissions ...policy.Permission) policy.Rule {
	return policy.Allow(permissions...).To(policy.Authenticated)
}

// member holds when the subject has one of the roles in the members that path leads to.
func member(path string, roles ...any) policy.Condition {
	return policy.Has(path, policy.Eq("UserID", policy.CurrentUser), policy.In("Role", roles...))
}

// teams lets admins do anything in their team, and viewers read.
func teams(more ...policy.Rule) *policy.Entity {
	return policy.Protect(&Team{}).Propagate("Members").Rules(
		allow(policy.Create),
		allow(policy.Read).When(member("Members", "viewer")),
		allow(policy.FullControl).When(member("Members", "admin")),
	).Rules(more...)
}

// each runs test with two teams. ann is the admin of the first and bob a viewer, and cy is the admin of the second.
func each(t *testing.T, entities []*policy.Entity, test func(t *testing.T, w *fixture.World)) {
	t.Helper()
	fixture.EachWith(t, fixture.Options{Models: models(), Policy: entities}, func(t *testing.T, w *fixture.World) {
		w.Must(w.System.Create([]Team{
			{Name: "ops", OrgID: 1, Members: []Member{{UserID: "ann", Role: "admin"}, {UserID: "bob", Role: "viewer"}}, Invoices: []Invoice{{Title: "rent", OrgID: 1}}},
			{Name: "art", OrgID: 2, Members: []Member{{UserID: "cy", Role: "admin"}}, Invoices: []Invoice{{Title: "paint", OrgID: 2}}},
		}).Error)
		test(t, w)
	})
}

func with(w *fixture.World, user string, attrs map[string]any) *gorm.DB {
	return w.DB.WithContext(policy.WithSubject(context.Background(), policy.Subject{ID: user, Attrs: attrs}))
}

// sees is World.Sees of a column, in the planner's own shape and then in each of the others.
func sees(w *fixture.World, query *gorm.DB, column string, want ...string) {
	w.T.Helper()
	e, err := engine.Of(w.DB)
	w.Must(err)
	query = query.Session(&gorm.Session{})
	w.Sees(query, column, want...)
	for _, shape := range plan.Shapes() {
		e.Env.Force(shape)
		w.Sees(query, column, want...)
	}
}

func denied(w *fixture.World, call func() *gorm.DB) {
	w.T.Helper()
	w.Denied(func() error { return call().Error })
}
