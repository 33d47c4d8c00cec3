package admin_test

import (
	"encoding/json"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func (a *app) store(model any, r policy.Rule) (editor string) {
	a.t.Helper()
	stored, err := acl.AddRule(a.System, model, r)
	a.Must(err)
	return fmt.Sprint("rule?id=", stored.ID)
}

// awkwardRule has everything that a form is likely to lose.
func awkwardRule() policy.Rule {
	return policy.Allow(policy.Update, policy.Create, policy.Update).Named(" a\r\n<name> ").Transition().
		To(policy.User("two\nlines"), policy.Group("padded "), policy.Everyone, policy.Role(`"é"`), policy.Everyone).
		When(
			policy.In("name", "", " ", "a,b", "\n", "a\r\nb", `"`, `"x"`, `\n`, "12", "true", "</textarea>&amp;", "\u200b", policy.CurrentUser, policy.CurrentUser,
				policy.Attr("a b"), policy.Attr("\tb"), "last"),
			policy.Eq("Name", policy.CurrentUser),
			policy.Between("Items", int64(-9007199254740993), policy.Attr("limit")),
			policy.In("Weight", 0.1, 1e21, json.Number("1.50"), json.Number("1E2")),
			policy.In("Price", "12.5", 12.5),
			policy.Ne("Fragile", false),
			policy.Lt("SentAt", time.Date(2030, 1, 2, 3, 4, 5, 6, time.FixedZone("", 3600))),
			policy.Eq("sent_at", "2030-01-02"),
			policy.IsNull("SentAt"),
			policy.HasPrefix("Code", "%"),
		)
}

func TestSavingAnUntouchedRuleChangesNothing(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		editor := a.store(&Parcel{}, awkwardRule())
		a.changesNothing(func() {
			a.open(editor, 200).press("Add a condition", nil, 200).press("Remove condition 11", nil, 200).press("Save rule", nil, 200).shows("The rule is saved")
		})
		before := a.export()
		a.open(editor, 200).press("Save rule", url.Values{"name": {"renamed"}}, 200)
		a.wantEqual(a.export(), strings.Replace(before, `" a\r\n<name> "`, `"renamed"`, 1))
	})
}

func TestAnyTextSurvivesTheRuleForm(t *testing.T) {
	a := newApp(t, testdb.SQLite(t), setup{})
	text := rapid.OneOf(rapid.StringN(1, 8, -1), rapid.StringOfN(rapid.SampledFrom([]rune(" \"\\\r\n\t\u00a0\u2028'`a1&<")), 1, 5, -1)).
		Filter(func(s string) bool { return !strings.ContainsRune(s, 0) })
	rapid.Check(t, func(r *rapid.T) {
		draw := func() string { return text.Draw(r, "text") }
		stored, err := acl.AddRule(a.System, &Parcel{}, policy.Allow(policy.Read).Named(draw()).To(policy.User(draw())).
			When(policy.Eq("Code", draw()), policy.In("Name", draw(), draw(), policy.Attr(draw()))))
		a.Must(err)
		a.open(fmt.Sprint("rule?id=", stored.ID), 200).press("Save rule", nil, 200)
		if err := acl.RemoveRule(a.System, stored); err != nil { // any change would have raised the version
			r.Fatal(err)
		}
	})
}

func TestARuleWithMoreFieldsThanGoParsesCanBeSaved(t *testing.T) {
	a := newApp(t, testdb.SQLite(t), setup{})
	rule := policy.Allow(policy.Read).To(policy.Everyone).Named("large")
	for range 6 {
		var values []any
		for i := range 500 {
			values = append(values, i, policy.Attr("n"))
		}
		rule = rule.When(policy.In("Items", values...))
	}
	editor := a.store(&Parcel{}, rule)
	a.changesNothing(func() { a.open(editor, 200).press("Save rule", nil, 200).shows("The rule is saved") })
}

func TestARuleIsCreatedEditedAndDeletedInTheForm(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		rules := a.open("rules?entity=documents", 200).shows("regional-audit", "in code, read-only", "when Status is final and Region is the subject’s region")
		a.wantNotIn(rules.source, "rule?id=")
		rules = rules.follow("New rule for Document").
			press("Add a condition", url.Values{"name": {" bob-reads "}, "permission": {"read"}, "principals": {"user:bob\r\n\r\n"}}, 200).
			insists("Save rule", url.Values{"field": {"Pages"}, "op": {"ge"}, "value0": {"10", ""}}, 200).shows("when Pages is at least 10")
		a.wantIn(a.call("GET rules", 200), bobReads)
		a.sees("bob", "Design")

		rules = rules.follow("Edit bob-reads").press("Save rule", url.Values{"op": {"between"}, "value0": {"1", "11"}}, 200).shows("Pages is between 1 and 11")
		a.sees("bob")
		rules = rules.follow("Edit bob-reads").press("Save rule", url.Values{"op": {"not_null"}}, 200).shows("Pages is not null")
		a.sees("bob", "Design")
		rules.follow("Edit bob-reads").press("Yes, delete it", nil, 200).shows("The rule is deleted")
		a.sees("bob")
		a.open("rule?id=1", 404)
		a.open("audit?actor=erin", 200).shows("rule.added", "rule.updated", "rule.removed", "is between 1 and 11")
	})
}

func TestAMistakeInARuleIsNamedAndTheInputKept(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		editor := a.open(a.store(&Parcel{}, policy.Allow(policy.Read).To(policy.Everyone).Named("r").When(policy.Eq("Items", 1))), 200)
		a.changesNothing(func() {
			for says, typed := range map[string]url.Values{
				"Condition 1: Items needs a number": {"value0": {"1,200", ""}, "name": {"other"}, "permission": {"read", "owner"}, "transition": {"true"}},
				"give a value of type":              {"value0": {"1.5", ""}},
				"Fragile is true or false":          {"field": {"Fragile"}, "value0": {"yes", ""}},
				"condition 1, on SentAt":            {"field": {"SentAt"}, "value0": {"01/02/2030", ""}},
				"stray quote":                       {"field": {"Name"}, "value0": {`"open`, ""}},
				"give a value for Items":            {"value0": {"", ""}},
				"between takes 2":                   {"op": {"between"}},
				"eq takes 1":                        {"value0": {"1", "2"}},
				"choose a field":                    {"field": {""}},
				`no field "Gone"`:                   {"field": {"Gone"}},
				`"bob" is not a principal`:          {"principals": {"\r\nbob\r\nrole:x"}},
				"applies to nobody":                 {"principals": {" "}},
				"gives no permission":               {"permission": nil},
				"needs a name":                      {"name": {""}},
			} {
				editor.press("Save rule", typed, 400).shows(says).keeps("Save rule", typed)
			}
		})
	})
}

func TestTwoAdministratorsDoNotOverwriteEachOther(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		editor := a.store(&Parcel{}, policy.Allow(policy.Read).To(policy.User("first")).Named("r"))
		mine := url.Values{"principals": {"user:erins"}}
		a.Must(acl.AddMember(a.System, policy.Group("known"), policy.User("erins")))
		erin := a.open(editor, 200)
		fredSaves := func(who string) {
			a.openAs("fred", editor, 200).insists("Save rule", url.Values{"principals": {who}}, 200)
		}
		fredSaves("user:freds")

		a.changesNothing(func() {
			erin.press("Yes, delete it", nil, 409)
			erin = erin.press("Save rule", mine, 409).shows("changed this rule", "user:freds").keeps("Save", mine)
			erin = erin.press("Save", nil, 409) // what Enter does
		})
		fredSaves("user:later")
		a.changesNothing(func() { erin = erin.press("Replace theirs with mine", nil, 409).shows("user:later") })
		erin.press("Replace theirs with mine", nil, 200)
		a.wantIn(a.export(), "user:erins")

		erin = a.open(editor, 200)
		a.openAs("fred", editor, 200).press("Yes, delete it", nil, 200)
		a.changesNothing(func() { erin = erin.press("Save rule", nil, 409).shows("deleted this rule").keeps("Save rule", mine) })
		erin.press("Save rule", nil, 200)
		a.wantIn(a.export(), "user:erins")
	})
}

func TestARuleThatTheModelHasOutgrownIsShownAndCanBeCorrected(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		editor := a.store(&Parcel{}, policy.Allow(policy.Read).To(policy.Everyone).Named("r").When(policy.Eq("Name", "x")))
		a.Must(a.System.Exec("UPDATE rowguard_rules SET body = replace(body, 'Name', 'Gone')").Error)
		a.open("rules", 200).shows("Ignored:", "Gone is x")
		a.changesNothing(func() { a.open(editor, 200).shows("Gone (unknown)").press("Save rule", nil, 400) })
		a.wantNotIn(a.open(editor, 200).press("Save rule", url.Values{"field": {"Code"}}, 200).text(), "Ignored:")
	})
}

func TestAnImportIsPreviewedAndAppliedOnlyAsPreviewed(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		a.store(&Parcel{}, awkwardRule())
		file := a.export()
		a.open("rule?id=1", 200).press("Yes, delete it", nil, 200)
		a.store(&Parcel{}, policy.Allow(policy.Read).To(policy.Everyone).Named("old"))
		utf16 := "\xff\xfe"
		for _, r := range file {
			utf16 += string([]byte{byte(r), byte(r >> 8)})
		}

		form := a.open("import", 200)
		var preview *page
		a.changesNothing(func() {
			form.press("Preview the import", nil, 400).shows("Choose a file")
			broken := url.Values{"pasted": {"\r\n{,}"}, "replace": {"true"}}
			form.press("Preview the import", broken, 400).shows("ine 2").keeps("Preview the import", broken)
			form.press("Preview the import", url.Values{"pasted": {file}}, 200).shows("1 change")
			preview = form.press("Preview the import", url.Values{"file": {utf16}, "replace": {"true"}}, 200).shows("2 changes", "old")
		})
		a.store(&Parcel{}, policy.Allow(policy.Read).To(policy.Everyone).Named("meanwhile"))
		a.changesNothing(func() { preview = preview.press("Apply the import", nil, 409).shows("3 changes", "meanwhile") })
		preview.press("Apply the import", nil, 200).shows("The rules are imported")
		a.wantEqual(a.export(), file)
	})
}
