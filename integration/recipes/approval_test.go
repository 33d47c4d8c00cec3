package recipes

import (
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

type Expense struct {
	ID       uint
	AuthorID string `gorm:"index"`
	Amount   int
	Status   string // "draft", then "submitted", then "approved"
}

func expensePolicy() *policy.Entity {
	mine, finance := policy.Eq("AuthorID", policy.CurrentUser), policy.Role("finance")
	draft, submitted := policy.Eq("Status", "draft"), policy.Eq("Status", "submitted")
	return policy.Protect(&Expense{}).Rules(
		policy.Allow(policy.Read).To(policy.Authenticated).When(mine),
		policy.Allow(policy.Read).To(finance).When(policy.Ne("Status", "draft")),
		policy.Allow(policy.Create, policy.Delete).To(policy.Authenticated).When(mine, draft),

		// The author edits a draft, and may submit it.
		policy.Allow(policy.Update).To(policy.Authenticated).When(mine, draft).
			Columns("Amount", "Status").After(policy.In("Status", "draft", "submitted")),

		// Someone else in finance approves it, or sends it back.
		policy.Allow(policy.Update).To(finance).When(policy.Not(mine), submitted).
			Columns("Status").After(policy.In("Status", "approved", "draft")),
	)
}

// awaitingApproval lists the expenses that the caller can approve.
func awaitingApproval(tx *gorm.DB) ([]Expense, error) {
	var expenses []Expense
	err := tx.Scopes(gormplugin.Permitted(policy.Update)).Find(&expenses, "status = ?", "submitted").Error
	return expenses, err
}

func TestAnExpenseIsApprovedBySomeoneElseInFinance(t *testing.T) {
	each(t, []any{&Expense{}}, []*policy.Entity{expensePolicy()}, func(t *testing.T, w *fixture.World) {
		author, approver := w.As("alice", "finance"), w.As("fay", "finance")
		set := func(tx *gorm.DB, change Expense) func() error {
			return func() error { return tx.Model(&Expense{ID: 1}).Updates(change).Error }
		}
		waiting := func(tx *gorm.DB) int {
			expenses, err := awaitingApproval(tx)
			w.Must(err)
			return len(expenses)
		}
		w.Must(author.Create(&Expense{AuthorID: "alice", Amount: 10, Status: "draft"}).Error)
		w.Denied(func() error { return author.Create(&Expense{AuthorID: "alice", Status: "approved"}).Error })
		w.Denied(func() error { return author.Create(&Expense{AuthorID: "fay", Status: "draft"}).Error })
		w.Denied(set(author, Expense{Status: "approved"}))
		w.Sees(approver.Model(&Expense{}), "status")

		w.Must(set(author, Expense{Status: "submitted"})())
		w.Must(set(approver, Expense{Status: "draft"})())
		w.Must(set(author, Expense{Amount: 20, Status: "submitted"})())
		equal(t, [3]int{waiting(author), waiting(approver), waiting(w.As("bob"))}, [3]int{0, 1, 0})
		w.Denied(set(author, Expense{Amount: 30}))
		w.Denied(set(author, Expense{Status: "approved"}))
		w.Denied(set(approver, Expense{Amount: 30, Status: "approved"}))

		w.Must(set(approver, Expense{Status: "approved"})())
		w.Denied(set(approver, Expense{Status: "draft"}))
		w.Denied(func() error { return author.Delete(&Expense{ID: 1}).Error })
		var stored Expense
		w.Must(author.First(&stored).Error)
		equal(t, stored, Expense{ID: 1, AuthorID: "alice", Amount: 20, Status: "approved"})
	})
}
