package admin_test

import (
	"context"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"testing"

	"github.com/google/uuid"
	"golang.org/x/net/html"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestMembersAreManagedOnThePage(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		a.Must(acl.AddPermission(a.System, &fixture.Project{ID: 1}, policy.Role("reader"), policy.Read))
		groups := a.open("groups", 200)
		a.changesNothing(func() {
			typed := url.Values{"member": {"bob"}, "container": {"group:sales"}}
			groups.press("Add member", typed, 400).shows("write user:NAME").keeps("Add member", typed)
			groups.press("Open", url.Values{"open": {"bob"}}, 400)
		})
		sales := groups.press("Add member", url.Values{"member": {"user:bob"}, "container": {"group:sales"}}, 200).shows("The member is added").
			press("Join", url.Values{"container": {"role:reader"}}, 200)
		a.sees("bob", "Design")
		groups.press("Open", url.Values{"open": {"user:bob"}}, 200).named("button", "Leave group:sales")
		a.wantNotIn(groups.press("Search", url.Values{"search": {"read"}}, 200).shows("reader role").text(), "sales group")
		sales.press("Remove user:bob", nil, 200).shows("No stored members")
		a.sees("bob")
	})
}

func TestThePageDoesNotLetAdministratorsLockThemselvesOut(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		admins := a.open("groups?open=role:admin", 200)
		a.changesNothing(func() { admins.press("Remove user:erin", nil, 409).shows("lock you out") })
		admins.press("Remove user:fred", nil, 200)
		a.openAs("fred", "groups", 403)
	})
}

func TestGrantsAreManagedOnARowThatTheAdministratorCannotRead(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		rows := a.open("rows?entity=documents", 200).shows("No row that you can read")
		missing := url.Values{"key": {"99"}}
		rows.press("Open", missing, 404).shows("No Document has that key").keeps("Open", missing)
		row := rows.press("Open", url.Values{"key": {" 1 "}}, 200).shows("user:alice", "Grant on Project 1")
		a.changesNothing(func() {
			typed := url.Values{"principal": {"user:bob"}, "permission": {"update"}, "expires": {"2001-01-01T10:00"}}
			row.press("Grant", typed, 400).keeps("Grant", typed)
			row.press("Revoke owner from user:alice", nil, 403)
		})
		row = row.press("Grant", url.Values{"principal": {"user:bob"}, "expires": {"2999-01-01T10:00"}}, 200).shows("2999-01-01 10:00", "by erin")
		a.sees("bob", "Design")
		row.press("Revoke read from user:bob", nil, 200).follow("History").shows("grant.added", "grant.removed")
		a.sees("bob")
	})
}

func TestRowsOpenWhateverTheirKeys(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		a.Must(a.As("erin").Create(&fixture.Seat{Hall: " a&b\n", Number: 7}).Error)
		a.open("rows?entity=seats", 200).follow(`Access to " a&b\n", 7`).press("Grant", url.Values{"principal": {"user:bob"}}, 200).
			follow("Check someone’s access").press("Check", url.Values{"user": {"bob"}}, 200).shows("Allowed")

		id := uuid.New()
		a.Must(a.As("alice").Create(&fixture.Comment{ID: id, DocumentID: 1}).Error)
		a.Must(acl.AddPermission(a.System, &fixture.Project{ID: 1}, policy.User("erin"), policy.Read))
		a.open("rows?entity=comments", 200).follow("Access to "+id.String()).shows("has no grants of its own", "Grant on Project Apollo")
	})
}

// pagesOfTheDocument are all those that mention document 1 or its project.
func pagesOfTheDocument() []string {
	return []string{
		"rows?entity=documents", "rows?entity=projects&search=a", "row?entity=documents&key=1", "audit",
		"check?entity=documents&key=1&user=alice&permission=read", "report?entity=documents&principal=user:alice",
	}
}

func TestNamesAreShownOnlyOfRowsThatTheAdministratorCanRead(t *testing.T) {
	for _, observe := range []bool{false, true} {
		t.Run(fmt.Sprint("observe=", observe), func(t *testing.T) {
			onBoth(t, setup{Options: fixture.Options{Guard: gormplugin.Config{Observe: observe}}}, func(a *app) {
				a.Must(acl.AddPermission(a.System, &fixture.Project{ID: 1}, policy.User("fred"), policy.Read))
				for _, target := range pagesOfTheDocument() {
					a.wantNotIn(a.open(target, 200).source, "Design", "Apollo")
					fred := a.openAs("fred", target, 200).text()
					if named := strings.Contains(fred, "Design") || strings.Contains(fred, "Apollo"); named == observe {
						a.t.Errorf("%s shows a reader names: %t", target, named)
					}
				}
				// A search must not tell which hidden names match.
				a.wantEqual(a.open("rows?entity=projects&search=Apo", 200).text(), a.open("rows?entity=projects&search=Zzz", 200).text())
			})
		})
	}
}

func TestRowsAreSearchedByNameAndPaged(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		parcels := []Parcel{{Code: "x", Name: "100% Wool"}}
		for i := range 60 {
			parcels = append(parcels, Parcel{Code: fmt.Sprintf("p%02d", i), Name: "100 Books", Secret: "hunter2"})
		}
		a.Must(a.System.Create(&parcels).Error)
		a.store(&Parcel{}, policy.Allow(policy.Read).To(policy.Role("admin")).Named("all"))
		rows := a.open("rows?entity=parcels", 200)
		a.wantNotIn(rows.shows("p49").source, "p50", "hunter2")
		a.wantNotIn(rows.press("Search", url.Values{"search": {"books"}}, 200).follow("Next page").shows("p50", "p59").text(), "p49", "Wool", "Next page")
		a.wantNotIn(rows.press("Search", url.Values{"search": {"0%"}}, 200).shows("Wool").text(), "Books")
		rows.press("Search", url.Values{"search": {"\x00"}}, 400)
		a.open("report?entity=parcels&principal=role:admin", 200).follow("Next page").shows("100% Wool", "p50")
	})
}

func TestTheCheckShowsTheChainThatDecides(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		a.call("POST members "+joinSales, 204)
		a.Must(acl.AddPermission(a.System, &fixture.Project{ID: 1}, policy.Group("sales"), policy.Update))
		form := a.open("check?entity=documents&key=1", 200)
		form.press("Check", url.Values{"user": {"bob"}}, 200).shows("Allowed bob holds read", "from its Project", "user:bob in group:sales").follow("Project 1")
		form.press("Check", url.Values{"user": {"bob"}, "permission": {"fullcontrol"}}, 200).shows("Denied")
		form.press("Check", nil, 200).shows("Denied An anonymous caller lacks read")
		auditor := form.press("Check", url.Values{"user": {"carol"}, "principals": {"role:auditor"}, "attrs": {"region=us"}}, 200).shows("Denied", "Region is carol's region")
		auditor.press("Check", url.Values{"attrs": {"region=us\r\nregion=uk\r\nregion = eu"}}, 200).shows("Allowed")
		auditor.press("Check", url.Values{"attrs": {"region"}}, 400).shows("NAME=VALUE")
		auditor.press("Check", url.Values{"principals": {"auditor"}}, 400).shows("role:NAME")
	})
}

func TestAnOwnerIsNotShownToHoldWhatACustomCheckDenies(t *testing.T) {
	noDeleting := policy.Protect(&Parcel{}).InstanceLevel().Custom(func(ctx context.Context, r policy.Request) (bool, error) {
		if r.Permission == policy.Delete {
			return false, nil
		}
		return r.BuiltIn(ctx)
	})
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		a := newApp(t, d, setup{Options: fixture.Options{Models: []any{&Parcel{}}, Policy: []*policy.Entity{noDeleting}}})
		a.Must(a.System.Create(&Parcel{Code: "a", Name: "Wool"}).Error)
		a.open("row?entity=parcels&key=a", 200).press("Grant", url.Values{"principal": {"user:erin"}, "permission": {"owner"}}, 200).shows("Wool", "owner but not delete")
		a.open("entities", 200).shows("No entity passes rights")
	})
}

const markup = `"'><x-mark a="b">&lt;`

// Crate has markup in the name of its table, which is the only free text in the diagram.
type Crate struct {
	ID       string
	Name     string
	ParentID *string
	Inner    []Crate `gorm:"foreignKey:ParentID;constraint:-"`
}

func (Crate) TableName() string { return "<x-mark>&" }

// crawl returns the pages that links lead to from the first.
func (a *app) crawl() map[string]*page {
	a.t.Helper()
	pages := map[string]*page{}
	for queue := []string{"entities"}; len(queue) > 0; queue = queue[1:] {
		if target := queue[0]; pages[target] == nil && !strings.HasPrefix(target, "#") && !strings.HasPrefix(target, "api/") {
			pages[target] = a.open(target, 200)
			for n := range pages[target].root.Descendants() {
				if n.Type == html.ElementNode && n.Data == "a" {
					queue = append(queue, valueOf(n, "href"))
				}
			}
		}
	}
	return pages
}

func TestEveryLinkWorksAndEveryTextIsEscaped(t *testing.T) {
	crates := policy.Protect(&Crate{}).InstanceLevel().Propagate("Inner", policy.Read)
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		a := newApp(t, d, setup{Options: fixture.Options{Models: []any{&Crate{}}, Policy: []*policy.Entity{crates}}, directory: func(*gorm.DB) acl.Directory {
			return acl.Directory{
				Search: func(context.Context, string, int) ([]policy.Principal, error) {
					return []policy.Principal{policy.User(markup)}, nil
				},
				Names: func(context.Context, []policy.Principal) (map[policy.Principal]string, error) {
					return map[policy.Principal]string{policy.User(markup): markup, policy.User("erin"): markup, policy.Group(markup): markup}, nil
				},
			}
		}})
		a.Must(a.System.Create(&Crate{ID: markup, Name: markup, Inner: []Crate{{ID: "javascript:x"}}}).Error)
		a.Must(acl.AddMember(a.As(markup, "admin"), policy.Group(markup), policy.User("erin")))
		a.Must(acl.AddPermission(a.System, &Crate{ID: markup}, policy.Group(markup), policy.Owner))
		a.store(&Crate{}, policy.Allow(policy.Read).To(policy.Role(markup)).Named(markup).When(policy.In("Name", markup, policy.Attr(markup))))

		pages, q := a.crawl(), url.QueryEscape(markup)
		pages["explained"] = a.open("check?key=javascript:x&user=erin&permission=read", 200).shows("Allowed")
		pages["refused"] = a.open("rules?entity="+q, 400)
		pages["searched"] = a.open("groups?search="+q+"&done="+q, 200)
		pages["previewed"] = a.open("import", 200).press("Preview the import", url.Values{"pasted": {strings.Replace(a.export(), "role:", "user:", 1)}}, 200)
		pages["tried"] = a.open("rule?id=1", 200).press("Show the effect of deleting", url.Values{"user": {"user:" + markup}, "claims": {"role:" + markup}}, 200)
		pages["offboarded"] = a.open("offboard", 200).press("Preview", url.Values{"user": {"user:" + markup}, "successor": {"group:" + markup}}, 200)
		for _, target := range []string{"tried", "offboarded", "entities", "rules", "rule?id=1", "groups", "rows", "audit", "explained", "refused", "previewed"} {
			pages[target].shows("x-mark")
		}
		for _, p := range pages {
			a.wantNotIn(p.source, "<x-mark", "<script", "ZgotmplZ", "<no value>")
		}
		h := a.send("GET", "/admin/rules", "", "Cookie", "user=erin").Header()
		a.wantIn(h.Get("Content-Security-Policy"), "default-src 'none'", "frame-ancestors 'none'", "form-action 'self'")
		a.wantNotIn(h.Get("Content-Security-Policy"), "unsafe")
	})
}

func TestTheDiagramHasEveryLinkWithParentsFirstAndNoOverlap(t *testing.T) {
	a := newApp(t, testdb.SQLite(t), setup{})
	type box struct{ x, y, width, height int }
	boxes, arrows := map[string]box{}, 0
	p := a.open("entities", 200).shows("only read")
	for n := range p.root.Descendants() {
		if valueOf(n, "class") == "arrow" {
			arrows++
		}
		if n.Data == "rect" {
			size := func(name string) int { i, err := strconv.Atoi(valueOf(n, name)); a.Must(err); return i }
			b := box{size("x"), size("y"), size("width"), size("height")}
			for name, o := range boxes {
				if b.x < o.x+o.width && o.x < b.x+b.width && b.y < o.y+o.height && o.y < b.y+b.height {
					t.Errorf("%s overlaps %s", textOf(n.Parent), name)
				}
			}
			boxes[strings.TrimPrefix(valueOf(n.Parent, "href"), "rules?entity=")] = b
		}
	}
	a.wantEqual(fmt.Sprint(len(boxes), arrows), "8 10")
	for _, link := range []string{"projects folders", "folders documents", "documents notes", "documents comments", "students courses"} {
		if parent, child, _ := strings.Cut(link, " "); boxes[parent].x+boxes[parent].width >= boxes[child].x {
			t.Errorf("%s is not before %s", parent, child)
		}
	}
}
