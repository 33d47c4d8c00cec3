package acl_test

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

// steps lists an explanation and all that is under it.
func steps(e acl.Explanation) []acl.Explanation {
	list := []acl.Explanation{e}
	for _, step := range e.Steps {
		list = append(list, steps(step)...)
	}
	return list
}

func TestExplanationShowsRulesGrantsGroupsAndParents(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		project := &fixture.Project{Documents: []fixture.Document{{Status: "final", Region: "us"}}}
		w.Must(w.alice.Create(project).Error)
		w.Must(acl.AddMember(w.admin, eng, bob))
		w.Must(acl.AddMember(w.admin, staff, eng))
		w.Must(acl.AddPermission(w.alice, project, staff, policy.Update))
		w.Must(acl.AddPermission(w.alice, project.Documents, bob, policy.Read, acl.Until(start.Add(time.Hour))))
		w.wait(time.Hour)
		subject := policy.Subject{ID: "bob", Roles: []string{"auditor"}, Attrs: map[string]any{"region": "eu"}}
		equal(t, must(acl.Explain(w.alice, subject, policy.Read, &project.Documents[0])).String(), `yes: read on documents(1)
  no:  rule "regional-audit" allows read to role:auditor
    yes: Status is "final"
    no:  Region is bob's region
  no:  rule "edit-drafts" allows update only to role:editor
  no:  rule "submit" allows update only to role:submitter
  no:  grant of read to user:bob, which expired at 2030-01-01T01:00:00Z
  yes: from its Project
    yes: read on projects(1)
      yes: grant of update to group:staff (user:bob in group:eng in group:staff)
  no:  no Folder passes it on`)
	})
}

func TestHoldersHaveTheirSources(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		doc := &fixture.Document{Status: "final", Comments: []fixture.Comment{{AuthorID: "carol"}}}
		w.Must(w.alice.Create(doc).Error)
		w.Must(acl.AddPermission(w.alice, doc, eng, policy.Read))
		read, edit := policy.Permissions{policy.Read}, policy.Permissions{policy.Read, policy.Update}
		up := []acl.Hop{{Association: "Comment.Document", Row: &acl.Ref{Entity: "documents", Key: []string{"1"}}}}
		holders := must(acl.Holders(w.alice, &doc.Comments[0], acl.HolderQuery{})).Items
		equal(t, slices.DeleteFunc(holders, func(h acl.Holder) bool { return h.Principal == alice }), []acl.Holder{
			{Principal: policy.Authenticated, Permissions: policy.Permissions{}, Sources: []acl.Source{{Kind: acl.KindRule, Permissions: edit, Conditional: true}}},
			{Principal: eng, Permissions: read, Sources: []acl.Source{{Kind: acl.KindGrant, Permissions: read, Path: up}}},
			{Principal: "role:auditor", Permissions: policy.Permissions{}, Sources: []acl.Source{{Kind: acl.KindRule, Name: "regional-audit", Permissions: read, Conditional: true, Path: up}}},
			{Principal: carol, Permissions: edit, Sources: []acl.Source{{Kind: acl.KindRule, Permissions: edit}}},
		})
	})
}

func TestOwnerLearnsNothingOfAHiddenParent(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		course := &fixture.Course{Code: "c"}
		students := []fixture.Student{{ID: 7001, Name: "secret-user"}, {ID: 7002}}
		w.Must(w.System.Create(course).Error)
		for i := range students {
			students[i].Courses = []fixture.Course{*course}
		}
		w.Must(w.System.Create(students).Error)
		w.Must(acl.AddPermission(w.System, course, alice, policy.Owner))
		w.Must(acl.AddPermission(w.System, students, bob, policy.Read))
		must(acl.AddRule(w.System, students, policy.Allow(policy.Read).To(policy.Authenticated).Named("secret-rule").
			When(policy.In("Name", policy.CurrentUser, policy.Attr("name")))))
		told := func(user string, roles ...string) string {
			tx := w.As(user, roles...)
			why := must(acl.Explain(tx, policy.Subject{ID: "bob"}, policy.Read, course))
			equal(t, why.Holds, true)
			return string(must(json.Marshal([]any{why, must(acl.Holders(tx, course, acl.HolderQuery{}))})))
		}
		toOwner, toAdmin := told("alice"), told("root", "admin")
		for _, secret := range []string{"7001", "7002", "secret-user", "secret-rule"} {
			if strings.Contains(toOwner, secret) || !strings.Contains(toAdmin, secret) {
				t.Errorf("only the administrator should be told %q\nowner: %s\nadministrator: %s", secret, toOwner, toAdmin)
			}
		}
		equal(t, strings.Count(toOwner, `"hidden":true`), 1)
		equal(t, strings.Contains(toOwner, `"principal":"user:bob"`), true)

		guess := policy.Subject{ID: "x", Attrs: map[string]any{"name": "secret-user"}}
		w.Denied(func() error { return errOf(acl.Explain(w.alice, guess, policy.Read, course)) })
		equal(t, must(acl.Explain(w.admin, guess, policy.Read, course)).Holds, true)
	})
}

func TestExplanationIsBoundedAndExactOnDeepAndWideLineages(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		const depth = 260
		folders := make([]fixture.Folder, depth)
		for i := range folders {
			folders[i] = fixture.Folder{ID: int64(i + 1), ParentID: new(int64((i+1)%depth + 1))} // a ring
		}
		w.Must(w.System.Create(folders).Error)
		w.Must(acl.AddPermission(w.System, &folders[depth-1], bob, policy.Read))
		for user, want := range map[string]bool{"bob": true, "carol": false} {
			why := must(acl.Explain(w.admin, policy.Subject{ID: user}, policy.Read, &folders[0]))
			equal(t, why.Holds, want)
			equal(t, slices.ContainsFunc(steps(why), func(e acl.Explanation) bool { return e.Truncated && e.Holds == want }), true)
		}
		equal(t, len(must(acl.Holders(w.admin, &folders[0], acl.HolderQuery{})).Items[0].Sources[0].Path), depth-1)

		course, students := &fixture.Course{Code: "c"}, make([]fixture.Student, 5001)
		for i := range students {
			students[i].MajorCode = &course.Code
		}
		w.Must(w.System.Create(course).Error)
		w.Must(w.System.Create(students).Error)
		w.Must(acl.AddPermission(w.System, &students[4000], bob, policy.Owner))
		why := must(acl.Explain(w.admin, policy.Subject{ID: "bob"}, policy.Read, course))
		equal(t, strings.Contains(why.String(), "yes: read on students(4001)") && len(steps(why)) < 100, true)
		equal(t, strings.Contains(must(acl.Explain(w.admin, policy.Subject{ID: "bob"}, policy.Update, course)).String(), "which passes on only read"), true)
		if _, err := acl.Holders(w.admin, course, acl.HolderQuery{}); err == nil || !strings.Contains(err.Error(), "more than 5000 rows") {
			t.Errorf("error = %v, want the limit", err)
		}
	})
}
