package hidden

import (
	"context"
	"slices"
	"testing"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/policy"
)

// A list of keys that have two columns is what SQLite 3.41 gets wrong on the kept side of a RIGHT JOIN.
func TestARowWithoutAPartnerIsFilteredInEveryShape(t *testing.T) {
	type (
		Guest struct{ ID int64 }
		Chair struct {
			Hall    string `gorm:"primaryKey"`
			Number  int    `gorm:"primaryKey"`
			GuestID *int64 `gorm:"index"`
			Label   string
		}
	)
	test := func(t *testing.T, w *fixture.World) {
		chairs := []Chair{{"h", 1, nil, "free"}, {"h", 3, new(int64(7)), "taken"}, {"h", 4, nil, "secret"}, {"h", 0, nil, "secret"}}
		w.Must(w.System.Create(&[]Guest{{4}, {7}}).Error)
		w.Must(w.System.Create(&chairs).Error)
		w.Must(acl.AddPermission(w.System, chairs[:2], policy.User("alice"), policy.Read))
		for _, shape := range plan.Shapes() {
			w.Session(policy.Subject{ID: "alice"}).Engine.Env.Force(shape)
			for from, want := range map[string][]string{
				"guests g RIGHT JOIN chairs c ON c.guest_id = g.id":                                        {"free", "taken"},
				"guests g FULL JOIN chairs c ON c.guest_id = g.id":                                         {"-", "free", "taken"},
				"chairs c FULL JOIN guests g ON c.guest_id = g.id":                                         {"-", "free", "taken"},
				"guests f RIGHT JOIN guests g ON f.id = 0 JOIN chairs c ON c.number <> g.id":               {"free", "free", "taken", "taken"},
				"guests f RIGHT JOIN guests g ON f.id = 0 LEFT JOIN chairs c ON c.number = g.id":           {"-", "-"},
				"guests f JOIN guests g ON f.id = g.id RIGHT JOIN chairs c ON c.guest_id = g.id":           {"free", "taken"},
				"guests g RIGHT JOIN chairs c ON c.guest_id = g.id RIGHT JOIN guests f ON f.id = c.number": {"-", "-"},
			} {
				var got []string
				w.Must(w.As("alice").Raw("SELECT coalesce(c.label, '-') FROM " + from).Scan(&got).Error)
				if slices.Sort(got); !slices.Equal(got, want) {
					t.Errorf("%s, %s: got %v, want %v", shape, from, got, want)
				}
			}
		}
	}
	asBuiltIn := func(ctx context.Context, r policy.Request) (bool, error) { return r.BuiltIn(ctx) }
	for name, chair := range map[string]*policy.Entity{
		"grants":   policy.Protect(&Chair{}).InstanceLevel(),
		"Go check": policy.Protect(&Chair{}).InstanceLevel().Custom(asBuiltIn),
	} {
		t.Run(name, func(t *testing.T) {
			fixture.EachWith(t, fixture.Options{Models: []any{&Guest{}, &Chair{}}, Policy: []*policy.Entity{chair}}, test)
		})
	}
}
