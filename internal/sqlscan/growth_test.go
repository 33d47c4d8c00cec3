package sqlscan

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
)

// shape is a family of statements whose length is proportional to n.
type shape struct {
	name string
	sql  func(n int) string
}

func shapes() []shape {
	repeat := func(n int, part string) string {
		var out strings.Builder
		for i := range n {
			out.WriteString(strings.ReplaceAll(part, "#", fmt.Sprintf("%06d", i)))
		}
		return out.String()
	}
	open, closed := strings.Repeat("(", MaxDepth-1), strings.Repeat(")", MaxDepth-1)
	return []shape{
		{"in", func(n int) string { return "SELECT * FROM t WHERE id IN (0" + repeat(n, ",$1#") + ")" }},
		{"values", func(n int) string { return "INSERT INTO t (a,b,c) VALUES (1,2,3)" + repeat(n, ",($1#,'x',NULL)") }},
		{"shared where", func(n int) string {
			return "SELECT * FROM t" + repeat(n, ", t a#") + " WHERE true" + repeat(n, " AND a#.x = 1 AND y = 2")
		}},
		{"right joins", func(n int) string { return "SELECT * FROM t" + repeat(n, " RIGHT JOIN t a# ON x") }},
		{"ctes", func(n int) string { return "WITH c AS (TABLE t)" + repeat(n, ", c# AS (TABLE c)") + " TABLE c" }},
		{"unions", func(n int) string { return "TABLE t" + repeat(n, " UNION SELECT * FROM t WHERE x = #") }},
		{"brackets", func(n int) string { return "SELECT * FROM t WHERE x" + repeat(n/50, " AND "+open+"x = #"+closed) }},
		{"operators", func(n int) string { return "SELECT * FROM t WHERE x = abs(0)" + repeat(n, " + abs(#) || '#'") }},
		{"alternatives", func(n int) string { return "SELECT * FROM t WHERE x" + repeat(n, " OR x LIKE '#' OR x = abs(#)") }},
		{"script", func(n int) string { return repeat(n, "CREATE VIEW v# AS SELECT x y z FROM;") }},
	}
}

func TestMemoryGrowsLinearly(t *testing.T) {
	perByte := func(sql string) float64 {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		mustParse(t, Postgres, sql)
		runtime.ReadMemStats(&after)
		return float64(after.TotalAlloc-before.TotalAlloc) / float64(len(sql))
	}
	for _, s := range shapes() {
		if small, large := perByte(s.sql(500)), perByte(s.sql(10_000)); large > 4*small {
			t.Errorf("%s: %.0f bytes for each byte of SQL grew to %.0f", s.name, small, large)
		}
	}
}

// BenchmarkParse shows linear time as a steady MB/s across the sizes of each shape.
func BenchmarkParse(b *testing.B) {
	for _, s := range shapes() {
		for _, n := range []int{1_000, 10_000, 100_000} {
			b.Run(fmt.Sprintf("%s/%d", s.name, n), func(b *testing.B) {
				sql := s.sql(n)
				b.SetBytes(int64(len(sql)))
				for b.Loop() {
					if _, err := Parse(Postgres, sql); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}
