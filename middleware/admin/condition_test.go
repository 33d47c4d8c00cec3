package admin_test

import (
	"fmt"
	"net/url"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestANestedDenialIsBuiltInTheForm(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		form := a.open("rule?entity=documents", 200).
			press("Add a condition", url.Values{"name": {"r"}, "effect": {"deny"}, "permission": {"read"}, "except": {"user:fred"}, "kind-when": {"any"}}, 200).
			press("Add a condition inside condition 1", url.Values{"kind-0": {"has"}}, 200)
		form.press("Add a condition inside condition 1.1", nil, 400).shows("Condition 1.1: choose the related rows first")
		form = form.press("Add a condition inside condition 1.1", url.Values{"field": {"", "Project"}}, 200).shows("UpdatedAt (time)").
			press("Add a condition inside condition 1.1", url.Values{"field": {"", "Project", "UpdatedAt"}, "op": {"any", "has", "gt"}, "source2": {"now", "constant"}, "value2": {"-30d", ""}, "kind-1": {"holds"}}, 200).
			press("Add a condition to Unless", url.Values{"kind-unless": {"not"}}, 200).
			press("Add a condition inside Unless condition 1", nil, 200).
			press("Add a condition inside condition 1", url.Values{"field": {"", "Project", "UpdatedAt", "", "", "Pages"}, "value5": {"12", ""}}, 200)
		a.changesNothing(func() {
			form.press("Save rule", nil, 400).shows("Condition 1.2: choose a field")
			form = form.press("Remove condition 1.2", nil, 200)
			form.press("Save rule", url.Values{"value5": {"many", ""}}, 400).shows("Unless condition 1.1: Pages needs a number")
			form.press("Save rule", url.Values{"value2": {"a month", ""}}, 400).shows("Condition 1.1.1: UpdatedAt needs a distance")
			form.press("Save rule", url.Values{"value2": {"999999d", ""}}, 400).shows("290 years")
			form.press("Save rule", url.Values{"effect": {"allow"}, "principals": {"everyone"}}, 400).shows("only a Deny can have Except")
			form.press("Save rule", url.Values{"within": {"when", "0", "1", "2", "unless", "4"}}, 400).shows("inside an earlier one")
			form.press("Save rule", url.Values{"within": {"0", "0", "1", "1", "unless", "4"}}, 400).shows("inside an earlier one")
		})
		const sentence = "Deny read to everyone except user:fred when (Project has a row where (UpdatedAt is later than 30 days ago and the subject holds read on that row)) unless not (Pages is 12)"
		form = form.says(sentence).press("Save rule", nil, 200).says(sentence).follow("Edit r")
		a.sees("alice")

		form.press("Remove condition 1", nil, 200).press("Save rule", url.Values{"column": {"Region", "Title"}}, 200).
			says("Deny read of the fields Region, Title to everyone except user:fred on all rows unless not (Pages is 12)")
		a.Sees(a.As("alice").Model(&fixture.Document{}).Where("title IS NULL"), "status", "final")
	})
}

func TestAnyConditionSurvivesThePlainForm(t *testing.T) {
	a := newApp(t, testdb.SQLite(t), setup{})
	leaves := map[string][]policy.Condition{
		"": {
			policy.In("Region", "a", policy.CurrentGroups, policy.CurrentRoles, policy.Field("title"), policy.Field("Status"), policy.CurrentUser),
			policy.In("DeletedAt", policy.Now, policy.Now, policy.Now.Add(time.Nanosecond), policy.Now.Add(48*time.Hour)), policy.Le("pages", 3), policy.IsNull("Title"),
		},
		"Project":                  {policy.Holds(policy.Owner), policy.Eq("ID", 7), policy.Has("Folders.Children.Children")},
		"Project.Folders.Children": {policy.Holds(policy.Read), policy.Ne("Name", "7")},
		"Tags":                     {policy.Between("ID", 1, 2), policy.HasPrefix("Name", "1")},
	}
	var draw func(r *rapid.T, path string, depth int) []policy.Condition
	draw = func(r *rapid.T, path string, depth int) (all []policy.Condition) {
		for range rapid.IntRange(1, 3).Draw(r, "parts") {
			c := rapid.SampledFrom(leaves[path]).Draw(r, "leaf")
			switch kind := rapid.IntRange(0, 4).Draw(r, "kind"); {
			case depth == 0:
			case kind == 0:
				c = policy.All(draw(r, path, depth-1)...)
			case kind == 1:
				c = policy.Any(draw(r, path, depth-1)...)
			case kind == 2:
				c = policy.Not(draw(r, path, depth-1)[0])
			case kind == 3 && path == "":
				far := rapid.SampledFrom([]string{"Project", "Project.Folders.Children", "Tags"}).Draw(r, "path")
				c = policy.Has(far, draw(r, far, depth-1)...)
			}
			all = append(all, c)
		}
		return all
	}
	rapid.Check(t, func(r *rapid.T) {
		stored, err := acl.AddRule(a.System, "documents", policy.Deny(policy.Update).Named("r").Columns("pages", "Title", "pages").
			When(draw(r, "", 2)...).Unless(draw(r, "", 1)...).After(draw(r, "", 1)...))
		a.Must(err)
		form := a.open(fmt.Sprint("rule?id=", stored.ID), 200)
		a.wantNotIn(form.source, "The rule as JSON", "(unknown)")
		form.press("Save rule", nil, 200).shows("The rule is saved")
		if err := acl.RemoveRule(a.System, stored); err != nil { // any change would have raised the version
			r.Fatal(err)
		}
	})
}
