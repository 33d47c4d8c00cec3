package admin_test

import (
	"context"
	"fmt"
	"net/url"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// Account is the application's table of users. Administrators can read those that are not secret, without their region.
type Account struct {
	ID, Name, Region string
	Secret           bool
}

// accounts is the directory that docs/admin.md describes.
func accounts(db *gorm.DB) acl.Directory {
	return acl.Directory{
		Subject: func(ctx context.Context, id string) (policy.Subject, bool, error) {
			var account Account
			found := db.WithContext(policy.AsSystem(ctx)).Limit(1).Find(&account, "id = ?", id)
			return policy.Subject{Roles: []string{"auditor"}, Attrs: map[string]any{"region": account.Region}}, found.RowsAffected == 1, found.Error
		},
		Names: func(ctx context.Context, principals []policy.Principal) (map[policy.Principal]string, error) {
			var found []Account
			err := db.WithContext(ctx).Find(&found, "'user:' || id IN ?", principals).Error
			names := map[policy.Principal]string{}
			for _, account := range found {
				names[policy.User(account.ID)] = account.Name
			}
			return names, err
		},
		Search: func(ctx context.Context, text string, limit int) (found []policy.Principal, _ error) {
			err := db.WithContext(ctx).Model(&Account{}).Where("name LIKE ?", "%"+text+"%").Order("id").Limit(limit).Pluck("'user:' || id", &found).Error
			return found, err
		},
	}
}

func withAccounts(t *testing.T, test func(a *app)) {
	onBoth(t, setup{directory: accounts, Options: fixture.Options{
		Models: append(fixture.Models(), &Account{}),
		Policy: append(fixture.Policy(), policy.Protect(&Account{}).Rules(
			policy.Allow(policy.Read).To(policy.Role("admin")).When(policy.Eq("Secret", false)), policy.Deny(policy.Read).Columns("Region"))),
	}}, func(a *app) {
		a.Must(a.System.Create([]Account{{"u1", "Carol Eze", "eu", false}, {"u2", "Carl Moss", "atlantis", false}, {"u3", "Carla Spy", "eu", true}}).Error)
		pool, err := a.DB.DB()
		a.Must(err)
		pool.SetMaxOpenConns(1) // so that asking the directory inside a transaction would hang
		test(a)
	})
}

func TestWithADirectoryAUserIsJudgedAsTheirRequestsAre(t *testing.T) {
	withAccounts(t, func(a *app) {
		form := a.open("check?entity=documents&key=1", 200)
		form.press("Check", url.Values{"user": {"u1"}}, 200).shows("Allowed Carol Eze (u1) holds read", "gives them role:auditor and the attribute region")
		a.wantNotIn(form.press("Check", url.Values{"user": {"u2"}}, 200).shows("Denied").source, "atlantis")
		form.press("Check", url.Values{"user": {"u2"}, "attrs": {"region=eu"}}, 200).shows("Allowed")
		form.press("Check", url.Values{"user": {"Carol"}}, 200).shows("Denied", `no user "Carol"`, "Did you mean Carol Eze (u1)?")
		a.wantIn(a.call(`POST check {"entity":"documents","key":["1"],"permission":"read","subject":{"id":"u1"}}`, 200), `{"kind":"row","holds":true`)
		a.wantIn(a.call("GET rights?entity=documents&principal=user:u1", 200), `"key":["1"]`)

		typed := url.Values{"name": {"r"}, "effect": {"deny"}, "permission": {"read"}, "principals": {"user:u1"}, "user": {"u1"}}
		a.open("rule?entity=documents", 200).press("Show the effect", typed, 200).shows("loses 1 row").press("Save rule", nil, 200).says("Deny read to Carol Eze user:u1 on all rows")
		a.wantNotIn(a.call(`POST rules/import {"format":1,"rules":[{"entity":"projects","name":"r","permissions":["read"],"principals":["user:u2"]}]}`, 200), "warnings")
	})
}

func TestTheDirectoryNamesOnlyThoseWhomTheAdministratorMayRead(t *testing.T) {
	withAccounts(t, func(a *app) {
		a.call(`POST members/bulk {"container":"group:sales","members":["user:u1","user:u3"]}`, 200)
		a.wantEqual(a.call("GET directory?search=Carl", 200), `{"items":[{"principal":"user:u2","name":"Carl Moss"}]}`)
		a.wantEqual(a.call("GET directory?limit=1", 200), `{"items":[{"principal":"user:u1","name":"Carol Eze"}]}`)
		a.call("GET directory?search=%00", 400)
		for _, target := range []string{"groups?open=group:sales", "groups?search=Car", "audit"} {
			a.wantNotIn(a.open(target, 200).shows("Carol Eze user:u1").source, "Spy")
		}
		a.wantNotIn(a.open("check?entity=documents&key=1&permission=read&user=u3", 200).source, "Spy")
		a.wantIn(a.open("check", 200).source, `<option value="u2">Carl Moss</option>`)
		form := a.open("rule?entity=documents", 200)
		form.press("Add them", url.Values{"pick": {"Spy"}}, 400).shows("finds nobody")
		form.press("Add them", url.Values{"pick": {"Car"}}, 400).shows("user:u1 Carol Eze, user:u2 Carl Moss")
		form.press("Save", url.Values{"pick": {"Moss"}, "principals": {"role:x"}}, 200).press("Add them", url.Values{"pick": {"user:u1"}}, 200).
			keeps("Save rule", url.Values{"principals": {"role:x\r\nuser:u2\r\nuser:u1"}, "pick": {""}})
		a.open("offboard", 200).press("Preview", url.Values{"user": {"u1"}, "successor": {"user:u9"}}, 200).shows(`no user "u9"`)
	})
}

func TestAFailingDirectoryGivesNoVerdictAndStopsNoOtherPage(t *testing.T) {
	failure := fmt.Errorf("%w: the secret cause", policy.ErrInvalid)
	a := newApp(t, testdb.SQLite(t), setup{directory: func(*gorm.DB) acl.Directory {
		return acl.Directory{
			Subject: func(context.Context, string) (policy.Subject, bool, error) { return policy.Subject{}, true, failure },
			Names:   func(context.Context, []policy.Principal) (map[policy.Principal]string, error) { return nil, failure },
			Search:  func(context.Context, string, int) ([]policy.Principal, error) { return nil, failure },
		}
	}}).seeded()
	a.wantNotIn(a.open("check?entity=documents&key=1&permission=read&user=alice", 500).text()+a.call("GET directory", 500), "secret", "Allowed", "Denied")
	a.wantNotIn(a.call("GET rights?entity=documents&principal=user:alice", 500), "secret")
	a.open("groups?open=role:admin", 200).shows("user:fred")
	a.open("row?entity=documents&key=1", 200).shows("Grants on this row", "user:alice")
}

func TestTheCheckNoticesAPrincipalTypedAsAnIDAndAMissingAttribute(t *testing.T) {
	a := newApp(t, testdb.SQLite(t), setup{}).seeded()
	form := a.open("check?entity=documents&key=1", 200)
	form.press("Check", url.Values{"user": {"user:alice"}}, 200).shows("Allowed alice holds", `was read as the ID "alice"`)
	form.press("Check", url.Values{"user": {`"user:alice"`}}, 200).shows("Denied", "was taken as it is")
	form.press("Check", url.Values{"user": {"role:auditor"}}, 200).shows("Denied", "to ask about a role")
	form.press("Check", url.Values{"user": {"carol"}, "principals": {"role:auditor"}}, 200).shows(`carol has no attribute "region"`)
	const ask = `POST check {"entity":"documents","key":["1"],"permission":"read","subject":{"id":`
	a.wantIn(a.call(ask+`"user:alice"}}`, 200), `"holds":false`, `"warnings":["the ID`)
	a.wantNotIn(a.call(ask+`"alice"}}`, 200), "warnings")
	a.wantEqual(a.call("GET directory", 200), `{"items":[]}`)
}
