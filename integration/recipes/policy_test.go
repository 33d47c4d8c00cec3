package recipes

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
	"github.com/rowguard/rowguard/policy/policytest"
)

// checkExpensePolicy takes an empty database. A SQLite file in t.TempDir() will do.
func checkExpensePolicy(t *testing.T, db *gorm.DB) {
	guard := gormplugin.New(expensePolicy())
	if err := errors.Join(db.AutoMigrate(&Expense{}), db.Use(guard), guard.Migrate(t.Context())); err != nil {
		t.Fatal(err)
	}
	expense := Expense{AuthorID: "alice", Amount: 10, Status: "submitted"}
	if err := policytest.AsSystem(db).Create(&expense).Error; err != nil {
		t.Fatal(err)
	}
	alice := policytest.As(db, policy.Subject{ID: "alice"})
	bob := policytest.As(db, policy.Subject{ID: "bob"})
	fay := policytest.As(db, policy.Subject{ID: "fay", Roles: []string{"finance"}})

	policytest.Allowed(t, alice, policy.Read, &expense)
	policytest.Denied(t, alice, policy.Update, &expense)
	policytest.Denied(t, bob, policy.Read, &expense)
	policytest.Allowed(t, fay, policy.Update, &expense)

	// Columns and After are about one particular change, so try that change.
	err := fay.Model(&expense).Updates(Expense{Amount: 99, Status: "approved"}).Error
	if !errors.Is(err, policy.ErrForbidden) {
		t.Errorf("finance changed the amount: error = %v", err)
	}
}

func TestThePolicyTestPasses(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) { checkExpensePolicy(t, d.Open(t, nil)) })
}

// failures collects what an assertion reports.
type failures struct {
	testing.TB
	text string
}

func (f *failures) Errorf(format string, args ...any) { f.text += fmt.Sprintf(format, args...) }

func TestAFailedAssertionPrintsWhatThePageShows(t *testing.T) {
	each(t, []any{&Expense{}}, []*policy.Entity{expensePolicy()}, func(t *testing.T, w *fixture.World) {
		expense := Expense{AuthorID: "alice", Amount: 10, Status: "submitted"}
		w.Must(w.System.Create(&expense).Error)
		failed := &failures{TB: t}
		policytest.Allowed(failed, w.As("alice"), policy.Delete, &expense)
		if !strings.Contains(read(t, "../../docs/recipes.md"), "```text\n"+strings.TrimSpace(failed.text)+"\n```") {
			t.Errorf("the page should show:\n%s", failed.text)
		}
	})
}
