package main

import (
	"testing"
	"time"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"
)

var upsert = clause.OnConflict{UpdateAll: true}

func membership(team int64, user, role string) *Member {
	return &Member{OrgID: acme, TeamID: team, UserID: user, Role: role}
}

func invitation(team int64, user, role string) Invitation {
	return Invitation{OrgID: acme, TeamID: team, UserID: user, Role: role, ExpiresAt: time.Now().Add(time.Hour)}
}

// waysToLead are attempts to make the user a lead of Design.
func waysToLead(user string) attempts {
	row := func() *Member { return membership(design, user, lead) }
	team := func() *Team { return &Team{ID: design, OrgID: acme, Name: "Design", Members: []Member{*row()}} }
	return attempts{
		"Save":   func(tx *gorm.DB) error { return tx.Save(row()).Error },
		"upsert": func(tx *gorm.DB) error { return tx.Clauses(upsert).Create(row()).Error },
		"upsert without hooks": func(tx *gorm.DB) error {
			return tx.Session(&gorm.Session{SkipHooks: true}).Clauses(upsert).Create(row()).Error
		},
		"an invitation to oneself": func(tx *gorm.DB) error { return tx.Create(new(invitation(design, user, lead))).Error },
		"a member with its own invitation": func(tx *gorm.DB) error {
			member := row()
			member.Invitations = []Invitation{invitation(design, user, lead)}
			return tx.Clauses(upsert).Create(member).Error
		},
		"saving the team with its members": func(tx *gorm.DB) error {
			return tx.Session(&gorm.Session{FullSaveAssociations: true}).Save(team()).Error
		},
		"upserting the team": func(tx *gorm.DB) error { return tx.Clauses(upsert).Create(team()).Error },
		"Replace":            func(tx *gorm.DB) error { return tx.Model(&Team{ID: design}).Association("Members").Replace(row()) },
	}
}

func TestNobodyMakesThemselvesALead(t *testing.T) {
	onBoth(t, func(_ *testing.T, a app) {
		for _, user := range []string{"eve", "root", "zoe", "sam", "dave", "oscar", "carol", "bob"} {
			a.refused(user, waysToLead(user))
		}
		a.do("carol", `PATCH /teams/1/members/carol {"role":"lead"}`, 403)
		a.do("alice", `PATCH /teams/1/members/carol {"role":"lead"}`, 200)
		a.do("carol", "DELETE /teams/1/members/bob", 200)
	})
}

func TestAStrangerCannotInsertAMembership(t *testing.T) {
	onBoth(t, func(_ *testing.T, a app) {
		row := func() *Member { return membership(design, "eve", lead) }
		a.refused("eve", attempts{
			"Create": func(tx *gorm.DB) error { return tx.Create(row()).Error },
			"a map": func(tx *gorm.DB) error {
				return tx.Table("members").Create(map[string]any{"org_id": acme, "team_id": design, "user_id": "eve", "role": lead}).Error
			},
			"FirstOrCreate": func(tx *gorm.DB) error { return tx.FirstOrCreate(row()).Error },
			"Append":        func(tx *gorm.DB) error { return tx.Model(&Team{ID: design}).Association("Members").Append(row()) },
			"batches in which one row would allow the next": func(tx *gorm.DB) error {
				return tx.CreateInBatches([]*Member{row(), membership(design, "sam", lead)}, 1).Error
			},
			"founding a team that exists": func(tx *gorm.DB) error {
				return tx.Clauses(clause.OnConflict{DoNothing: true}).Create(&Team{ID: design, Members: []Member{*row()}}).Error
			},
			"founding it beside a new one": func(tx *gorm.DB) error {
				teams := []Team{{ID: 50, Members: []Member{{UserID: "eve", Role: lead}}}, {ID: design, Members: []Member{*row()}}}
				return tx.Clauses(clause.OnConflict{DoNothing: true}).Create(teams).Error
			},
		})
		a.seesReports("eve")
		a.changes(a.as("alice").Create(row()))
		a.seesReports("eve", "Sketch", "Budget")
	})
}

func TestAFounderLeadsOnlyTheNewTeam(t *testing.T) {
	onBoth(t, func(_ *testing.T, a app) {
		a.do("eve", `POST /teams {"name":"Mine"}`, 201)
		a.do("eve", `POST /members {"team_id":4,"user_id":"carol","role":"viewer"}`, 201)
		a.do("eve", `PATCH /teams/4/members/eve {"team_id":1}`, 403)
		mine := func(tx *gorm.DB) *gorm.DB { return tx.Model(&Member{}).Where("user_id = ?", "eve") }
		a.refused("eve", attempts{
			"moving the membership":  func(tx *gorm.DB) error { return mine(tx).Update("team_id", design).Error },
			"moving it by a formula": func(tx *gorm.DB) error { return mine(tx).UpdateColumn("team_id", gorm.Expr("team_id - 3")).Error },
			"moving it by an upsert": func(tx *gorm.DB) error {
				move := clause.OnConflict{
					Columns:   []clause.Column{{Name: "team_id"}, {Name: "user_id"}},
					DoUpdates: clause.Assignments(map[string]any{"team_id": design}),
				}
				return tx.Clauses(move).Create(membership(4, "eve", lead)).Error
			},
			"a batch for both teams": func(tx *gorm.DB) error {
				return tx.Create([]*Member{membership(4, "bob", viewer), membership(design, "eve", lead)}).Error
			},
			"adopting a report": func(tx *gorm.DB) error {
				return tx.Model(&Team{ID: 4}).Association("Reports").Append(&Report{ID: budget, AuthorID: "eve", Status: draft})
			},
			"adopting an invitation": func(tx *gorm.DB) error {
				return tx.Model(&Team{ID: 4}).Association("Invitations").Append(&Invitation{ID: 1, UserID: "dave"})
			},
		})
		a.Sees(a.as("eve").Model(&Team{}), "name", "Mine")
		a.seesReports("eve")
	})
}

func TestAnInvitationAdmitsOneUserToOneTeamInOneRoleOnce(t *testing.T) {
	onBoth(t, func(_ *testing.T, a app) {
		a.Sees(a.as("dave").Model(&Team{}), "name", "Design")
		a.seesReports("dave")
		a.do("dave", `POST /members {"team_id":1,"user_id":"dave","role":"lead"}`, 403)
		a.do("dave", `POST /members {"team_id":1,"user_id":"dave","role":"viewer"}`, 403)
		a.do("dave", `POST /members {"team_id":2,"user_id":"dave","role":"editor"}`, 403)
		a.do("dave", `POST /members {"team_id":1,"user_id":"eve","role":"editor"}`, 403)
		a.do("eve", `POST /members {"team_id":1,"user_id":"dave","role":"editor"}`, 403)
		a.refused("dave", attempts{
			"raising the invited role": func(tx *gorm.DB) error { return tx.Model(&Invitation{ID: 1}).Update("role", lead).Error },
			"passing it on":            func(tx *gorm.DB) error { return tx.Model(&Invitation{ID: 1}).Update("user_id", "eve").Error },
			"bringing a friend": func(tx *gorm.DB) error {
				return tx.Create([]*Member{membership(design, "dave", editor), membership(design, "eve", editor)}).Error
			},
		})

		const join = `POST /members {"team_id":1,"user_id":"dave","role":"editor"}`
		a.do("dave", join, 201)
		a.seesReports("dave", "Sketch", "Budget")
		a.do("alice", "DELETE /teams/1/members/dave", 200)
		a.do("dave", join, 403)
	})
}

func TestAnInvitationEndsWhenItExpiresOrIsWithdrawn(t *testing.T) {
	onBoth(t, func(_ *testing.T, a app) {
		const join, invite = `POST /members {"team_id":1,"user_id":"oscar","role":"editor"}`, `POST /invitations {"team_id":1,"user_id":"oscar","role":"editor"}`
		a.do("oscar", join, 403)
		a.refused("oscar", attempts{"extending it": func(tx *gorm.DB) error {
			return tx.Model(&Invitation{ID: 2}).Update("expires_at", time.Now().Add(time.Hour)).Error
		}})
		a.do("bob", invite, 403)
		a.do("sam", invite, 403)
		a.do("alice", invite, 201)
		a.do("oscar", join, 201)

		a.do("alice", "DELETE /invitations/1", 200)
		a.do("dave", `POST /members {"team_id":1,"user_id":"dave","role":"editor"}`, 403)
		a.do("alice", `POST /invitations {"team_id":1,"user_id":"alice","role":"lead"}`, 403)
	})
}

func TestAMemberMayLeaveButRemovesNobodyElse(t *testing.T) {
	onBoth(t, func(_ *testing.T, a app) {
		a.do("carol", "DELETE /teams/1/members/alice", 403)
		a.refused("carol", attempts{
			"a bulk delete": func(tx *gorm.DB) error { return tx.Where("team_id = ?", design).Delete(&Member{}).Error },
			"a bulk update": func(tx *gorm.DB) error { return tx.Model(&Member{}).Where("1 = 1").Update("role", lead).Error },
			"Clear":         func(tx *gorm.DB) error { return tx.Model(&Team{ID: design}).Association("Members").Unscoped().Clear() },
			"the team too":  func(tx *gorm.DB) error { return tx.Select("Members").Delete(&Team{ID: design}).Error },
		})
		a.do("carol", "DELETE /teams/1/members/carol", 200)
		a.seesReports("carol")
	})
}

func TestABlockedLeadHoldsNothingAndCannotLiftTheBlock(t *testing.T) {
	onBoth(t, func(_ *testing.T, a app) {
		block := func() *Block { return &Block{OrgID: acme, TeamID: design, UserID: "mallory"} }
		a.seesReports("mallory")
		a.do("mallory", "DELETE /teams/1/blocks/mallory", 404)
		a.do("mallory", `POST /blocks {"team_id":1,"user_id":"alice"}`, 403)
		a.do("mallory", `POST /members {"team_id":1,"user_id":"eve","role":"lead"}`, 403)
		a.do("mallory", `POST /invitations {"team_id":1,"user_id":"eve","role":"lead"}`, 403)
		a.do("mallory", `POST /reports {"team_id":1,"author_id":"mallory","status":"draft"}`, 403)
		a.findNothing("mallory", attempts{
			"deleting the block":  func(tx *gorm.DB) error { return tx.Delete(block()).Error },
			"deleting all blocks": func(tx *gorm.DB) error { return tx.Where("1 = 1").Delete(&Block{}).Error },
			"passing it on":       func(tx *gorm.DB) error { return tx.Model(&Block{}).Where("1 = 1").Update("user_id", "eve").Error },
			"Clear":               func(tx *gorm.DB) error { return tx.Model(&Team{ID: design}).Association("Blocks").Unscoped().Clear() },
			"deleting the team":   func(tx *gorm.DB) error { return tx.Delete(&Team{ID: design}).Error },
		})
		a.refused("mallory", attempts{"upserting the block": func(tx *gorm.DB) error { return tx.Clauses(upsert).Create(block()).Error }})

		a.do("bob", "DELETE /teams/1/blocks/mallory", 404)
		a.do("alice", "DELETE /teams/1/blocks/mallory", 200)
		a.seesReports("mallory", "Sketch", "Budget")
	})
}

func TestABlockBeatsAnInvitationAndBindsOneTeam(t *testing.T) {
	onBoth(t, func(_ *testing.T, a app) {
		a.do("alice", `POST /blocks {"team_id":1,"user_id":"dave"}`, 201)
		a.do("dave", `POST /members {"team_id":1,"user_id":"dave","role":"editor"}`, 403)
		a.do("alice", `POST /blocks {"team_id":1,"user_id":"bob"}`, 201)
		a.seesReports("bob", "Target")
	})
}

func TestADeletedTeamGivesNothingAndOnlyItsLeadRestoresIt(t *testing.T) {
	onBoth(t, func(_ *testing.T, a app) {
		restore := func(tx *gorm.DB) *gorm.DB { return tx.Unscoped().Model(&Team{ID: design}).Update("deleted_at", nil) }
		a.changes(a.as("alice").Delete(&Team{ID: design}))
		a.seesReports("carol")
		a.do("dave", `POST /members {"team_id":1,"user_id":"dave","role":"editor"}`, 403)
		a.do("mallory", "GET /reports/1?link="+sampleLink, 404)
		a.refused("eve", waysToLead("eve"))
		a.refused("bob", attempts{"restoring": func(tx *gorm.DB) error { return restore(tx).Error }})
		a.changes(restore(a.as("alice")))
		a.seesReports("carol", "Sketch", "Budget")
	})
}
