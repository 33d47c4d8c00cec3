package acl_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/policy"
)

// explains checks an explanation of bill 1 against the decision, and that its text has these parts.
func (w world) explains(s policy.Subject, p policy.Permission, holds bool, parts ...string) acl.Explanation {
	w.T.Helper()
	e := must(acl.Explain(w.admin, s, p, bill))
	if can := must(w.Guard.Can(policy.WithSubject(w.T.Context(), s), p, bill)); can != holds || e.Holds != holds {
		w.T.Fatalf("Can = %v, want %v, as should say\n%s", can, holds, e)
	}
	for _, part := range parts {
		if !strings.Contains(e.String(), part) {
			w.T.Fatalf("%q is missing from\n%s", part, e)
		}
	}
	return e
}

func stepNamed(e acl.Explanation, name string) acl.Explanation {
	return e.Steps[slices.IndexFunc(e.Steps, func(step acl.Explanation) bool { return step.Name == name })]
}

func TestExplanationsCoverTheWholeLanguage(t *testing.T) {
	user := func(id string) policy.Subject { return policy.Subject{ID: id} }
	inOrg := func(org string) policy.Subject { return policy.Subject{ID: "alice", Attrs: map[string]any{"org": org}} }
	eachTeam(t, func(t *testing.T, w world) {
		w.Must(acl.AddMember(w.System, staff, bob))
		w.Must(acl.AddPermission(w.System, bill, bob, policy.Delete))
		w.under(func() {
			step := stepNamed(w.explains(user("alice"), policy.Delete, false, "yes: grant of owner", `yes: Status is "draft"`, "no:  unless Amount is more than 0"), "keep")
			equal(t, fmt.Sprint(step.Kind, " ", step.Holds, " ", len(step.Steps)), "deny true 2")
			step = stepNamed(w.explains(user("bob"), policy.Delete, true, "except to group:staff"), "keep")
			equal(t, fmt.Sprint(step.Holds, step.Via), "false [user:bob group:staff]")
			w.explains(user("alice"), policy.FullControl, false, `"keep" denies delete`)
			equal(t, strings.Contains(w.explains(user("alice"), policy.Update, true).String(), "keep"), false)
		}, policy.Deny(policy.Delete).Except(staff).When(policy.Eq("Status", "draft")).Unless(policy.Gt("Amount", 0)).Named("keep"))

		w.under(func() {
			const has = "Team.Players has some Player where (UserID is "
			w.explains(user("carol"), policy.Read, true, "yes: "+has, `no:  rule "blocked"`)
			w.explains(user("erin"), policy.Read, false, "no:  "+has)
			w.explains(user("dave"), policy.Read, false, "yes: "+has, `yes: rule "blocked" denies read`)
		}, anyoneMay.When(policy.Has("Team.Players", isUser)).Named("players"), policy.Deny(policy.Read).When(policy.Has("Blocks", isUser)).Named("blocked"))

		w.under(func() {
			e := w.explains(user("carol"), policy.Update, true, `allows update of Status (if afterwards Status is "sent")`)
			equal(t, stepNamed(e, "send").Columns, []string{"Status"})
			w.explains(user("carol"), policy.Read, true, `yes: rule "send"`)
			e = w.explains(user("alice"), policy.Update, true, `yes: rule "cap" denies update (if afterwards Amount is more than 9)`)
			step := stepNamed(e, "fixed")
			equal(t, fmt.Sprint(step.Kind, " ", step.Holds, step.Columns), "deny true [Org]")
		},
			policy.Allow(policy.Update).To(carol).Columns("status").After(policy.Eq("Status", "sent")).Named("send"),
			policy.Deny(policy.Update).Columns("Org").Named("fixed"), policy.Deny(policy.Update).After(policy.Gt("Amount", 9)).Named("cap"))

		for _, wall := range []policy.Rule{
			policy.Deny(policy.FullControl).Unless(policy.Eq("Org", policy.Attr("org"))), policy.Deny(policy.Read).When(policy.Ne("Org", policy.Attr("org"))),
		} {
			w.under(func() {
				w.explains(user("alice"), policy.Read, false, `yes: rule "wall"`, `alice has no attribute "org", which counts against them`)
				equal(t, strings.Contains(w.explains(inOrg("other"), policy.Read, false, `yes: rule "wall"`).String(), "counts against"), false)
				w.explains(inOrg("acme"), policy.Read, true, `no:  rule "wall"`)
			}, wall.Named("wall"))
		}

		notDraft, notPaid := policy.Ne("Status", "draft"), policy.Ne("Status", "paid")
		w.under(func() { w.explains(user("erin"), policy.Read, true, "exclude nothing; put them in All") }, anyoneMay.When(notDraft, notPaid).Named("void"))
		w.under(func() {
			equal(t, strings.Contains(w.explains(user("erin"), policy.Read, false).String(), "exclude nothing"), false)
		}, anyoneMay.When(policy.All(notDraft, notPaid)).Named("all"))
	})
}

// holdersOf lists the holders of bill 1, but for its owner and for "authenticated", to whom the rules are given.
func holdersOf(tx *gorm.DB) string {
	var names []string
	for _, h := range must(acl.Holders(tx, bill, acl.HolderQuery{})).Items {
		if h.Principal != alice && h.Principal != policy.Authenticated {
			names = append(names, fmt.Sprint(h.Principal, " ", h.Permissions))
		}
	}
	return strings.Join(names, ", ")
}

func TestHoldersNameWhomRelatedRowsName(t *testing.T) {
	eachTeam(t, func(t *testing.T, w world) {
		w.under(func() {
			equal(t, holdersOf(w.admin), "user:dave [read]")
			equal(t, holdersOf(w.alice), "") // she cannot read blocks
		}, anyoneMay.When(policy.Has("Blocks", isUser)).Named("direct"))

		blocked := policy.Deny(policy.Read).When(policy.Has("Blocks", isUser)).Named("blocked")
		for _, c := range []policy.Condition{
			policy.Has("Team.Players", isUser), policy.Has("Team", policy.Holds(policy.Read)),
			policy.Any(policy.Eq("Status", "public"), policy.Has("Team", policy.Has("Players", isUser))),
		} {
			w.under(func() {
				equal(t, holdersOf(w.admin), "user:bob [read], user:carol [read], user:dave [read]")
				equal(t, holdersOf(w.alice), "user:bob [read], user:dave [read]")
				w.under(func() { equal(t, holdersOf(w.admin), "user:bob [read], user:carol [read]") }, blocked)
			}, anyoneMay.When(c).Named("players"))
		}

		w.under(func() { equal(t, holdersOf(w.alice), "group:eng [read]") }, anyoneMay.When(policy.Eq("Desk", policy.CurrentGroups)).Named("desk"))
		w.under(func() { equal(t, holdersOf(w.alice), "role:eng [read]") }, anyoneMay.When(policy.In("Desk", policy.CurrentRoles)).Named("desk"))

		w.Must(acl.AddPermission(w.alice, bill, policy.User("dave"), policy.Update))
		equal(t, holdersOf(w.alice), "user:dave [read update]")
		w.under(func() { equal(t, holdersOf(w.alice), "") }, blocked)
		w.under(func() { equal(t, holdersOf(w.alice), "user:dave [read]") }, policy.Deny(policy.Update).Named("frozen"))
	})
}

func TestHoldersAndExplanationsDoNotRevealAHiddenField(t *testing.T) {
	guess := policy.Subject{ID: "x", Groups: []string{"eng"}}
	eachTeam(t, func(t *testing.T, w world) {
		w.under(func() {
			equal(t, holdersOf(w.alice), "")
			equal(t, holdersOf(w.System), "group:eng [read]")
			w.Denied(func() error { return errOf(acl.Explain(w.alice, guess, policy.Read, bill)) })
			w.explains(guess, policy.Read, true, `yes: rule "hide" denies read of Desk`)
		}, policy.Deny(policy.Read).Columns("Desk").Named("hide"), anyoneMay.When(policy.Eq("Desk", policy.CurrentGroups)).Named("desk"))
	})
}

func TestAnOwnerCannotTryAttributesAgainstRelatedRows(t *testing.T) {
	guess := policy.Subject{ID: "x", Attrs: map[string]any{"name": "carol"}}
	eachTeam(t, func(t *testing.T, w world) {
		w.under(func() {
			w.Denied(func() error { return errOf(acl.Explain(w.alice, guess, policy.Read, bill)) })
			w.explains(guess, policy.Read, true)
			equal(t, must(acl.Explain(w.alice, policy.Subject{ID: "x"}, policy.Read, bill)).Holds, false)
		}, anyoneMay.When(policy.Has("Team.Players", policy.Eq("UserID", policy.Attr("name")))).Named("by name"))
	})
}
