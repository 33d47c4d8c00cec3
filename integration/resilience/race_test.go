package resilience_test

import (
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

const serializable = "default_transaction_isolation=serializable"

func eachIsolation(t *testing.T, test func(t *testing.T, d testdb.Database)) {
	t.Helper()
	t.Run("sqlite", func(t *testing.T) {
		test(t, with(testdb.SQLite(t), "_pragma=busy_timeout(60000)&_pragma=journal_mode(wal)"))
	})
	t.Run("read committed", func(t *testing.T) { test(t, testdb.Postgres(t)) })
	t.Run("serializable", func(t *testing.T) { test(t, with(testdb.Postgres(t), serializable)) })
}

// retryable reports whether err is PostgreSQL's request to run the transaction again.
func retryable(err error) bool {
	pg, ok := errors.AsType[*pgconn.PgError](err)
	return ok && (pg.Code == "40001" || pg.Code == "40P01")
}

func retry(call func() error) error {
	for wait := time.Millisecond; ; wait = min(2*wait, 200*time.Millisecond) {
		if err := call(); !retryable(err) || aboutAccess(err) {
			return err
		}
		time.Sleep(rand.N(wait))
	}
}

// overtake does first in a transaction on db, starts second, and commits once that
// waits for the transaction. It returns what second then returns, after retries.
func overtake(w *fixture.World, db *gorm.DB, first func(tx *gorm.DB) error, second func() error) error {
	w.T.Helper()
	tx := db.Begin()
	defer tx.Rollback()
	w.Must(first(tx))
	// SQLite does not tell who waits. There, second has at least taken its connection.
	waiting := func() bool { return poolOf(w).Stats().InUse > 1 }
	if w.Database.Name == "postgres" {
		var pid int
		w.Must(tx.Raw("SELECT pg_backend_pid()").Scan(&pid).Error)
		waiting = func() bool {
			return len(texts(w, "SELECT pid FROM pg_stat_activity WHERE ? = ANY(pg_blocking_pids(pid))", pid)) > 0
		}
	}
	done := make(chan error, 1)
	go func() { done <- retry(second) }()
	eventually(w.T, "the second call waits for the first", func() bool { return len(done) > 0 || waiting() })
	w.Must(tx.Commit().Error)
	return <-done
}

func TestTwoOwnersRemovingEachOtherLeaveOne(t *testing.T) {
	for name, second := range map[string]policy.Principal{"each other": alice, "themselves": bob} {
		t.Run(name, func(t *testing.T) {
			eachIsolation(t, func(t *testing.T, d testdb.Database) {
				w, memo := fixture.New(t, d, only(&Memo{})), &Memo{ID: 1}
				first := map[policy.Principal]policy.Principal{alice: bob, bob: alice}[second]
				w.Must(w.As("alice").Create(memo).Error)
				w.Must(acl.AddPermission(w.As("alice"), memo, bob, policy.Owner))
				err := overtake(w, w.As("alice"),
					func(tx *gorm.DB) error { return acl.RemovePermission(tx, memo, first, policy.Owner) },
					func() error { return acl.RemovePermission(w.As("bob"), memo, second, policy.Owner) })
				refused(t, err, policy.ErrForbidden)
				hasGrants(w, "memos", "1 "+string(second)+" owner")
			})
		})
	}
}

func TestUpsertThatLosesTheRaceGainsNothing(t *testing.T) {
	for name, c := range map[string]struct {
		conflict clause.OnConflict
		want     error
	}{
		"UpdateAll": {clause.OnConflict{UpdateAll: true}, policy.ErrForbidden},
		"DoNothing": {clause.OnConflict{DoNothing: true}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			eachIsolation(t, func(t *testing.T, d testdb.Database) {
				w := fixture.New(t, d, only(&Memo{}))
				err := overtake(w, w.As("alice"),
					func(tx *gorm.DB) error { return tx.Clauses(c.conflict).Create(&Memo{1, "alice's"}).Error },
					func() error { return w.As("bob").Clauses(c.conflict).Create(&Memo{1, "bob's"}).Error })
				refused(t, err, c.want)
				hasGrants(w, "memos", "1 user:alice owner")
				w.Sees(w.System.Model(&Memo{}), "title", "alice's")
			})
		})
	}
}

func TestUpsertThatLosesTheRaceUpdatesIfItMay(t *testing.T) {
	eachIsolation(t, func(t *testing.T, d testdb.Database) {
		w := fixture.New(t, d, fixture.Options{Models: []any{&Memo{}},
			Policy: []*policy.Entity{owned(&Memo{}).Rules(policy.Allow(policy.Update).To(bob))}})
		w.Must(overtake(w, w.As("alice"),
			func(tx *gorm.DB) error { return tx.Create(&Memo{1, "alice's"}).Error },
			func() error {
				return w.As("bob").Clauses(clause.OnConflict{UpdateAll: true}).Create([]Memo{{1, "edited"}, {2, "bob's"}}).Error
			}))
		hasGrants(w, "memos", "1 user:alice owner", "2 user:bob owner")
		w.Sees(w.System.Model(&Memo{}), "title", "edited", "bob's")
	})
}

func TestRowThatChangesWhileAWriteWaitsIsJudgedAsItHasBecome(t *testing.T) {
	eachIsolation(t, func(t *testing.T, d testdb.Database) {
		t.Parallel()
		// Bob owns project 1 with folders 10 and 11, and is an editor of drafts. Row 1 starts within his reach.
		changes := []struct {
			name, table, label, column string
			model                      any
			from, to                   any
			stays                      bool
		}{
			{"document leaves his project", "documents", "title", "project_id", &document{}, 1, 2, false},
			{"draft becomes final", "documents", "title", "status", &document{}, "draft", "final", false},
			{"document leaves his folder", "documents", "title", "folder_id", &document{}, 10, 20, false},
			{"subfolder leaves his folder", "folders", "name", "parent_id", &folder{}, 10, 20, false},
			{"subfolder moves between his folders", "folders", "name", "parent_id", &folder{}, 10, 11, true},
		}
		w := fixture.New(t, d, fixture.Options{})
		w.Must(w.As("bob").Create(&project{ID: 1, Folders: []folder{{ID: 10}, {ID: 11}}}).Error)
		w.Must(w.As("alice").Create(&project{ID: 2, Folders: []folder{{ID: 20}}}).Error)
		e, err := engine.Of(w.DB)
		w.Must(err)
		shapes := plan.Shapes()
		if d.Name == "sqlite" || strings.Contains(d.DSN, serializable) {
			shapes = shapes[:1] // the statement starts over there, so its form cannot matter
		}
		for _, shape := range shapes {
			e.Env.Force(shape)
			for _, c := range changes {
				for how, write := range map[string]func(*gorm.DB) error{
					"update by key":       func(q *gorm.DB) error { return q.Where("id = ?", 1).Update(c.label, "written").Error },
					"update by condition": func(q *gorm.DB) error { return q.Where("id < 2").Update(c.label, "written").Error },
					"update of a link": func(q *gorm.DB) error {
						return q.Where("id < 2").Updates(map[string]any{c.label: "written", "project_id": gorm.Expr("project_id")}).Error
					},
					"delete": func(q *gorm.DB) error { return q.Where("id < 2").Delete(c.model).Error },
				} {
					row := map[string]any{"id": 1, c.label: ""}
					if c.table == "documents" {
						row["status"] = "final"
					}
					row[c.column] = c.from
					byHand(w, "DELETE FROM "+c.table+" WHERE id = 1")
					w.Must(w.System.Table(c.table).Create(row).Error)
					if can := count(w, w.As("bob", "editor").Model(c.model).Where("id = 1")); can != 1 {
						t.Fatalf("%s: the row does not start within reach", c.name)
					}
					err := overtake(w, w.System,
						func(tx *gorm.DB) error { return tx.Model(c.model).Where("id = 1").Update(c.column, c.to).Error },
						func() error { return write(w.As("bob", "editor").Model(c.model)) })
					if !errors.Is(err, policy.ErrForbidden) { // an editor may not delete even a draft
						w.Must(err)
					}
					if written := count(w, w.System.Model(c.model).Where("id = 1 AND "+c.label+" = ''")) == 0; written != c.stays {
						t.Errorf("%s, %s, %s: written = %v", c.name, how, shape, written)
					}
				}
			}
		}
	})
}

func TestGrantRacingADeleteLeavesNoOrphan(t *testing.T) {
	grant := func(tx *gorm.DB) error { return acl.AddPermission(tx, &Memo{ID: 1}, bob, policy.Read) }
	remove := func(tx *gorm.DB) error { return tx.Delete(&Memo{ID: 1}).Error }
	eachIsolation(t, func(t *testing.T, d testdb.Database) {
		w := fixture.New(t, d, only(&Memo{}))
		w.Must(w.As("alice").Create(&Memo{ID: 1}).Error)
		w.Must(overtake(w, w.As("alice"), grant, func() error { return remove(w.As("alice")) }))
		hasGrants(w, "memos")

		w.Must(w.As("alice").Create(&Memo{ID: 1}).Error)
		refused(t, overtake(w, w.As("alice"), remove, func() error { return grant(w.As("alice")) }), policy.ErrNotFound)
		hasGrants(w, "memos")
	})
}

func TestWaitingCallDoesNotReachANewRowWithTheSameKey(t *testing.T) {
	for name, call := range map[string]func(tx *gorm.DB) error{
		"grant":  func(tx *gorm.DB) error { return acl.AddPermission(tx, &Memo{ID: 1}, bob, policy.Read) },
		"update": func(tx *gorm.DB) error { return tx.Model(&Memo{ID: 1}).Update("title", "alice's").Error },
		"save":   func(tx *gorm.DB) error { return tx.Save(&Memo{1, "alice's"}).Error },
		"delete": func(tx *gorm.DB) error { return tx.Delete(&Memo{ID: 1}).Error },
	} {
		t.Run(name, func(t *testing.T) {
			eachIsolation(t, func(t *testing.T, d testdb.Database) {
				w := fixture.New(t, d, only(&Memo{}))
				w.Must(w.As("alice").Create(&Memo{ID: 1}).Error)
				err := overtake(w, w.System, func(tx *gorm.DB) error {
					return errors.Join(tx.Delete(&Memo{ID: 1}).Error, tx.WithContext(fixture.Context("carol")).Create(&Memo{1, "carol's"}).Error)
				}, func() error { return call(w.As("alice")) })
				if !errors.Is(err, policy.ErrForbidden) {
					w.Must(err)
				}
				hasGrants(w, "memos", "1 user:carol owner")
				w.Sees(w.System.Model(&Memo{}), "title", "carol's")
			})
		})
	}
}

func TestDeadlockStaysRecognisable(t *testing.T) {
	w := fixture.New(t, testdb.Postgres(t), only(&Memo{}))
	w.Must(w.As("alice").Create([]Memo{{ID: 1}, {ID: 2}}).Error)
	errs := make(chan error)
	txs := []*gorm.DB{w.As("alice").Begin(), w.As("alice").Begin()}
	for i, tx := range txs {
		w.Must(tx.Save(&Memo{int64(1 + i), "held"}).Error)
	}
	for i, tx := range txs {
		go func() {
			err := tx.Clauses(clause.OnConflict{UpdateAll: true}).Create(&Memo{int64(2 - i), "wanted"}).Error
			tx.Rollback()
			errs <- err
		}()
	}
	if a, b := <-errs, <-errs; (a == nil) == (b == nil) || !retryable(errors.Join(a, b)) || aboutAccess(errors.Join(a, b)) {
		t.Fatalf("errors = %v and %v, want one deadlock", a, b)
	}
}
