package language_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestADenyBindsEverySourceAndTakesWhatItNames(t *testing.T) {
	const (
		c, r, u, d, f, o = policy.Create, policy.Read, policy.Update, policy.Delete, policy.FullControl, policy.Owner
		approve          = policy.Permission("approve")
	)
	widen := func(_ context.Context, r policy.Request) (bool, error) { return true, nil }
	entity := policy.Protect(&Team{}).InstanceLevel().Actions(approve).Propagate("Invoices").Custom(widen)
	each(t, []*policy.Entity{entity, policy.Protect(&Invoice{}).Actions(approve)}, func(t *testing.T, w *fixture.World) {
		w.Must(acl.AddPermission(w.System, &Team{ID: 1}, policy.User("ann"), o))
		for taken, left := range map[policy.Permission]policy.Permissions{
			r: {}, f: {}, u: {c, r, d, o, approve}, d: {c, r, u, o, approve}, c: {r, u, d, o, approve}, o: {c, r, u, d, f, approve}, approve: {c, r, u, d, f, o},
		} {
			rule, err := acl.AddRule(w.System, &Team{}, policy.Deny(taken).Except(policy.Role("boss")).When(policy.Eq("Name", "ops")).Named("test"))
			w.Must(err)
			for _, rows := range []any{[]Team{{ID: 1}, {ID: 2}}, []Invoice{{ID: 1}, {ID: 2}}} {
				held, err := w.Guard.Permissions(fixture.Context("ann"), rows)
				if w.Must(err); !slices.Equal(held[0], left) || len(held[1]) != 7 {
					t.Errorf("Deny(%s): %T holds %v, want %v and everything", taken, rows, held, left)
				}
				held, err = w.Guard.Permissions(fixture.Context("ann", "boss"), rows)
				if w.Must(err); len(held[0]) != 7 {
					t.Errorf("Deny(%s): the exempt hold %v on %T", taken, held[0], rows)
				}
			}
			w.Must(acl.RemoveRule(w.System, rule))
		}
	})
}

func TestADenyIsNotEscaped(t *testing.T) {
	locked := policy.Eq("Locked", true)
	entities := []*policy.Entity{
		policy.Protect(&Team{}).InstanceLevel().Propagate("Invoices").Rules(allow(policy.Create), policy.Deny(policy.Create, policy.Delete).When(locked)),
		policy.Protect(&Invoice{}).Rules(allow(policy.Create), policy.Deny(policy.Update).When(policy.Eq("Title", "paid"))),
	}
	each(t, entities, func(t *testing.T, w *fixture.World) {
		ann, one := w.As("ann"), new(int64(1))
		w.Must(acl.AddPermission(w.System, []Team{{ID: 1}, {ID: 2}}, policy.User("ann"), policy.Owner))
		w.Must(ann.Model(&Team{ID: 1}).Update("locked", true).Error)

		// The invoices' own Create rule does not reach under a locked team.
		denied(w, func() *gorm.DB { return ann.Create(&Invoice{TeamID: one}) })
		denied(w, func() *gorm.DB { return ann.Model(&Invoice{ID: 2}).Update("team_id", 1) })
		w.Denied(func() error { return ann.Model(&Team{ID: 1}).Association("Invoices").Append(&Invoice{}) })
		// A move to her other team would give Delete back.
		denied(w, func() *gorm.DB { return ann.Model(&Invoice{ID: 1}).Update("team_id", 2) })
		denied(w, func() *gorm.DB { return ann.Create(&Team{Invoices: []Invoice{{ID: 1}}}) })
		denied(w, func() *gorm.DB { return ann.Where("1 = 1").Delete(&Invoice{}) })
		denied(w, func() *gorm.DB { return ann.Model(&Invoice{ID: 1}).Update("deleted_at", time.Now()) })

		// A Deny of Update judges the row as it was, so a row can be frozen.
		w.Must(ann.Model(&Invoice{ID: 2}).Update("title", "paid").Error)
		denied(w, func() *gorm.DB { return ann.Model(&Invoice{ID: 2}).Update("title", "due") })
		denied(w, func() *gorm.DB { return ann.Model(&Invoice{}).Where("1 = 1").Update("amount", 5) })
		denied(w, func() *gorm.DB { return ann.Save([]Invoice{{ID: 2, Title: "due", TeamID: new(int64(2))}}) })
		w.Must(ann.Delete(&Invoice{ID: 2}).Error)
		denied(w, func() *gorm.DB {
			return ann.Unscoped().Model(&Invoice{ID: 2}).Updates(map[string]any{"deleted_at": nil, "title": "due"})
		})
		w.Must(ann.Create(&Invoice{TeamID: new(int64(2))}).Error)
	})
}

func TestTenant(t *testing.T) {
	entities := []*policy.Entity{
		policy.Protect(&Team{}).InstanceLevel().Tenant("OrgID", policy.Attr("org")).Propagate("Invoices").Rules(allow(policy.FullControl).Transition()),
		policy.Protect(&Invoice{}).Tenant("OrgID", policy.Attr("org")).Rules(allow(policy.Create)),
	}
	each(t, entities, func(t *testing.T, w *fixture.World) {
		ann, both := with(w, "ann", map[string]any{"org": "1"}), with(w, "ann", map[string]any{"org": []int{1, 2}})
		w.Must(acl.AddPermission(w.System, &Team{ID: 2}, policy.User("ann"), policy.Owner))
		sees(w, ann.Model(&Invoice{}), "title", "rent")
		sees(w, both.Model(&Invoice{}), "title", "rent", "paint")
		sees(w, w.As("ann").Model(&Team{}), "name")

		denied(w, func() *gorm.DB { return ann.Create(&Team{OrgID: 2}) })
		denied(w, func() *gorm.DB { return ann.Create(&Invoice{TeamID: new(int64(2))}) })
		denied(w, func() *gorm.DB { return w.As("ann").Create(&Team{}) })
		denied(w, func() *gorm.DB { return both.Create(&Team{}) }) // there is no telling which was meant
		denied(w, func() *gorm.DB { return ann.Save([]Team{{ID: 2, Name: "taken"}}) })
		for _, db := range []*gorm.DB{ann, both} {
			denied(w, func() *gorm.DB { return db.Model(&Team{ID: 1}).Update("org_id", 2) })
			denied(w, func() *gorm.DB {
				return db.Model(&Team{}).Where("name = 'ops'").Update("org_id", gorm.Expr("org_id + 1"))
			})
			denied(w, func() *gorm.DB { return db.Save([]Team{{ID: 1, OrgID: 2}}) })
		}
		if may, err := w.Guard.CanAny(fixture.Context("ann"), policy.Create, &Team{}); may || err != nil {
			t.Errorf("CanAny without a tenant = %v, %v", may, err)
		}

		nested, batch, chosen, omitted := Team{Name: "nested", Invoices: []Invoice{{}}}, []*Team{{Name: "batch"}}, Team{Name: "chosen"}, Team{Name: "omitted"}
		w.Must(errors.Join(
			ann.Create(&nested).Error, ann.Create(batch).Error, ann.Select("Name").Create(&chosen).Error, ann.Omit("OrgID").Create(&omitted).Error,
			ann.Model(&Team{}).Create(map[string]any{"Name": "map"}).Error, ann.Table("teams").Create([]map[string]any{{"name": "table"}}).Error,
			gorm.G[Team](ann).Create(ann.Statement.Context, &Team{Name: "generic"}), ann.Save(&Team{ID: 50, Name: "saved"}).Error,
			ann.Save(&nested).Error,
		))
		if got := []int64{nested.OrgID, nested.Invoices[0].OrgID, batch[0].OrgID, chosen.OrgID, omitted.OrgID}; !slices.Equal(got, []int64{1, 1, 1, 1, 1}) {
			t.Errorf("the structs have the tenants %v", got)
		}
		w.Sees(w.System.Model(&Team{}).Where("org_id = 1"), "name", "ops", "nested", "batch", "chosen", "omitted", "map", "table", "generic", "saved")
	})
}

func TestATransitionCannotPushARowBehindAWall(t *testing.T) {
	wall := policy.Deny(policy.FullControl).Unless(policy.Eq("OrgID", policy.Attr("org")))
	each(t, []*policy.Entity{policy.Protect(&Team{}).Rules(wall, allow(policy.Update).When(policy.Eq("Locked", false)).Transition())}, func(t *testing.T, w *fixture.World) {
		ann := with(w, "ann", map[string]any{"org": 1})
		denied(w, func() *gorm.DB { return ann.Model(&Team{ID: 1}).Update("org_id", 2) })
		w.Must(ann.Model(&Team{ID: 1}).Update("locked", true).Error)
	})
}

func TestObserveModeReportsADenyAndGoesOn(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		var events []gormplugin.Event
		w := fixture.New(t, d, fixture.Options{
			Guard:  gormplugin.Config{Observe: true, OnDenial: func(_ context.Context, e gormplugin.Event) { events = append(events, e) }},
			Models: models(), Policy: []*policy.Entity{teams().Tenant("OrgID", policy.Attr("org")), policy.Protect(&Member{})},
		})
		ann, team := with(w, "ann", map[string]any{"org": 1}), Team{Members: []Member{{UserID: "ann", Role: "admin"}}}
		if w.Must(ann.Create(&team).Error); len(events) > 0 || team.OrgID != 1 {
			t.Fatalf("an allowed call gave %v, and the tenant %d", events, team.OrgID)
		}
		w.Must(ann.Model(&team).Omit("Members").Update("org_id", 2).Error)
		w.Must(w.As("eve").Create(&Member{TeamID: team.ID, UserID: "eve", Role: "admin"}).Error)
		if len(events) < 2 || !strings.Contains(events[0].Err.Error(), "OrgID") || !strings.Contains(events[len(events)-1].Err.Error(), "eve") {
			t.Errorf("events = %v", events)
		}
		w.Sees(w.System.Model(&Team{}), "org_id", "2")
	})
}
