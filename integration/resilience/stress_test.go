package resilience_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

const goroutines = 64

// crowded runs test on a world whose pool is far smaller than the crowd.
func crowded(t *testing.T, o fixture.Options, test func(t *testing.T, w *fixture.World)) {
	t.Helper()
	eachIsolation(t, func(t *testing.T, d testdb.Database) {
		w := fixture.New(t, d, o)
		poolOf(w).SetMaxOpenConns(8)
		poolOf(w).SetMaxIdleConns(8)
		test(t, w)
	})
}

// together starts all the goroutines at once, and fails the test if any returns an error.
func together(w *fixture.World, work func(i int) error) {
	w.T.Helper()
	var wg sync.WaitGroup
	errs, begin := make([]error, goroutines), make(chan struct{})
	for i := range errs {
		wg.Go(func() {
			<-begin
			errs[i] = work(i)
		})
	}
	close(begin)
	wg.Wait()
	w.Must(errors.Join(errs...))
	noConnectionLeaked(w)
}

func user(i int) string { return "user" + strconv.Itoa(i) }

// workday is a user's round of writes, reads and checks. It fails on meeting a row of someone else's.
func workday(ctx context.Context, w *fixture.World, name string) error {
	db := w.DB.WithContext(policy.WithSubject(ctx, policy.Subject{ID: name}))
	var (
		p      project
		seen   []project
		titles []string
	)
	for _, step := range []func() error{
		func() error {
			p = project{Name: name, Documents: []document{{Title: name, Cover: &fixture.Cover{}}, {Title: name}}}
			return db.Create(&p).Error
		},
		func() error { return db.Model(&document{}).Where("pages >= 0").Update("title", name).Error },
		func() error {
			return db.Transaction(func(tx *gorm.DB) error {
				if err := acl.AddPermission(tx, &p, policy.Group("nobody"), policy.Read); err != nil {
					return err
				}
				ok, err := w.Guard.WithTx(tx).Can(tx.Statement.Context, policy.Owner, &p)
				if !ok && err == nil {
					return fmt.Errorf("%w: %s does not own the project", errWrongRows, name)
				}
				return err
			})
		},
		func() error { return db.Unscoped().Delete(&p.Documents[1]).Error },
		func() error { return db.Preload("Documents.Cover").Find(&seen).Error },
		func() error { return db.Model(&document{}).Pluck("title", &titles).Error },
	} {
		if err := retry(step); err != nil {
			return err
		}
	}
	i := slices.IndexFunc(seen, func(s project) bool { return s.ID == p.ID })
	if i < 0 || len(seen[i].Documents) != 1 || seen[i].Documents[0].Cover == nil || len(titles) < len(seen) ||
		slices.ContainsFunc(seen, func(s project) bool { return s.Name != name }) ||
		slices.ContainsFunc(titles, func(title string) bool { return title != name }) {
		return fmt.Errorf("%w: %s sees %+v and %v", errWrongRows, name, seen, titles)
	}
	return nil
}

var errWrongRows = errors.New("wrong rows")

// everyoneKeptTheirOwn checks what any number of workdays, finished or not, must leave.
func everyoneKeptTheirOwn(w *fixture.World) {
	w.T.Helper()
	whole(w, "projects", "documents")
	if wrong := texts(w, "SELECT d.id FROM documents d JOIN projects p ON p.id = d.project_id JOIN rowguard_grants_documents g ON g.key1 = d.id "+
		"WHERE d.title <> p.name OR g.principal <> 'user:' || p.name"); len(wrong) > 0 {
		w.T.Fatalf("documents %v were written or are held by another user", wrong)
	}
}

func TestSubjectsOnOnePoolKeepToTheirOwnRows(t *testing.T) {
	crowded(t, fixture.Options{}, func(t *testing.T, w *fixture.World) {
		together(w, func(i int) error { return workday(t.Context(), w, user(i)) })
		everyoneKeptTheirOwn(w)
		if n := count(w, w.System.Model(&document{})); n != goroutines {
			t.Fatalf("%d documents, want %d", n, goroutines)
		}
	})
}

func TestPoolOfOneConnectionNeverDeadlocks(t *testing.T) {
	for name, cfg := range map[string]*gorm.Config{"default": nil, "SkipDefaultTransaction": {SkipDefaultTransaction: true}} {
		t.Run(name, func(t *testing.T) {
			testdb.Each(t, func(t *testing.T, d testdb.Database) {
				ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute) // a deadlock ends as an error
				defer cancel()
				db := d.Open(t, cfg)
				w := install(t, d, db, faultPolicy(db)...)
				poolOf(w).SetMaxOpenConns(1)
				w.Must(db.WithContext(policy.AsSystem(ctx)).AutoMigrate(fixture.Models()...))
				w.Must(w.Guard.Migrate(ctx))
				together(w, func(i int) error {
					if i%16 == 0 {
						if err := w.Guard.Migrate(ctx); err != nil {
							return err
						}
					}
					return workday(ctx, w, user(i))
				})
				everyoneKeptTheirOwn(w)
			})
		})
	}
}

func TestCrowdOfOwnersLeavingKeepsOne(t *testing.T) {
	crowded(t, only(&Memo{}), func(t *testing.T, w *fixture.World) {
		w.Must(w.System.Create(&Memo{ID: 1}).Error)
		for i := range goroutines {
			w.Must(acl.AddPermission(w.System, &Memo{ID: 1}, policy.User(user(i)), policy.Owner))
		}
		var stayed atomic.Value
		together(w, func(i int) error {
			err := retry(func() error {
				return acl.RemovePermission(w.As(user(i)), &Memo{ID: 1}, policy.User(user(i)), policy.Owner)
			})
			if errors.Is(err, policy.ErrForbidden) && stayed.CompareAndSwap(nil, user(i)) {
				return nil
			}
			return err
		})
		hasGrants(w, "memos", fmt.Sprintf("1 user:%s owner", stayed.Load()))
	})
}

func TestCrowdUpsertingOneKeyHasOneOwner(t *testing.T) {
	const keys = 4
	crowded(t, only(&Memo{}), func(t *testing.T, w *fixture.World) {
		var (
			mu      sync.Mutex
			winners []string
		)
		together(w, func(i int) error {
			for key := int64(1); key <= keys; key++ {
				err := retry(func() error {
					return w.As(user(i)).Clauses(clause.OnConflict{UpdateAll: true}).Create(&Memo{key, user(i)}).Error
				})
				if err == nil {
					mu.Lock()
					winners = append(winners, fmt.Sprintf("%d user:%s owner", key, user(i)))
					mu.Unlock()
				} else if !errors.Is(err, policy.ErrForbidden) {
					return err
				}
			}
			return nil
		})
		hasGrants(w, "memos", winners...)
		hasGrants(w, "memos", texts(w, "SELECT id || ' user:' || title || ' owner' FROM memos")...)
		if len(winners) != keys {
			t.Fatalf("winners = %v, want one for each of %d keys", winners, keys)
		}
	})
}

func TestCrowdGrantingAndDeletingLeavesNoOrphan(t *testing.T) {
	crowded(t, only(&Memo{}), func(t *testing.T, w *fixture.World) {
		memos := make([]Memo, goroutines/4)
		w.Must(w.As("alice").Create(memos).Error)
		together(w, func(i int) error {
			err := retry(func() error {
				if i%4 == 1 {
					return w.As("alice").Delete(&Memo{ID: memos[i/4].ID}).Error
				}
				return acl.AddPermission(w.As("alice"), &memos[i/4], policy.User(user(i)), policy.Read)
			})
			if errors.Is(err, policy.ErrNotFound) {
				return nil
			}
			return err
		})
		w.Sees(w.System.Model(&Memo{}), "id")
		hasGrants(w, "memos")
	})
}

func TestStatementAfterARevokeNeverReturnsTheRow(t *testing.T) {
	crowded(t, only(&Memo{}), func(t *testing.T, w *fixture.World) {
		memos := make([]Memo, 8)
		w.Must(w.As("alice").Create(memos).Error)
		for _, m := range memos {
			w.Must(acl.AddPermission(w.As("alice"), &m, bob, policy.Read))
		}
		// Memos up to revoked are closed to bob, and those beyond revoking still open.
		var revoking, revoked atomic.Int64
		longLived := w.As("bob")
		together(w, func(i int) error {
			for _, m := range memos {
				if i == 0 {
					revoking.Store(m.ID)
					if err := retry(func() error { return acl.RemovePermission(w.As("alice"), &m, bob, policy.Read) }); err != nil {
						return err
					}
					revoked.Store(m.ID)
				}
				for range 4 * min(i, 1) {
					var ids []int64
					closed := revoked.Load()
					if err := retry(func() error { return longLived.Model(&Memo{}).Order("id").Pluck("id", &ids).Error }); err != nil {
						return err
					}
					if len(ids) > 0 && ids[0] <= closed || len(ids) < len(memos)-int(revoking.Load()) {
						return fmt.Errorf("bob sees %v after the revoke of %d", ids, closed)
					}
				}
			}
			return nil
		})
		w.Sees(longLived.Model(&Memo{}), "id")
	})
}
