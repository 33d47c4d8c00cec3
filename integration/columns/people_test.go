package columns

import (
	"context"
	"database/sql/driver"
	"fmt"
	"strings"
	"testing"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// Team is protected, and has no hidden field.
type Team struct {
	ID     int64
	Name   string
	LeadID string `gorm:"index"`
	People []Person
}

// Person has a hidden field of each type, from Salary to Token.
type Person struct {
	ID      int64
	Name    string `gorm:"not null"`
	Login   string `gorm:"unique"`
	UserID  string
	Level   int64
	TeamID  *int64 `gorm:"index"`
	Team    *Team
	Salary  int64
	Pin     string
	Born    time.Time
	Flagged bool
	Nick    *string
	Photo   []byte
	Prefs   map[string]int `gorm:"serializer:json;type:json"`
	Badge   Badge
	Device  string `gorm:"type:uuid"`
	Grade   int64  `gorm:"default:3"`
	Token   string `gorm:"default:(lower('FRESH'))"`

	UpdatedAt time.Time
	DeletedAt gorm.DeletedAt
}

// Badge is stored as text, which is not empty even for its zero value.
type Badge struct{ Number int }

func (b Badge) Value() (driver.Value, error) { return fmt.Sprint("badge ", b.Number), nil }

func (b *Badge) Scan(stored any) error {
	_, err := fmt.Sscanf(fmt.Sprintf("%s", stored), "badge %d", &b.Number)
	return err
}

// Offer is not protected, and has a column with the name of a hidden one.
type Offer struct{ ID, PersonID, Salary int64 }

var (
	hiddenFields = []string{"Salary", "Pin", "Born", "Flagged", "Nick", "Photo", "Prefs", "Badge", "Device", "Grade", "Token"}
	today        = time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)
)

// person has values in its hidden fields that all follow from secret.
func person(id, secret int64) Person {
	return Person{
		ID: id, Name: fmt.Sprint("name", id), Login: fmt.Sprint("login", id), UserID: "bob", Level: id, TeamID: new(int64(2)),
		Salary: secret * 100, Pin: fmt.Sprint("pin", secret), Born: today.AddDate(-int(secret), 0, 0), Flagged: secret%2 == 1,
		Nick: new(fmt.Sprint("nick", secret)), Photo: photo(secret), Prefs: map[string]int{"size": int(secret)}, Badge: Badge{int(secret)},
		Device: fmt.Sprintf("00000000-0000-0000-0000-%012d", secret), Grade: 10 + secret, Token: fmt.Sprint("token", secret),
	}
}

// photo is NULL with the one driver that cannot scan a BLOB into a map, with or without a guard.
// ".ci/with newest" has another.
func photo(secret int64) []byte {
	if testdb.GlebarezSQLite() {
		return nil
	}
	return []byte{byte(secret)}
}

// hiding is one way to write the Deny. Each lets the role hr see every field.
// Ann sees those of person 1, unless all is set, and never those of the others.
type hiding struct {
	name    string
	all     bool
	unless  policy.Condition
	custom  policy.CheckFunc
	prepare bool
}

const audit policy.Permission = "audit"

var (
	byColumn = hiding{name: "by a column", unless: policy.Eq("UserID", policy.CurrentUser)}
	hidings  = []hiding{
		byColumn,
		{name: "always", all: true},
		{name: "by Has, prepared", unless: policy.Has("Team", policy.Eq("LeadID", policy.CurrentUser)), prepare: true},
		{name: "by Holds and a Go check", unless: policy.Holds(audit), custom: func(ctx context.Context, r policy.Request) (bool, error) {
			if r.Permission == audit {
				return r.Row.(*Person).UserID == r.Subject.ID, nil
			}
			return r.BuiltIn(ctx)
		}},
	}
)

func (h hiding) options() fixture.Options {
	deny := policy.Deny(policy.Read).Columns(hiddenFields...).Except(policy.Role("hr"))
	if !h.all {
		deny = deny.Unless(h.unless)
	}
	people := policy.Protect(&Person{}).Actions(audit).Rules(policy.Allow(policy.FullControl).To(policy.Authenticated), deny)
	if h.custom != nil {
		people.Custom(h.custom)
	}
	return fixture.Options{
		GORM:   &gorm.Config{PrepareStmt: h.prepare, NowFunc: func() time.Time { return today }},
		Models: []any{&Team{}, &Person{}, &Offer{}},
		Policy: []*policy.Entity{people, policy.Protect(&Team{}).Rules(policy.Allow(policy.FullControl).To(policy.Authenticated))},
	}
}

// eachHiding runs test on a seeded world for each database and each way to hide.
func eachHiding(t *testing.T, test func(t *testing.T, w *fixture.World, h hiding)) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		for i, h := range hidings {
			t.Run(h.name, func(t *testing.T) {
				own := d
				if i > 0 && d.Name == "postgres" {
					own = testdb.Postgres(t)
				} else if i > 0 {
					own = testdb.SQLite(t)
				}
				w := fixture.New(t, own, h.options())
				seed(w, h, 1, 2, 3)
				test(t, w, h)
			})
		}
	})
}

// seed stores three people with these secrets. Person 1 always has the first, unless Ann cannot see it either.
func seed(w *fixture.World, h hiding, secrets ...int64) {
	for _, table := range []string{"offers", "people", "teams"} {
		w.Must(w.System.Exec("DELETE FROM " + table).Error)
	}
	if !h.all {
		secrets[0] = 1
	}
	people := []Person{person(1, secrets[0]), person(2, secrets[1]), person(3, secrets[2])}
	people[0].UserID, people[0].TeamID = "ann", new(int64(1))
	w.Must(w.System.Create([]Team{{ID: 1, Name: "own", LeadID: "ann"}, {ID: 2, Name: "other", LeadID: "bob"}, {ID: 3, Name: "empty"}}).Error)
	w.Must(w.System.Create(people).Error)
	w.Must(w.System.Create([]Offer{{1, 1, 100}, {2, 2, 200}, {3, 9, 800}}).Error)
}

// blank stores NULL wherever a field is hidden from Ann.
func blank(w *fixture.World, h hiding) {
	set := strings.ToLower(strings.Join(hiddenFields, " = NULL, ")) + " = NULL"
	w.Must(w.System.Exec("UPDATE people SET "+set+" WHERE id > 1 OR ?", h.all).Error)
}
