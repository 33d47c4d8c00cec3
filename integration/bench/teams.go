package main

import (
	"fmt"
	"strconv"
	"time"

	"github.com/rowguard/rowguard/policy"
)

// Team has members and tickets.
type Team struct {
	ID      int64
	Name    string
	Members []Member
	Tickets []Ticket
}

// Member is a row of the application's own table of who is in which team.
type Member struct {
	TeamID int64 `gorm:"primaryKey"`
	UserID int64 `gorm:"primaryKey"`
	Role   string
}

// Ticket belongs to one team.
type Ticket struct {
	ID        int64
	TeamID    int64
	Team      *Team
	Title     string
	CreatedAt time.Time
}

func (t Ticket) fingerprint() int64 { return t.ID }

// teams describes a data set of n tickets, each in a random team. With a million
// tickets it has 20,000 teams, and 20,000 ordinary users who are in ten teams each.
type teams struct{ n int }

func (t teams) size() int { return t.n / 50 }

// joined is the number of teams that each subject is in. With a million tickets they are 1, 100 and 10,000.
func (t teams) joined() []int {
	return []int{1, min(max(t.size()/200, 3), 100), min(t.size()/2, 10_000)}
}

// user is the key of the ith subject. It follows those of the ordinary users.
func (t teams) user(i int) int { return t.size() + 1 + i }

func (t teams) dataset() dataset {
	// A tenth of the memberships are those of guests, so that a condition on the role changes the answer.
	const role = "CASE n % 10 WHEN 0 THEN 'guest' WHEN 5 THEN 'admin' ELSE 'viewer' END"
	series := documents{}.series
	tables := []string{
		"CREATE TABLE teams AS SELECT n AS id, 'team ' || n AS name FROM " + series(t.size()),
		fmt.Sprintf("CREATE TABLE tickets AS SELECT n AS id, %s AS team_id, 'title ' || n AS title, to_timestamp(1600000000 + n) AS created_at FROM %s",
			scatter(1, t.size()), series(t.n)),
		// Each team has ten ordinary members, whose keys lie a tenth of all users apart.
		fmt.Sprintf("CREATE TABLE members AS SELECT (n - 1) / 10 + 1 AS team_id, ((n - 1) / 10 + n %% 10 * %d) %% %d + 1 AS user_id, %s AS role FROM %s",
			t.size()/10, t.size(), role, series(10*t.size())),
	}
	for i, joined := range t.joined() { // A subject's teams are spread evenly over the table.
		step := t.size() / joined
		tables = append(tables, fmt.Sprintf("INSERT INTO members SELECT n * %d - %d, %d, %s FROM %s", step, step/2, t.user(i), role, series(joined)))
	}
	return dataset{name: fmt.Sprint("membership_", t.n), policy: ruleOnTicket, tables: append(tables,
		"ALTER TABLE teams ADD PRIMARY KEY (id)",
		"ALTER TABLE members ADD PRIMARY KEY (team_id, user_id), ALTER role SET NOT NULL, ADD FOREIGN KEY (team_id) REFERENCES teams",
		"ALTER TABLE tickets ADD PRIMARY KEY (id), ALTER team_id SET NOT NULL, ADD FOREIGN KEY (team_id) REFERENCES teams",
		"CREATE INDEX ON members (user_id, team_id)",
		"CREATE INDEX ON tickets (team_id)",
	)}
}

// subjects are labelled with their number of teams. Each has a ticket that it may read under either policy.
func (t teams) subjects(s *site) ([]*subject, error) {
	var subjects []*subject
	for i, joined := range t.joined() {
		u, err := s.subject(thousands(joined), policy.Subject{ID: strconv.Itoa(t.user(i))})
		if err != nil {
			return nil, err
		}
		const last = "SELECT max(id) FROM tickets WHERE team_id = (SELECT min(team_id) FROM members WHERE user_id = ? AND role = 'viewer')"
		if err := s.admin.Raw(last, t.user(i)).Row().Scan(&u.document); err != nil {
			return nil, fmt.Errorf("find a ticket for user %s: %w", u.ID, err)
		}
		subjects = append(subjects, u)
	}
	return subjects, nil
}
