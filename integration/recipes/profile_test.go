package recipes

import (
	"net/http"
	"strings"
	"testing"

	"github.com/labstack/echo/v4"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

type Employee struct {
	ID     string `json:"-"` // A request's body cannot choose another row.
	Name   string
	Title  string
	Salary int
}

func employeePolicy() *policy.Entity {
	me, hr := policy.Eq("ID", policy.CurrentUser), policy.Role("hr")
	return policy.Protect(&Employee{}).Rules(
		policy.Allow(policy.Read).To(policy.Authenticated),
		policy.Allow(policy.Update).To(policy.Authenticated).When(me).Columns("Name"),
		policy.Allow(policy.FullControl).To(hr),
		policy.Deny(policy.Read).Columns("Salary").Unless(me).Except(hr),
	)
}

// editEmployee serves PATCH /employees/:id, for employees and for HR alike.
func editEmployee(db *gorm.DB) echo.HandlerFunc {
	return func(c echo.Context) error {
		tx := db.WithContext(c.Request().Context())
		var employee Employee
		if err := tx.First(&employee, "id = ?", c.Param("id")).Error; err != nil {
			return err
		}
		if err := c.Bind(&employee); err != nil {
			return err
		}
		if err := tx.Save(&employee).Error; err != nil {
			return err
		}
		return c.JSON(http.StatusOK, employee)
	}
}

func TestEmployeesEditOnlyTheirNameAndSeeOnlyTheirSalary(t *testing.T) {
	each(t, []any{&Employee{}}, []*policy.Entity{employeePolicy()}, func(t *testing.T, w *fixture.World) {
		w.Must(w.System.Create([]Employee{{"alice", "Alice", "Engineer", 100}, {"bob", "Bob", "Designer", 200}}).Error)
		w.Must(acl.AddMember(w.System, policy.Role("hr"), policy.User("hana")))
		s, alice := newServer(t, w, resolveID), w.As("alice")
		s.PATCH("/employees/:id", editEmployee(w.DB))

		equal(t, s.call("alice", "PATCH /employees/alice", `{"Name":"Al"}`, http.StatusOK), `{"Name":"Al","Title":"Engineer","Salary":100}`)
		w.Unchanged(nil, func() error {
			s.call("alice", "PATCH /employees/alice", `{"Name":"Boss","Salary":999}`, http.StatusForbidden)
			s.call("alice", "PATCH /employees/alice", `{"Title":"Boss"}`, http.StatusForbidden)
			s.call("alice", "PATCH /employees/bob", `{"Name":"Rob"}`, http.StatusForbidden)
			return nil
		})
		s.call("hana", "PATCH /employees/bob", `{"Salary":300}`, http.StatusOK)
		w.Sees(w.As("hana").Model(&Employee{}), "salary", "100", "300")

		var bob Employee
		w.Must(alice.First(&bob, "id = ?", "bob").Error)
		equal(t, bob, Employee{"bob", "Bob", "Designer", 0})
		w.Sees(alice.Model(&Employee{}).Where("salary > ?", 50), "id", "alice")

		editable, err := w.Guard.Columns(fixture.Context("alice"), policy.Update, &Employee{ID: "alice"})
		w.Must(err)
		equal(t, strings.Join(editable, " "), "Name")
	})
}
