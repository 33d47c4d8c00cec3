package property

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// The long run reaches this about once in a thousand worlds, and the quick run not at all.
func TestInsertedParentCannotAdoptHiddenRows(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		b := newBench(t, d)
		orphan := row{"id": int64(5), "parent_id": int64(7), "level": int64(0)}
		b.load(t, &state{rows: map[ref]row{folders.ref(orphan): orphan}})
		children := relations[slices.IndexFunc(relations, func(r *relation) bool { return r.fieldOfA == "Children" })]
		db, _ := b.guarded(t, dice{rand.New(rand.NewPCG(1, 1))}, &scheme{
			entities: map[*table]*protection{folders: {rules: []policy.Rule{policy.Allow(policy.Owner).To(policy.Everyone).When(policy.Eq("level", 1))}}},
			flows:    []flow{{relation: children, fromA: true}},
		}, &gorm.Config{}, func() int64 { return epoch })
		db = db.WithContext(fixture.Context("ann"))

		before := b.dump(t, b.pool)
		err := db.Create(folders.build(row{"id": int64(7), "level": int64(1)})).Error
		if after := b.dump(t, b.pool); !errors.Is(err, policy.ErrForbidden) || !slices.Equal(after, before) {
			t.Errorf("inserting the parent of a hidden row gave %v, want a denial\n%s", err, difference(after, before))
		}
		must(t, db.Create(folders.build(row{"id": int64(8), "level": int64(1)})).Error)
	})
}
