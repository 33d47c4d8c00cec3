package main

import (
	"errors"
	"time"

	"gorm.io/gorm"
)

// The sample rows get these keys, because they are the first in their tables.
const (
	acme, globex           = 1, 2
	design, sales, rivals  = 1, 2, 3
	sketch, budget, target = 1, 2, 3
)

// sampleLink opens the sketch. The API makes random tokens, but the tour has to name this one.
const sampleLink = "sample-link"

// seed adds the sample data. It needs a handle of the system.
//
//	Acme        root administers its profiles, and eve is in no team.
//	  Design    alice and lena lead, bob edits and carol views. mallory leads, but is blocked.
//	            dave is invited as an editor, and oscar's invitation has expired.
//	    Sketch  is bob's draft, and has a share link.
//	    Budget  is alice's, and awaits approval.
//	  Sales     sam leads, and bob edits.
//	    Target  is sam's draft.
//	Globex      zoe administers its profiles.
//	  Rivals    zoe leads.
func seed(system *gorm.DB) error {
	users := []User{
		{ID: "root", OrgID: acme, Name: "root", IsAdmin: true},
		{ID: "zoe", OrgID: globex, Name: "zoe", IsAdmin: true},
		{ID: "alice", OrgID: acme, Name: "alice", Phone: "555-0100"},
	}
	for _, id := range []string{"bob", "carol", "dave", "eve", "lena", "mallory", "oscar", "sam"} {
		users = append(users, User{ID: id, OrgID: acme, Name: id})
	}
	return errors.Join(
		system.Create([]Organisation{{Name: "Acme"}, {Name: "Globex"}}).Error,
		system.Create(users).Error,
		system.Create([]Team{{OrgID: acme, Name: "Design"}, {OrgID: acme, Name: "Sales"}, {OrgID: globex, Name: "Rivals"}}).Error,
		system.Create([]Member{
			{OrgID: acme, TeamID: design, UserID: "alice", Role: lead},
			{OrgID: acme, TeamID: design, UserID: "lena", Role: lead},
			{OrgID: acme, TeamID: design, UserID: "mallory", Role: lead},
			{OrgID: acme, TeamID: design, UserID: "bob", Role: editor},
			{OrgID: acme, TeamID: design, UserID: "carol", Role: viewer},
			{OrgID: acme, TeamID: sales, UserID: "sam", Role: lead},
			{OrgID: acme, TeamID: sales, UserID: "bob", Role: editor},
			{OrgID: globex, TeamID: rivals, UserID: "zoe", Role: lead},
		}).Error,
		system.Create([]Invitation{
			{OrgID: acme, TeamID: design, UserID: "dave", Role: editor, ExpiresAt: time.Now().Add(invitationLifetime)},
			{OrgID: acme, TeamID: design, UserID: "oscar", Role: editor, ExpiresAt: time.Now().Add(-time.Minute)},
		}).Error,
		system.Create(&Block{OrgID: acme, TeamID: design, UserID: "mallory"}).Error,
		system.Create([]Report{
			{OrgID: acme, TeamID: design, AuthorID: "bob", Title: "Sketch", Status: draft, LinkToken: sampleLink},
			{OrgID: acme, TeamID: design, AuthorID: "alice", Title: "Budget", Status: submitted},
			{OrgID: acme, TeamID: sales, AuthorID: "sam", Title: "Target", Status: draft},
		}).Error,
	)
}
