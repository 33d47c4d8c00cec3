package hidden

import (
	"errors"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// On SQLite "NOT IN ()" is valid, and holds for every row.
func TestASubqueryNeverVanishes(t *testing.T) {
	errBroken := errors.New("broken")
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w := memos(t, d, owned(&Memo{}))
		labelled := func(db *gorm.DB) *gorm.DB { return db.Model(&Label{}).Select("id") }
		dry := func(db *gorm.DB) *gorm.DB { return labelled(db).Session(&gorm.Session{DryRun: true}).Find(&[]Label{}) }
		ownLogger := func(db *gorm.DB) *gorm.DB {
			return db.Session(&gorm.Session{Logger: logger.Default.LogMode(logger.Silent)})
		}
		unlabelled := func(db, subquery *gorm.DB) error { return db.Where("id NOT IN (?)", subquery).Delete(&Memo{}).Error }
		for want, subqueries := range map[error][]*gorm.DB{
			policy.ErrNoSubject:      {dry(w.DB), w.DB.Table("(?) AS l", dry(w.DB)).Select("id"), w.DB.Raw("SELECT * FROM (?) l", dry(w.DB))},
			policy.ErrUnsupportedSQL: {dry(w.As("alice"))},
			errBroken:                {labelled(w.DB).Scopes(func(db *gorm.DB) *gorm.DB { db.AddError(errBroken); return db })},
		} {
			for _, subquery := range subqueries {
				w.Unchanged(want, func() error { return unlabelled(w.As("alice"), subquery) })
			}
		}
		w.Unchanged(policy.ErrNoSubject, func() error { return unlabelled(w.System, dry(w.DB)) })
		w.Unchanged(policy.ErrNoSubject, func() error { return w.DB.Exec("DELETE FROM pins WHERE id NOT IN (?)", dry(w.DB)).Error })

		w.Must(unlabelled(w.As("alice"), labelled(w.DB).Scopes(ownLogger)))
		w.Sees(w.System.Model(&Memo{}), "name", "one", "secret name")
	})
}

func TestASubjectsQueryMakesNoView(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w := memos(t, d, owned(&Memo{}))
		mine := func() *gorm.DB { return w.As("alice").Model(&Memo{}).Select("id") }
		for _, query := range []*gorm.DB{
			mine(), w.System.Model(&Pin{}).Where("memo_id NOT IN (?)", mine()), w.System.Model(&Memo{}).Scopes(gormplugin.Permitted(policy.Read)),
		} {
			for _, db := range []*gorm.DB{w.As("alice"), w.DB.WithContext(policy.AsSystem(t.Context()))} {
				err := db.Migrator().CreateView("digest", gorm.ViewOption{Query: query})
				if !errors.Is(err, policy.ErrUnsupportedSQL) || w.System.Exec("SELECT 1 FROM digest").Error == nil {
					t.Fatalf("error = %v, or the view exists", err)
				}
			}
		}
		w.Must(w.System.Migrator().CreateView("digest", gorm.ViewOption{Query: w.System.Model(&Memo{}).Where("id < ?", 3)}))
		w.Sees(w.System.Table("digest"), "name", "one", "secret name")
		w.Sees(w.As("alice").Model(&Memo{}).Where("name <> 'rowguard_sealed_subquery '"), "name", "one", "three")
	})
}
