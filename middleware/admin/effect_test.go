package admin_test

import (
	"encoding/json"
	"net/url"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// withNotice adds document 2, "Notice", which unlike "Design" erin can read.
func (a *app) withNotice() {
	notice := &fixture.Document{Title: "Notice", Pages: 20}
	a.Must(a.System.Create(notice).Error)
	a.Must(acl.AddPermission(a.System, notice, policy.User("erin"), policy.Read))
}

func TestTheEffectOfARuleIsShownBeforeItIsSavedOrDeleted(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		a.withNotice()
		form := a.open("rule?entity=documents", 200)
		typed := url.Values{"name": {"r"}, "permission": {"read"}, "principals": {"role:temp"}, "user": {"bob"}}
		a.changesNothing(func() {
			form.press("Show the effect", nil, 400).shows("applies to nobody")
			form = form.press("Show the effect", typed, 200).shows("saving this rule on bob", "gain and lose nothing", `has ever named "role:temp"`).keeps("Save rule", typed)
			form = form.press("Save", url.Values{"claims": {"role:temp"}}, 200).shows("Document read gains 2 rows Notice and 1 more") // what Enter does
			a.wantNotIn(form.source, "Design", "key=1")
		})
		form = form.insists("Save rule", nil, 200).follow("Edit r")
		a.Must(acl.AddMember(a.System, policy.Role("temp"), policy.User("bob")))
		a.changesNothing(func() {
			form.press("Show the effect of deleting", url.Values{"user": {"bob"}}, 200).shows("deleting this rule on bob", "loses 2 rows Notice")
			form.press("Show the effect", url.Values{"user": {"bob"}, "name": {"new"}, "permission": {"approve"}}, 200).shows("read Gains none loses 2 rows", "approve gains 2 rows")
		})
		a.sees("bob", "Design", "Notice")
	})
}

func TestTheEffectOfAnImportIsShownBeforeItIsApplied(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		a.withNotice()
		a.store(&fixture.Document{}, policy.Allow(policy.Read).To(policy.User("bob")).When(policy.Lt("Pages", 15)).Named("short"))
		file := `{"format": 1, "rules": [{"entity": "documents", ` + strings.Replace(bobReads[1:], "10", "15", 1) + "]}"
		preview := a.open("import", 200).press("Preview the import", url.Values{"pasted": {file}, "replace": {"true"}}, 200)
		a.changesNothing(func() {
			preview.press("Show the effect", url.Values{"attrs": {"x"}}, 400).shows("NAME=VALUE", "2 changes")
			preview = preview.press("Show the effect", url.Values{"user": {"bob"}}, 200).shows("this import on bob", "gains 1 row Notice loses 1 row")
			a.wantNotIn(preview.source, "Design")

			var imported struct{ Changes json.RawMessage }
			a.Must(json.Unmarshal([]byte(a.call("POST rules/preview?replace=true "+file, 200)), &imported))
			a.wantEqual(a.call(`POST rules/effect {"subject":{"id":"bob"},"changes":`+string(imported.Changes)+"}", 200),
				`{"shifts":[{"entity":"documents","permission":"read","gained":{"count":1,"examples":[{"entity":"documents","key":["2"]}]},"lost":{"count":1}}]}`)
		})
		preview.press("Apply the import", nil, 200)
		a.sees("bob", "Notice")
	})
}

func TestTheEffectNamesNoHiddenRowInObserveModeAndTriesNoHiddenField(t *testing.T) {
	const ask = `POST rules/effect {"subject":{"id":"bob"},"changes":[{"entity":"documents","after":` + bobReads + "}]}"
	onBoth(t, setup{Options: fixture.Options{Guard: gormplugin.Config{Observe: true}}}, func(a *app) {
		a.wantIn(a.call(ask, 200), `"gained":{"count":1}`)
		a.store(&fixture.Document{}, policy.Deny(policy.Read).Columns("Pages").To(policy.User("erin")).Named("hide"))
		a.wantIn(a.call(ask, 403), "Pages of Document, which is hidden from you")
	})
}

func TestALikelyMistakeIsAskedAboutInTheFormAndOnlyWarnedOfByTheAPI(t *testing.T) {
	a := newApp(t, testdb.SQLite(t), setup{})
	for says, r := range map[string]policy.Rule{
		"is reversed":    policy.Allow(policy.Read).To(policy.Everyone).When(policy.Between("Pages", 9, 1)),
		"has a space":    policy.Allow(policy.Read).To("user: dave"),
		"has ever named": policy.Deny(policy.Read).Except("role:admni"),
	} {
		rule, err := json.Marshal(r.Named(says))
		a.Must(err)
		placed := `{"entity": "documents", ` + string(rule[1:])
		a.changesNothing(func() {
			a.open("rule?entity=documents", 200).press("Edit as JSON", nil, 200).press("Edit in the plain form", url.Values{"json": {placed}}, 200).
				press("Save rule", url.Values{"name": {"r"}}, 200).shows("It is not saved yet", says)
		})
		for _, request := range []string{
			`POST rules/preview {"format": 2, "rules": [` + placed + "]}",
			`POST rules/effect {"changes":[{"entity":"documents","after":` + string(rule) + "}]}",
			`POST rules {"entity":"documents","rule":` + string(rule) + "}",
		} {
			var answer struct{ Warnings []string }
			a.Must(json.Unmarshal([]byte(a.call(request, 200)), &answer))
			a.wantIn(strings.ReplaceAll(strings.Join(answer.Warnings, ""), `"`+says+`"`, ""), says)
		}
		a.wantIn(a.export(), says)
	}
	a.wantIn(a.call(`PUT rules {"id":1,"version":1,"rule":{"name":"r","permissions":["read"],"principals":["user:nobody"]}}`, 200), `"version":2`, "has ever named")
}
