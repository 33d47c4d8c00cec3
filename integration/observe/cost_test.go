package observe_test

import (
	"testing"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// BenchmarkObservedRead reports how many times as long a read takes in observe mode as on a handle
// without a guard. The variants take turns, and each read has a new context, as in a request of its own.
func BenchmarkObservedRead(b *testing.B) {
	for _, open := range []func(testing.TB) testdb.Database{testdb.SQLite, testdb.Postgres} {
		d := open(b)
		w, plain := fill(b, d, fixture.Options{}), d.Open(b, nil)
		for id := int64(100); id < 1100; id++ {
			w.Must(w.System.Create(&Book{ID: id, Title: "more", AuthorID: 1}).Error)
			w.Must(acl.AddPermission(w.System, &Book{ID: id}, policy.User("bob"), policy.Read))
		}
		w.Must(w.System.Exec("ANALYZE").Error)
		for name, read := range map[string]func(db *gorm.DB) *gorm.DB{
			"key":  func(db *gorm.DB) *gorm.DB { return db.First(&Book{}, 500) },
			"page": func(db *gorm.DB) *gorm.DB { return db.Order("id DESC").Limit(50).Find(&[]Book{}) },
		} {
			b.Run(d.Name+"/"+name, func(b *testing.B) {
				var unguarded, all, some time.Duration
				measure := func(total *time.Duration, db *gorm.DB, rate float64) {
					w.Must(w.Guard.SampleReads(rate))
					start := time.Now()
					w.Must(read(as(db, "bob")).Error)
					*total += time.Since(start)
				}
				for b.Loop() {
					measure(&unguarded, plain, 0)
					measure(&all, w.DB, 1)
					measure(&some, w.DB, 0.05)
				}
				b.ReportMetric(float64(all)/float64(unguarded), "x-rate-1")
				b.ReportMetric(float64(some)/float64(unguarded), "x-rate-0.05")
			})
		}
	}
}
