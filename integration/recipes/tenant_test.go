package recipes

import (
	"net/http"
	"testing"

	"github.com/labstack/echo/v4"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
	"github.com/rowguard/rowguard/policy/policytest"
)

type Invoice struct {
	ID     uint
	OrgID  uint   `gorm:"uniqueIndex:idx_org_number" json:"-"`
	Number string `gorm:"uniqueIndex:idx_org_number"`
	Total  int
}

var invoicePolicy = policy.Protect(&Invoice{}).
	Tenant("OrgID", policy.Attr("org")).
	Rules(policy.Allow(policy.FullControl).To(policy.Authenticated))

// resolveWithOrg is the middleware's Resolver. Your authentication has set both values.
func resolveWithOrg(c echo.Context) (policy.Subject, error) {
	id, _ := c.Get("userID").(string)
	return policy.Subject{ID: id, Attrs: map[string]any{"org": c.Get("orgID")}}, nil
}

func TestEachOrganisationKeepsToItsOwnInvoices(t *testing.T) {
	each(t, []any{&Invoice{}}, []*policy.Entity{invoicePolicy}, func(t *testing.T, w *fixture.World) {
		in := func(org any) *gorm.DB {
			return policytest.As(w.DB, policy.Subject{ID: "someone", Attrs: map[string]any{"org": org}})
		}
		first, second := Invoice{Number: "A-1", Total: 10}, Invoice{Number: "A-1", Total: 200}
		w.Must(in(1).Create(&first).Error)
		w.Must(in(2).Create(&second).Error)
		equal(t, [2]uint{first.OrgID, second.OrgID}, [2]uint{1, 2})

		s := newServer(t, w, resolveWithOrg)
		s.GET("/sum", func(c echo.Context) error {
			var sum int
			if err := w.DB.WithContext(c.Request().Context()).Raw("SELECT coalesce(sum(total), 0) FROM invoices").Scan(&sum).Error; err != nil {
				return err
			}
			return c.JSON(http.StatusOK, sum)
		})
		for caller, want := range map[string]string{"alice@1": "10", "bob@2": "200", "carol": "0"} {
			equal(t, s.call(caller, "GET /sum", "", http.StatusOK), want)
		}
		w.Sees(in([]uint{1, 2}).Model(&Invoice{}), "total", "10", "200")

		w.Unchanged(gorm.ErrRecordNotFound, func() error { return in(1).First(&Invoice{}, second.ID).Error })
		w.Unchanged(nil, func() error { return in(1).Delete(&Invoice{}, second.ID).Error })
		w.Denied(func() error { return in(1).Create(&Invoice{OrgID: 2, Number: "A-2"}).Error })
		w.Denied(func() error {
			return in(1).Model(&Invoice{ID: first.ID}).Updates(Invoice{OrgID: 2, Number: "A-2"}).Error
		})
		w.Denied(func() error { return in(1).Save(&Invoice{ID: first.ID, Number: "A-1"}).Error })
		w.Denied(func() error { return in(nil).Create(&Invoice{Number: "A-2"}).Error })

		w.Must(in(1).Model(&first).Update("total", 11).Error)
		w.Must(in(2).Delete(&second).Error)
		w.Sees(w.System.Model(&Invoice{}), "total", "11")
	})
}
