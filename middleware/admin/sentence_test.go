package admin_test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/html"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// wordedRules are rules for documents that use every part of the language, by their sentences.
func wordedRules() map[string]policy.Rule {
	update := policy.Allow(policy.Update).To(policy.Authenticated)
	mine := policy.Eq("AuthorID", policy.CurrentUser)
	rules := map[string]policy.Rule{
		"Deny delete to everyone on all rows": policy.Deny(policy.Delete),
		"Deny delete approve to group:temps except user:bob role:boss when Status is final or is filed and Pages is more than 1 unless Region is eu and Title is not null": policy.
			Deny(policy.Delete, fixture.Approve).To(policy.Group("temps")).Except(policy.User("bob"), policy.Role("boss")).
			When(policy.Eq("Status", "final"), policy.Gt("Pages", 1), policy.Eq("status", "filed")).Unless(policy.Eq("Region", "eu"), policy.NotNull("Title")),
		"Deny update to everyone on all rows unless Region is the subject’s region": policy.Deny(policy.Update).Unless(policy.Eq("Region", policy.Attr("region"))),
		"Deny update create of the fields Title, Pages to everyone on all rows":     policy.Deny(policy.Update, policy.Create).Columns("Title", "Pages"),
		"Deny read of the field Pages to everyone except role:boss on all rows":     policy.Deny(policy.Read).Except(policy.Role("boss")).Columns("Pages"),
		"Deny update to everyone when after the update Status is final":             policy.Deny(policy.Update).After(policy.Eq("Status", "final")),
		"Allow update to authenticated but only Title may change":                   update.Columns("Title"),
		"Allow update to authenticated when Status is draft and after the update Status is draft or is sent": update.
			When(policy.Eq("Status", "draft")).After(policy.Eq("Status", "draft"), policy.Eq("Status", "sent")),
		"Allow update to authenticated when (Status is not a and Status is not b) and (Pages is 1 or not (Title is null))": update.
			When(policy.All(policy.Ne("Status", "a"), policy.Ne("Status", "b")), policy.Any(policy.Eq("Pages", 1), policy.Not(policy.IsNull("Title")))),
		"Allow update to authenticated when Comments has a row where (AuthorID is the current user and Body is <script>) and Comments has a row": update.
			When(policy.Has("Comments", mine, policy.Eq("Body", "<script>")), policy.Has("Comments")),
		"Allow update to authenticated when Project.Folders has a row where (the subject holds read on that row) and the subject holds read on this row": update.
			When(policy.Has("Project.Folders", policy.Holds(policy.Read)), policy.Holds(policy.Read)),
		"Allow update to authenticated when Region is one of the current user’s groups and Status is none of x, the current user’s roles": update.
			When(policy.Eq("Region", policy.CurrentGroups), policy.NotIn("Status", "x", policy.CurrentRoles)),
		"Allow update to authenticated when Title is the same row’s Region":      update.When(policy.Eq("Title", policy.Field("Region"))),
		"Allow update to authenticated when DeletedAt is earlier than now":       update.When(policy.Lt("DeletedAt", policy.Now)),
		"Allow update to authenticated when Status is none of archived, deleted": update.When(policy.NotIn("Status", "archived", "deleted")),
		"Allow update to authenticated when DeletedAt is between 30 days ago and 1h30m from now": update.
			When(policy.Between("DeletedAt", policy.Now.Add(-30*24*time.Hour), policy.Now.Add(90*time.Minute))),
	}
	n := 0
	for text, r := range rules {
		n++
		rules[text] = r.Named(fmt.Sprint("rule ", n))
	}
	return rules
}

// ofClass lists the elements that have a class.
func (p *page) ofClass(class string) (found []*html.Node) {
	for n := range p.root.Descendants() {
		if strings.Contains(" "+valueOf(n, "class")+" ", " "+class+" ") {
			found = append(found, n)
		}
	}
	return found
}

// says checks that the page has this sentence, whole.
func (p *page) says(sentence string) *page {
	p.a.t.Helper()
	all := "\n"
	for _, n := range p.ofClass("sentence") {
		all += textOf(n) + "\n"
	}
	p.a.wantIn(all, "\n"+sentence+"\n")
	return p
}

func TestEveryPartOfARuleIsWordedInListsTheLogAndThePreview(t *testing.T) {
	a, empty := newApp(t, testdb.SQLite(t), setup{}), newApp(t, testdb.SQLite(t), setup{})
	rules := wordedRules()
	for _, r := range rules {
		a.store(&fixture.Document{}, r)
	}
	preview := empty.open("import", 200).press("Preview the import", url.Values{"pasted": {a.export()}}, 200)
	for _, p := range []*page{a.open("rules", 200), a.open("audit", 200), preview} {
		for sentence := range rules {
			p.says(sentence)
		}
		a.wantNotIn(p.source, "<script>")
	}
}

func TestRulesInCodeAreWordedToo(t *testing.T) {
	a := newApp(t, testdb.SQLite(t), setup{Options: fixture.Options{Models: []any{&Parcel{}}, Policy: []*policy.Entity{
		policy.Protect(&Parcel{}).Tenant("Name", policy.Attr("org")).Rules(policy.Deny(policy.Delete).When(policy.Not(policy.In("Items", []int{1, 2})))),
	}}})
	a.open("rules", 200).says("Deny fullcontrol to everyone on all rows unless Name is the subject’s org").
		says("Deny update of the field Name to everyone on all rows").says("Deny delete to everyone when not (Items is one of 1, 2)")
}

func TestAHiddenNameIsNeitherShownNorFound(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		a.store(&fixture.Document{}, policy.Allow(policy.Read).To(policy.Role("admin")).Named("admins"))
		a.store(&fixture.Document{}, policy.Deny(policy.Read).To(policy.User("erin")).Columns("Title").Named("hide"))
		for _, target := range []string{"rows?entity=documents", "row?entity=documents&key=1", "check?entity=documents&key=1&user=alice&permission=read"} {
			a.wantNotIn(a.open(target, 200).text(), "Design")
			a.openAs("fred", target, 200).shows("Design")
		}
		a.wantNotIn(a.open("rows?entity=documents&search=des", 200).source, "key=1")
		a.wantIn(a.openAs("fred", "rows?entity=documents&search=des", 200).source, "key=1")
		a.open("check?entity=documents&key=1&user=erin&permission=read", 200).shows("Allowed", "with limits", "denies read of Title")
	})
}

func TestAnOutgrownDenyIsShownAsDenyingOnAllRows(t *testing.T) {
	a := newApp(t, testdb.SQLite(t), setup{}).seeded()
	editor := a.store(&fixture.Document{}, policy.Deny(policy.Read).Except(policy.User("bob")).Named("r").When(policy.Has("Cover")))
	a.Must(a.System.Exec("UPDATE rowguard_rules SET body = replace(body, 'Cover', 'Gone')").Error)
	a.Must(a.System.Exec("UPDATE rowguard_meta SET rules_revision = 'by hand'").Error)
	a.sees("alice")
	rules := a.open("rules", 200).says("Deny read to everyone except user:bob on all rows").shows("Denies on all rows until it is corrected", `no association "Gone"`)
	form := a.open(editor, 200).shows("denies on all rows until it is corrected")
	a.wantNotIn(strings.ToLower(rules.text()+form.text()), "ignored")
	a.changesNothing(func() { form.press("Save rule", nil, 400) })
	form.press("Save rule", url.Values{"field": {"Cover"}}, 200)
	a.sees("alice", "Design")
}

func TestADenyThatAppliesIsNotMarkedAsAYes(t *testing.T) {
	a := newApp(t, testdb.SQLite(t), setup{}).seeded()
	final := policy.Eq("Status", "final")
	a.store(&fixture.Document{}, policy.Deny(policy.Delete).When(final).Named("keep"))
	a.store(&fixture.Document{}, policy.Deny(policy.Delete, policy.Update).When(policy.Eq("Pages", 0)).Named("blank"))
	a.store(&fixture.Document{}, policy.Deny(policy.Update).Columns("Title").Named("title"))
	a.store(&fixture.Document{}, policy.Deny(policy.Update).After(policy.Eq("Pages", 0)).Named("emptying"))
	a.store(&fixture.Document{}, policy.Allow(policy.Update).To(policy.User("bob")).Columns("Pages").Named("pages"))
	check := func(user, permission string, marks ...string) *page {
		t.Helper()
		p, steps := a.open("check?entity=documents&key=1&user="+user+"&permission="+permission, 200), ""
		for _, n := range p.ofClass("mark") {
			steps += fmt.Sprintln(valueOf(n.Parent, "class"), valueOf(n, "aria-label"), textOf(n.Parent))
		}
		a.wantIn(steps, marks...)
		return p
	}
	check("alice", "delete", `step stops Denies: rule "keep" denies delete`, `step met Met: Status is "final"`,
		`Does not apply: rule "blank"`, "Not met: Pages is 0").shows("Denied")
	check("alice", "update", `step limits Limits: rule "title"`, `step limits Limits: rule "emptying"`).shows("Allowed", "with limits")
	a.wantNotIn(check("alice", "read", "step yes Yes: read on").text(), "with limits")
	a.call("DELETE rules?id=3&version=1", 204)
	a.call("DELETE rules?id=4&version=1", 204)
	a.wantNotIn(check("alice", "update").text(), "with limits")
	check("bob", "update", `Yes: rule "pages" allows update of Pages`).shows("Allowed", "with limits")
	a.open("row?entity=documents&key=1", 200).shows("but not delete")
}
