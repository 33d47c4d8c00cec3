package compile_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/rowguard/rowguard/gormplugin"
	f "github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// entry is stored in the order of ID, and not in that of Rank.
type entry struct {
	ID    int64
	Rank  int64 `gorm:"index"`
	Title string
}

const entries = 60000

// library gives alice every sixtieth entry: enough that reading in the order of storage fills a page sooner than her grants do.
func library(t *testing.T) *f.World {
	w := f.New(t, testdb.Postgres(t), f.Options{Models: []any{&entry{}}, Policy: []*policy.Entity{policy.Protect(&entry{}).InstanceLevel()}})
	for _, statement := range []string{
		fmt.Sprintf("INSERT INTO entries SELECT n, n * 7919 %% %d, 'title ' || n || repeat('.', 200) FROM generate_series(1, %[1]d) n", entries),
		"INSERT INTO rowguard_grants_entries (key1, principal, permission, granted_by, granted_at) SELECT id, 'user:alice', 'read', '', 0 FROM entries WHERE id % 60 = 0",
		"ANALYZE entries",
	} {
		w.Must(w.System.Exec(statement).Error)
	}
	return w
}

// recorder keeps the statements that were sent.
type recorder struct {
	logger.Interface
	sent []string
}

func (r *recorder) Trace(_ context.Context, _ time.Time, statement func() (string, int64), _ error) {
	text, _ := statement()
	r.sent = append(r.sent, text)
}

func (r *recorder) asked() bool {
	return slices.ContainsFunc(r.sent, func(s string) bool { return strings.HasPrefix(s, "EXPLAIN") })
}

func TestAPageStartsFromGrantsWhereAScanWouldBeLong(t *testing.T) {
	w := library(t)
	for name, c := range map[string]struct {
		join, order, where string
		arg                any
		fromGrants, asks   bool
	}{
		"stored order":             {order: "id"},
		"scattered order":          {order: "rank", fromGrants: true},
		"a filter that most meet":  {order: "id", where: "title LIKE ?", arg: "title%", asks: true},
		"a search that few meet":   {order: "id", where: "title LIKE ?", arg: "%e 6000.%", asks: true, fromGrants: true},
		"a short range of the key": {order: "id", where: "id > ?", arg: entries - 200, asks: true},
		"a search in a joined table": {
			join: "JOIN entries b ON b.id = entries.id", order: "entries.id", where: "b.title LIKE ?", arg: "%e 6000.%", asks: true, fromGrants: true,
		},
		"a join without conditions": {join: "LEFT JOIN entries b ON b.id = entries.id", order: "entries.id"},
		// The planner is not shown a condition that could fail on a value from its statistics.
		"a cast": {order: "id", where: "rank::int >= ?", arg: 0, fromGrants: true},
	} {
		page := func(db *gorm.DB) (ids []int64) {
			if c.where != "" {
				db = db.Where(c.where, c.arg)
			}
			if c.join != "" {
				db = db.Joins(c.join)
			}
			w.Must(db.Model(&entry{}).Order(c.order).Limit(50).Pluck("entries.id", &ids).Error)
			return ids
		}
		log := &recorder{Interface: logger.Discard}
		got, want := page(w.As("alice").Session(&gorm.Session{Logger: log})), page(w.System.Where("entries.id % 60 = 0"))
		if len(want) == 0 || !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", name, got, want)
		}
		asks := log.asked()
		if fromGrants := strings.Contains(log.sent[len(log.sent)-1], `"entries"."id" = ANY(ARRAY(`); fromGrants != c.fromGrants || asks != c.asks {
			t.Errorf("%s: starts from grants: %t, asks the planner: %t; want %t and %t", name, fromGrants, asks, c.fromGrants, c.asks)
		}
	}
}

func TestThePlannerCanBeAskedInEveryQueryMode(t *testing.T) {
	w := library(t)
	for _, mode := range []string{"cache_describe", "exec", "simple_protocol"} {
		database := w.Database
		database.DSN += "&default_query_exec_mode=" + mode
		log := &recorder{Interface: logger.Discard}
		db := database.Open(t, &gorm.Config{Logger: log})
		w.Must(db.Use(gormplugin.New(policy.Protect(&entry{}).InstanceLevel())))
		w.Must(db.WithContext(f.Context("alice")).Transaction(func(tx *gorm.DB) error {
			w.Sees(tx.Model(&entry{}).Where("title LIKE ? AND rank >= ?", "%e 6000.%", 0).Order("id").Limit(50), "id", "6000")
			return nil
		}))
		if !log.asked() {
			t.Errorf("%s: the planner was not asked", mode)
		}
	}
}

func TestOneContextsRulesHoldForEachPermissionAliasAndShape(t *testing.T) {
	regions := make([]string, 40) // enough for a list that is hashed
	for i := range regions {
		regions[i] = fmt.Sprint("r", i)
	}
	o := f.Options{Policy: []*policy.Entity{policy.Protect(&f.Document{}).Rules(
		policy.Allow(policy.Read).To(policy.Authenticated).When(policy.In("Region", regions)),
		policy.Allow(policy.Update).To(policy.Authenticated).When(policy.In("Region", regions[5:]), policy.Eq("Title", policy.CurrentUser)),
	)}}
	f.EachWith(t, o, func(t *testing.T, w *f.World) {
		w.Must(w.System.Create(&[]f.Document{{ID: 1, Region: "r0", Title: "alice"}, {ID: 2, Region: "r39", Title: "alice"}, {ID: 3, Region: "r40", Title: "alice"}}).Error)
		w.Must(w.System.Exec("WITH RECURSIVE s(n) AS (SELECT 4 UNION ALL SELECT n + 1 FROM s WHERE n < 3000) INSERT INTO documents (id) SELECT n FROM s").Error)
		alice, bob := w.As("alice"), w.As("bob")
		for range 2 {
			w.Sees(alice.Model(&f.Document{}), "id", "1", "2")
			w.Sees(alice.Model(&f.Document{}).Where("id IN ?", []int{2, 3, 4}), "id", "2")
			w.Sees(alice.Table("documents a").Joins("JOIN documents b ON b.id = a.id + 1"), "b.id", "2")
			w.Denied(func() error { return alice.Model(&f.Document{ID: 1}).Update("pages", 7).Error })
			w.Denied(func() error { return bob.Model(&f.Document{ID: 2}).Update("pages", 7).Error })
			w.Must(alice.Model(&f.Document{ID: 2}).Update("pages", 9).Error)
			w.Sees(alice.Model(&f.Document{}).Where("pages = 9"), "id", "2")
		}
	})
}
