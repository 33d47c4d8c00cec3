package admin_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
)

const bobReads = `{"name":"bob-reads","permissions":["read"],"principals":["user:bob"],"conditions":[{"field":"Pages","op":"ge","values":[10]}]}`

func TestTheAPIEditsRulesAndRefusesAStaleVersion(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		a.call("POST members "+joinSales, 204)
		stored := a.call(`POST rules {"entity":"Document","rule":`+bobReads+`}`, 200)
		a.wantEqual(stored, `{"id":1,"entity":"documents","version":1,"rule":`+bobReads+`}`)
		a.sees("bob", "Design")
		a.wantIn(a.call("GET rules?entity=documents", 200), stored, `"read_only":true`)
		a.wantEqual(a.call("GET rules?entity=covers", 200), `{"items":[]}`)

		a.wantIn(a.call("PUT rules "+strings.Replace(stored, "[10]", "[9007199254740993]", 1), 200), `"version":2`, "[9007199254740993]")
		a.sees("bob")
		a.changesNothing(func() {
			a.call("PUT rules "+stored, 409)
			a.call("DELETE rules?id=1&version=1", 409)
			a.call(`POST rules {"entity":"Document","rule":`+bobReads+`}`, 409)
		})
		a.call("DELETE rules?id=1&version=2", 204)
		a.wantNotIn(a.call("GET rules", 200), "bob-reads")
		a.wantIn(a.call("GET audit?actor=erin&action=rule.removed&entity=Document&since=2020-01-01", 200), "bob-reads")
		a.wantEqual(a.call("GET audit?before=2020-01-01T00:00:00Z", 200), `{"items":[]}`)
		a.wantNotIn(a.call("GET audit?system=true", 200), "bob-reads")
	})
}

func TestTheAPIManagesMembersAndGrantsAndExplainsThem(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		a.call("POST members "+joinSales, 204)
		a.wantEqual(a.call("GET members?container=group:sales", 200), `{"items":[`+joinSales+`]}`)
		a.wantEqual(a.call("GET members?member=user:bob", 200), `{"items":[`+joinSales+`]}`)
		a.wantEqual(a.call("GET containers?kind=group&search=ALE", 200), `{"items":["group:sales"]}`)

		a.call(`POST grants {"entity":"projects","key":["1"],"principal":"group:sales","permission":"read","expires_at":"2999-01-01T00:00:00Z"}`, 204)
		a.sees("bob", "Design")
		a.wantIn(a.call("GET grants?entity=projects&key=1", 200), `"expires_at":"2999-01-01T00:00:00Z","granted_by":"erin"`)
		a.wantIn(a.call("GET holders?entity=documents&key=1", 200), `"principal":"group:sales"`, "Project.Documents")
		a.wantEqual(a.call("GET rights?entity=documents&principal=user:bob", 200), `{"items":[{"row":{"entity":"documents","key":["1"]},"permissions":["read"]}]}`)
		a.wantIn(a.call("GET audit?entity=projects&key=1", 200), `"actor":"erin","action":"grant.added"`)

		const ask, holds = `POST check {"entity":"documents","key":["1"],"permission":"read","subject":`, `{"kind":"row","holds":`
		for subject, want := range map[string]string{
			`{"id":"bob"}`: "true", `{"id":"x","groups":["sales"]}`: "true", `{}`: "false",
			`{"id":"x","roles":["auditor"],"attrs":{"region":["us","eu"]}}`: "true", `{"id":"x","roles":["auditor"],"attrs":{"region":{"a":null}}}`: "false",
		} {
			a.wantIn("^"+a.call(ask+subject+"}", 200), "^"+holds+want)
		}

		a.call("DELETE grants?entity=projects&key=1&principal=group:sales&permission=read", 204)
		a.sees("bob")
		a.call("DELETE members?container=group:sales&member=user:bob", 204)
		a.wantEqual(a.call("GET members?member=user:bob", 200), `{"items":[]}`)

		a.Must(a.System.Create(&fixture.Seat{Hall: "a&b", Number: 7}).Error)
		a.call(`POST grants {"entity":"seats","key":["a&b","7"],"principal":"user:bob","permission":"read"}`, 204)
		a.wantIn(a.call("GET grants?entity=seats&key=a%26b&key=7", 200), "user:bob")
	})
}

func TestTheAPIPagesLists(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		var first acl.Page[struct{ Member string }]
		a.Must(json.Unmarshal([]byte(a.call("GET members?container=role:admin&limit=1", 200)), &first))
		a.wantEqual(first.Items[0].Member, "user:erin")
		a.wantEqual(a.call("GET members?container=role:admin&limit=1&after="+first.Next, 200), `{"items":[{"container":"role:admin","member":"user:fred"}]}`)
	})
}

func TestTheAPIDescribesEntities(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		a.wantIn(a.call("GET entities", 200),
			`{"name":"courses","model":"Course","key":["Code"],"fields":[{"name":"Code","type":"text"},{"name":"Title","type":"text"}],`+
				`"permissions":["create","read","update","delete","fullcontrol","owner"],"instance_level":true,"custom_check":false,"observed":false,`+
				`"parents":[{"entity":"students","association":"Student.Major","only":["read"]},{"entity":"students","association":"Student.Courses"}]}`,
			`{"name":"Items","type":"integer"},{"name":"Weight","type":"number"},{"name":"Price","type":"number"},{"name":"Fragile","type":"boolean"},{"name":"SentAt","type":"time"}`)
	})
}

func TestTheAPIImportsWhatItPreviewed(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		empty := a.export()
		a.call(`POST rules {"entity":"Document","rule":`+bobReads+`}`, 200)
		file := a.export()
		var preview acl.Import
		a.changesNothing(func() {
			a.Must(json.Unmarshal([]byte(a.call("POST rules/preview?replace=true "+empty, 200)), &preview))
			a.wantEqual(string(preview.Changes[0].Action), "rule.removed")
			a.wantIn(a.call("POST rules/import "+strings.Replace(file, "Pages", "Pagse", 1), 400), "line ", "Pagse")
		})
		a.call("POST rules/import?replace=true&revision="+preview.Revision+" "+empty, 200)
		a.sees("bob")
		a.changesNothing(func() { a.call("POST rules/import?revision="+preview.Revision+" "+file, 409) })
		a.call("POST rules/import "+file, 200)
		a.wantEqual(a.export(), file)
	})
}

func TestTheAPINamesEachMistakeAndChangesNothing(t *testing.T) {
	const grant = `POST grants {"entity":"documents","key":["1"],"principal":"user:bob","permission":"read"`
	onBoth(t, setup{}, func(a *app) {
		a.changesNothing(func() {
			for _, c := range []struct {
				request string
				status  int
				says    string
			}{
				{"POST rules", 400, "cannot be read"},
				{"POST rules null", 400, "no entity"},
				{`POST rules {"entity":"documents","rule":` + strings.Replace(bobReads, "conditions", "condition", 1) + "}", 400, `unknown field "condition"`},
				{`POST rules {"entity":"documents","rule":` + strings.Replace(bobReads, "10", `"ten"`, 1) + "}", 400, "condition 1, on Pages"},
				{`PUT rules {"entity":"documents","rule":` + bobReads + "}", 400, "ID and Version"},
				{"DELETE rules?id=x", 400, "id must be a whole number"},
				{"GET rules?entity=nothing", 400, "use one of projects"},
				{"GET rules?entity=%zz", 400, "cannot be read"},
				{"POST rules/import?replace {}", 400, "true or false"},
				{"POST members " + joinSales + joinSales, 400, "one JSON object"},
				{"POST members " + strings.Replace(joinSales, "bob", "\xff", 1), 400, "UTF-8"},
				{`POST members {"container":"sales","member":"user:bob"}`, 400, "write user:NAME"},
				{"GET members", 400, "either container"},
				{"GET containers?limit=1001", 400, "at most 1000"},
				{"GET containers?after=x", 400, "not from this list"},
				{"GET containers?search=%00", 400, "NUL"},
				{grant + `,"expires_at":"2001-01-01T00:00:00Z"}`, 400, "future"},
				{strings.Replace(grant, "read", "fly", 1) + "}", 400, "fly"},
				{strings.Replace(grant, `"1"`, `"99"`, 1) + "}", 404, "no Document has that key"},
				{"GET grants?entity=documents&key=x", 404, "no Document has that key"},
				{"GET holders?entity=seats&key=a", 400, "give 2 value(s)"},
				{"DELETE grants?entity=projects&key=1&principal=user:alice&permission=owner", 403, "owner"},
				{"GET rights.csv?entity=documents", 400, "not a principal"},
				{"GET audit?since=yesterday", 400, "a time such as"},
			} {
				a.wantIn(a.call(c.request, c.status), c.says)
			}
			w := a.send("POST", "/admin/api/members", joinSales, "Cookie", "user=erin", "Sec-Fetch-Site", "same-origin")
			a.wantEqual(w.Result().Status, "415 Unsupported Media Type")
		})
		a.call(grant+"}", 204)
	})
}
