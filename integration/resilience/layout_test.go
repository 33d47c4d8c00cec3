package resilience_test

import (
	"fmt"
	"strings"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"
	"gorm.io/gorm/schema"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// guardsMemos takes memos through inserting, sharing, upserting and deleting. It leaves alice with "a" and "b".
func guardsMemos(w *fixture.World) {
	w.T.Helper()
	upsert := clause.OnConflict{UpdateAll: true}
	w.Must(w.As("alice").Create([]Memo{{1, "a"}, {2, "old"}, {3, "c"}}).Error)
	w.Must(acl.AddPermission(w.As("alice"), &Memo{ID: 3}, bob, policy.Read))
	w.Sees(w.As("bob").Model(&Memo{}), "title", "c")
	refused(w.T, w.As("bob").Delete(&Memo{ID: 3}).Error, policy.ErrForbidden)
	refused(w.T, w.As("bob").Clauses(upsert).Create([]Memo{{4, "d"}, {1, "taken"}}).Error, policy.ErrForbidden)
	w.Must(w.As("alice").Clauses(upsert).Create([]Memo{{2, "b"}, {4, "d"}}).Error)
	w.Must(w.As("alice").Where("id > 2").Delete(&Memo{}).Error)
	w.Must(w.System.Create(&Memo{3, "reused"}).Error)
	w.Sees(w.As("bob").Model(&Memo{}), "title")
	w.Sees(w.As("alice").Model(&Memo{}), "title", "a", "b")
}

func hashPartitions(table string) (ddl []string) {
	for i := range 4 {
		ddl = append(ddl, fmt.Sprintf("CREATE TABLE %s_%d PARTITION OF %[1]s FOR VALUES WITH (MODULUS 4, REMAINDER %[2]d)", table, i))
	}
	return ddl
}

func partitioned(t *testing.T, by string, partitions ...string) *fixture.World {
	t.Helper()
	w := start(t, testdb.Postgres(t), owned(&Memo{}))
	byHand(w, "CREATE TABLE memos (id bigint PRIMARY KEY, title text) PARTITION BY "+by+" (id)")
	byHand(w, partitions...)
	return w
}

func TestHashPartitionedTableIsGuarded(t *testing.T) {
	w := partitioned(t, "HASH", hashPartitions("memos")...)
	w.Must(w.Guard.Migrate(t.Context()))
	guardsMemos(w)
	for _, w := range []*fixture.World{w, start(t, w.Database, owned(&Memo{}))} {
		for i := range 4 {
			partition := fmt.Sprint("memos_", i)
			refused(t, w.As("bob").Table(partition).Find(&[]Memo{}).Error, policy.ErrUnsupportedSQL, "query memos")
			refused(t, w.DB.Raw("SELECT * FROM "+partition).Scan(&[]Memo{}).Error, policy.ErrUnsupportedSQL)
			w.Unchanged(policy.ErrUnsupportedSQL, func() error { return w.As("bob").Table(partition).Where("id > 0").Delete(&Memo{}).Error })
		}
	}
	for i := range 4 {
		w.Must(w.System.Exec(fmt.Sprint("DELETE FROM memos_", i)).Error)
	}
	hasGrants(w, "memos")
}

func TestGrantsCanBePartitionedWithTheirRows(t *testing.T) {
	w := partitioned(t, "HASH", hashPartitions("memos")...)
	byHand(w, strings.Replace(schemaSQL(w), "INCLUDE (expires_at))", "INCLUDE (expires_at)) PARTITION BY HASH (key1)", 1))
	byHand(w, hashPartitions("rowguard_grants_memos")...)
	w.Must(w.Guard.Migrate(t.Context()))
	guardsMemos(w)
	hasGrants(w, "memos", "1 user:alice owner", "2 user:alice owner")
}

func TestPartitionAddedLaterIsRefusedToo(t *testing.T) {
	const add = "CREATE TABLE later PARTITION OF memos FOR VALUES FROM (10) TO (20)"
	for name, migrate := range map[string]func(w *fixture.World){
		"through the guard":     func(w *fixture.World) { w.Must(w.System.Exec(add).Error) },
		"by hand, then Migrate": func(w *fixture.World) { byHand(w, add); w.Must(w.Guard.Migrate(t.Context())) },
	} {
		t.Run(name, func(t *testing.T) {
			w := partitioned(t, "RANGE", "CREATE TABLE first PARTITION OF memos FOR VALUES FROM (0) TO (10)")
			w.Must(w.Guard.Migrate(t.Context()))
			migrate(w)
			w.Must(w.System.Create(&Memo{10, "secret"}).Error)
			refused(t, w.As("bob").Table("later").Find(&[]Memo{}).Error, policy.ErrUnsupportedSQL)
			w.Must(w.As("alice").Create(&Memo{11, "mine"}).Error)
			w.Sees(w.As("alice").Model(&Memo{}), "title", "mine")
		})
	}
}

func TestPartitionIsRetiredAfterItsGrants(t *testing.T) {
	w := partitioned(t, "RANGE", "CREATE TABLE first PARTITION OF memos FOR VALUES FROM (0) TO (10)", "CREATE TABLE rest PARTITION OF memos DEFAULT")
	w.Must(w.Guard.Migrate(t.Context()))
	w.Must(w.As("alice").Create([]Memo{{ID: 1}, {ID: 10}}).Error)
	const detach = "ALTER TABLE memos DETACH PARTITION first"
	if err := w.System.Exec(detach).Error; err == nil {
		t.Fatal("the partition left its grants behind")
	}
	byHand(w, "DELETE FROM rowguard_grants_memos WHERE key1 IN (SELECT id FROM first)", detach, "DROP TABLE first")
	w.Must(w.Guard.Migrate(t.Context()))
	hasGrants(w, "memos", "10 user:alice owner")
}

func prefixed(prefix string) *gorm.Config {
	return &gorm.Config{NamingStrategy: schema.NamingStrategy{TablePrefix: prefix}}
}

func TestTableInAnotherSchemaIsGuardedAndItsNamesakeIsNot(t *testing.T) {
	for name, protectedIsAway := range map[string]bool{"protected elsewhere": true, "unprotected elsewhere": false} {
		t.Run(name, func(t *testing.T) {
			away := texts(start(t, testdb.Postgres(t)), "SELECT current_schema()")[0]
			d, o := testdb.Postgres(t), only(&Memo{})
			protected, namesake := texts(start(t, d), "SELECT current_schema()")[0]+".memos", away+".memos"
			if protectedIsAway {
				o.GORM, protected, namesake = prefixed(away+"."), namesake, "memos"
			}
			byHand(start(t, d), "CREATE TABLE "+namesake+" AS SELECT 1 AS id, 'public' AS title")
			w := fixture.New(t, d, o)
			guardsMemos(w)
			w.Sees(w.As("bob").Table(protected), "title")
			w.Sees(w.As("alice").Table(protected), "title", "a", "b")
			refused(t, w.DB.Table(protected).Find(&[]Memo{}).Error, policy.ErrNoSubject)
			w.Must(w.DB.Exec("UPDATE " + namesake + " SET title = 'open'").Error)
			w.Sees(w.DB.Table(namesake), "title", "open")
			w.Sees(w.As("bob").Table(namesake).Where("id IN (SELECT id FROM "+protected+")"), "title")
			w.Sees(w.As("alice").Table(namesake).Where("id IN (SELECT id FROM "+protected+")"), "title", "open")
		})
	}
}

func TestPrefixedTablesAreGuarded(t *testing.T) {
	fixture.EachWith(t, fixture.Options{GORM: prefixed("App_")}, func(t *testing.T, w *fixture.World) {
		changesHold(w, func(user string, titles ...string) { w.Sees(w.As(user).Model(&document{}), "title", titles...) })
		w.Must(workday(t.Context(), w, "carol"))
	})
}

func TestSimilarTableNamesNeverShareGrants(t *testing.T) {
	// With "memos" these make names of 42 bytes, the longest that a grant table repeats, 43 and 63.
	prefixes := []string{strings.Repeat("x", 37), strings.Repeat("x", 38), strings.Repeat("x", 57) + "a", strings.Repeat("x", 57) + "b",
		"a-b ", "a_b_", "a+b ", strings.Repeat("я", 29), strings.Repeat("ю", 29)}
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		var worlds []*fixture.World
		for _, prefix := range prefixes {
			o := only(&Memo{})
			o.GORM = prefixed(prefix)
			w := fixture.New(t, d, o)
			guardsMemos(w)
			worlds = append(worlds, w)
		}
		worlds[0].Must(acl.AddPermission(worlds[0].System, &Memo{ID: 1}, bob, policy.Read))
		for _, w := range worlds[1:] {
			w.Must(w.Guard.Migrate(t.Context()))
			w.Sees(w.As("alice").Model(&Memo{}), "title", "a", "b")
			w.Sees(w.As("bob").Model(&Memo{}), "title")
			w.Must(acl.AddPermission(w.System, &Memo{ID: 1}, bob, policy.Read))
		}
	})
}

func TestTableNameThatPostgresTruncatesIsGuardedUnderBothSpellings(t *testing.T) {
	prefix, o := strings.Repeat("x", 60), only(&Memo{})
	o.GORM = prefixed(prefix)
	w := fixture.New(t, testdb.Postgres(t), o)
	guardsMemos(w)
	for _, name := range []string{"mem", "memos", "memorandum"} {
		w.Sees(w.As("bob").Table(prefix+name), "title")
		w.Sees(w.As("alice").Table(prefix+name), "title", "a", "b")
	}
}
