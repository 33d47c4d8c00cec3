package resilience_test

import (
	"errors"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// opening is a change that lets bob read the memo of sharedWithEng. It returns what takes that back.
type opening func(w *fixture.World, tx *gorm.DB) (takeBack func(tx *gorm.DB))

func eachOpening(t *testing.T, test func(t *testing.T, w *fixture.World, open opening)) {
	t.Helper()
	eng := policy.Group("eng")
	for name, open := range map[string]opening{
		"membership": func(w *fixture.World, tx *gorm.DB) func(*gorm.DB) {
			w.Must(acl.AddMember(tx, eng, bob))
			return func(tx *gorm.DB) { w.Must(acl.RemoveMember(tx, eng, bob)) }
		},
		"rule": func(w *fixture.World, tx *gorm.DB) func(*gorm.DB) {
			return storeRule(w, tx, &Memo{}, policy.Allow(policy.Read).To(bob).Named("bob reads"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			testdb.Each(t, func(t *testing.T, d testdb.Database) {
				w := fixture.New(t, d, only(&Memo{}))
				w.Must(w.As("alice").Create(&Memo{1, "memo"}).Error)
				w.Must(acl.AddPermission(w.As("alice"), &Memo{ID: 1}, eng, policy.Read))
				test(t, w, open)
			})
		})
	}
}

var errUndo = errors.New("undo")

func TestChangeThatRollsBackLeavesNoTrace(t *testing.T) {
	eachOpening(t, func(t *testing.T, w *fixture.World, open opening) {
		request := fixture.Context("bob")
		memos := func(db *gorm.DB) *gorm.DB { return db.WithContext(request).Model(&Memo{}) }
		attempt := func(tx *gorm.DB) error {
			open(w, tx)
			w.Sees(memos(tx), "title", "memo")
			w.Sees(memos(w.DB), "title")
			w.Sees(memos(tx), "title", "memo")
			return errUndo
		}
		w.Sees(memos(w.DB), "title")
		w.Unchanged(errUndo, func() error { return w.System.Transaction(attempt) })
		w.Sees(memos(w.DB), "title")
		w.Must(w.System.Transaction(func(tx *gorm.DB) error {
			refused(t, tx.Transaction(attempt), errUndo)
			w.Sees(memos(tx), "title")
			return nil
		}))
		// The next committed change must not be taken for the one that was undone.
		storeRule(w, w.System, &Memo{}, policy.Allow(policy.Read).To(policy.User("carol")).Named("carol reads"))
		w.Sees(w.As("bob").Model(&Memo{}), "title")
		w.Sees(w.As("carol").Model(&Memo{}), "title", "memo")

		takeBack := open(w, w.System)
		w.Unchanged(errUndo, func() error {
			return w.System.Transaction(func(tx *gorm.DB) error {
				takeBack(tx)
				w.Sees(memos(tx), "title")
				return errUndo
			})
		})
		w.Sees(memos(w.DB), "title", "memo")
	})
}

func TestRevokeInATransactionHoldsForTheNextRequestOnceCommitted(t *testing.T) {
	eachOpening(t, func(_ *testing.T, w *fixture.World, open opening) {
		takeBack := open(w, w.System)
		w.Must(w.System.Transaction(func(tx *gorm.DB) error {
			takeBack(tx)
			w.Sees(w.As("bob").Model(&Memo{}), "title", "memo")
			return nil
		}))
		w.Sees(w.As("bob").Model(&Memo{}), "title")
	})
}
