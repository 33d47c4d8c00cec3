package acl_test

import (
	"testing"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

// An application that keeps who has access in its own tables.
type (
	Team struct {
		ID      int64
		Players []Player
	}
	Player struct {
		ID     int64
		TeamID int64  `gorm:"index"`
		UserID string `gorm:"index"`
		Secret bool
	}
	Bill struct {
		ID                int64
		TeamID            int64 `gorm:"index"`
		Team              *Team
		Status, Org, Desk string
		Amount            int
		Blocks            []Block
	}
	Block struct {
		ID     int64
		BillID int64  `gorm:"index"`
		UserID string `gorm:"index"`
	}
)

var (
	isUser    = policy.Eq("UserID", policy.CurrentUser)
	anyoneMay = policy.Allow(policy.Read).To(policy.Authenticated)
	bill      = &Bill{ID: 1}
)

// eachTeam runs test where alice owns bill 1, a draft, and bill 2, which is paid. Both are of team 1,
// which its players can read: bob, dave and carol, whose row is secret. dave is blocked from bill 1.
func eachTeam(t *testing.T, test func(t *testing.T, w world)) {
	t.Helper()
	eachWith(t, fixture.Options{Models: []any{&Team{}, &Player{}, &Bill{}, &Block{}}, Policy: []*policy.Entity{
		policy.Protect(&Team{}).Rules(anyoneMay.When(policy.Has("Players", isUser)), policy.Allow(policy.Read).To(alice)),
		policy.Protect(&Player{}).Rules(anyoneMay.When(policy.Eq("Secret", false))),
		policy.Protect(&Bill{}).InstanceLevel().Actions("pay"),
		policy.Protect(&Block{}),
	}}, func(t *testing.T, w world) {
		w.Must(w.System.Create(&Team{ID: 1, Players: []Player{{UserID: "bob"}, {UserID: "carol", Secret: true}, {UserID: "dave"}}}).Error)
		w.Must(w.System.Create(&Team{ID: 2, Players: []Player{{UserID: "erin"}}}).Error)
		bills := []Bill{
			{ID: 1, TeamID: 1, Status: "draft", Org: "acme", Desk: "eng", Blocks: []Block{{UserID: "dave"}}},
			{ID: 2, TeamID: 1, Status: "paid", Org: "acme"},
		}
		w.Must(w.System.Create(bills).Error)
		w.Must(acl.AddPermission(w.System, bills, alice, policy.Owner))
		test(t, w)
	})
}

// under runs check while bills have these stored rules.
func (w world) under(check func(), rules ...policy.Rule) {
	w.T.Helper()
	var all []acl.StoredRule
	for _, r := range rules {
		stored, err := acl.AddRule(w.System, &Bill{}, r)
		w.Must(err)
		all = append(all, stored)
	}
	check()
	for _, stored := range all {
		w.Must(acl.RemoveRule(w.System, stored))
	}
}
