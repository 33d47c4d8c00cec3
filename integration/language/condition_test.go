package language_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// PostgreSQL has foreign keys here, so its filters leave the teams table out. The rows must be the same.
func TestAPathFindsTheSameRowsWithOrWithoutTheTableInBetween(t *testing.T) {
	for name, entities := range map[string][]*policy.Entity{
		"a path":     {policy.Protect(&Invoice{}).Rules(allow(policy.Read).When(member("Team.Members", "admin", "viewer")))},
		"a Deny":     {policy.Protect(&Invoice{}).Rules(allow(policy.Read), policy.Deny(policy.Read).Unless(member("Team.Members", "admin", "viewer")))},
		"propagated": {teams().Propagate("Invoices"), policy.Protect(&Member{}), policy.Protect(&Invoice{})},
		"a join table": {policy.Protect(&Invoice{}).Rules(allow(policy.Read).When(policy.Any(
			policy.Has("Team.Reviewers", policy.Eq("ID", policy.CurrentUser)), member("Team.Members", "admin"))))},
	} {
		t.Run(name, func(t *testing.T) {
			each(t, entities, func(t *testing.T, w *fixture.World) {
				w.Must(w.System.Create(&Invoice{Title: "no team"}).Error)
				w.Must(w.System.Model(&Team{ID: 1}).Association("Reviewers").Append(&Person{ID: "bob"}))
				w.Must(w.System.Delete(&Member{ID: 3}).Error)
				list := w.As("bob").Model(&Invoice{})
				sees(w, list, "title", "rent")
				sees(w, w.As("bob").Model(&Invoice{}).Where("team_id IN (1, 2)"), "title", "rent")
				sees(w, w.As("cy").Model(&Invoice{}), "title")
				sql := w.As("bob").ToSQL(func(db *gorm.DB) *gorm.DB { return db.Find(&[]Invoice{}) })
				if bypasses := !strings.Contains(sql, "teams"); bypasses != (w.Database.Name == "postgres") {
					t.Errorf("leaves out the teams table: %v, in %s", bypasses, sql)
				}
			})
		})
	}
}

func TestAValueThatTheSubjectLacksNeverHelps(t *testing.T) {
	desk := policy.Eq("Desk", policy.Attr("desk"))
	read := policy.Allow(policy.Read).To(policy.Everyone)
	for name, rules := range map[string][]policy.Rule{
		"Not":          {read.When(policy.Not(desk))},
		"NotIn":        {read.When(policy.Any(policy.NotIn("Desk", policy.Attr("desk")), policy.IsNull("Desk")), policy.Not(desk))},
		"Deny":         {read, policy.Deny(policy.Read).When(desk)},
		"Unless":       {read, policy.Deny(policy.Read).Unless(policy.Not(desk))},
		"Not of Has":   {read.When(policy.Not(policy.Has("Team.Invoices", desk)))},
		"Not of Holds": {policy.Allow("audit").To(policy.Everyone).When(desk), read.When(policy.Not(policy.Holds("audit")))},
	} {
		t.Run(name, func(t *testing.T) {
			each(t, []*policy.Entity{policy.Protect(&Invoice{}).Actions("audit").Rules(rules...)}, func(t *testing.T, w *fixture.World) {
				w.Must(w.System.Model(&Invoice{ID: 1}).Update("desk", "a").Error)
				sees(w, with(w, "ann", map[string]any{"desk": "a"}).Model(&Invoice{}), "title", "paint") // its desk is NULL
				sees(w, with(w, "ann", nil).Model(&Invoice{}), "title")
				sees(w, with(w, "ann", map[string]any{"desk": 7}).Model(&Invoice{}), "title")
			})
		})
	}
}

func TestNowIsTheTimeOfEachStatement(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.FixedZone("east", 7200))
		w := fixture.New(t, d, fixture.Options{GORM: &gorm.Config{NowFunc: func() time.Time { return now }}, Models: models(), Policy: []*policy.Entity{
			policy.Protect(&Invoice{}).Rules(allow(policy.Delete), policy.Deny(policy.Delete).When(policy.Gt("RetainUntil", policy.Now.Add(-time.Hour)))),
		}})
		w.Must(w.System.Create(&Invoice{RetainUntil: now.UTC()}).Error)
		ann := w.As("ann") // one context, which keeps its rules
		now = now.Add(59 * time.Minute)
		denied(w, func() *gorm.DB { return ann.Delete(&Invoice{ID: 1}) })
		now = now.Add(2 * time.Minute)
		w.Must(ann.Delete(&Invoice{ID: 1}).Error)
		w.Sees(w.System.Model(&Invoice{}), "title")
	})
}

func TestFieldsGroupsAndLinks(t *testing.T) {
	each(t, []*policy.Entity{policy.Protect(&Invoice{}).Rules(
		policy.Allow(policy.Read).To(policy.Role("clerk")).When(policy.Lt("Amount", policy.Field("Limit"))),
		allow(policy.Read).When(policy.In("Desk", policy.CurrentGroups)),
		policy.Allow(policy.Read).To(policy.Everyone).When(policy.Eq("Token", policy.Attr("link"))),
	)}, func(t *testing.T, w *fixture.World) {
		w.Must(w.System.Model(&Invoice{ID: 1}).Updates(Invoice{Limit: 5, Token: "secret"}).Error)
		w.Must(w.System.Model(&Invoice{ID: 2}).Update("desk", "design").Error)
		w.Must(acl.AddMember(w.System, policy.Group("design"), policy.User("dan")))
		sees(w, w.As("ann", "clerk").Model(&Invoice{}), "title", "rent")
		sees(w, w.As("dan").Model(&Invoice{}), "title", "paint")
		sees(w, w.As("ann", "design").Model(&Invoice{}), "title") // a role is no group

		anonymous := fixture.Context("")
		link := func(token string) *gorm.DB {
			return w.DB.WithContext(policy.WithAttr(anonymous, "link", token)).Model(&Invoice{})
		}
		sees(w, link("secret"), "title", "rent")
		sees(w, link(""), "title") // the other invoice has no token
		sees(w, w.DB.WithContext(anonymous).Model(&Invoice{}), "title")
		if err := w.DB.WithContext(policy.WithAttr(context.Background(), "link", "secret")).Find(&[]Invoice{}).Error; !errors.Is(err, policy.ErrNoSubject) {
			t.Errorf("without a subject: %v", err)
		}
	})
}

// The database must take the deepest and the widest rule that the limits allow.
func TestARuleAtTheLimitsRuns(t *testing.T) {
	deep := policy.Has(strings.Repeat("Team.Members.", model.MaxDepth/2-1)+"Team.Members", policy.Eq("UserID", policy.CurrentUser))
	var wide []policy.Condition
	for i := range model.MaxConditions - 1 {
		var parts []policy.Condition
		for j := range 4 {
			parts = append(parts, policy.Has("Team", policy.Eq("OrgID", 100+10*i+j)))
		}
		wide = append(wide, policy.Not(policy.Any(parts...)))
	}
	each(t, []*policy.Entity{policy.Protect(&Invoice{}).Rules(allow(policy.FullControl).When(deep).When(wide[:90]...))}, func(t *testing.T, w *fixture.World) {
		w.Sees(w.As("bob").Model(&Invoice{}), "title", "rent")
		w.Must(w.As("bob").Create(&Invoice{TeamID: new(int64(1))}).Error)
		denied(w, func() *gorm.DB { return w.As("bob").Create(&Invoice{TeamID: new(int64(2))}) })
	})
}
