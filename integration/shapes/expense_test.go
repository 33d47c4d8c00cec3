package shapes_test

import (
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

type (
	Employee struct {
		ID        string
		ManagerID *string
		Reports   []Employee `gorm:"foreignKey:ManagerID"`
	}
	// Expense is a draft, then submitted, and then approved or rejected. Above the limit, a
	// manager can only endorse it, and someone else in finance then approves it.
	Expense struct {
		ID                 int64
		EmployeeID         string
		Employee           *Employee
		Amount             int64
		Status, EndorserID string
	}
)

func expenses() fixture.Options {
	const limit, manage = 1000, policy.Permission("manage")
	finance, status := policy.Role("finance"), func(states ...string) policy.Condition { return policy.In("Status", states) }
	managed := via("Employee", manage)
	return fixture.Options{
		Models: []any{&Employee{}, &Expense{}},
		Policy: []*policy.Entity{
			// A manager's manager manages too, to any depth.
			policy.Protect(&Employee{}).Actions(manage).Propagate("Reports", manage).Rules(allow(policy.Read), allow(manage).When(me("ManagerID"))),
			policy.Protect(&Expense{}).Rules(
				allow(policy.Read).When(policy.Any(me("EmployeeID"), policy.All(managed, policy.Ne("Status", "draft")))),
				policy.Allow(policy.Read).To(finance).When(policy.Ne("Status", "draft")),
				allow(policy.Create, policy.Delete).When(me("EmployeeID"), status("draft")),
				policy.Deny(policy.Create).Columns("EndorserID"),
				allow(policy.Update).When(me("EmployeeID"), status("draft")).After(status("draft", "submitted")).Columns("Amount", "Status"),
				allow(policy.Update).When(managed, status("submitted")).After(status("rejected")).Columns("Status"),
				allow(policy.Update).When(managed, status("submitted"), policy.Le("Amount", limit)).After(status("approved")).Columns("Status"),
				allow(policy.Update).When(managed, status("submitted"), policy.Gt("Amount", limit)).
					After(status("endorsed"), me("EndorserID")).Columns("Status", "EndorserID"),
				policy.Allow(policy.Update).To(finance).When(status("endorsed"), policy.Not(me("EndorserID"))).
					After(status("approved", "rejected")).Columns("Status"),
				policy.Deny(policy.Update).When(me("EmployeeID")).After(status("endorsed", "approved")),
			),
		},
	}
}

func TestExpenseApproval(t *testing.T) {
	const draft, small, large, controllers = 101, 102, 103, 104
	fixture.EachWith(t, expenses(), func(_ *testing.T, w *fixture.World) {
		w.Must(w.System.Create([]Employee{
			{ID: "director"}, {ID: "manager", ManagerID: new("director")}, {ID: "controller", ManagerID: new("director")},
			{ID: "clerk", ManagerID: new("manager")}, {ID: "peer", ManagerID: new("manager")},
		}).Error)
		w.Must(w.System.Create([]Expense{
			{ID: draft, EmployeeID: "clerk", Amount: 10, Status: "draft"},
			{ID: small, EmployeeID: "clerk", Amount: 1000, Status: "submitted"},
			{ID: large, EmployeeID: "clerk", Amount: 1001, Status: "submitted"},
			{ID: controllers, EmployeeID: "controller", Amount: 5000, Status: "endorsed", EndorserID: "manager"},
		}).Error)
		c := newCast(w, "manager", "clerk", "peer")
		c.add("director", policy.Subject{ID: "director", Roles: []string{"finance"}})
		c.add("controller", policy.Subject{ID: "controller", Roles: []string{"finance"}})
		approving := func(id int64) call { return updating(Expense{ID: id, Status: "approved"}) }
		endorsing := func(id int64) call {
			return asThemselves(func(user string) call { return updating(Expense{ID: id, Status: "endorsed", EndorserID: user}) })
		}

		c.only("reading a draft", reading(Expense{ID: draft}), "clerk")
		c.only("reading a submitted expense", reading(Expense{ID: small}), "clerk", "manager", "director", "controller")
		c.only("filing a draft", inserting(Expense{EmployeeID: "clerk", Status: "draft"}), "clerk")
		c.only("filing an approved expense", inserting(Expense{EmployeeID: "clerk", Status: "approved"}))
		c.only("filing an endorsed draft", inserting(Expense{EmployeeID: "clerk", Status: "draft", EndorserID: "manager"}))
		c.only("submitting a draft", updating(Expense{ID: draft, Amount: 20, Status: "submitted"}), "clerk")
		c.only("approving a draft", approving(draft))
		c.only("changing a submitted amount", updating(Expense{ID: small, Amount: 999}))
		c.only("choosing another manager", updating(Employee{ID: "clerk", ManagerID: new("peer")}))

		c.only("approving at the limit", approving(small), "manager", "director")
		c.only("approving above the limit", approving(large))
		c.only("lowering the amount while approving", updating(Expense{ID: large, Amount: 1000, Status: "approved"}))
		c.only("approving both in bulk", func(tx *gorm.DB) *gorm.DB {
			return tx.Model(&Expense{}).Where("status = ?", "submitted").Update("status", "approved")
		})
		c.only("rejecting", updating(Expense{ID: large, Status: "rejected"}), "manager", "director")
		c.only("endorsing", endorsing(large), "manager", "director")
		c.only("endorsing in the manager's name", updating(Expense{ID: large, Status: "endorsed", EndorserID: "manager"}), "manager")
		c.only("approving the controller's own expense", approving(controllers), "director")

		w.Must(endorsing(large)(c.people["director"]).Error)
		c.only("approving what the director has endorsed", approving(large), "controller")
		w.Must(approving(large)(c.people["controller"]).Error)
		c.only("reopening an approved expense", updating(Expense{ID: large, Status: "draft"}))
		c.only("deleting an approved expense", deleting(Expense{ID: large}))
	})
}
