package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/internal/testdb"
)

func TestMain(m *testing.M) { os.Exit(testdb.LongMain(m)) }

var (
	design  = "/documents/" + designID.String()
	report  = "/documents/" + reportID.String()
	payroll = "/documents/" + payrollID.String()
)

type client struct {
	*testing.T
	handler http.Handler
	key     signingKey
}

func start(t *testing.T, d testdb.Database) client {
	t.Helper()
	key := signingKey("the key of this test")
	handler, err := setUp(t.Context(), d.Open(t, nil), key)
	if err != nil {
		t.Fatal(err)
	}
	return client{t, handler, key}
}

func onBoth(t *testing.T, test func(c client)) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) { test(start(t, d)) })
}

// do sends a request such as "PUT /path BODY", checks the status, and returns the body.
func (c client) do(user, request string, status int) string {
	c.Helper()
	method, rest, _ := strings.Cut(request, " ")
	path, body, _ := strings.Cut(rest, " ")
	r := httptest.NewRequest(method, path, strings.NewReader(body))
	r.Header.Set("Content-Type", "application/json")
	if user != "" {
		token, err := c.key.issue(user, "eu")
		if err != nil {
			c.Fatal(err)
		}
		r.Header.Set("Authorization", "Bearer "+token)
	}
	w := httptest.NewRecorder()
	c.handler.ServeHTTP(w, r)
	if w.Code != status {
		c.Fatalf("%s as %q: %d %s, want %d", request, user, w.Code, w.Body, status)
	}
	return w.Body.String()
}

// create posts to path and returns the new row's key.
func (c client) create(user, path, body string) string {
	c.Helper()
	var row struct{ ID any }
	if err := json.Unmarshal([]byte(c.do(user, "POST "+path+" "+body, 201)), &row); err != nil {
		c.Fatal(err)
	}
	return fmt.Sprint(row.ID)
}

// wantList checks one field of each row in a list.
func (c client) wantList(user, path, field, want string) {
	c.Helper()
	var rows []map[string]any
	if err := json.Unmarshal([]byte(c.do(user, "GET "+path, 200)), &rows); err != nil || rows == nil {
		c.Fatalf("%s is not a list: %v", path, err)
	}
	var values []string
	for _, row := range rows {
		values = append(values, fmt.Sprint(row[field]))
	}
	if got := strings.Join(values, ", "); got != want {
		c.Errorf("%s as %s: %q, want %q", path, user, got, want)
	}
}

const allTitles = "Annual report, Engine design, Payroll"

func TestEachUserListsOnlyTheirDocuments(t *testing.T) {
	onBoth(t, func(c client) {
		for user, want := range map[string]string{"alice": allTitles, "bob": "Engine design", "carol": "Annual report", "dave": "", "erin": allTitles} {
			c.wantList(user, "/documents", "title", want)
		}
		c.wantList("bob", "/documents", "permissions", "[read update]")
		c.wantList("bob", "/folders", "name", "Specifications, Drafts")
		c.wantList("bob", "/organisations", "name", "")
		c.wantList("alice", "/documents?offset=2", "title", "Payroll")
	})
}

func TestOnlyTokensSignedWithTheKeyAreAccepted(t *testing.T) {
	onBoth(t, func(c client) {
		c.do("", "GET /health", 204)
		c.do("", "GET /documents", 401)
		client{c.T, c.handler, signingKey("another key")}.do("alice", "DELETE "+design, 401)
		c.do("alice", "GET "+design, 200)
	})
}

func TestSharingAFolderReachesEverythingUnderItUntilUnshared(t *testing.T) {
	onBoth(t, func(c client) {
		organisation := "/organisations/" + c.create("dave", "/organisations", `{"name":"Initech"}`)
		project := "/projects/" + c.create("dave", organisation+"/projects", `{"name":"Y2K"}`)
		folder := "/folders/" + c.create("dave", project+"/folders", `{"name":"Top"}`)
		inner := "/folders/" + c.create("dave", folder+"/folders", `{"name":"Inner"}`)
		doc := "/documents/" + c.create("dave", inner+"/documents", `{"title":"Memo"}`)

		const toFrank = `/shares {"principal":"user:frank","permission":"update"}`
		c.do("frank", "POST "+folder+toFrank, 404)
		c.do("frank", "GET "+doc, 404)
		c.do("dave", "POST "+folder+toFrank, 204)
		c.do("frank", "PUT "+doc+` {"title":"New memo"}`, 200)
		c.do("frank", "DELETE "+doc, 403)
		c.do("frank", "POST "+inner+`/documents {"title":"Mine"}`, 403)
		c.do("frank", "POST "+doc+toFrank, 403)
		c.do("frank", "GET "+folder+"/shares", 403)
		if shares := c.do("dave", "GET "+folder+"/shares", 200); !strings.Contains(shares, `"update":["user:dave","user:frank"]`) {
			c.Errorf("the shares are %s", shares)
		}

		c.do("dave", "DELETE "+folder+"/shares?principal=user:frank&permission=update", 204)
		c.do("frank", "PUT "+doc+` {"title":"Gone"}`, 404)
		c.wantList("dave", "/documents", "title", "New memo")
		c.do("dave", "DELETE "+organisation+"/shares?principal=user:dave&permission=owner", 403)
		c.wantList("dave", "/organisations", "name", "Initech")
	})
}

func TestRetainedDocumentsCanBeSharedButNotDeleted(t *testing.T) {
	onBoth(t, func(c client) {
		kept := "/documents/" + c.create("alice", "/folders/1/documents", `{"title":"Contract","retain_days":1}`)
		c.do("alice", "DELETE "+kept, 403)
		c.do("erin", "DELETE "+report, 403)
		c.do("alice", "POST "+report+`/shares {"principal":"user:dave","permission":"read"}`, 204)
		c.do("alice", "DELETE "+payroll, 204)
		c.do("alice", "DELETE "+payroll, 404)
		c.wantList("alice", "/documents", "title", "Annual report, Contract, Engine design")
	})
}

func TestReadersCommentAndOnlyAuthorsRewrite(t *testing.T) {
	onBoth(t, func(c client) {
		comment := "/comments/" + c.create("carol", report+"/comments", `{"text":"Checked."}`)
		c.do("dave", "POST "+report+`/comments {"text":"Me too."}`, 404)
		c.do("dave", "DELETE "+comment, 404)
		c.do("alice", "PUT "+comment+` {"text":"Perfect."}`, 403)
		c.wantList("alice", report+"/comments", "text", "Checked.")
		c.do("carol", "PUT "+comment+` {"text":"Checked twice."}`, 200)
		c.wantList("alice", report+"/comments", "text", "Checked twice.")
	})
}

func TestACommentWithACardNumberIsShownOnlyToItsAuthor(t *testing.T) {
	onBoth(t, func(c client) {
		comment := "/comments/" + c.create("carol", report+"/comments", `{"text":"Use 4111 1111 1111 1111."}`)
		c.create("carol", report+"/comments", `{"text":"Order 4111 1111 1111 1112."}`)
		c.wantList("carol", report+"/comments", "text", "Use 4111 1111 1111 1111., Order 4111 1111 1111 1112.")
		c.wantList("alice", report+"/comments", "text", "Order 4111 1111 1111 1112.")
		c.do("carol", "PUT "+comment+` {"text":"Use my card."}`, 200)
		c.wantList("alice", report+"/comments", "text", "Use my card., Order 4111 1111 1111 1112.")
	})
}

func TestOwnersDeleteCommentsUnlessTheDocumentIsRetained(t *testing.T) {
	onBoth(t, func(c client) {
		onDesign := "/comments/" + c.create("bob", design+"/comments", `{"text":"No."}`)
		onReport := "/comments/" + c.create("carol", report+"/comments", `{"text":"Doubtful."}`)
		c.do("alice", "DELETE "+onDesign, 204)
		c.do("alice", "DELETE "+onReport, 403)
		c.wantList("bob", design+"/comments", "text", "Is five enough?")
		c.wantList("carol", report+"/comments", "text", "Doubtful.")
	})
}

func TestBadInputIsRefusedAndChangesNothing(t *testing.T) {
	onBoth(t, func(c client) {
		for _, request := range []string{
			"PUT " + design + ` {`,
			"PUT " + design + ` {"title":" "}`,
			"PUT " + design + ` {"title":"a\u0000"}`,
			"PUT " + design + ` {"title":"a","status":"lost"}`,
			"POST " + design + `/shares {"principal":"dave","permission":"read"}`,
			"POST " + design + `/shares {"principal":"user:dave","permission":"fly"}`,
			"GET /documents?offset=-1",
		} {
			c.do("alice", request, 400)
		}
		c.do("alice", "GET /documents/not-a-uuid", 404)
		c.do("alice", "GET /folders/x/shares", 404)
		c.wantList("alice", "/documents", "title", allTitles)
		c.wantList("dave", "/documents", "title", "")
	})
}

func TestARestartKeepsChangesAndSeedsNothingAgain(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		start(t, d).do("alice", "DELETE "+payroll, 204)
		c := start(t, d)
		c.wantList("alice", "/documents", "title", "Annual report, Engine design")
		c.wantList("erin", "/organisations", "name", "Acme")
	})
}

// printed hands over what run prints.
type printed chan string

func (p printed) Write(b []byte) (int, error) {
	p <- string(b)
	return len(b), nil
}

func TestThePrintedCurlLinesGiveTheStatusesTheyPromise(t *testing.T) {
	for _, program := range []string{"sh", "curl"} {
		if _, err := exec.LookPath(program); err != nil {
			testdb.Skip(t, program+" is not installed")
		}
	}
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		dsn := map[string]string{"postgres": d.DSN}[d.Name]
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		out, ended := make(printed, 1), make(chan error, 1)
		go func() { ended <- run(ctx, "127.0.0.1:0", dsn, out) }()
		var lines []string
		select {
		case err := <-ended:
			t.Fatal(err)
		case text := <-out:
			lines = strings.Split(text, "\ncurl ")[1:]
		}
		for i, s := range tour() {
			args, _, _ := strings.Cut(lines[i], "\n")
			got, err := exec.Command("sh", "-c", "curl --noproxy '*' -s -w '%{http_code}' "+args).Output()
			if err != nil || !strings.HasSuffix(string(got), strconv.Itoa(s.status)) {
				t.Errorf("%s: %s, %v; want %d", s.about, got, err, s.status)
			}
		}
		stop()
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
}
