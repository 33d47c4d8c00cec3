package admin_test

import (
	"encoding/json"
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

func TestMembersAreAddedInBulkAndShowInTheGroupsHistory(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		sales := a.open("groups?open=group:sales", 200)
		a.changesNothing(func() {
			for says, many := range map[string]string{
				`Line 3: "carol" is not a principal`: "user:bob\r\n\r\ncarol", "has a space": "user: dave", "list each by itself": "user:a, user:b",
				"cannot be a member": "user:bob\r\nrole:x", "add 1 to 10000": strings.Repeat("user:b\r\n", 10001), "0 members": " ",
			} {
				sales.press("Add them all", url.Values{"many": {many}}, 400).shows(says).keeps("Add them all", url.Values{"many": {many}})
			}
			sales.press("Add member", url.Values{"member": {"user: dave"}}, 400).shows("put it in quotes")
		})
		sales = sales.press("Add them all", url.Values{"many": {"\uFEFFuser:bob \r\n\r\n\"user: dave\"\r\nuser:bob"}}, 200).shows("The members are added", "user: dave")
		a.wantEqual(a.call(`POST members/bulk {"container":"group:sales","members":["user:bob","user: eve"]}`, 200), `{"added":1}`)
		sales.press("Remove user:bob", nil, 200).follow("History").shows("member.added user:bob in group:sales", "member.removed user:bob in group:sales")
		a.wantIn(a.call("GET history?principal=group:sales&action=member.removed", 200), "user:bob")
		a.wantEqual(a.call("GET audit?principal=group:sales", 200), `{"items":[]}`)
		a.call("GET history", 400)
	})
}

func TestGrantsAreGivenInBulk(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		a.Must(a.System.Create([]fixture.Seat{{Hall: "a,b", Number: 1, Holder: "1"}, {Hall: "c", Number: 2, Holder: "2"}, {Hall: "c", Number: 3, Holder: "3"}}).Error)
		form := a.open("row?entity=seats&key=a,b&key=1", 200).follow("Grant in bulk").keeps("Grant them all", url.Values{"keys": {`"a,b", 1`}})
		typed := func(keys string) url.Values {
			return url.Values{"keys": {keys}, "principals": {"user:bob\r\nuser:carol"}}
		}
		a.changesNothing(func() {
			form.press("Grant them all", typed("c, 2\r\nc, 9"), 404).shows("No Seat has the key c, 9").keeps("Grant them all", typed("c, 2\r\nc, 9"))
			form.press("Grant them all", typed("c, two"), 404).shows("c, two")
			form.press("Grant them all", typed("c, 2\r\na,b,1"), 400).shows("Line 2", "give 2 values")
			form.press("Grant them all", typed(strings.Repeat("c, 2\r\n", 5001)), 400).shows("10002 grants")
			a.call(`POST grants/bulk {"entity":"seats","keys":[["c"]],"principals":["user:dave"],"permission":"read"}`, 400)
		})
		form.press("Grant them all", typed("\"a,b\", 1\r\nc\t2\r\na,b\t1"), 200).shows("The permissions are granted", "user:carol")
		a.Sees(a.As("carol").Model(&fixture.Seat{}), "holder", "1", "2")
		a.call(`POST grants/bulk {"entity":"seats","keys":[["c","2"],["c","3"]],"principals":["user:dave"],"permission":"read","expires_at":"2999-01-01T00:00:00Z"}`, 204)
		a.Sees(a.As("dave").Model(&fixture.Seat{}), "holder", "2", "3")
		a.wantIn(a.call("GET grants?entity=seats&key=c&key=3", 200), "2999")
	})
}

func TestGrantsArePagedOnThePageAndInTheAPIOnlyIfAsked(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		var many []policy.Principal
		for i := range 120 {
			many = append(many, policy.Group(fmt.Sprintf("g%03d", i)))
		}
		a.Must(acl.AddPermissions(a.System, &fixture.Project{ID: 1}, many, policy.Read))
		list := func(query string) (page acl.Page[acl.Grant], summary string) {
			a.Must(json.Unmarshal([]byte(a.call("GET grants?entity=projects&key=1"+query, 200)), &page))
			return page, fmt.Sprint(len(page.Items), " ", page.Items[0].Principal, " ", page.Next != "")
		}
		_, all := list("")
		first, some := list("&limit=3")
		_, more := list("&after=" + first.Next)
		a.wantEqual(all+", "+some+", "+more, "121 group:g000 false, 3 group:g000 true, 100 group:g003 true")

		row := a.open("row?entity=projects&key=1", 200)
		a.wantNotIn(row.source, "g050")
		row = row.follow("More grants").press("Revoke read from group:g050", nil, 200)
		row.named("button", "Revoke read from group:g100")
		a.wantNotIn(row.follow("More grants").shows("g119").text(), "More grants")
	})
}

func TestAUserIsOffboardedAfterAPreview(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		a.Must(acl.AddMember(a.System, policy.Group("sales"), policy.User("alice")))
		a.store(&Parcel{}, policy.Allow(policy.Read).To(policy.User("alice")).Named("hers"))
		form := a.open("groups?open=user:alice", 200).follow("Offboard")
		a.changesNothing(func() {
			form.press("Preview", nil, 403).shows("name another owner")
			form.press("Preview", url.Values{"user": {"erin"}}, 409).shows("yourself")
			form.press("Preview", url.Values{"user": {"group:sales"}}, 400).shows("not a user")
			form.press("Preview", url.Values{"successor": {"user: bob"}}, 400).shows("has a space")
			form = form.press("Preview", url.Values{"successor": {"user:bob"}}, 200).shows("Nothing has changed yet", "Grants to remove2", "Memberships to remove1", "hers")
			a.wantIn(a.call(`POST offboard {"user":"user:alice","successor":"user:bob","preview":true}`, 200), `{"grants":2,"memberships":1,"transferred":2,"rules":[`)
			a.call(`POST offboard {"user":"alice"}`, 400)
		})
		form.press("Offboard this user", nil, 200).shows("Offboarded", "Rows passed to user:bob2").follow("See what was removed").shows("grant.removed", "member.removed")
		a.sees("alice")
		a.sees("bob", "Design")

		a.open("offboard", 200).press("Preview", url.Values{"user": {"fred"}}, 200).press("Offboard this user", nil, 200)
		a.openAs("fred", "rules", 403)
		a.call(`POST offboard {"user":"user:bob","successor":"user:carol"}`, 200)
		a.sees("carol", "Design")
	})
}
