package recipes

import (
	"context"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
	"github.com/rowguard/rowguard/policy/policytest"
)

type Org struct {
	ID     uint
	Agents []Agent
}

type Agent struct {
	OrgID  uint   `gorm:"primaryKey"`
	UserID string `gorm:"primaryKey;index"`
}

type Ticket struct {
	ID            uint
	OrgID         uint   `gorm:"index"`
	Org           *Org   // Has follows this association.
	CustomerID    string `gorm:"index"`
	Subject       string
	Status        string `gorm:"default:open"`
	InternalNotes string
	Replies       []Reply
}

type Reply struct {
	ID       uint
	TicketID uint `gorm:"index"`
	AuthorID string
	Text     string
}

func helpDeskPolicy() []*policy.Entity {
	org, closed := policy.Attr("org"), policy.Eq("Status", "closed")
	isAgent := policy.Has("Org.Agents", policy.Eq("UserID", policy.CurrentUser))
	return []*policy.Entity{
		// These two have no rules, so only the system reads or writes them. Has can still look at them.
		policy.Protect(&Org{}).Tenant("ID", org),
		policy.Protect(&Agent{}).Tenant("OrgID", org),

		policy.Protect(&Ticket{}).Tenant("OrgID", org).Propagate("Replies", policy.Read).Rules(
			policy.Allow(policy.FullControl).To(policy.Authenticated).When(isAgent),
			policy.Allow(policy.Create, policy.Update).To(policy.Authenticated).
				When(policy.Eq("CustomerID", policy.CurrentUser)),
			policy.Deny(policy.Read, policy.Create, policy.Update).Columns("InternalNotes").Unless(isAgent),
			policy.Deny(policy.Update).Named("agents-close").Columns("Status").After(closed).Unless(isAgent),
			policy.Deny(policy.Create).Named("starts-open").When(closed),
		),
		policy.Protect(&Reply{}).Rules(
			policy.Allow(policy.Create).To(policy.Authenticated).When(policy.Eq("AuthorID", policy.CurrentUser)),
		),
	}
}

// openDesk signs up a new organisation with its first agent. Nobody belongs to it yet, so the system inserts it.
func openDesk(ctx context.Context, db *gorm.DB, userID string) (Org, error) {
	org := Org{Agents: []Agent{{UserID: userID}}}
	err := db.WithContext(policy.AsSystem(ctx)).Create(&org).Error
	return org, err
}

func TestCustomersKeepToTheirTicketsAndOnlyAgentsCloseThem(t *testing.T) {
	models := []any{&Org{}, &Agent{}, &Ticket{}, &Reply{}}
	each(t, models, helpDeskPolicy(), func(t *testing.T, w *fixture.World) {
		desk, err := openDesk(t.Context(), w.DB, "ann")
		w.Must(err)
		rival, err := openDesk(t.Context(), w.DB, "bob")
		w.Must(err)
		in := func(org Org, user string) *gorm.DB {
			return policytest.As(w.DB, policy.Subject{ID: user, Attrs: map[string]any{"org": org.ID}})
		}
		agent, customer, other, outsider := in(desk, "ann"), in(desk, "cat"), in(desk, "cy"), in(rival, "bob")

		ticket := Ticket{CustomerID: "cat", Subject: "printer", Replies: []Reply{{AuthorID: "cat", Text: "help"}}}
		w.Must(customer.Create(&ticket).Error)
		w.Must(other.Create(&Ticket{CustomerID: "cy", Subject: "mouse"}).Error)
		w.Must(agent.Create(&Reply{TicketID: ticket.ID, AuthorID: "ann", Text: "hello"}).Error)
		set := func(tx *gorm.DB, column, value string) error {
			return tx.Model(&Ticket{ID: ticket.ID}).Update(column, value).Error
		}
		w.Must(set(agent, "internal_notes", "unplugged"))

		w.Sees(agent.Model(&Ticket{}), "subject", "mouse", "printer")
		w.Sees(customer.Model(&Ticket{}), "subject", "printer")
		w.Sees(customer.Model(&Reply{}), "text", "hello", "help")
		w.Sees(other.Model(&Reply{}), "text")
		w.Sees(outsider.Model(&Ticket{}), "subject")
		w.Sees(outsider.Model(&Reply{}), "text")

		var loaded Ticket
		w.Must(customer.Preload("Replies").First(&loaded, ticket.ID).Error)
		equal(t, loaded.InternalNotes, "")
		loaded.Subject = "scanner"
		w.Must(customer.Save(&loaded).Error)
		w.Sees(agent.Model(&Ticket{}).Where("subject = ?", "scanner"), "internal_notes", "unplugged")

		w.Denied(func() error { return set(customer, "internal_notes", "mine") })
		w.Denied(func() error { return set(customer, "status", "closed") })
		w.Denied(func() error { return customer.Create(&Ticket{CustomerID: "cat", Status: "closed"}).Error })
		w.Denied(func() error { return customer.Create(&Agent{UserID: "cat"}).Error })
		w.Denied(func() error { return customer.Model(&Reply{}).Where("author_id = ?", "ann").Update("text", "x").Error })
		w.Denied(func() error { return other.Create(&Reply{TicketID: ticket.ID, AuthorID: "cy"}).Error })
		w.Denied(func() error { return agent.Create(&Reply{TicketID: ticket.ID, AuthorID: "cat"}).Error })

		w.Must(set(agent, "status", "closed"))
		w.Must(set(customer, "subject", "fax"))
		w.Must(set(customer, "status", "open"))
		w.Sees(customer.Model(&Ticket{}), "status", "open")
	})
}
