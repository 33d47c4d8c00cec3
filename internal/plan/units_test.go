package plan_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/testdb"
)

// BenchmarkSteps measures the constants in units.go on PostgreSQL. Each step is the difference between
// two queries over a million rows, so that all else cancels out. Run it with -benchtime 5x.
func BenchmarkSteps(b *testing.B) {
	d := testdb.Postgres(b)
	d.DSN += "&jit=off&max_parallel_workers_per_gather=0"
	db := d.Open(b, &gorm.Config{PrepareStmt: true})
	run := func(query string) float64 {
		began := time.Now()
		if err := db.Exec(query).Error; err != nil {
			b.Fatal(err)
		}
		return float64(time.Since(began).Nanoseconds()) / 1000
	}
	run("CREATE TABLE t AS SELECT n AS id, n * 7919 % 1000000 AS rank, repeat('.', 60) AS filler FROM generate_series(1::bigint, 1000000) n")
	for _, statement := range []string{"CREATE UNIQUE INDEX ON t (id)", "CREATE INDEX ON t (rank)", "VACUUM ANALYZE t"} {
		run(statement)
	}
	const (
		scan   = "SELECT count(filler) FROM t"
		some   = "SELECT count(filler) FROM t WHERE id <= 100000"
		keys   = "ARRAY(SELECT generate_series(1::bigint, 1000000, 10))"
		lookup = "EXISTS (SELECT 1 FROM t u WHERE u.id = t.rank OFFSET 0)"
	)
	pg, _ := dialect.For("postgres")
	hidden, _ := pg.Discounted(sqltext.Raw(lookup)).Fixed()
	for _, step := range []struct {
		name, with, without string
		times               float64
	}{
		{"scan", scan, "SELECT 1", 1e6},
		{"probe", scan + " WHERE (rank IN (SELECT generate_series(1::bigint, 1000))) IS NOT NULL", scan, 1e6},
		{"compare", some + " AND rank <> ALL(ARRAY(SELECT generate_series(-100::bigint, -1)))", some, 1e7},
		{"list", "SELECT count(*) FROM t WHERE id = 1 AND (rank IN (SELECT unnest(" + keys + "))) IS TRUE", "SELECT 1", 1e5},
		{"page", "SELECT count(filler) FROM (SELECT * FROM t ORDER BY rank LIMIT 100000) s", "SELECT count(filler) FROM (SELECT * FROM t ORDER BY id LIMIT 100000) s", 1e5},
		{"seek", "SELECT count(*) FROM t WHERE id = ANY(" + keys + ")", "SELECT cardinality(" + keys + ")", 1e5},
		{"lookup", some + " AND " + lookup, some, 1e5},
		{"hide", some + " AND " + hidden, some + " AND " + lookup, 1e5},
		{"start", "SELECT 1" + strings.Repeat(", ARRAY(SELECT rank FROM t WHERE id = 7)", 100), "SELECT 1", 100},
		{"ask", "EXPLAIN " + some + " AND filler LIKE '%x%'", "", 1},
	} {
		b.Run(step.name, func(b *testing.B) {
			var took []float64
			for b.Loop() {
				if took = append(took, run(step.with)); step.without != "" {
					took[len(took)-1] -= run(step.without)
				}
			}
			slices.Sort(took)
			b.ReportMetric(took[len(took)/2]/step.times, "µs/step")
			b.ReportMetric(0, "ns/op")
		})
	}
}
