package acl_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// Each benchmark here runs at two sizes, one ten times the other, and reports the time for one item.
// Work that grows no faster than its input has about the same figure at both.

func atTwoSizes(b *testing.B, item string, run func(b *testing.B, n int)) {
	for _, n := range []int{2000, 20000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			run(b, n)
			b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*n), "µs/"+item)
		})
	}
}

// Shelf is one more entity: 20,000 rules need ten, since each may have 2,000.
type Shelf[T any] struct {
	ID     int64
	Status string
	Pages  int
}

func (Shelf[T]) TableName() string { return fmt.Sprintf("shelves_%T", *new(T)) }

func BenchmarkImportRules(b *testing.B) {
	shelves := []interface{ TableName() string }{
		&Shelf[int]{}, &Shelf[int8]{}, &Shelf[int16]{}, &Shelf[int32]{}, &Shelf[int64]{},
		&Shelf[uint]{}, &Shelf[uint8]{}, &Shelf[uint16]{}, &Shelf[uint32]{}, &Shelf[uint64]{},
	}
	atTwoSizes(b, "rule", func(b *testing.B, n int) {
		var o fixture.Options
		for _, shelf := range shelves {
			o.Models, o.Policy = append(o.Models, shelf), append(o.Policy, policy.Protect(shelf).InstanceLevel())
		}
		w := fixture.New(b, testdb.Postgres(b), o)
		rules := make([]string, n)
		for i := range rules {
			rules[i] = fmt.Sprintf(`{"entity": %q, "name": "rule %d", "permissions": ["read", "update"], "principals": ["group:%[2]d"], "conditions": [`+
				`{"field": "Status", "op": "eq", "values": ["state %[2]d"]}, {"field": "Pages", "op": "ge", "values": [%[2]d]}]}`, shelves[i%len(shelves)].TableName(), i)
		}
		file := `{"format": 1, "rules": [` + strings.Join(rules, ",\n") + "]}"
		for b.Loop() {
			if done := must(importText(w.System, file, acl.ImportOptions{})); len(done.Changes) != n {
				b.Fatalf("%d changes, want %d", len(done.Changes), n)
			}
			w.Must(w.As("bob").Find(shelves[0]).Error) // the first request afterwards reads the new rules
			b.StopTimer()
			w.Must(w.System.Exec("TRUNCATE rowguard_rules, rowguard_audit").Error)
			b.StartTimer()
		}
	})
}

// sharedWith returns a world in which project 1 is shared with n users.
func sharedWith(b *testing.B, n int) *fixture.World {
	w := fixture.New(b, testdb.Postgres(b), fixture.Options{})
	w.Must(w.System.Create(&fixture.Project{ID: 1}).Error)
	w.Must(w.System.Exec("INSERT INTO rowguard_grants_projects (key1, principal, permission, granted_by, granted_at) "+
		"SELECT 1, 'user:' || md5(i::text), 'read', '', 1 FROM generate_series(1, ?::int) i", n).Error)
	w.Must(w.System.Exec("ANALYZE rowguard_grants_projects").Error)
	return w
}

// BenchmarkHolders lists everyone who has access, page by page.
func BenchmarkHolders(b *testing.B) {
	atTwoSizes(b, "holder", func(b *testing.B, n int) {
		w := sharedWith(b, n)
		for b.Loop() {
			holders := all(func(after string) (acl.Page[acl.Holder], error) {
				return acl.Holders(w.System, &fixture.Project{ID: 1}, acl.HolderQuery{After: after})
			})
			if len(holders) != n {
				b.Fatalf("%d holders, want %d", len(holders), n)
			}
		}
	})
}

// BenchmarkOneHolder shows what a page costs beyond its holders. PostgreSQL reads all of the row's grants
// for each page, because its index has them in the order of the database's locale, and not of their bytes.
func BenchmarkOneHolder(b *testing.B) {
	atTwoSizes(b, "grant", func(b *testing.B, n int) {
		w := sharedWith(b, n)
		for b.Loop() {
			if page := must(acl.Holders(w.System, &fixture.Project{ID: 1}, acl.HolderQuery{Limit: 1})); len(page.Items) != 1 {
				b.Fatalf("%d holders, want 1", len(page.Items))
			}
		}
	})
}
