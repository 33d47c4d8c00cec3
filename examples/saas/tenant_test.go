package main

import (
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/policy"
)

func TestNothingShowsAcrossOrganisations(t *testing.T) {
	onBoth(t, func(_ *testing.T, a app) {
		// Not even a membership takes zoe through the wall.
		a.do("alice", `POST /members {"team_id":1,"user_id":"zoe","role":"lead"}`, 201)
		zoe := a.as("zoe")
		a.Sees(zoe.Model(&Organisation{}), "name", "Globex")
		a.Sees(zoe.Model(&User{}), "id", "zoe")
		a.Sees(zoe.Model(&Team{}), "name", "Rivals")
		a.Sees(zoe.Model(&Member{}).Joins("JOIN teams ON teams.id = members.team_id"), "teams.name", "Rivals")
		a.seesReports("zoe")
		a.do("zoe", "GET /reports/1?link="+sampleLink, 404)
		a.do("zoe", `PATCH /users/bob {"is_admin":true}`, 404)
		a.do("zoe", `POST /members {"team_id":1,"user_id":"eve","role":"lead"}`, 403)
		a.do("zoe", `POST /blocks {"team_id":1,"user_id":"alice"}`, 403)
		a.do("zoe", `POST /reports {"team_id":1,"author_id":"zoe","status":"draft"}`, 403)
		a.findNothing("zoe", attempts{
			"a bulk delete": func(tx *gorm.DB) error { return tx.Unscoped().Where("1 = 1").Delete(&Report{}).Error },
			"a bulk update": func(tx *gorm.DB) error { return tx.Model(&User{}).Where("org_id = ?", acme).Update("name", "x").Error },
		})
		a.seesReports("alice", "Sketch", "Budget")
	})
}

func TestASubjectWithoutAnOrganisationHoldsNothing(t *testing.T) {
	onBoth(t, func(_ *testing.T, a app) {
		alice := a.As("alice")
		a.Sees(alice.Model(&Report{}), "title")
		a.Denied(func() error { return alice.Create(&Team{Name: "Nowhere"}).Error })
		a.Sees(alice.WithContext(policy.WithAttr(alice.Statement.Context, "org", acme)).Model(&Report{}), "title", "Sketch", "Budget")
	})
}

func TestRowsStayInTheOrganisationOfTheirMaker(t *testing.T) {
	onBoth(t, func(t *testing.T, a app) {
		a.do("alice", `POST /teams {"name":"Spies","org_id":2}`, 403)
		a.do("alice", `PATCH /users/alice {"org_id":2}`, 403)
		a.do("alice", `PATCH /teams/1/members/bob {"org_id":2}`, 403)
		a.refused("alice", attempts{
			"Update": func(tx *gorm.DB) error { return tx.Model(&Team{ID: design}).Update("org_id", globex).Error },
			"a formula": func(tx *gorm.DB) error {
				return tx.Model(&Team{ID: design}).UpdateColumn("org_id", gorm.Expr("org_id + 1")).Error
			},
			"Save":                    func(tx *gorm.DB) error { return tx.Save(&Team{ID: design, OrgID: globex}).Error },
			"upsert":                  func(tx *gorm.DB) error { return tx.Clauses(upsert).Create(&Team{ID: design, OrgID: globex}).Error },
			"taking a team by Save":   func(tx *gorm.DB) error { return tx.Save(&Team{ID: rivals, OrgID: acme}).Error },
			"taking a team by upsert": func(tx *gorm.DB) error { return tx.Clauses(upsert).Create(&Team{ID: rivals}).Error },
			"a mixed batch":           func(tx *gorm.DB) error { return tx.Create([]Team{{Name: "Here"}, {OrgID: globex}}).Error },
			"a foreign first member": func(tx *gorm.DB) error {
				return tx.Create(&Team{Members: []Member{{UserID: "alice", Role: lead}, {OrgID: globex, UserID: "zoe"}}}).Error
			},
		})

		team := Team{Name: "New", Members: []Member{{UserID: "zoe", Role: lead}}}
		a.changes(a.as("zoe").Create(&team))
		if team.OrgID != globex || team.Members[0].OrgID != globex {
			t.Errorf("the organisation was not filled in: %+v", team)
		}
	})
}
