package resilience_test

import (
	"errors"
	"log/slog"
	"strings"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

type (
	Record struct {
		ID   int64
		Name string
	}
	SealedRecord Record
)

// unmigrated is a world whose tables are made by a script, and whose guard has not been migrated.
func unmigrated(t *testing.T, d testdb.Database, script []string, entities ...*policy.Entity) *fixture.World {
	w := &fixture.World{T: t, Database: d, DB: d.Open(t, nil), Guard: gormplugin.NewWithConfig(gormplugin.Config{Logger: slog.New(slog.DiscardHandler)}, entities...)}
	for _, statement := range script {
		w.Must(w.DB.Exec(statement).Error)
	}
	w.Must(w.DB.Use(w.Guard))
	w.System = w.DB.WithContext(policy.AsSystem(t.Context()))
	return w
}

func TestProtectedTablesMayNotShareRows(t *testing.T) {
	const (
		plain       = "CREATE TABLE records (id bigint PRIMARY KEY, name text)"
		sealed      = "CREATE TABLE sealed_records (id bigint PRIMARY KEY, name text)"
		partitioned = plain + " PARTITION BY RANGE (id)"
	)
	for name, c := range map[string]struct {
		before []string
		join   string
	}{
		"a child":         {[]string{plain, sealed}, "ALTER TABLE sealed_records INHERIT records"},
		"a grandchild":    {[]string{plain, sealed, "CREATE TABLE middle () INHERITS (records)"}, "ALTER TABLE sealed_records INHERIT middle"},
		"a child of both": {[]string{plain, sealed}, "CREATE TABLE mixed () INHERITS (records, sealed_records)"},
		"a partition":     {[]string{partitioned, sealed}, "ALTER TABLE records ATTACH PARTITION sealed_records FOR VALUES FROM (0) TO (9)"},
	} {
		t.Run(name, func(t *testing.T) {
			w := unmigrated(t, testdb.Postgres(t), c.before,
				policy.Protect(&Record{}).Rules(policy.Allow(policy.Update).To(policy.Authenticated)),
				policy.Protect(&SealedRecord{}).Rules(policy.Allow(policy.Update).To(policy.User("judge"))))
			w.Must(w.Guard.Migrate(t.Context()))
			w.Must(w.System.Create(&SealedRecord{ID: 1, Name: "sealed"}).Error)
			w.Sees(w.As("judge").Model(&SealedRecord{}), "name", "sealed")

			w.Must(w.System.Exec(c.join).Error)
			w.Unchanged(policy.ErrInvalid, func() error { return w.As("bob").Model(&Record{ID: 1}).Update("name", "defaced").Error })
			refused(t, w.As("bob").Find(&[]Record{}).Error, policy.ErrInvalid, "shares rows", "protect only the parent")
			refused(t, w.Guard.Migrate(t.Context()), policy.ErrInvalid, "shares rows")
		})
	}
}

// From version 18 a foreign key can be switched off, and then no longer deletes a row's grants with it.
func TestAForeignKeyThatIsNotEnforcedTiesNoGrants(t *testing.T) {
	w, version := fixture.New(t, testdb.Postgres(t), fixture.Options{}), 0
	if w.Must(w.DB.Raw("SELECT current_setting('server_version_num')::int").Scan(&version).Error); version < 180000 {
		t.Skip("this server always enforces foreign keys")
	}
	w.Must(w.As("alice").Create(&fixture.Project{ID: 1}).Error)
	for _, statement := range []string{
		"ALTER TABLE rowguard_grants_projects ALTER CONSTRAINT rowguard_row NOT ENFORCED", "DELETE FROM projects", "INSERT INTO projects (id, name) VALUES (1, 'new')",
	} {
		w.Must(w.System.Exec(statement).Error)
	}
	refused(t, w.As("alice").Find(&[]fixture.Project{}).Error, policy.ErrInvalid, "no longer tied")
	refused(t, w.Guard.Migrate(t.Context()), policy.ErrInvalid, "DELETE FROM")
	w.Must(w.System.Exec("DELETE FROM rowguard_grants_projects").Error)
	w.Must(w.Guard.Migrate(t.Context()))
	w.Sees(w.As("alice").Model(&fixture.Project{}), "name")
}

// Today's Essay has more than its table had when the data migration was written.
type (
	Essay struct {
		ID           int64
		Author       string
		Pages        int
		CollectionID *int64
		DeletedAt    gorm.DeletedAt
	}
	Collection struct {
		ID     int64
		Essays []Essay
	}
)

func TestAnOldDataMigrationCanGrant(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		old := unmigrated(t, d, []string{"CREATE TABLE essays (id bigint PRIMARY KEY, author text)", "INSERT INTO essays VALUES (1, 'alice'), (2, 'bob')"},
			policy.Protect(&Essay{}).InstanceLevel())
		script, err := old.Guard.SchemaSQL(t.Context())
		old.Must(err)

		w := unmigrated(t, d, []string{script}, policy.Protect(&Collection{}).InstanceLevel().Propagate("Essays"),
			policy.Protect(&Essay{}).InstanceLevel().Rules(policy.Allow(policy.Read).To(policy.User("auditor")).When(policy.Gt("Pages", 1))))
		_, err = acl.BackfillOwners(w.System, &Essay{}, "author", acl.BackfillOptions{})
		w.Must(errors.Join(err,
			acl.AddMember(w.System, policy.Group("staff"), policy.User("carol")),
			acl.AddPermission(w.System, &Essay{ID: 1}, policy.Group("staff"), policy.Read)))

		// Nothing is decided for a subject until the tables match the policy.
		w.Unchanged(policy.ErrInvalid, func() error { return w.As("alice").Find(&[]Essay{}).Error })
		w.Unchanged(policy.ErrInvalid, func() error { return acl.AddPermission(w.As("alice"), &Essay{ID: 1}, policy.User("eve"), policy.Read) })
		if _, err := acl.Explain(w.System, policy.Subject{ID: "alice"}, policy.Read, &Essay{ID: 1}); !errors.Is(err, policy.ErrInvalid) {
			t.Errorf("Explain gives %v", err)
		}
		if err := acl.AddPermission(w.System, &Collection{ID: 1}, policy.User("eve"), policy.Read); !strings.Contains(err.Error(), "run the migration") {
			t.Errorf("a grant on a table that is not there yet gives %v", err)
		}

		for _, column := range []string{"pages bigint", "collection_id bigint", "deleted_at timestamp"} {
			w.Must(w.System.Exec("ALTER TABLE essays ADD COLUMN " + column).Error)
		}
		w.Must(w.System.Exec("CREATE TABLE collections (id bigint PRIMARY KEY)").Error)
		w.Must(w.Guard.Migrate(t.Context()))
		w.Sees(w.As("carol").Model(&Essay{}), "author", "alice")
		w.Sees(w.As("bob").Model(&Essay{}), "author", "bob")
	})
}
