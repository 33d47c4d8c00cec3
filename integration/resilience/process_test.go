package resilience_test

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// changesHold makes and takes back a grant, a membership and a rule. sees is another application's view of the documents.
func changesHold(w *fixture.World, sees func(user string, titles ...string)) {
	w.T.Helper()
	p, eng := &project{Documents: []document{{Title: "plan"}}}, policy.Group("eng")
	w.Must(w.As("alice").Create(p).Error)
	w.Must(acl.AddPermission(w.As("alice"), p, eng, policy.Read))
	sees("alice", "plan")
	sees("bob")

	w.Must(acl.AddPermission(w.As("alice"), p, bob, policy.Read))
	sees("bob", "plan")
	w.Must(acl.RemovePermission(w.As("alice"), p, bob, policy.Read))
	sees("bob")

	w.Must(acl.AddMember(w.System, eng, bob))
	sees("bob", "plan")
	w.Must(acl.RemoveMember(w.System, eng, bob))
	sees("bob")

	remove := storeRule(w, w.System, &document{}, policy.Allow(policy.Read).To(bob).Named("bob reads"))
	sees("bob", "plan")
	remove(w.System)
	sees("bob")
}

func TestChangeInOneProcessHoldsForTheNextRequestInAnother(t *testing.T) {
	fixture.Each(t, func(t *testing.T, w *fixture.World) { changesHold(w, spawn(t, w.Database).sees) })
}

func TestProcessesMayMigrateAtOnce(t *testing.T) {
	eachIsolation(t, func(t *testing.T, d testdb.Database) {
		w := start(t, d, fixture.Policy()...)
		w.Must(w.System.AutoMigrate(fixture.Models()...))
		children := []*child{spawn(t, d), spawn(t, d), spawn(t, d)}
		for _, c := range children {
			c.tell("migrate")
		}
		w.Must(w.Guard.Migrate(t.Context()))
		for _, c := range children {
			c.expect(fine)
		}
		changesHold(w, children[0].sees)
	})
}

func TestMigrateThatWaitedForAnotherSeesItsWork(t *testing.T) {
	for _, d := range []testdb.Database{testdb.Postgres(t), with(testdb.Postgres(t), serializable)} {
		w := start(t, d, owned(&Memo{}))
		w.Must(w.System.AutoMigrate(&Memo{}))
		script := schemaSQL(w)
		var attempts int
		w.Must(overtake(w, w.System, func(tx *gorm.DB) error {
			_, err := tx.Statement.ConnPool.ExecContext(t.Context(), "SELECT pg_advisory_xact_lock(8245940733034721892); "+script)
			return err
		}, func() error {
			attempts++
			return w.Guard.Migrate(t.Context())
		}))
		if attempts != 1 {
			t.Fatalf("Migrate needed %d attempts", attempts)
		}
	}
}

func TestKilledProcessLeavesNoRowWithoutItsOwner(t *testing.T) {
	fixture.Each(t, func(t *testing.T, w *fixture.World) {
		for n := 1; ; n++ {
			c := spawn(t, w.Database)
			c.tell("stall " + strconv.Itoa(n))
			answer := c.answer()
			c.kill()
			everyoneKeptTheirOwn(w)
			if projects, documents := count(w, w.System.Model(&project{})), count(w, w.System.Model(&document{})); projects != documents {
				t.Fatalf("killed after statement %d: %d projects and %d documents", n, projects, documents)
			}
			if answer == fine && n > 3 {
				break
			} else if answer != "stalled" {
				t.Fatalf("statement %d: %s", n, answer)
			}
		}
		busy := spawn(t, w.Database)
		busy.tell("work")
		for range 8 {
			busy.expect(fine)
		}
		busy.kill()
		everyoneKeptTheirOwn(w)
		w.Must(workday(t.Context(), w, "survivor"))
	})
}

func ownCluster(t *testing.T) *testdb.Cluster {
	t.Helper()
	c, err := testdb.StartCluster(nil)
	return removedLater(t, c, err)
}

func removedLater(t *testing.T, c *testdb.Cluster, err error) *testdb.Cluster {
	t.Helper()
	if errors.Is(err, testdb.ErrNotInstalled) {
		testdb.Skip(t, "PostgreSQL's server programs are not installed")
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := c.Remove(); err != nil {
			t.Error(err)
		}
	})
	return c
}

func databaseOf(c *testdb.Cluster) testdb.Database {
	return testdb.Database{Name: "postgres", DSN: c.DSN()}
}

func TestDatabaseRestartUnderLoadLosesNothing(t *testing.T) {
	t.Parallel()
	cluster := ownCluster(t)
	w := fixture.New(t, databaseOf(cluster), fixture.Options{})
	ctx, stop := context.WithCancel(t.Context())
	var (
		wg               sync.WaitGroup
		finished, failed atomic.Int64
	)
	defer wg.Wait()
	defer stop()
	for i := range 8 {
		wg.Go(func() {
			for ctx.Err() == nil {
				switch err := workday(ctx, w, user(i)); {
				case err == nil:
					finished.Add(1)
				case aboutAccess(err) || errors.Is(err, errWrongRows):
					t.Errorf("an outage shows as: %v", err)
				default:
					failed.Add(1)
					time.Sleep(10 * time.Millisecond)
				}
			}
		})
	}
	progress := func() {
		goal := finished.Load() + 16
		eventually(t, "the application works", func() bool { return finished.Load() >= goal })
	}
	for _, halt := range []func() error{cluster.Stop, cluster.Crash} {
		progress()
		before := failed.Load()
		w.Must(halt())
		eventually(t, "the outage is felt", func() bool { return failed.Load() > before })
		w.Must(cluster.Start())
	}
	progress()
	stop()
	wg.Wait()
	noConnectionLeaked(w)
	everyoneKeptTheirOwn(w)
	if n := count(w, w.System.Model(&project{})); n < int(finished.Load()) {
		t.Fatalf("%d projects, although %d were reported as stored", n, finished.Load())
	}
}
