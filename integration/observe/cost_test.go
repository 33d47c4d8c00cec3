package observe_test

import (
	"log/slog"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// BenchmarkObservedRead reports how many times as long a read takes in observe mode as on a handle
// without a guard, by medians. Its ns/op is the unguarded read's. The variants take turns in a
// shuffled order, and each read has a new context, as in a request of its own.
func BenchmarkObservedRead(b *testing.B) {
	for _, open := range []func(testing.TB) testdb.Database{testdb.SQLite, testdb.Postgres} {
		d := open(b)
		w, plain, enforced := fill(b, d, fixture.Options{}), d.Open(b, nil), d.Open(b, nil)
		for _, db := range []*gorm.DB{plain, enforced} { // a connection that is used more often answers sooner
			db.ConnPool, db.Statement.ConnPool = w.DB.ConnPool, w.DB.ConnPool
		}
		w.Must(enforced.Use(gormplugin.NewWithConfig(gormplugin.Config{Logger: slog.New(slog.DiscardHandler)}, entities()...)))
		for id := int64(100); id < 1100; id++ {
			w.Must(w.System.Create(&Book{ID: id, Title: "more", AuthorID: 1}).Error)
			w.Must(acl.AddPermission(w.System, &Book{ID: id}, policy.User("bob"), policy.Read))
		}
		w.Must(w.System.Exec("ANALYZE").Error)
		for _, c := range []struct {
			name string
			read func(db *gorm.DB) *gorm.DB
		}{
			{"key", func(db *gorm.DB) *gorm.DB { return db.First(&Book{}, 500) }},
			{"page", func(db *gorm.DB) *gorm.DB { return db.Order("id DESC").Limit(50).Find(&[]Book{}) }},
			{"count", func(db *gorm.DB) *gorm.DB { return db.Model(&Book{}).Count(new(int64)) }}, // the only one that is a finding
		} {
			b.Run(d.Name+"/"+c.name, func(b *testing.B) {
				sides := []struct {
					db    *gorm.DB
					rate  float64
					times []time.Duration
				}{{db: plain}, {db: w.DB}, {db: w.DB, rate: 1}, {db: enforced}}
				turns := rand.New(rand.NewPCG(1, 2))
				for b.Loop() {
					for _, i := range turns.Perm(len(sides)) {
						w.Must(w.Guard.SampleReads(sides[i].rate))
						start := time.Now()
						w.Must(c.read(as(sides[i].db, "bob")).Error)
						sides[i].times = append(sides[i].times, time.Since(start))
					}
				}
				median := func(side int) float64 {
					slices.Sort(sides[side].times)
					return float64(sides[side].times[b.N/2])
				}
				b.ReportMetric(median(0), "ns/op")
				b.ReportMetric(median(1)/median(0), "x-not-sampled")
				b.ReportMetric(median(2)/median(0), "x-sampled")
				b.ReportMetric(median(3)/median(0), "x-enforced")
			})
		}
	}
}
