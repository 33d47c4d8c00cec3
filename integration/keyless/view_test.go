package keyless

import (
	"context"
	"testing"

	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

type Shop struct {
	ID   int64
	Name string
}

type Sale struct {
	ID, ShopID int64
	Code       string
}

// A Total is a row of a view. Its first column is NULL throughout.
type Total struct {
	Remark *string
	ShopID int64
	Shop   *Shop
	Code   string
	Sales  int64
}

func shops(t *testing.T, d testdb.Database, shop *policy.Entity, o fixture.Options) *fixture.World {
	plain := d.Open(t, nil)
	for _, err := range []error{
		plain.AutoMigrate(&Shop{}, &Sale{}),
		plain.Create([]Shop{{1, "ann"}, {2, "bob"}}).Error,
		plain.Create([]Sale{{1, 1, "7"}, {2, 1, "7"}, {3, 2, "secret"}}).Error,
		plain.Exec("CREATE VIEW totals AS SELECT CAST(NULL AS text) AS remark, shop_id, code, count(*) AS sales FROM sales GROUP BY shop_id, code").Error,
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	o.Models, o.Policy = []any{}, []*policy.Entity{shop, policy.Protect(&Total{}).InheritFrom("Shop")}
	return fixture.New(t, d, o)
}

func byName() *policy.Entity {
	return policy.Protect(&Shop{}).Rules(allow(policy.FullControl).When(policy.Eq("Name", policy.CurrentUser)))
}

func TestAViewIsFilteredInEveryShape(t *testing.T) {
	own := func(_ context.Context, r policy.Request) (bool, error) {
		return r.Row.(*Shop).Name == r.Subject.ID, nil
	}
	for name, shop := range map[string]*policy.Entity{"rule": byName(), "Go check": policy.Protect(&Shop{}).Custom(own)} {
		t.Run(name, func(t *testing.T) {
			testdb.Each(t, func(t *testing.T, d testdb.Database) {
				w := shops(t, d, shop, fixture.Options{})
				e, err := engine.Of(w.DB)
				w.Must(err)
				ask := func() {
					w.Sees(w.As("ann").Model(&Total{}).Where("sales > 0").Limit(5), "sales", "2")
					w.Sees(w.As("bob").Model(&Total{}), "code", "secret")
					// The cast would fail on the hidden row.
					w.Sees(w.As("ann").Table("sales s").Joins("LEFT JOIN totals t ON CAST(t.code AS integer) = 7 AND s.id = 1"), "coalesce(t.sales, 0)", "0", "0", "2")
				}
				ask()
				for _, shape := range plan.Shapes() {
					e.Env.Force(shape)
					ask()
				}
			})
		})
	}
}

func TestAWriteThroughAViewIsRefusedIfItsRowsMustBeFoundAgain(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		ddl := []string{"CREATE TABLE log (author text, year bigint, note text)", "CREATE VIEW events AS SELECT * FROM log"}
		if d.Name == "sqlite" { // it cannot write a view, but this table has no address either
			ddl = []string{"CREATE TABLE events (author text PRIMARY KEY, year integer, note text) WITHOUT ROWID"}
		}
		w := events(t, d, ddl...)
		ann := as(w, "ann")
		for _, statement := range []string{"INSERT INTO events (author, year) VALUES ('cy', 3)", "UPDATE events SET author = 'cy'"} {
			w.Unchanged(policy.ErrUnsupportedSQL, func() error { return wantsKey(t, policy.ErrUnsupportedSQL, ann.Exec(statement).Error) })
		}
		w.Must(ann.Exec("UPDATE events SET note = 'seen'").Error)
		w.Must(ann.Exec("DELETE FROM events").Error)
		w.Sees(w.System.Model(&Event{}), "coalesce(note, author)", "bob")
	})
}

func TestAnObservedViewIsLeftUnfiltered(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		var o fixture.Options
		o.Guard.Observe = true
		w := shops(t, d, byName(), o)
		w.Sees(w.As("ann").Model(&Total{}), "code", "7", "secret")
	})
}
