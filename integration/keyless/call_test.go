package keyless

import (
	"sync"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestConcurrentUpdatesLoseNoRow(t *testing.T) {
	each(t, func(t *testing.T, w *fixture.World) {
		var wg sync.WaitGroup
		for range 4 {
			wg.Go(func() {
				for range 5 {
					res := as(w, "ann").Model(&reading{}).Where("status = 'draft'").Update("level", gorm.Expr("level - 1"))
					if res.Error != nil || res.RowsAffected != 2 {
						t.Errorf("got %d rows and %v", res.RowsAffected, res.Error)
					}
				}
			})
		}
		wg.Wait()
		w.Sees(as(w, "ann").Model(&reading{}).Where("status = 'draft'"), "level", "-19", "-19")
	})
}

func TestAnObservedWriteGoesAheadOnce(t *testing.T) {
	o := options[none]()
	o.Guard.Observe = true
	fixture.EachWith(t, o, func(t *testing.T, w *fixture.World) {
		ann := as(seed(w), "ann")
		w.Must(ann.Exec("UPDATE readings SET level = level + 1, status = 'open', author = 'cy'").Error)
		w.Must(ann.Create(&reading{Author: "bob", Level: 9}).Error)
		w.Sees(ann.Model(&reading{}), "level", "1", "1", "2", "2", "2", "2", "3", "9")
	})
}

// On PostgreSQL, plain GORM cannot save children that have no key.
func TestChildrenAreSavedWithTheirParent(t *testing.T) {
	w := seed(fixture.New(t, testdb.SQLite(t), options[none]()))
	w.Must(as(w, "ann").Create(&team{ID: 21, Members: []member{{UserID: "dee"}, {UserID: "dee"}}}).Error)
	w.Must(as(w, "ann").Model(&team{ID: 21}).Association("Members").Append(&member{UserID: "eve"}))
	w.Denied(func() error {
		return as(w, "dee").Model(&team{ID: 21}).Association("Members").Append(&member{UserID: "dee", Role: "admin"})
	})
	w.Sees(as(w, "eve").Model(&member{}), "user_id", "dee", "dee", "eve")
}

type Course struct {
	ID       int64
	Students []Student `gorm:"many2many:enrolments"`
}

type Student struct{ ID int64 }

type Enrolment struct {
	CourseID, StudentID int64
	Grade               string
}

func TestAProtectedJoinModelNeedsNoKey(t *testing.T) {
	o := fixture.Options{Models: []any{}, Policy: []*policy.Entity{
		policy.Protect(&Course{}).InstanceLevel().Rules(allow(policy.Create)),
		policy.Protect(&Enrolment{}).Rules(allow(policy.FullControl), policy.Deny(policy.Update).After(policy.Eq("Grade", "A"))),
	}}
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		plain := d.Open(t, nil)
		for _, table := range []string{"courses (id integer PRIMARY KEY)", "students (id integer PRIMARY KEY)", "enrolments (course_id bigint, student_id bigint, grade text)"} {
			if err := plain.Exec("CREATE TABLE " + table).Error; err != nil {
				t.Fatal(err)
			}
		}
		w := fixture.New(t, d, o)
		ann := w.As("ann")
		w.Must(ann.Create(&Course{ID: 1, Students: []Student{{ID: 1}, {ID: 2}}}).Error)
		w.Denied(func() error { return w.As("bob").Create(&Enrolment{CourseID: 1, StudentID: 1}).Error })
		w.Denied(func() error { return ann.Exec("UPDATE enrolments SET grade = 'A'").Error })
		w.Must(ann.Exec("UPDATE enrolments SET grade = 'B'").Error)
		w.Sees(ann.Model(&Enrolment{}), "grade", "B", "B")
		w.Sees(w.As("bob").Model(&Enrolment{}), "grade")
	})
}
