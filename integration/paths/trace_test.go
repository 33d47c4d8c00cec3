package paths_test

import (
	"context"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/policy"
)

// Carol may read Alice's team and its tasks, and change none of them.
func TestADeniedCallByKeyRunsNoHook(t *testing.T) {
	calls := map[string]call{
		"Delete":             func(db *gorm.DB) result { return done(db.Delete(&Task{ID: 1})) },
		"Delete of a slice":  func(db *gorm.DB) result { return done(db.Delete([]Task{{ID: 1}, {ID: 2}})) },
		"Delete by argument": func(db *gorm.DB) result { return done(db.Delete(&Task{}, 1)) },
		"Delete of a Model":  func(db *gorm.DB) result { return done(db.Model(&Task{ID: 1}).Delete(&Task{})) },
		"generic Delete":     func(db *gorm.DB) result { return affected(gorm.G[Task](db).Where("id = ?", 1).Delete(ctx(db))) },
		"with associations": func(db *gorm.DB) result {
			return done(db.Session(&gorm.Session{PropagateUnscoped: true}).Unscoped().Select(clause.Associations).Delete(&Team{ID: 1}))
		},
		"Update":             func(db *gorm.DB) result { return done(db.Model(&Task{ID: 1}).Update("name", "x")) },
		"Updates":            func(db *gorm.DB) result { return done(db.Updates(&Task{ID: 1, Name: "x"})) },
		"Updates of a slice": func(db *gorm.DB) result { return done(db.Model(&[]Task{{ID: 1}, {ID: 2}}).Updates(Task{Name: "x"})) },
		"Update by Where": func(db *gorm.DB) result {
			return done(db.Model(&Task{}).Where("id IN ?", []int{1}).Update("name", "x"))
		},
		"with a belongs-to": func(db *gorm.DB) result { return done(db.Updates(&Team{ID: 1, Sponsor: &Sponsor{}})) },
		"Save":              func(db *gorm.DB) result { return done(db.Save(&Task{ID: 1, TeamID: id(1), Name: "x"})) },
	}
	each(t, func(t *testing.T, w *world) {
		for name, c := range calls {
			var ran []string
			counting := func(db *gorm.DB) *gorm.DB {
				ran = nil
				return withHook(db, func(name string, _ *gorm.DB) error { ran = append(ran, name); return nil })
			}
			if w.unchanged(t, c(counting(as(w.db, "carol"))).err, policy.ErrForbidden); len(ran) > 0 {
				t.Errorf("%s ran %v before its denial", name, ran)
			}
			if w.unchanged(t, c(counting(w.db.WithContext(context.Background()))).err, policy.ErrNoSubject); len(ran) > 0 {
				t.Errorf("%s ran %v without a subject", name, ran)
			}
			if err := c(counting(as(w.db, "alice"))).err; err != nil || len(ran) == 0 || len(w.changes(t)) == 0 {
				t.Errorf("%s gives the owner %v, and ran %v", name, err, ran)
			}
			w.reset(t)
		}
	})
}

func TestACallThatWouldMatchNothingIsNotDeniedInAdvance(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		carol, task := as(w.db, "carol"), Task{ID: 1}
		w.unchanged(t, carol.Where("name = 'other'").Delete(&task).Error, nil)
		w.unchanged(t, carol.Model(&task).Where("name = 'other'").Update("name", "x").Error, nil)
		w.unchanged(t, carol.Updates(&Task{ID: 1}).Error, nil) // there is nothing to set
		w.unchanged(t, carol.Delete(&Task{ID: 3}).Error, nil)  // it is hidden

		var seen string
		task = Task{ID: 1, Name: "old"}
		alice := on(as(w.db, "alice"), "Task.BeforeUpdate", func(*gorm.DB) error { seen = task.Name; return nil })
		if w.changed(t, alice.Model(&task).Update("name", "new").Error, "-tasks|1|", "+tasks|1|1|new"); seen != "old" {
			t.Errorf("the hook found the name %q", seen)
		}
	})
}
