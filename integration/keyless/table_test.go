package keyless

import (
	"context"
	"slices"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestGORMsOwnCallsAreEnforced(t *testing.T) {
	each(t, func(t *testing.T, w *fixture.World) {
		ann := as(w, "ann")
		readings := func() *gorm.DB { return ann.Model(&reading{}) }
		w.Sees(readings().Where("secret IS NOT NULL"), "secret", "a", "a", "b")
		w.Sees(readings(), "author", "ann", "ann", "ann", "bob", "cy")
		w.Must(ann.Create([]reading{{Author: "ann", Status: "new"}, {Author: "ann", Status: "new"}}).Error)
		w.Denied(func() error { return ann.Create([]reading{{Author: "ann"}, {Author: "bob"}}).Error })
		w.Denied(func() error { return readings().Where("status = 'new'").Update("author", "bob").Error })
		w.Must(readings().Where("status = 'open'").Update("status", "done").Error)
		w.Denied(func() error { return ann.Where("status = 'done'").Delete(&reading{}).Error })
		w.Must(ann.Where("status = 'draft'").Delete(&reading{}).Error)
		w.Sees(w.System.Model(&reading{}).Where("org = 1"), "status", "done", "done", "done", "draft", "new", "new")
	})
}

func TestAMembershipTableNeedsNoKey(t *testing.T) {
	each(t, func(t *testing.T, w *fixture.World) {
		ann := as(w, "ann")
		w.Sees(ann.Model(&team{}), "name", "red", "blue")
		w.Denied(func() error { return ann.Create(&member{TeamID: 13, UserID: "ann", Role: "admin"}).Error })
		w.Denied(func() error {
			return ann.Model(&member{}).Where("team_id = 12 AND user_id = 'ann'").Update("role", "admin").Error
		})
		w.Must(ann.Create(&member{TeamID: 11, UserID: "dee"}).Error)
		var red team
		w.Must(as(w, "dee").Preload("Members").Take(&red).Error)
		if len(red.Members) != 4 {
			t.Errorf("members = %v", red.Members)
		}
		holders, err := acl.Holders(w.System, &red, acl.HolderQuery{})
		if w.Must(err); !slices.ContainsFunc(holders.Items, func(h acl.Holder) bool { return h.Principal == policy.User("dee") }) {
			t.Errorf("holders = %v", holders.Items)
		}
		w.Denied(func() error { return ann.Select("Members").Delete(&team{ID: 12}).Error })
		w.Must(ann.Select("Members").Delete(&team{ID: 11}).Error)
		w.Sees(w.System.Model(&member{}), "team_id", "12", "12", "12", "13")
	})
}

func TestPostgreSQLRefusesUpdatesWhoseRowsItCannotFollow(t *testing.T) {
	each(t, func(t *testing.T, w *fixture.World) {
		ann := as(w, "ann")
		w.Must(w.System.Exec("CREATE UNIQUE INDEX one_note ON readings (note)").Error)
		w.Must(w.System.Exec("UPDATE readings SET note = secret WHERE status = 'open'").Error)
		lower := func(where string) error {
			return ann.Exec("UPDATE readings SET level = level - 1 WHERE " + where).Error
		}
		upsert := func(note string) error {
			on := clause.OnConflict{Columns: []clause.Column{{Name: "note"}}, DoUpdates: clause.AssignmentColumns([]string{"status"})}
			return ann.Clauses(on).Create(&reading{Note: &note, Author: "ann", Status: "draft"}).Error
		}
		w.Must(lower("author = 'ann'")) // the rows that differ in their level also differ in their status
		w.Must(ann.Clauses(clause.OnConflict{DoNothing: true}).Create(&reading{Note: new("f"), Author: "ann"}).Error)
		w.Must(ann.Exec("UPDATE readings SET status = 'open' WHERE author = 'ann'").Error)
		if w.Database.Name == "postgres" {
			w.Unchanged(policy.ErrUnsupportedSQL, func() error { return wantsKey(t, policy.ErrUnsupportedSQL, lower("author = 'ann'")) })
			w.Unchanged(policy.ErrUnsupportedSQL, func() error { return wantsKey(t, policy.ErrUnsupportedSQL, upsert("b")) })
			return
		}
		w.Must(lower("author = 'ann'"))
		w.Denied(func() error { return upsert("f") })
		w.Must(upsert("b"))
		w.Sees(w.System.Model(&reading{}).Where("status = 'draft'"), "secret", "b", "d")
	})
}

// An Event's table is made by the test.
type Event struct {
	Author string
	Year   int64
}

func events(t *testing.T, d testdb.Database, ddl ...string) *fixture.World {
	plain := d.Open(t, nil)
	for _, statement := range append(ddl, "INSERT INTO events (author, year) VALUES ('bob', 1), ('ann', 2)") {
		if err := plain.Exec(statement).Error; err != nil {
			t.Fatal(err)
		}
	}
	mine := allow(policy.FullControl).When(policy.Eq("Author", policy.CurrentUser), policy.Lt("Year", 9))
	return fixture.New(t, d, fixture.Options{Models: []any{}, Policy: []*policy.Entity{policy.Protect(&Event{}).Rules(mine)}})
}

func TestRowsAreToldApartWhereTheUsualAddressIsNotEnough(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w := events(t, d, map[string][]string{
			"sqlite": {"CREATE TABLE events (author text, year integer, rowid integer DEFAULT 1)"},
			"postgres": {
				"CREATE TABLE events (author text, year bigint) PARTITION BY LIST (year)",
				"CREATE TABLE first_events PARTITION OF events FOR VALUES IN (1)", "CREATE TABLE later_events PARTITION OF events DEFAULT",
			},
		}[d.Name]...)
		ann := as(w, "ann")
		w.Denied(func() error { return ann.Exec("UPDATE events SET year = 9").Error })
		w.Must(ann.Exec("UPDATE events SET year = 1").Error)
		w.Denied(func() error { return ann.Create([]Event{{"ann", 3}, {"bob", 1}}).Error })
		w.Must(ann.Create([]Event{{"ann", 3}, {"ann", 1}}).Error)
		w.Must(ann.Exec("WITH c AS (SELECT 1) DELETE FROM events WHERE year IN (SELECT * FROM c)").Error)
		w.Sees(w.System.Model(&Event{}), "author || year", "ann3", "bob1")
	})
}

func TestQuestionsAboutOneRowNeedAKey(t *testing.T) {
	each(t, func(t *testing.T, w *fixture.World) {
		ctx, row := as(w, "ann").Statement.Context, &reading{Author: "ann"}
		_, can := w.Guard.Can(ctx, policy.Read, row)
		_, permissions := w.Guard.Permissions(ctx, []reading{*row})
		_, columns := w.Guard.Columns(ctx, policy.Read, row)
		_, holders := acl.Holders(w.System, acl.Ref{Entity: "readings", Key: []string{"1"}}, acl.HolderQuery{})
		_, rights := acl.Rights(w.System, row, policy.Everyone, acl.RightsQuery{})
		grant := acl.AddPermission(w.System, row, policy.Everyone, policy.Read)
		route := w.Guard.Validate(policy.Requirement{Model: row, Permission: policy.Read, Key: []string{"id"}})
		for _, err := range []error{can, permissions, columns, holders, rights, grant, route} {
			_ = wantsKey(t, policy.ErrInvalid, err)
		}
		if may, err := w.Guard.CanAny(ctx, policy.Update, &member{}); !may || err != nil {
			t.Errorf("CanAny = %v, %v", may, err)
		}
	})
}

func TestAPolicyThatNeedsAKeyIsAMistake(t *testing.T) {
	type Tag struct {
		Code  string `gorm:"unique"`
		Teams []team `gorm:"foreignKey:Name;references:Code"`
	}
	check := func(context.Context, policy.Request) (bool, error) { return true, nil }
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		for _, e := range []*policy.Entity{policy.Protect(&Tag{}).InstanceLevel(), policy.Protect(&Tag{}).Custom(check), policy.Protect(&Tag{}).Propagate("Teams")} {
			_ = wantsKey(t, policy.ErrInvalid, d.Open(t, nil).Use(gormplugin.New(e, policy.Protect(&team{}))))
		}
	})
}
