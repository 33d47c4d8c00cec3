// These tests run every kind of call under a policy that is twelve entities deep,
// and hold the SQL to the limits of each database's parser and planner.
package depth_test

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.LongMain(m)) }

// Rights pass along Next and Children: to many rows, to one, through join tables and down trees. No link has an index.
type (
	level0 struct {
		ID       uint
		Name     string
		ParentID *uint
		Children []level0 `gorm:"foreignKey:ParentID"`
		Next     []level1 `gorm:"foreignKey:Level0ID"`
	}
	level1 struct {
		ID       uint
		Name     string
		Level0ID *uint
		Next     []level2 `gorm:"many2many:links1"`
	}
	level2 struct {
		ID     uint
		Name   string
		NextID *uint
		Next   *level3
	}
	level3 struct {
		ID   uint
		Name string
		Next []level4 `gorm:"foreignKey:Level3ID"`
	}
	level4 struct {
		ID       uint
		Name     string
		Level3ID *uint
		ParentID *uint
		Children []level4 `gorm:"foreignKey:ParentID"`
		NextID   *uint
		Next     *level5
	}
	level5 struct {
		ID     uint
		Name   string
		NextID *uint
		Next   *level6
	}
	level6 struct {
		ID   uint
		Name string
		Next []level7 `gorm:"many2many:links6"`
	}
	level7 struct {
		ID   uint
		Name string
		Next []level8 `gorm:"foreignKey:Level7ID"`
	}
	level8 struct {
		ID       uint
		Name     string
		Level7ID *uint
		Next     []level9 `gorm:"foreignKey:Level8ID"`
	}
	level9 struct {
		ID       uint
		Name     string
		Level8ID *uint
		ParentID *uint
		Children []level9  `gorm:"foreignKey:ParentID"`
		Next     []level10 `gorm:"foreignKey:Level9ID"`
	}
	level10 struct {
		ID       uint
		Name     string
		Level9ID *uint
		Next     []level11 `gorm:"foreignKey:Level10ID"`
	}
	level11 struct {
		ID        uint
		Name      string
		Level10ID *uint
		ParentID  *uint
		Children  []level11 `gorm:"foreignKey:ParentID"`
	}
)

// levels returns the row with this key of each entity, from the top down.
func levels(id uint) []any {
	return []any{
		&level0{ID: id}, &level1{ID: id}, &level2{ID: id}, &level3{ID: id}, &level4{ID: id}, &level5{ID: id},
		&level6{ID: id}, &level7{ID: id}, &level8{ID: id}, &level9{ID: id}, &level10{ID: id}, &level11{ID: id},
	}
}

func table(level int) string { return fmt.Sprintf("level%d", level) }

// A variant adds to the policy of one level. None changes who may do what.
type variant func(level int, e *policy.Entity)

func grantsOnly(int, *policy.Entity) {}

func sqlChecks(level int, e *policy.Entity) {
	if level%5 != 1 {
		return
	}
	e.CustomSQL(func(_ context.Context, r policy.SQLRequest) (policy.SQLCheck, error) {
		return policy.SQLCheck{
			Widen:  policy.SQL("{row}.name IN (SELECT word FROM words WHERE word = ?)", r.Subject.ID),
			Narrow: policy.SQL("NOT EXISTS (WITH banned AS (SELECT word FROM words) SELECT 1 FROM banned WHERE word = {row}.name)"),
		}, nil
	})
}

func goChecks(level int, e *policy.Entity) {
	if level == 1 {
		e.Custom(func(ctx context.Context, r policy.Request) (bool, error) { return r.BuiltIn(ctx) })
	}
}

func eachVariant(t *testing.T, test func(t *testing.T, v variant)) {
	t.Helper()
	for name, v := range map[string]variant{"grants": grantsOnly, "SQL checks": sqlChecks, "Go checks": goChecks} {
		t.Run(name, func(t *testing.T) { test(t, v) })
	}
}

// newWorld guards db, and gives every level the rows 1 to n. Each is below the row with the
// same key, so Alice, who owns the top of chains 1 and 2, reaches only those. Bob owns chain 3.
func newWorld(t *testing.T, db *gorm.DB, v variant, n int) *fixture.World {
	t.Helper()
	var entities []*policy.Entity
	for level, model := range levels(0) {
		e := policy.Protect(model).InstanceLevel()
		if level < 11 {
			e.Propagate("Next")
		}
		if level == 0 || level == 4 || level == 9 || level == 11 {
			e.Propagate("Children")
		}
		v(level, e)
		entities = append(entities, e)
	}
	w := &fixture.World{T: t, DB: db, Guard: gormplugin.NewWithConfig(gormplugin.Config{Logger: slog.New(slog.DiscardHandler)}, entities...)}
	w.System = db.WithContext(policy.AsSystem(context.Background()))
	w.Must(db.Use(w.Guard))
	w.Must(w.System.AutoMigrate(levels(0)...))
	w.Must(w.System.Exec("CREATE TABLE words (word text)").Error)
	w.Must(w.Guard.Migrate(context.Background()))

	fill := func(into, values string) {
		w.Must(w.System.Exec(fmt.Sprintf("WITH RECURSIVE s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < %d) INSERT INTO %s SELECT %s FROM s", n, into, values)).Error)
	}
	for level := range levels(0) {
		fill(table(level)+" (id, name)", "n, 'row'")
	}
	fill("links1", "n, n")
	fill("links6", "n, n")
	for _, level := range []int{2, 4, 5} {
		w.Must(w.System.Exec("UPDATE " + table(level) + " SET next_id = id").Error)
	}
	for _, level := range []int{1, 4, 8, 9, 10, 11} {
		w.Must(w.System.Exec(fmt.Sprintf("UPDATE %s SET %s_id = id", table(level), table(level-1))).Error)
	}
	w.Must(acl.AddPermission(w.System, []level0{{ID: 1}, {ID: 2}}, policy.User("alice"), policy.Owner))
	w.Must(acl.AddPermission(w.System, &level0{ID: 3}, policy.User("bob"), policy.Owner))
	return w
}

func force(w *fixture.World, shape plan.Shape) {
	e, err := engine.Of(w.DB)
	w.Must(err)
	e.Env.Force(shape)
}
