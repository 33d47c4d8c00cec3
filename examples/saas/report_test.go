package main

import (
	"encoding/json"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/policy"
)

func TestEachUserSeesTheReportsOfTheirTeams(t *testing.T) {
	onBoth(t, func(_ *testing.T, a app) {
		a.seesReports("carol", "Sketch", "Budget")
		a.seesReports("bob", "Sketch", "Budget", "Target")
		a.seesReports("sam", "Target")
		a.seesReports("root")
	})
}

func TestAReportGoesFromDraftToApprovalOneStepAtATime(t *testing.T) {
	onBoth(t, func(_ *testing.T, a app) {
		a.do("carol", `POST /reports {"team_id":1,"author_id":"carol","status":"draft"}`, 403)
		a.do("bob", `POST /reports {"team_id":1,"author_id":"alice","status":"draft"}`, 403)
		a.do("bob", `POST /reports {"team_id":1,"author_id":"bob","status":"approved"}`, 403)
		a.do("bob", `POST /reports {"team_id":1,"author_id":"bob","status":"draft","approver_id":"alice"}`, 403)
		a.do("bob", `POST /reports {"team_id":1,"author_id":"bob","status":"draft"}`, 201)

		const approve = `PATCH /reports/1 {"status":"approved","approver_id":"alice"}`
		a.do("alice", approve, 403)
		a.do("bob", `PATCH /reports/1 {"status":"approved"}`, 403)
		a.do("bob", `PATCH /reports/1 {"title":"Plan","status":"submitted"}`, 200)
		a.do("bob", `PATCH /reports/1 {"title":"Another plan"}`, 403)
		a.do("carol", `PATCH /reports/1 {"status":"approved","approver_id":"carol"}`, 403)
		a.do("lena", approve, 403)
		a.do("alice", `PATCH /reports/1 {"status":"approved"}`, 403)
		a.do("alice", `PATCH /reports/1 {"status":"approved","approver_id":"alice","title":"Mine"}`, 403)
		a.do("alice", approve, 200)
		a.do("bob", `PATCH /reports/1 {"status":"draft"}`, 403)
		a.Sees(a.System.Model(&Report{}).Where("status = ? AND approver_id = ?", approved, "alice"), "title", "Plan")
	})
}

func TestALeadCannotApproveTheirOwnReport(t *testing.T) {
	onBoth(t, func(_ *testing.T, a app) {
		approval := Report{Status: approved, ApproverID: "alice"}
		whole := func() *Report {
			return &Report{ID: budget, OrgID: acme, TeamID: design, AuthorID: "alice", Title: "Budget", Status: approved, ApproverID: "alice"}
		}
		a.do("bob", `PATCH /reports/1 {"status":"submitted"}`, 200)
		a.do("alice", `PATCH /reports/2 {"author_id":"bob"}`, 403)
		a.do("alice", `PATCH /reports/2 {"author_id":"bob","status":"approved","approver_id":"alice"}`, 403)
		a.do("alice", `PATCH /reports/2 {"status":"approved","approver_id":"lena"}`, 403)
		a.do("alice", `PATCH /reports/2 {"status":"approved","approver_id":"alice","link_token":"mine"}`, 403)
		a.refused("alice", attempts{
			"Updates": func(tx *gorm.DB) error { return tx.Model(&Report{ID: budget}).Updates(approval).Error },
			"Save":    func(tx *gorm.DB) error { return tx.Save(whole()).Error },
			"upsert":  func(tx *gorm.DB) error { return tx.Clauses(upsert).Create(whole()).Error },
			"upserting a draft that turns into an approval": func(tx *gorm.DB) error {
				row := whole()
				row.Status, row.ApproverID = draft, ""
				return tx.Clauses(clause.OnConflict{
					Columns:   []clause.Column{{Name: "id"}},
					DoUpdates: clause.Assignments(map[string]any{"status": approved, "approver_id": "alice"}),
				}).Create(row).Error
			},
			"in bulk with another's": func(tx *gorm.DB) error {
				return tx.Model(&Report{}).Where("status = ?", submitted).Updates(approval).Error
			},
			"through the team": func(tx *gorm.DB) error {
				team := Team{ID: design, OrgID: acme, Name: "Design", Reports: []Report{*whole()}}
				return tx.Session(&gorm.Session{FullSaveAssociations: true}).Save(&team).Error
			},
			"with a new team": func(tx *gorm.DB) error {
				report := Report{AuthorID: "alice", Status: approved, ApproverID: "lena"}
				return tx.Create(&Team{Members: []Member{{UserID: "alice", Role: lead}}, Reports: []Report{report}}).Error
			},
			"while restoring it": func(tx *gorm.DB) error {
				return tx.Transaction(func(tx *gorm.DB) error {
					a.changes(tx.Delete(&Report{ID: budget}))
					return tx.Unscoped().Save(whole()).Error
				})
			},
		})
		a.changes(a.as("alice").Model(&Report{ID: sketch}).Updates(approval))
		a.changes(a.as("lena").Model(&Report{ID: budget}).Updates(Report{Status: approved, ApproverID: "lena"}))
	})
}

func TestAReportStaysInItsTeam(t *testing.T) {
	onBoth(t, func(_ *testing.T, a app) {
		// bob is the author, and an editor in both teams.
		a.do("bob", `PATCH /reports/1 {"team_id":2}`, 403)
		a.do("bob", `PATCH /reports/1 {"team_id":3,"org_id":2}`, 403)
		var report Report
		a.Must(a.as("bob").Take(&report, sketch).Error)
		a.refused("bob", attempts{
			"Append":  func(tx *gorm.DB) error { return tx.Model(&Team{ID: sales}).Association("Reports").Append(new(report)) },
			"Replace": func(tx *gorm.DB) error { return tx.Model(new(report)).Association("Team").Replace(&Team{ID: sales}) },
			"saving it into a new team": func(tx *gorm.DB) error {
				moved := report
				moved.Team = &Team{Members: []Member{{UserID: "bob", Role: lead}}}
				return tx.Save(&moved).Error
			},
		})
		// Saving a row with its preloaded team is no move.
		a.Must(a.as("bob").Preload("Team").Take(&report, sketch).Error)
		report.Title = "Plan"
		a.changes(a.as("bob").Save(&report))
		a.seesReports("carol", "Plan", "Budget")
	})
}

func TestOnlyALeadDeletesAndRestoresAReport(t *testing.T) {
	onBoth(t, func(_ *testing.T, a app) {
		restore := func(tx *gorm.DB) *gorm.DB { return tx.Unscoped().Model(&Report{ID: sketch}).Update("deleted_at", nil) }
		var report Report
		a.Must(a.as("bob").Take(&report, sketch).Error)
		a.do("bob", "DELETE /reports/1", 403)
		a.do("alice", "DELETE /reports/1", 200)
		a.do("eve", "GET /reports/1?link="+sampleLink, 404)
		a.refused("bob", attempts{
			"Update": func(tx *gorm.DB) error { return restore(tx).Error },
			"Save":   func(tx *gorm.DB) error { return tx.Save(new(report)).Error },
			"upsert": func(tx *gorm.DB) error { return tx.Clauses(upsert).Create(new(report)).Error },
		})
		a.changes(restore(a.as("alice")))
		a.seesReports("carol", "Sketch", "Budget")
	})
}

func TestALinkShowsOneReportUntilItIsRenewed(t *testing.T) {
	onBoth(t, func(t *testing.T, a app) {
		// The budget has no link, so its token is empty, and an empty guess must not match that.
		for _, query := range []string{"", "?link=", "?link=guess", "?link=%25", "?link=sample", "?link=SAMPLE-LINK", "?link=%00", "?link=%27+OR+1=1"} {
			a.do("eve", "GET /reports/1"+query, 404)
			a.do("eve", "GET /reports/2"+query, 404)
		}
		const link = "?link=" + sampleLink
		a.do("eve", "GET /reports/1"+link, 200)
		a.do("eve", "GET /reports/2"+link, 404)
		a.do("eve", "PATCH /reports/1"+link+` {"title":"Mine"}`, 403)
		a.do("eve", "DELETE /reports/1"+link, 403)
		a.do("eve", "POST /reports/1/link"+link, 403)
		a.do("carol", "POST /reports/1/link", 403)

		var seen Report
		eve := a.DB.WithContext(policy.WithAttr(a.as("eve").Statement.Context, "link", sampleLink))
		if a.Must(eve.Preload("Team").Take(&seen).Error); seen.Title != "Sketch" || seen.Team != nil {
			t.Errorf("the link shows %+v", seen)
		}

		var renewed Report
		a.Must(json.Unmarshal([]byte(a.do("bob", "POST /reports/1/link", 200)), &renewed))
		a.do("eve", "GET /reports/1"+link, 404)
		a.do("eve", "GET /reports/1?link="+renewed.LinkToken, 200)
	})
}
