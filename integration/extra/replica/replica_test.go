package replica_test

import (
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"
	"gorm.io/plugin/dbresolver"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestLaggingReplicaDelaysARevokeForItsReadsOnly(t *testing.T) {
	cluster, err := testdb.StartCluster(nil)
	direct := fixture.New(t, server(t, cluster, err), fixture.Options{})
	started, err := cluster.StartReplica(nil)
	replica := server(t, started, err)
	standby := install(t, replica, replica.Open(t, nil))
	catchUp := func() {
		byHand(standby, "SELECT pg_wal_replay_resume()")
		written := texts(direct, "SELECT pg_current_wal_flush_lsn()::text")[0]
		eventually(t, "the replica has caught up", func() bool {
			return len(texts(standby, "SELECT 1 WHERE pg_last_wal_replay_lsn() >= ?::pg_lsn", written)) > 0
		})
	}

	for name, c := range map[string]struct {
		config        gorm.Config
		resolverFirst bool
	}{
		"resolver first":         {resolverFirst: true},
		"guard first":            {},
		"SkipDefaultTransaction": {config: gorm.Config{SkipDefaultTransaction: true}},
		"PrepareStmt":            {config: gorm.Config{PrepareStmt: true}},
	} {
		t.Run(name, func(t *testing.T) {
			db := direct.Database.Open(t, &c.config)
			resolver := dbresolver.Register(dbresolver.Config{Replicas: []gorm.Dialector{replica.Dialector()}})
			if c.resolverFirst {
				direct.Must(db.Use(resolver))
			}
			w := install(t, direct.Database, db, fixture.Policy()...)
			if !c.resolverFirst {
				w.Must(db.Use(resolver))
			}
			byHand(w, "TRUNCATE projects CASCADE")
			w.Must(w.Guard.Migrate(t.Context()))

			p, bob, eng := &project{Name: "apollo"}, policy.User("bob"), policy.Group("eng")
			w.Must(w.As("alice").Create(p).Error)
			w.Must(acl.AddPermission(w.As("alice"), p, bob, policy.Owner))
			w.Must(acl.AddPermission(w.As("alice"), p, eng, policy.Owner))
			w.Must(acl.AddMember(w.System, eng, policy.User("carol")))
			rule, err := acl.AddRule(w.System, p, policy.Allow(policy.Owner).To(policy.User("dave")).Named("dave"))
			w.Must(err)
			catchUp()
			byHand(standby, "SELECT pg_wal_replay_pause()")
			eventually(t, "the replica lags", func() bool { return texts(standby, "SELECT pg_get_wal_replay_pause_state()")[0] == "paused" })
			w.Must(acl.RemovePermission(w.As("alice"), p, bob, policy.Owner))
			w.Must(acl.RemoveMember(w.System, eng, policy.User("carol")))
			w.Must(acl.RemoveRule(w.System, rule))

			revoked := []string{"bob", "carol", "dave"}
			for _, name := range revoked {
				// One request throughout: what it learns from the replica must not count on the primary.
				tx := w.As(name)
				stale := func() { w.Sees(tx.Model(&project{}), "name", "apollo") }
				for _, write := range []func() error{
					func() error { return tx.Model(&project{ID: p.ID}).Update("name", "taken").Error },
					func() error { return tx.Delete(&project{ID: p.ID}).Error },
				} {
					tx = w.As(name)
					stale()
					direct.Unchanged(nil, write)
				}
				for _, write := range []func() error{
					func() error { return tx.Create(&document{ProjectID: &p.ID}).Error },
					func() error { return tx.Clauses(clause.OnConflict{UpdateAll: true}).Create(&project{ID: p.ID}).Error },
					func() error { return acl.AddPermission(tx, p, policy.Everyone, policy.Read) },
				} {
					tx = w.As(name)
					stale()
					direct.Denied(write)
				}
				tx = w.As(name)
				stale()
				w.Sees(tx.Clauses(dbresolver.Write).Model(&project{}), "name")
				tx = w.As(name)
				stale()
				w.Must(tx.Transaction(func(tx *gorm.DB) error { w.Sees(tx.Model(&project{}), "name"); return nil }))
				tx = w.As(name)
				stale()
				if can, err := w.Guard.Can(tx.Statement.Context, policy.Read, p); can || err != nil {
					t.Fatalf("Can for %s = %v, %v", name, can, err)
				}
			}
			w.Sees(w.As("mallory").Model(&project{}), "name")
			w.Must(w.As("alice").Create(&project{Name: "gemini", Documents: []document{{}}}).Error)
			w.Sees(w.As("alice").Model(&project{}), "name", "apollo")

			catchUp()
			w.Sees(w.As("alice").Model(&project{}), "name", "apollo", "gemini")
			for _, name := range revoked {
				w.Sees(w.As(name).Model(&project{}), "name")
			}
		})
	}
}
