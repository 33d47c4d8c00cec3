package resilience_test

import (
	"context"
	"database/sql"
	"errors"
	"testing"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

// The waiting request starts to prepare a text that the transaction, which has the only connection, will send too.
func TestPreparedStatementsDoNotDeadlockOnAFullPool(t *testing.T) {
	calls := map[string]func(w *fixture.World, db *gorm.DB) error{
		"an insert": func(_ *fixture.World, db *gorm.DB) error {
			return db.Create(&fixture.Document{ProjectID: new(int64(1))}).Error
		},
		"Can": func(w *fixture.World, db *gorm.DB) error {
			_, err := w.Guard.WithTx(db).Can(db.Statement.Context, policy.Update, &fixture.Project{ID: 1})
			return err
		},
		"Grants": func(_ *fixture.World, db *gorm.DB) error {
			_, err := acl.Grants(db, &fixture.Project{ID: 1})
			return err
		},
	}
	for name, call := range calls {
		for _, warm := range []bool{false, true} { // a warm context has read its memberships, so the call's own text comes first
			t.Run(name, func(t *testing.T) {
				fixture.EachWith(t, fixture.Options{GORM: &gorm.Config{PrepareStmt: true, SkipDefaultTransaction: true}}, func(t *testing.T, w *fixture.World) {
					w.Must(w.As("alice").Create(&fixture.Project{}).Error)
					ctx, cancel := context.WithTimeout(fixture.Context("alice"), time.Minute)
					defer cancel()
					if warm {
						w.Must(w.DB.WithContext(ctx).First(&fixture.Project{}).Error)
					}
					pool, err := w.DB.DB()
					w.Must(err)
					pool.SetMaxOpenConns(1)

					tx, waited := w.DB.WithContext(ctx).Begin(), make(chan error)
					go func() { waited <- call(w, w.DB.WithContext(ctx)) }()
					for pool.Stats().WaitCount == 0 && ctx.Err() == nil {
						time.Sleep(time.Millisecond)
					}
					w.Must(errors.Join(call(w, tx), tx.Commit().Error, <-waited))
				})
			})
		}
	}
}

// pretender has Commit and Rollback although no transaction has begun, as the pools of some sharding plugins do.
type pretender struct {
	gorm.ConnPool
	// honest is set if its BeginTx starts a real transaction.
	honest bool
}

func (p *pretender) BeginTx(ctx context.Context, opts *sql.TxOptions) (gorm.ConnPool, error) {
	if p.honest {
		return p.ConnPool.(*sql.DB).BeginTx(ctx, opts)
	}
	return p, nil
}

func (*pretender) Commit() error   { return nil }
func (*pretender) Rollback() error { return nil }

// starter is no transaction itself, but hands out one that is not real.
type starter struct{ gorm.ConnPool }

func (s *starter) BeginTx(context.Context, *sql.TxOptions) (gorm.ConnPool, error) {
	return &pretender{ConnPool: s.ConnPool}, nil
}

func TestAPoolMustProveThatItIsATransaction(t *testing.T) {
	fixture.Each(t, func(t *testing.T, w *fixture.World) {
		w.Must(w.As("alice").Create(&fixture.Project{Name: "first"}).Error)
		pool, err := w.DB.DB()
		w.Must(err)
		through := func(p gorm.ConnPool, user string) *gorm.DB {
			db := w.As(user)
			db.Statement.ConnPool, db.SkipDefaultTransaction = p, true
			if _, starts := p.(*starter); starts {
				db.SkipDefaultTransaction = false
			}
			return db
		}
		insert := func(db *gorm.DB) error { return db.Create(&fixture.Document{ProjectID: new(int64(1))}).Error }
		for _, fake := range []gorm.ConnPool{&pretender{ConnPool: pool}, &starter{pool}} {
			for _, user := range []string{"alice", "bob"} {
				w.Unchanged(policy.ErrUnsupportedSQL, func() error { return insert(through(fake, user)) })
			}
			w.Unchanged(policy.ErrUnsupportedSQL, func() error {
				return acl.AddPermission(through(fake, "alice"), &fixture.Project{ID: 1}, policy.User("bob"), policy.Read)
			})
			w.Sees(through(fake, "alice").Model(&fixture.Project{}), "name", "first")
		}
		w.Denied(func() error { return insert(through(&pretender{pool, true}, "bob")) })
		w.Must(insert(through(&pretender{pool, true}, "alice")))
		if inUse := pool.Stats().InUse; inUse > 0 {
			t.Errorf("%d connections are still in use", inUse)
		}
	})
}
