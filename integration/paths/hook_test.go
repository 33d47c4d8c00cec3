package paths_test

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

func logEntry(tx *gorm.DB) error { return tx.Create(&Entry{Text: "hook"}).Error }

// intrude inserts under Bob's project.
func intrude(tx *gorm.DB) error { return tx.Create(&Document{ProjectID: id(2)}).Error }

// hookedCalls gives, for each hook that can write, a call by which Alice reaches it.
func hookedCalls() map[string]call {
	create := func(db *gorm.DB) result { return done(db.Create(&Team{Slug: "new", Tasks: []Task{{}}})) }
	update := func(db *gorm.DB) result { return done(db.Model(&Team{ID: 1}).Update("name", "x")) }
	remove := func(db *gorm.DB) result { return done(db.Delete(&Task{ID: 1})) }
	return map[string]call{
		"Team.BeforeCreate": create, "Task.BeforeCreate": create, "Task.AfterCreate": create, "Team.AfterCreate": create,
		"Team.BeforeUpdate": update, "Team.AfterUpdate": update, "Task.BeforeDelete": remove, "Task.AfterDelete": remove,
	}
}

func TestHooksActAsTheSubjectOfTheirCall(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		calls := hookedCalls()
		calls["Team.AfterFind"] = func(db *gorm.DB) result { return first[Team](db) }
		for name, c := range calls {
			ran := false
			must(t, c(on(as(w.db, "alice"), name, func(tx *gorm.DB) error {
				ran = true
				sees(t, tx.Model(&Project{}).Select("name").Where("id = 1").Or("id = 2"), "a-main")
				return nil
			})).err)
			if w.reset(t); !ran {
				t.Errorf("%s did not run", name)
			}
		}
	})
}

func TestADenialInAHookUndoesTheCall(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		for name, c := range hookedCalls() {
			t.Run(name, func(t *testing.T) {
				db := on(as(w.db, "alice"), name, func(tx *gorm.DB) error { return errors.Join(logEntry(tx), intrude(tx)) })
				w.stopped(t, db, c, policy.ErrForbidden)
			})
		}
	})
}

func TestADenialThatAHookSwallowsLeavesNothing(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		for name, c := range hookedCalls() {
			var swallowed error
			db := on(as(w.db, "alice"), name, func(tx *gorm.DB) error { swallowed = intrude(tx); return nil })
			if err := c(db).err; err != nil || !isDenial(swallowed) || len(w.changes(t)) == 0 {
				t.Errorf("%s: error = %v, swallowed %v, changes %q", name, err, swallowed, w.changes(t))
			}
			sees(t, docs(w.plain).Select("title").Where("project_id = 2"), "b-one", "b-two")
			w.reset(t)
		}
	})
}

func TestADenialUndoesWhatHooksWrote(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		logging := func(user string) *gorm.DB {
			return withHook(as(w.db, user), func(name string, tx *gorm.DB) error {
				return tx.Exec("INSERT INTO entries (text) VALUES (?)", name).Error
			})
		}
		save := func(db *gorm.DB) result { return done(db.Save(&Team{ID: 1, Name: "x"})) }
		w.stopped(t, logging("dave"), save, policy.ErrForbidden)
		for _, c := range []call{
			save,
			func(db *gorm.DB) result { return done(db.Create(&Task{TeamID: id(1)})) },
			func(db *gorm.DB) result { return done(db.Delete(&Task{ID: 1})) },
		} {
			w.stopped(t, logging("carol"), c, policy.ErrForbidden)
			must(t, c(logging("alice")).err)
			w.reset(t)
		}
	})
}

func TestWhatAHookChangesIsWhatIsChecked(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		move := func(team int64) error {
			db := on(as(w.db, "alice"), "Task.BeforeSave", func(tx *gorm.DB) error { tx.Statement.SetColumn("TeamID", &team); return nil })
			return db.Create(&Task{TeamID: id(1)}).Error
		}
		w.changed(t, move(1), "+tasks|101|1|")
		w.unchanged(t, move(2), policy.ErrForbidden)
	})
}

func TestAHookMayReplaceTheContext(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		switching := func(name string, to context.Context) *gorm.DB {
			return on(as(w.db, "alice"), name, func(tx *gorm.DB) error { tx.Statement.Context = to; return nil })
		}
		for name, c := range hookedCalls() {
			want := w.observe(t, w.plain, c).changes
			for _, to := range []context.Context{fixture.Context("alice"), policy.AsSystem(t.Context())} {
				e := w.observe(t, w.db, func(*gorm.DB) result { return c(switching(name, to)) })
				if !slices.Equal(e.changes, want) {
					t.Errorf("%s: got %v, want the changes %q", name, e, want)
				}
			}
		}
		create := func(db *gorm.DB) error { return db.Create(&Task{TeamID: id(1)}).Error }
		w.unchanged(t, create(switching("Task.BeforeCreate", fixture.Context("bob"))), policy.ErrForbidden)
		w.unchanged(t, create(switching("Task.BeforeCreate", context.Background())), policy.ErrNoSubject)
		w.changed(t, switching("Team.BeforeUpdate", policy.AsSystem(t.Context())).Updates(&Team{ID: 2, Tasks: []Task{{}}}).Error, "+tasks|")
	})
}

// listContext cannot be a map's key.
type listContext struct {
	context.Context
	_ []string
}

func TestAnyTypeOfContextWillDo(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		db := w.db.WithContext(listContext{Context: fixture.Context("bob")})
		sees(t, db.Model(&Project{}).Select("name").Where("id IN (?)", docs(db).Select("project_id")), "b-main")
		w.changed(t, db.Create(&Task{TeamID: id(2)}).Error, "+tasks|101|2|")
	})
}

func TestAPanicInAHookLeavesTheTransactionAsItWas(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		errPanicked := errors.New("panicked")
		for name, c := range hookedCalls() {
			recovering := func(db *gorm.DB) (r result) {
				defer func() { r.err, _ = recover().(error) }()
				return c(on(db, name, func(*gorm.DB) error { panic(errPanicked) }))
			}
			var r result
			must(t, as(w.db, "alice").Transaction(func(tx *gorm.DB) error { r = recovering(tx); return nil }))
			w.unchanged(t, r.err, errPanicked)
			if w.config.SkipDefaultTransaction { // GORM leaves its own transaction open after a panic
				w.unchanged(t, recovering(as(w.db, "alice")).err, errPanicked)
			}
		}
		if pool, _ := w.db.DB(); pool.Stats().InUse > 0 {
			t.Errorf("%d connections are still in use", pool.Stats().InUse)
		}
	})
}

func TestAGoroutineThatAHookStartsIsACallOfItsOwn(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		if w.Name == "sqlite" {
			return // it would wait for the hook's own transaction
		}
		var (
			parent context.Context
			err    error
		)
		db := withHook(as(w.db, "alice"), func(name string, tx *gorm.DB) error {
			switch name {
			case "Team.BeforeCreate":
				parent = ctx(tx)
			case "Task.BeforeCreate":
				var wg sync.WaitGroup
				wg.Go(func() { err = intrude(w.db.WithContext(parent)) })
				wg.Wait()
			}
			return nil
		})
		if must(t, db.Create(&Team{Tasks: []Task{{}}}).Error); !isDenial(err) {
			t.Errorf("error = %v", err)
		}
		sees(t, docs(w.plain).Select("title").Where("project_id = 2"), "b-one", "b-two")
	})
}
