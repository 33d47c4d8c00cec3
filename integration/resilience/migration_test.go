package resilience_test

import (
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// The memos table in two releases of an application.
type (
	oldMemo struct {
		ID       int32
		Title    string `gorm:"size:20"`
		Obsolete string
	}
	newMemo struct {
		ID    int32
		Title string `gorm:"size:200;not null;default:untitled"`
		Pages int    `gorm:"check:pages >= 0;default:1"`
	}
)

func (oldMemo) TableName() string { return "memos" }
func (newMemo) TableName() string { return "memos" }

func eachWithForeignKeys(t *testing.T, test func(t *testing.T, d testdb.Database)) {
	t.Helper()
	testdb.Each(t, test)
	t.Run("sqlite with foreign keys", func(t *testing.T) { test(t, with(testdb.SQLite(t), "_pragma=foreign_keys(1)")) })
}

var memoGrants = []string{"1 user:alice owner", "1 user:bob read", "2 user:alice owner"}

// oldRelease has two memos of alice's, of which bob may read the first.
func oldRelease(t *testing.T, d testdb.Database) *fixture.World {
	t.Helper()
	w := fixture.New(t, d, only(&oldMemo{}))
	w.Must(w.As("alice").Create([]oldMemo{{Title: "shared"}, {Title: "private"}}).Error)
	w.Must(acl.AddPermission(w.As("alice"), &oldMemo{ID: 1}, bob, policy.Read))
	return w
}

// keptGrants checks that the grants of oldRelease are there, count, and still go with their rows.
func keptGrants(w *fixture.World, table string) {
	w.T.Helper()
	hasGrants(w, table, memoGrants...)
	w.Sees(w.As("bob").Table(table), "title", "shared")
	w.Sees(w.As("alice").Table(table), "title", "shared", "private")
	byHand(w, "DELETE FROM "+table+" WHERE id = 1")
	hasGrants(w, table, "2 user:alice owner")
}

func TestColumnMigrationsKeepEveryGrant(t *testing.T) {
	migrations := map[string]func(gorm.Migrator) error{
		"AutoMigrate":  func(m gorm.Migrator) error { return m.AutoMigrate(&newMemo{}) },
		"AddColumn":    func(m gorm.Migrator) error { return m.AddColumn(&newMemo{}, "Pages") },
		"AlterColumn":  func(m gorm.Migrator) error { return m.AlterColumn(&newMemo{}, "Title") },
		"DropColumn":   func(m gorm.Migrator) error { return m.DropColumn(&oldMemo{}, "Obsolete") },
		"RenameColumn": func(m gorm.Migrator) error { return m.RenameColumn(&oldMemo{}, "Obsolete", "legacy") },
	}
	for name, migrate := range migrations {
		t.Run(name+" with the guard", func(t *testing.T) {
			eachWithForeignKeys(t, func(t *testing.T, d testdb.Database) {
				oldRelease(t, d)
				w := start(t, d, owned(&newMemo{}))
				w.Must(migrate(w.System.Migrator()))
				keptGrants(w, "memos")
			})
		})
		t.Run(name+" before the guard", func(t *testing.T) {
			eachWithForeignKeys(t, func(t *testing.T, d testdb.Database) {
				oldRelease(t, d)
				db := d.Open(t, nil)
				if err := migrate(db.Migrator()); err != nil {
					t.Fatal(err)
				}
				w := install(t, d, db, owned(&newMemo{}))
				w.Must(w.Guard.Migrate(t.Context()))
				keptGrants(w, "memos")
			})
		})
	}
}

// rebuild is the procedure that SQLite's manual gives for altering a table.
var rebuild = []string{
	"CREATE TABLE new_memos (id integer PRIMARY KEY, title text NOT NULL, obsolete text)",
	"INSERT INTO new_memos SELECT id, title, obsolete FROM memos",
	"DROP TABLE memos",
	"ALTER TABLE new_memos RENAME TO memos",
}

func TestTableRebuiltByHandIsRefusedUntilMigrate(t *testing.T) {
	d := testdb.SQLite(t)
	byHand(oldRelease(t, d), rebuild...)
	w := start(t, d, owned(&oldMemo{}))
	refused(t, w.As("alice").Find(&[]oldMemo{}).Error, policy.ErrInvalid, "guard.Migrate")
	w.Must(w.Guard.Migrate(t.Context()))
	keptGrants(w, "memos")
}

func TestRowsLeftOutOfARebuildLoseTheirGrants(t *testing.T) {
	w := oldRelease(t, testdb.SQLite(t))
	byHand(w, rebuild[0], rebuild[1]+" WHERE id = 2", rebuild[2], rebuild[3])
	w.Must(w.Guard.Migrate(t.Context()))
	hasGrants(w, "memos", "2 user:alice owner")
}

func recreate(t *testing.T, db *gorm.DB) {
	t.Helper()
	if err := db.Migrator().DropTable(&oldMemo{}); err != nil {
		t.Fatal(err)
	}
	if err := db.AutoMigrate(&oldMemo{}); err != nil {
		t.Fatal(err)
	}
}

func inheritedNothing(w *fixture.World) {
	w.T.Helper()
	w.Must(w.As("carol").Create(&oldMemo{ID: 2, Title: "carol's"}).Error)
	hasGrants(w, "memos", "2 user:carol owner")
	w.Sees(w.As("alice").Model(&oldMemo{}), "title")
	w.Sees(w.As("bob").Model(&oldMemo{}), "title")
	w.Sees(w.As("carol").Model(&oldMemo{}), "title", "carol's")
}

func TestRecreatedTableInheritsNoGrants(t *testing.T) {
	const seed = "INSERT INTO memos (id, title) VALUES (1, 'seeded')"
	t.Run("with the guard", func(t *testing.T) {
		eachWithForeignKeys(t, func(t *testing.T, d testdb.Database) {
			w := oldRelease(t, d)
			recreate(t, w.System)
			byHand(w, seed)
			inheritedNothing(w)
		})
	})
	t.Run("before the guard", func(t *testing.T) {
		eachWithForeignKeys(t, func(t *testing.T, d testdb.Database) {
			oldRelease(t, d)
			recreate(t, d.Open(t, nil))
			w := start(t, d, owned(&oldMemo{}))
			refused(t, w.As("bob").Find(&[]oldMemo{}).Error, policy.ErrInvalid, "guard.Migrate")
			w.Must(w.Guard.Migrate(t.Context()))
			byHand(w, seed)
			inheritedNothing(w)
		})
	})
	t.Run("and filled before the guard", func(t *testing.T) {
		eachWithForeignKeys(t, func(t *testing.T, d testdb.Database) {
			old := oldRelease(t, d)
			recreate(t, d.Open(t, nil))
			byHand(old, seed)
			w := start(t, d, owned(&oldMemo{}))
			refused(t, w.Guard.Migrate(t.Context()), policy.ErrInvalid, "DELETE FROM", "rowguard_grants_memos")
			refused(t, w.As("bob").Find(&[]oldMemo{}).Error, policy.ErrInvalid)
			byHand(w, "DELETE FROM rowguard_grants_memos")
			w.Must(w.Guard.Migrate(t.Context()))
			inheritedNothing(w)
		})
	})
}

func TestRunningGuardStopsWhenMigrateFindsItsTableReplaced(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w := oldRelease(t, d)
		recreate(t, d.Open(t, nil))
		byHand(w, "INSERT INTO memos (id, title) VALUES (1, 'seeded')")
		refused(t, w.Guard.Migrate(t.Context()), policy.ErrInvalid)
		refused(t, w.As("bob").Find(&[]oldMemo{}).Error, policy.ErrInvalid, "guard.Migrate")
	})
}

func schemaSQL(w *fixture.World) string {
	w.T.Helper()
	script, err := w.Guard.SchemaSQL(w.T.Context())
	w.Must(err)
	return script
}

func TestSchemaSQLTiesGrantsToACopyOfTheirTable(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		old := oldRelease(t, d)
		old.Must(old.As("alice").Create(&oldMemo{Title: "not copied"}).Error)
		byHand(old, "ALTER TABLE memos RENAME TO archive",
			"CREATE TABLE memos (id integer NOT NULL UNIQUE, title text, obsolete text)",
			"INSERT INTO memos SELECT id, title, obsolete FROM archive WHERE id < 3")
		w := start(t, d, owned(&oldMemo{}))
		refused(t, w.Guard.Migrate(t.Context()), policy.ErrInvalid, "SchemaSQL")
		byHand(w, schemaSQL(w))
		w.Must(w.Guard.Migrate(t.Context()))
		byHand(w, "DELETE FROM archive")
		keptGrants(w, "memos")
	})
}

type Paper struct {
	ID    int32
	Title string
}

func TestRenamedTableKeepsGrantsAndRulesThatAreRenamedWithIt(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		old := oldRelease(t, d)
		storeRule(old, old.System, &oldMemo{}, policy.Allow(policy.Read).To(policy.User("carol")).Named("carol"))
		byHand(old, "ALTER TABLE memos RENAME TO papers",
			"ALTER TABLE rowguard_grants_memos RENAME TO rowguard_grants_papers",
			"UPDATE rowguard_rules SET entity = 'papers' WHERE entity = 'memos'")
		w := start(t, d, owned(&Paper{}))
		w.Must(w.Guard.Migrate(t.Context()))
		w.Sees(w.As("carol").Model(&Paper{}), "title", "shared", "private")
		keptGrants(w, "papers")
	})
}

func TestMigrateWidensGrantKeysWithTheirTable(t *testing.T) {
	d := testdb.Postgres(t)
	byHand(oldRelease(t, d), "ALTER TABLE memos ALTER COLUMN id TYPE bigint")
	w := start(t, d, owned(&Memo{}))
	w.Must(w.Guard.Migrate(t.Context()))
	large := &Memo{ID: 1 << 40}
	w.Must(w.As("alice").Create(large).Error)
	w.Must(w.As("alice").Delete(large).Error)
	keptGrants(w, "memos")
}

type codedMemo struct {
	Shelf string `gorm:"primaryKey"`
	Code  string `gorm:"primaryKey"`
}

func (codedMemo) TableName() string { return "memos" }

func TestTableWithAnotherKeyNeedsAnotherGrantTable(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		old, db := oldRelease(t, d), d.Open(t, nil)
		old.Must(db.Migrator().DropTable("memos"))
		old.Must(db.AutoMigrate(&codedMemo{}))
		w := install(t, d, db, owned(&codedMemo{}))
		refused(t, w.Guard.Migrate(t.Context()), policy.ErrInvalid, "primary key has changed")
		byHand(w, "DROP TABLE rowguard_grants_memos")
		w.Must(w.Guard.Migrate(t.Context()))
		w.Must(w.As("bob").Create(&codedMemo{"a", "b"}).Error)
		hasGrants(w, "memos", "a user:bob owner")
	})
}

func TestEmptyingATableTakesItsGrants(t *testing.T) {
	eachWithForeignKeys(t, func(t *testing.T, d testdb.Database) {
		w := oldRelease(t, d)
		byHand(w, map[string]string{"postgres": "TRUNCATE memos CASCADE", "sqlite": "DELETE FROM memos"}[d.Name])
		inheritedNothing(w)
	})
}

func TestMigrateRestoresAMissingSharedTable(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w := oldRelease(t, d)
		byHand(w, "DROP TABLE rowguard_members")
		w.Must(w.Guard.Migrate(t.Context()))
		keptGrants(w, "memos")
	})
}

func TestMigrateWithNothingToDoWaitsForNoTable(t *testing.T) {
	w := oldRelease(t, testdb.Postgres(t))
	tx := w.System.Begin()
	defer tx.Rollback()
	w.Must(tx.Exec("LOCK TABLE memos, rowguard_grants_memos, rowguard_members, rowguard_rules, rowguard_audit").Error)
	w.Must(start(t, with(w.Database, "lock_timeout=10000"), owned(&oldMemo{})).Guard.Migrate(t.Context()))
}

func TestSchemaSQLStandsInForMigrate(t *testing.T) {
	for _, when := range []string{"before", "after"} {
		t.Run("written "+when+" the tables exist", func(t *testing.T) {
			eachWithForeignKeys(t, func(t *testing.T, d testdb.Database) {
				tool := start(t, d, fixture.Policy()...)
				script := schemaSQL(tool)
				tool.Must(d.Open(t, nil).AutoMigrate(fixture.Models()...))
				if when == "after" {
					script = schemaSQL(tool)
				}
				refused(t, tool.As("alice").Find(&[]fixture.Project{}).Error, policy.ErrInvalid, "guard.Migrate")
				byHand(tool, script)

				w := start(t, d, fixture.Policy()...)
				project := &fixture.Project{Name: "apollo", Documents: []fixture.Document{{Title: "plan"}}}
				for _, row := range []any{project, &fixture.Course{Code: "go"}, &fixture.Seat{Hall: "a", Number: 1}} {
					w.Must(w.As("alice", "teacher").Create(row).Error)
					w.Must(acl.AddPermission(w.As("alice"), row, bob, policy.Read))
				}
				w.Unchanged(nil, func() error { byHand(w, script); return w.Guard.Migrate(t.Context()) })
				tool.Sees(tool.As("bob").Model(&fixture.Document{}), "title", "plan")
				tool.Sees(tool.As("carol").Model(&fixture.Document{}), "title")
				byHand(w, "DELETE FROM seats", "DELETE FROM courses")
				hasGrants(w, "seats")
				hasGrants(w, "courses")
			})
		})
	}
}

func TestNewerFormatIsRefused(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		running := oldRelease(t, d)
		byHand(running, "UPDATE rowguard_meta SET format = 3")
		for _, w := range []*fixture.World{running, start(t, d, owned(&oldMemo{}))} {
			w.Unchanged(policy.ErrInvalid, func() error { return w.As("alice").Create(&oldMemo{}).Error })
			w.Unchanged(policy.ErrInvalid, func() error { return acl.AddPermission(w.System, &oldMemo{ID: 2}, bob, policy.Read) })
			refused(t, w.As("alice").Find(&[]oldMemo{}).Error, policy.ErrInvalid, "format 3", "upgrade")
			w.Unchanged(policy.ErrInvalid, func() error { return w.Guard.Migrate(t.Context()) })
		}
		byHand(running, "UPDATE rowguard_meta SET format = 1")
		keptGrants(running, "memos")
	})
}
