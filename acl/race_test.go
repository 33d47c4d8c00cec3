package acl_test

import (
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// racer is a call and the user, an administrator if it is root, who makes it.
type racer struct {
	user string
	call func(tx *gorm.DB) error
}

// eachIsolation gives test a function that runs calls at once, each in its own
// transaction. On PostgreSQL all have taken their snapshots before any starts.
func eachIsolation(t *testing.T, test func(t *testing.T, w world, race func(...racer) []error)) {
	each(t, func(t *testing.T, w world) {
		levels := []sql.IsolationLevel{sql.LevelDefault}
		if w.Database.Name == "postgres" {
			levels = append(levels, sql.LevelRepeatableRead, sql.LevelSerializable)
		}
		for _, level := range levels {
			t.Log(level)
			for range 8 {
				test(t, w, func(racers ...racer) []error { return race(w, level, racers) })
			}
		}
	})
}

func race(w world, level sql.IsolationLevel, racers []racer) []error {
	var ready, done sync.WaitGroup
	errs := make([]error, len(racers))
	ready.Add(len(racers))
	for i, r := range racers {
		done.Go(func() {
			errs[i] = w.As(r.user, map[string]string{"root": "admin"}[r.user]).Transaction(func(tx *gorm.DB) (err error) {
				if w.Database.Name == "postgres" {
					err = tx.Exec("SELECT 1").Error
					ready.Done()
					ready.Wait()
				}
				return errors.Join(err, r.call(tx))
			}, &sql.TxOptions{Isolation: level})
		})
	}
	done.Wait()
	return errs
}

func retryable(err error) bool {
	var coded interface{ SQLState() string }
	return errors.As(err, &coded) && coded.SQLState() == "40001" && !errors.Is(err, policy.ErrForbidden)
}

// winners counts the calls that succeeded. The others must have lost cleanly.
func winners(t *testing.T, errs []error, lost error) (n int) {
	t.Helper()
	for _, err := range errs {
		if err == nil {
			n++
		} else if !errors.Is(err, lost) && !retryable(err) {
			t.Fatalf("error = %v, want %v or a serialization failure", err, lost)
		}
	}
	return n
}

func TestTwoOwnersRemovingEachOtherOrThemselvesLeaveOne(t *testing.T) {
	eachIsolation(t, func(t *testing.T, w world, race func(...racer) []error) {
		for _, removed := range [][2]policy.Principal{{bob, alice}, {alice, bob}} {
			doc := w.document()
			w.Must(acl.AddPermission(w.alice, doc, bob, policy.Owner))
			errs := race(
				racer{"alice", func(tx *gorm.DB) error { return acl.RemovePermission(tx, doc, removed[0], policy.Owner) }},
				racer{"bob", func(tx *gorm.DB) error { return acl.RemovePermission(tx, doc, removed[1], policy.Owner) }},
			)
			equal(t, winners(t, errs, policy.ErrForbidden), 1)
			equal(t, len(must(acl.Principals(w.System, doc, policy.Owner))), 1)
		}
	})
}

func TestGrantRacingADeleteLeavesNoOrphan(t *testing.T) {
	eachIsolation(t, func(t *testing.T, w world, race func(...racer) []error) {
		doc := w.document()
		errs := race(
			racer{"alice", func(tx *gorm.DB) error { return acl.AddPermission(tx, doc, bob, policy.Read) }},
			racer{"alice", func(tx *gorm.DB) error { return tx.Unscoped().Delete(&fixture.Document{}, doc.ID).Error }},
		)
		equal(t, winners(t, errs, policy.ErrNotFound) > 0, true)
		w.Sees(w.System.Table("rowguard_grants_documents").Where("key1 NOT IN (SELECT id FROM documents)"), "principal")
	})
}

func TestOfSeveralEditsOfOneRuleOneWins(t *testing.T) {
	round := 0
	eachIsolation(t, func(t *testing.T, w world, race func(...racer) []error) {
		round++
		stored := must(acl.AddRule(w.admin, "documents", readFinal.Named(fmt.Sprint("rule ", round))))
		racers := make([]racer, 3)
		for i := range racers {
			edited := stored
			edited.Rule = stored.Rule.To(policy.User(fmt.Sprint(i)))
			racers[i] = racer{"root", func(tx *gorm.DB) error { return errOf(acl.UpdateRule(tx, edited)) }}
		}
		equal(t, winners(t, race(racers...), acl.ErrConflict), 1)
	})
}

func TestRevokedOwnerCannotGrantFromAnOldSnapshot(t *testing.T) {
	w := newWorld(t, testdb.Postgres(t), fixture.Options{})
	doc := w.document()
	w.Must(acl.AddPermission(w.alice, doc, bob, policy.Owner))
	err := w.bob.Transaction(func(tx *gorm.DB) error {
		w.Sees(tx.Model(&fixture.Document{}), "title", "plan")
		w.Must(acl.RemovePermission(w.alice, doc, bob, policy.Owner))
		return acl.AddPermission(tx, doc, carol, policy.Owner)
	}, &sql.TxOptions{Isolation: sql.LevelRepeatableRead})
	equal(t, retryable(err), true)
	equal(t, w.grants(doc), "user:alice owner")
}
