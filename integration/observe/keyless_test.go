package observe_test

import (
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// Loan has no primary key, and two of its rows are the same.
type Loan struct {
	Login string
	Days  int
}

func TestATableWithoutAKeyIsObserved(t *testing.T) {
	loans := policy.Protect(&Loan{}).Rules(policy.Allow(policy.FullControl).To(policy.Authenticated).When(policy.Eq("Login", policy.CurrentUser)))
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		l := &library{t: t}
		l.World = fixture.New(t, d, fixture.Options{Models: []any{&Loan{}}, Policy: []*policy.Entity{loans}, Guard: gormplugin.Config{Observe: true, Logger: l.logger()}})
		l.Must(l.System.Create([]Loan{{"bob", 1}, {"bob", 1}, {"ann", 2}}).Error)
		l.tables = []string{"loans"}
		const denied = "denied Loan 0>0"
		for _, c := range []writeCase{
			{"a list", "bob", "changed Loan 3>2", func(db *gorm.DB) *gorm.DB { return db.Find(&[]Loan{}) }},
			{"a list that stays", "bob", "", func(db *gorm.DB) *gorm.DB { return db.Find(&[]Loan{}, "days = 1") }},
			{"a count", "ann", "changed Loan 3>1", func(db *gorm.DB) *gorm.DB { return db.Model(&Loan{}).Count(new(int64)) }},
			{"a lookup", "bob", "denied Loan 1>0", func(db *gorm.DB) *gorm.DB { return db.Take(&Loan{}, "days = 2") }},
			{"an insert", "bob", "", func(db *gorm.DB) *gorm.DB { return db.Create(&Loan{"bob", 1}) }},
			{"an insert for another", "bob", denied, func(db *gorm.DB) *gorm.DB { return db.Create(&Loan{"ann", 1}) }},
			{"an update", "bob", "", exec("UPDATE loans SET days = 5 WHERE days = 1")},
			{"an update that is reviewed", "bob", "", exec("UPDATE loans SET login = lower(login), days = 5 WHERE days = 1")},
			{"an update that gives rows away", "bob", denied, exec("UPDATE loans SET login = 'ann' WHERE days = 1")},
			{"an update that takes a row", "bob", denied, exec("UPDATE loans SET login = 'bob'")},
			{"a delete", "bob", "", exec("DELETE FROM loans WHERE days = 1")},
			{"a delete of all", "bob", denied, exec("DELETE FROM loans")},
		} {
			var now string
			if found := l.found(func() { now = l.outcome(as(l.DB, c.user), c.call) }); found != c.want {
				t.Errorf("%s: found %q, want %q", c.name, found, c.want)
			}
			if plain := l.outcome(l.System, c.call); now != plain {
				t.Errorf("%s: observed, it gives\n%s\nand for the system\n%s", c.name, now, plain)
			}
		}
	})
}
