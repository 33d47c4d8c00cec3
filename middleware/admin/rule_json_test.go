package admin_test

import (
	"encoding/json"
	"net/url"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// replacing is the form's JSON with one piece of it replaced.
func (p *page) replacing(old, replacement string) url.Values {
	p.a.t.Helper()
	_, values := p.fields("Save")
	p.a.wantIn(values.Get("json"), old)
	return url.Values{"json": {strings.Replace(values.Get("json"), old, replacement, 1)}}
}

func TestNeitherEditorChangesARuleThatIsNotTouched(t *testing.T) {
	a := newApp(t, testdb.SQLite(t), setup{})
	for _, r := range wordedRules() {
		form := a.open(a.store(&fixture.Document{}, r), 200)
		a.wantNotIn(form.text(), "The rule as JSON", "(unknown)")
		a.changesNothing(func() {
			form.press("Save rule", nil, 200).shows("The rule is saved")
			form.press("Edit as JSON", nil, 200).press("Edit in the plain form", nil, 200).press("Save rule", nil, 200).shows("The rule is saved")
		})
	}

	form := a.open(a.store(&Parcel{}, awkwardRule()), 200).press("Edit as JSON", nil, 200)
	a.changesNothing(func() {
		form.press("Save rule", nil, 200).shows("The rule is saved")
		form.press("Edit in the plain form", nil, 200).press("Save rule", nil, 200).shows("The rule is saved")
		lost := form.replacing(`"op": "is_null"`, `"op": "is_null", "values": [1]`)
		form.press("Edit in the plain form", lost, 400).shows("cannot show all of this rule").keeps("Save", lost)
	})
}

func TestARuleIsWrittenInJSON(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		form := a.open("rule?entity=documents", 200).press("Edit as JSON", nil, 200).shows(`"entity": "documents"`, `"permissions": []`)
		const rule = `{"entity": "documents", "name": "r",` + "\r\n" + `"permissions": ["read"], "principals": ["user:bob"], "conditions": [` + "\r\n" +
			`{"field": "Project", "op": "has", "conditions": [{"field": "Name", "op": "eq", "values": ["Apollo"]}]}]}`
		with := func(old, replacement string) string { return strings.Replace(rule, old, replacement, 1) }
		a.changesNothing(func() {
			for says, text := range map[string]string{
				`Line 2, column 54: a rule has no key "condition"`: with(`"conditions"`, `"condition"`),
				`Line 1, column 38: the key "name" is given twice`: with(`"r",`, `"r", "name": "s",`),
				`Line 3, column 100: JSON has no comma`:            with(`"Apollo"`, `"Apollo",`),
				`the text ends too early`:                          rule[:40],
				`this is not JSON`:                                 rule + "," + rule,
				`one JSON object`:                                  "</textarea><script>",
				`"entity" must be "documents"`:                     with("documents", "projects"),
				`no field "Gone"`:                                  with(`"Name"`, `"Gone"`),
				`needs at least one field`:                         with(`["read"]`, `["update"], "columns": []`),
				`only a Deny can have Except`:                      with(`"r",`, `"r", "except": ["user:x"],`),
			} {
				typed := url.Values{"json": {text}}
				a.wantNotIn(form.press("Save rule", typed, 400).shows(says).keeps("Save rule", typed).source, "<script>")
			}
		})
		a.sees("bob")
		form = form.insists("Save rule", url.Values{"json": {rule}}, 200).follow("Edit r").press("Edit as JSON", nil, 200)
		a.sees("bob", "Design")

		mine := form.replacing("Apollo", "Gemini")
		form.insists("Save rule", form.replacing("user:bob", "user:carol"), 200)
		a.changesNothing(func() { form = form.press("Save rule", mine, 409).shows("user:carol").keeps("Save", mine) })
		form.press("Replace theirs with mine", nil, 200).says("Allow read to user:bob when Project has a row where (Name is Gemini)")
		a.sees("bob")
	})
}

func TestADenyIsWrittenInThePlainForm(t *testing.T) {
	a := newApp(t, testdb.SQLite(t), setup{}).seeded()
	typed := url.Values{"name": {"r"}, "effect": {"deny"}, "field": {"Region"}, "op": {"not_in"}, "value0": {"us\r\nuk", ""}}
	form := a.open("rule?entity=documents", 200).press("Add a condition", nil, 200)
	a.changesNothing(func() {
		form.press("Save rule", url.Values{"effect": {"forbid"}}, 400).shows("allow or deny")
		form = form.press("Save rule", typed, 400).shows("denies nothing").keeps("Save", url.Values{"effect": {"deny"}})
	})
	rules := form.press("Save rule", url.Values{"permission": {"read"}}, 200).says("Deny read to everyone when Region is none of us, uk")
	a.sees("alice")
	rules.follow("Edit r").press("Save rule", url.Values{"value0": {"us\r\neu", ""}}, 200)
	a.sees("alice", "Design")
}

func TestTheFormAsksBeforeItSavesAVoidRestriction(t *testing.T) {
	a := newApp(t, testdb.SQLite(t), setup{}).seeded()
	form := a.open("rule?entity=documents", 200).press("Add a condition", nil, 200).press("Add a condition", nil, 200)
	a.changesNothing(func() {
		form = form.press("Save rule", url.Values{
			"name": {"r"}, "permission": {"read"}, "principals": {"user:bob"},
			"field": {"Status", "Status"}, "op": {"ne", "ne"}, "value0": {"final", ""}, "value1": {"draft", ""},
		}, 200).shows("It is not saved yet", "on Status exclude nothing", "All")
		form = form.press("Save", nil, 200).shows("It is not saved yet") // Enter is no yes
		form.press("Save it as it is", url.Values{"op": {"ne", "not_null"}}, 200).shows("It is not saved yet", "NotNull on Status")
	})
	form = form.press("Save it as it is", nil, 200).shows("The rule is saved", "Warning:", "exclude nothing").follow("Edit r").shows("Warning:")
	a.sees("bob", "Design")
	a.open("import", 200).press("Preview the import", url.Values{"pasted": {a.export()}}, 200).shows("Warning: Document:", "exclude nothing")

	a.call(`PUT rules {"id":1,"version":1,"rule":{"name":"theirs","permissions":["read"],"principals":["user:x"]}}`, 200)
	form = form.press("Edit as JSON", nil, 200)
	a.changesNothing(func() {
		form = form.press("Save rule", nil, 409).press("Replace theirs with mine", nil, 200)
	})
	form.press("Save it as it is", nil, 200).shows("The rule is saved")
	a.sees("bob", "Design")
}

func TestTheAPITakesAndReturnsTheWholeLanguage(t *testing.T) {
	a := newApp(t, testdb.SQLite(t), setup{})
	post := func(r policy.Rule, status int) string {
		t.Helper()
		body, err := json.Marshal(acl.StoredRule{Entity: "documents", Rule: r})
		a.Must(err)
		return a.call("POST rules "+string(body), status)
	}
	for _, r := range wordedRules() {
		want, err := json.Marshal(r)
		a.Must(err)
		stored := post(r, 200)
		a.wantIn(stored, string(want))
		a.wantIn(a.call("PUT rules "+stored, 200), string(want), `"version":1`) // its warnings too are keys that may come back
	}
	a.wantIn(post(policy.Deny(policy.Delete).Unless(policy.Ne("Status", "a"), policy.Ne("Status", "b")).Named("void"), 200), `"warnings":["`, "All")
	nested := func(depth int) string {
		return `POST rules {"entity":"documents","rule":{"name":"deep","deny":["read"],"conditions":[` +
			strings.Repeat(`{"op":"not","conditions":[`, depth) + `{"field":"Title","op":"is_null"}` + strings.Repeat("]}", depth) + "]}}"
	}
	a.changesNothing(func() {
		a.wantIn(a.call(nested(17), 400), "limit of 16")
		a.wantIn(a.call(nested(4000), 400), "limit of 16")
		a.wantIn(a.call(nested(100000), 400), "cannot be read")
		a.wantIn(post(policy.Deny(policy.Update).Columns().Named("none"), 400), "at least one field")
	})
	a.call(nested(16), 200)
}
