package hidden

import (
	"fmt"
	"sync"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

const jobs = 40

// eachQueue runs test on a table of memos with no pages, under policies that take a write down different paths.
func eachQueue(t *testing.T, test func(t *testing.T, w *fixture.World)) {
	anyone := policy.Allow(policy.FullControl).To(policy.Authenticated)
	for name, entity := range map[string]*policy.Entity{
		"a rule on the column": policy.Protect(&Memo{}).Rules(anyone.When(policy.Lt("Pages", 9))),
		"a rule on another":    policy.Protect(&Memo{}).Rules(anyone.When(policy.Eq("Zone", ""))),
		"a Go check":           policy.Protect(&Memo{}).Rules(anyone).Custom(builtInOnly),
	} {
		t.Run(name, func(t *testing.T) {
			fixture.EachWith(t, fixture.Options{Models: []any{&Memo{}}, Policy: []*policy.Entity{entity}}, func(t *testing.T, w *fixture.World) {
				w.Must(w.System.Create(make([]Memo, jobs)).Error)
				test(t, w)
			})
		})
	}
}

func free(db *gorm.DB) *gorm.DB { return db.Model(&Memo{}).Select("id").Where("pages = 0").Limit(1) }

func taken(w *fixture.World) (n int64) {
	w.Must(w.System.Model(&Memo{}).Where("pages = 1").Count(&n).Error)
	return n
}

func TestAWritePicksItsRowsOnce(t *testing.T) {
	eachQueue(t, func(t *testing.T, w *fixture.World) {
		db, anyFree := w.As("alice"), free(w.DB).Order("random()").Session(&gorm.Session{})
		joined := clause.From{Tables: []clause.Table{{Name: "(SELECT id AS pick FROM memos WHERE pages = 0 ORDER BY random() LIMIT 1) p", Raw: true}}}
		for i := range 4 {
			var returned []Memo
			for _, done := range []*gorm.DB{
				db.Model(&Memo{}).Where("id = (?)", anyFree).Update("pages", 1),
				db.Model(&returned).Clauses(clause.Returning{}).Where("id IN (?)", anyFree).Update("pages", gorm.Expr("pages + 1")),
				db.Model(&Memo{}).Clauses(joined).Where("id = pick").Update("pages", 1),
				db.Where("id IN (?)", anyFree).Delete(&Memo{}),
			} {
				if w.Must(done.Error); done.RowsAffected != 1 {
					t.Errorf("%d rows were written", done.RowsAffected)
				}
			}
			if n := taken(w); n != int64(3*(i+1)) || len(returned) != 1 || returned[0].Pages != 1 {
				t.Fatalf("%d rows are taken after round %d, and %v was returned", n, i+1, returned)
			}
		}
	})
}

func TestAPickedRowThatIsNotPermittedIsADenial(t *testing.T) {
	rules := []policy.Rule{policy.Allow(policy.Read).To(policy.Authenticated), policy.Allow(policy.Delete).To(policy.Authenticated).When(policy.Eq("Name", "mine"))}
	fixture.EachWith(t, fixture.Options{Models: []any{&Memo{}}, Policy: []*policy.Entity{policy.Protect(&Memo{}).Rules(rules...)}}, func(t *testing.T, w *fixture.World) {
		w.Must(w.System.Create(&Memo{Name: "theirs"}).Error)
		for range 24 {
			w.Must(w.System.Save(&Memo{ID: 2, Name: "mine"}).Error)
			if done := w.As("alice").Where("id = (?)", free(w.DB).Order("random()")).Delete(&Memo{}); (done.Error == nil) != (done.RowsAffected == 1) {
				t.Fatalf("%d rows were deleted, and the error is %v", done.RowsAffected, done.Error)
			}
		}
		w.Sees(w.System.Model(&Memo{}).Where("id = 1"), "name", "theirs")
	})
}

func TestWorkersThatSkipLockedRowsMissNoJob(t *testing.T) {
	eachQueue(t, func(t *testing.T, w *fixture.World) {
		if w.Database.Name == "sqlite" {
			return // it has one writer at a time, and no locks on rows
		}
		var workers sync.WaitGroup
		for worker := range 4 {
			workers.Go(func() {
				next := free(w.DB).Order("id").Clauses(clause.Locking{Strength: "UPDATE", Options: "SKIP LOCKED"}).Session(&gorm.Session{})
				for range jobs / 4 {
					done := w.As(fmt.Sprint("worker", worker)).Model(&Memo{}).Where("id = (?)", next).Update("pages", gorm.Expr("pages + 1"))
					if done.Error != nil || done.RowsAffected != 1 {
						t.Errorf("a worker took %d jobs: %v", done.RowsAffected, done.Error)
					}
				}
			})
		}
		if workers.Wait(); taken(w) != jobs {
			t.Errorf("%d of %d jobs were taken once", taken(w), jobs)
		}
	})
}

func TestValuesFromAVaryingFromAreCheckedOrRefused(t *testing.T) {
	eachQueue(t, func(t *testing.T, w *fixture.World) {
		copyKey := func(order string, limit int) error {
			from := fmt.Sprintf("(SELECT id AS pick FROM memos ORDER BY %s LIMIT %d) p", order, limit)
			return w.As("alice").Model(&Memo{}).Clauses(clause.From{Tables: []clause.Table{{Name: from, Raw: true}}}).Where("id = pick").
				Updates(map[string]any{"pages": 1, "name": gorm.Expr("CAST(pick AS text)")}).Error
		}
		w.Unchanged(policy.ErrUnsupportedSQL, func() error { return copyKey("random()", jobs/2) })
		w.Must(copyKey("id DESC", 1))
		w.Sees(w.System.Model(&Memo{}).Where("pages = 1"), "name", fmt.Sprint(jobs))
	})
}
