package main

import (
	"fmt"
	"strconv"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/policy"
)

// ruleOnTicket lets every member of a ticket's team read it.
func ruleOnTicket() []*policy.Entity {
	member := policy.Has("Team.Members", policy.Eq("UserID", policy.CurrentUser))
	return []*policy.Entity{policy.Protect(&Ticket{}).Rules(policy.Allow(policy.Read).To(policy.Authenticated).When(member))}
}

// ruleOnTeam lets viewers and admins read a team, which passes that on to its tickets.
func ruleOnTeam() []*policy.Entity {
	member := policy.Has("Members", policy.Eq("UserID", policy.CurrentUser), policy.In("Role", "viewer", "admin"))
	return []*policy.Entity{
		policy.Protect(&Team{}).Propagate("Tickets").Rules(policy.Allow(policy.Read).To(policy.Authenticated).When(member)),
		policy.Protect(&Ticket{}),
	}
}

// membership compares rules that read the application's own members table with hand-written SQL.
func (b *bench) membership() error {
	t := teams{b.documents}
	s, err := b.open(t.dataset())
	if err != nil {
		return err
	}
	subjects, err := t.subjects(s)
	if err != nil {
		return err
	}
	for _, p := range []struct {
		title    string
		entities []*policy.Entity
		counts   string
	}{
		{"a rule on the row", ruleOnTicket(), "m.user_id = ?"},
		{"a rule on the team, with roles", ruleOnTeam(), "m.user_id = ? AND m.role IN ('viewer', 'admin')"},
	} {
		guarded, err := s.under("rowguard", ours, p.entities...)
		if err != nil {
			return err
		}
		b.table(fmt.Sprintf("Membership by %s, %s rows in %s teams", p.title, thousands(t.n), thousands(t.size())),
			"work", "subject's teams", "rowguard", "best hand-written", "ratio")
		contestants := append([]contestant{guarded}, s.memberForms(p.counts)...)
		if err := b.ratios(s, subjects, contestants, readRecord[Ticket](), pageRecords[Ticket](), countRecords[Ticket]()); err != nil {
			return err
		}
	}
	return nil
}

// memberForms are the hand-written filters on tickets. The condition counts says which
// membership m gives access, and its one argument is the user's key. No form reads the
// teams table, since the foreign keys make that needless.
func (s *site) memberForms(counts string) []contestant {
	form := func(name string, add func(*gorm.DB, string, ...any) *gorm.DB, sql string) contestant {
		return s.byHand(name, func(u *subject) scope {
			user, _ := strconv.ParseInt(u.ID, 10, 64) // The ID was made from a number.
			return func(db *gorm.DB) *gorm.DB { return add(db, sql, user) }
		})
	}
	where := func(db *gorm.DB, sql string, args ...any) *gorm.DB { return db.Where(sql, args...) }
	from := func(db *gorm.DB, sql string, args ...any) *gorm.DB {
		return db.Table("(?) AS tickets", gorm.Expr(sql, args...))
	}
	own := "SELECT m.team_id FROM members m WHERE " + counts
	lookup := own + " AND m.team_id = tickets.team_id"
	return []contestant{
		form("IN", where, "tickets.team_id IN ("+own+")"),
		form("IN, hashed", where, "(tickets.team_id IN ("+own+")) IS TRUE"),
		form("EXISTS", where, "EXISTS ("+lookup+")"),
		form("EXISTS OFFSET 0", where, "EXISTS ("+lookup+" OFFSET 0)"),
		form("JOIN", (*gorm.DB).Joins, "JOIN members m ON m.team_id = tickets.team_id AND "+counts),
		form("ANY ARRAY", where, "tickets.team_id = ANY(ARRAY("+own+"))"),
		// This one fetches all that the user sees and then sorts it, where the planner would read the whole table in key order.
		form("ANY ARRAY, fetched first", from, "SELECT * FROM tickets WHERE team_id = ANY(ARRAY("+own+")) OFFSET 0"),
	}
}
