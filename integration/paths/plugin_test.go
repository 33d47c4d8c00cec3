package paths_test

import (
	"context"
	"database/sql"
	"errors"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/callbacks"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/policy"
)

type registrar interface {
	Register(name string, fn func(*gorm.DB)) error
}

// around registers callbacks on either side of each statement, as most plugins do.
func around(db *gorm.DB, before, after func(*gorm.DB)) error {
	cb := db.Callback()
	var errs []error
	for _, pair := range [][2]registrar{
		{cb.Query().Before("gorm:query"), cb.Query().Before("gorm:preload")},
		{cb.Row().Before("gorm:row"), cb.Row().After("gorm:row")},
		{cb.Create().Before("gorm:create"), cb.Create().Before("gorm:save_after_associations")},
		{cb.Update().Before("gorm:update"), cb.Update().Before("gorm:save_after_associations")},
		{cb.Delete().Before("gorm:delete"), cb.Delete().Before("gorm:after_delete")},
	} {
		errs = append(errs, pair[0].Register("other:before", before), pair[1].Register("other:after", after))
	}
	return errors.Join(errs...)
}

// swapping puts a value on the statement before it is sent, and the old one back afterwards.
func swapping[T any](field func(*gorm.Statement) *T, swap func(T) T) func(*gorm.DB) error {
	return func(db *gorm.DB) error {
		return around(db, func(tx *gorm.DB) {
			value := field(tx.Statement)
			tx.InstanceSet("other", *value)
			*value = swap(*value)
		}, func(tx *gorm.DB) {
			old, _ := tx.InstanceGet("other")
			*field(tx.Statement) = old.(T)
		})
	}
}

type spanKey struct{}

// wrappedPool and wrappedTx pass everything on.
type (
	wrappedPool struct{ gorm.ConnPool }
	wrappedTx   struct {
		gorm.ConnPool
		gorm.TxCommitter
	}
)

func wrap(pool gorm.ConnPool) gorm.ConnPool {
	if tx, ok := pool.(gorm.TxCommitter); ok {
		return &wrappedTx{pool, tx}
	}
	return &wrappedPool{pool}
}

func (p *wrappedPool) BeginTx(ctx context.Context, opts *sql.TxOptions) (gorm.ConnPool, error) {
	if pool, ok := p.ConnPool.(gorm.ConnPoolBeginner); ok {
		tx, err := pool.BeginTx(ctx, opts)
		return wrap(tx), err
	}
	tx, err := p.ConnPool.(gorm.TxBeginner).BeginTx(ctx, opts)
	return wrap(tx), err
}

// withPlugin runs test with the other plugin installed before the guard, and after it.
func (w *world) withPlugin(t *testing.T, install func(*gorm.DB) error, test func(t *testing.T, db *gorm.DB)) {
	t.Helper()
	t.Run("first", func(t *testing.T) {
		db := open(t, w.Database, &w.config)
		must(t, install(db))
		test(t, guard(t, db))
	})
	t.Run("last", func(t *testing.T) {
		db := guard(t, open(t, w.Database, &w.config))
		must(t, install(db))
		test(t, db)
	})
}

func TestOtherPluginsChangeNoDecision(t *testing.T) {
	plugins := map[string]func(*gorm.DB) error{
		"swaps the context": swapping(func(s *gorm.Statement) *context.Context { return &s.Context },
			func(ctx context.Context) context.Context { return context.WithValue(ctx, spanKey{}, true) }),
		"wraps the pool": swapping(func(s *gorm.Statement) *gorm.ConnPool { return &s.ConnPool }, wrap),
		"wraps the callbacks": func(db *gorm.DB) error {
			query, create := db.Callback().Query().Get("gorm:query"), db.Callback().Create().Get("gorm:create")
			return errors.Join(
				db.Callback().Query().Replace("gorm:query", func(tx *gorm.DB) { query(tx) }),
				db.Callback().Create().Replace("gorm:create", func(tx *gorm.DB) { create(tx) }),
			)
		},
		"replaces the callbacks": func(db *gorm.DB) error {
			return errors.Join(
				db.Callback().Query().Replace("gorm:query", callbacks.Query),
				db.Callback().Create().Replace("gorm:create", callbacks.Create(&callbacks.Config{CreateClauses: []string{"RETURNING"}})),
			)
		},
		"builds the SQL early": func(db *gorm.DB) error {
			return db.Callback().Query().Before("gorm:query").Register("other:build", callbacks.BuildQuerySQL)
		},
		"replaces a clause builder": func(db *gorm.DB) error {
			db.ClauseBuilders["WHERE"] = func(c clause.Clause, b clause.Builder) { c.Build(b); b.WriteString(" /* other */") }
			return nil
		},
		"opens a transaction": func(db *gorm.DB) error {
			return around(db, func(tx *gorm.DB) {
				if !tx.DryRun {
					tx.AddError(tx.Session(&gorm.Session{NewDB: true}).Transaction(func(tx *gorm.DB) error { return tx.Exec("SELECT 1").Error }))
				}
			}, func(*gorm.DB) {})
		},
	}
	each(t, func(t *testing.T, w *world) {
		for name, install := range plugins {
			t.Run(name, func(t *testing.T) {
				w.withPlugin(t, install, func(t *testing.T, db *gorm.DB) {
					bob := as(db, "bob")
					if r := find[Project](bob, "id > ? AND id IN (?)", 0, docs(bob).Select("project_id").Where("id > ?", 0)); r.err != nil || r.rows != 1 {
						t.Errorf("got %v", r)
					}
					sees(t, bob.Model(&Task{}).Select("name"), "b-plan")
					w.unchanged(t, bob.Create(&Note{AboutID: 1, AboutType: "projects"}).Error, policy.ErrForbidden)
					w.unchanged(t, bob.Create(&Team{Tasks: []Task{{ID: 1}}}).Error, policy.ErrForbidden)
					w.unchanged(t, bob.Delete(&Document{ID: 5}).Error, policy.ErrForbidden)
					w.changed(t, bob.Model(&Document{ID: 3}).Update("folder_id", 3).Error, "-documents|3|", "+documents|3|")
					err := on(bob, "Task.AfterCreate", logEntry).Create(&Task{TeamID: id(2)}).Error
					w.changed(t, err, "+entries|", "+tasks|")
				})
			})
		}
	})
}

func TestATracerFindsItsSpanAfterTheCall(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		found := 0
		w.withPlugin(t, func(db *gorm.DB) error {
			create := db.Callback().Create()
			return errors.Join(
				create.Before("gorm:create").Register("trace:start", func(tx *gorm.DB) {
					tx.Statement.Context = context.WithValue(ctx(tx), spanKey{}, true)
				}),
				create.After("gorm:create").Register("trace:end", func(tx *gorm.DB) {
					if ctx(tx).Value(spanKey{}) != nil {
						found++
					}
				}),
			)
		}, func(t *testing.T, db *gorm.DB) { must(t, as(db, "bob").Create(&Project{}).Error) })
		if found != 2 {
			t.Errorf("the span was found %d times out of 2", found)
		}
	})
}

// Each of these answers a query by itself, as a cache does when it knows the text.
func TestAnAnswerFromACacheIsRefused(t *testing.T) {
	errHit := errors.New("hit")
	fill := func(tx *gorm.DB) { tx.Statement.ReflectValue.FieldByName("Name").SetString("cached") }
	caches := map[string]func(db *gorm.DB) error{
		"in place of the query": func(db *gorm.DB) error {
			return db.Callback().Query().Replace("gorm:query", func(tx *gorm.DB) { callbacks.BuildQuerySQL(tx); fill(tx) })
		},
		"without building the SQL": func(db *gorm.DB) error { return db.Callback().Query().Replace("gorm:query", fill) },
		"by an error that it clears": func(db *gorm.DB) error {
			return errors.Join(
				db.Callback().Query().Before("gorm:query").Register("cache:before", func(tx *gorm.DB) { fill(tx); tx.Error = errHit }),
				db.Callback().Query().After("gorm:after_query").Register("cache:after", func(tx *gorm.DB) { tx.Error = nil }),
			)
		},
	}
	each(t, func(t *testing.T, w *world) {
		for name, install := range caches {
			w.withPlugin(t, install, func(t *testing.T, db *gorm.DB) {
				for _, caller := range []*gorm.DB{as(db, "bob"), system(db)} {
					var (
						project Project
						tag     Tag
					)
					if err := caller.Find(&project).Error; !errors.Is(err, policy.ErrUnsupportedSQL) || project.Name != "" {
						t.Errorf("%s: got %q, %v", name, project.Name, err)
					}
					if err := caller.Find(&tag).Error; err != nil || tag.Name != "cached" {
						t.Errorf("%s: an unprotected model gives %q, %v", name, tag.Name, err)
					}
				}
			})
		}
	})
}

func TestAWriteTakenOutOfItsTransactionIsRefused(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		elsewhere := swapping(func(s *gorm.Statement) *gorm.ConnPool { return &s.ConnPool }, func(gorm.ConnPool) gorm.ConnPool { return w.pool })
		w.withPlugin(t, elsewhere, func(t *testing.T, db *gorm.DB) {
			w.unchanged(t, as(db, "bob").Create(&Task{TeamID: id(1)}).Error, policy.ErrUnsupportedSQL)
		})
	})
}

func TestADenialThatAPluginSwallowsLeavesNothing(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		var swallowed error
		w.withPlugin(t, func(db *gorm.DB) error {
			return db.Callback().Create().After("*").Register("other:audit", func(tx *gorm.DB) {
				if tx.Statement.Table == "tasks" {
					swallowed = intrude(tx.Session(&gorm.Session{NewDB: true}))
				}
			})
		}, func(t *testing.T, db *gorm.DB) {
			swallowed = nil
			if w.changed(t, as(db, "alice").Updates(&Team{ID: 1, Tasks: []Task{{}}}).Error, "+tasks|"); !isDenial(swallowed) {
				t.Errorf("the plugin got %v", swallowed)
			}
		})
	})
}
