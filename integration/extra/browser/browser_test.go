package browser_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// browser is a tab of headless Chromium in which erin has signed in.
type browser struct {
	*app
	ctx  context.Context
	base string
}

func startChromium(t *testing.T) context.Context {
	t.Helper()
	program, err := exec.LookPath("chromium")
	if err != nil {
		testdb.Skip(t, "chromium is not installed")
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute) // only against hanging
	t.Cleanup(cancel)
	ctx, stop := chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:], // which turn background networking off
		chromedp.ExecPath(program), chromedp.DisableGPU, chromedp.WindowSize(1280, 900), chromedp.StartTimeout(2*time.Minute),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)...)
	t.Cleanup(stop)
	ctx, quit := chromedp.NewContext(ctx)
	t.Cleanup(quit)
	if err := chromedp.Do(ctx); err != nil {
		t.Fatal(err)
	}
	// Nothing gives a headless window the focus, without which no control shows it.
	if _, err := chromedp.Call(ctx, emulation.SetFocusEmulationEnabled, emulation.SetFocusEmulationEnabledParams{Enabled: true}); err != nil {
		t.Fatal(err)
	}
	return ctx
}

func newBrowser(ctx context.Context, t *testing.T) browser {
	t.Helper()
	a := newApp(t)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/sign-in" {
			a.echo.ServeHTTP(w, r)
			return
		}
		http.SetCookie(w, &http.Cookie{Name: "user", Value: "erin", HttpOnly: true})
		http.Redirect(w, r, "/admin", http.StatusSeeOther)
	}))
	t.Cleanup(func() { server.CloseClientConnections(); server.Close() })
	b := browser{a, ctx, server.URL + "/admin/"}
	b.loads(200, chromedp.Navigate(server.URL+"/sign-in"))
	return b
}

type action = chromedp.Action[chromedp.Void]

func (b browser) do(steps ...action) { b.t.Helper(); b.Must(chromedp.Do(b.ctx, steps...)) }

// loads runs steps that lead to another page, and waits until that is drawn and has placed the focus.
func (b browser) loads(status int64, steps ...action) {
	b.t.Helper()
	response, err := chromedp.RunResponse(b.ctx, steps...)
	b.Must(err)
	if text := b.ask("new Promise(r => requestAnimationFrame(() => requestAnimationFrame(() => r(document.body.innerText))))"); response.Status != status {
		b.t.Fatalf("status %d, want %d: %s", response.Status, status, text)
	}
}

func (b browser) visit(target string) { b.t.Helper(); b.loads(200, chromedp.Navigate(b.base+target)) }

func (b browser) ask(expression string) string {
	b.t.Helper()
	text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("Promise.resolve("+expression+").then(String)", chromedp.EvalAwaitPromise))
	b.Must(err)
	return text
}

func (b browser) shows(parts ...string) {
	b.t.Helper()
	b.wantIn(b.ask("document.body.innerText"), parts...)
}

const accessibleName = `(e => (e.ariaLabel || (e.labels?.[0] ?? e).innerText || "").trim().split("\n")[0].trim())`

// tabTo presses Tab until the control with this name has the focus, which must show, and then types keys.
func (b browser) tabTo(name, keys string) {
	b.t.Helper()
	var passed []string
	for range 80 {
		focused := b.ask(accessibleName + "(document.activeElement)")
		if focused == name && b.ask("document.activeElement.tabIndex") == "0" {
			b.wantEqual(name+b.ask("getComputedStyle(document.activeElement).outlineStyle"), name+"solid")
			b.do(chromedp.KeyEvent(keys))
			return
		}
		passed = append(passed, focused)
		b.do(chromedp.KeyEvent(kb.Tab))
	}
	b.t.Fatalf("Tab does not reach %q; it passed %q", name, passed)
}

func (b browser) enter(name string, status int64) {
	b.t.Helper()
	b.tabTo(name, "")
	b.loads(status, chromedp.KeyEvent(kb.Enter))
}

func TestInChromium(t *testing.T) {
	ctx := startChromium(t)
	run := func(name string, test func(b browser)) { t.Run(name, func(t *testing.T) { test(newBrowser(ctx, t)) }) }

	run("a rule is written and corrected by keyboard alone", func(b browser) {
		b.enter("Rules", 200)
		b.tabTo("Skip to content", kb.Enter)
		b.do(chromedp.KeyEvent(kb.Tab))
		b.wantEqual(b.ask("document.activeElement.innerText"), "All")
		b.enter("New rule for Document", 200)
		b.tabTo("Name", "short")
		b.tabTo("read", " ")
		b.tabTo("To", "user:bob")
		b.enter("Add a condition", 200)
		b.wantEqual(b.ask("document.activeElement.name"), "field")
		b.tabTo("Field", "Pag")
		b.shows("A number, such as")
		b.tabTo("Operator", "is b")
		b.tabTo("Value 1", "1")
		b.tabTo("Value 2", "20 pages")
		b.enter("Save rule", 400)
		b.wantIn(b.ask("document.activeElement.innerText"), "Pages needs a number")
		b.tabTo("Value 2", kb.End+strings.Repeat(kb.Backspace, len(" pages")))
		b.enter("Name", 200) // Enter in a field saves, and does not remove a condition
		b.wantIn(b.ask("document.activeElement.innerText"), "It is not saved yet", `has ever named "user:bob"`)
		b.tabTo("User ID", "bob")
		b.changesNothing(func() { b.enter("User ID", 200) }) // but here it only tries the rule
		b.wantIn(b.ask("document.activeElement.innerText"), "saving this rule on bob", "gains 1 row")
		b.enter("Save rule", 200)
		b.enter("Save it as it is", 200)
		b.shows("The rule is saved", "Pages is between 1 and 20")
		b.sees("bob", "Design")

		b.enter("Edit short", 200)
		b.tabTo("Delete this rule", kb.Enter)
		b.enter("Yes, delete it", 200)
		b.sees("bob")
	})

	run("a group gets a row and the check explains it, by keyboard alone", func(b browser) {
		b.enter("Groups and roles", 200)
		b.tabTo("User or group", "user:bob")
		b.tabTo("Joins", "group:sales")
		b.enter("Add member", 200)
		b.enter("Rows and grants", 200)
		b.tabTo("Project ID", "1")
		b.enter("Open", 200)
		b.tabTo("Principal", "group:sales")
		b.enter("Grant", 200)
		b.sees("bob", "Design")
		b.enter("Check someone’s access", 200)
		b.tabTo("User ID", "bob")
		b.enter("Check", 200)
		b.wantIn(b.ask("document.activeElement.innerText"), "Allowed")
		b.shows("user:bob in group:sales")
		b.enter("Audit log", 200)
		b.shows("erin", "grant.added")
	})

	run("an awkward rule survives the editor, a conflict and an upload", func(b browser) {
		editor := b.store(&Parcel{}, awkwardRule())
		exported, save := b.export(), chromedp.Click(chromedp.CSS(".primary"))
		b.visit(editor)
		b.changesNothing(func() { b.loads(200, save) })

		b.visit(editor)
		b.call(`PUT rules {"id":1,"version":1,"rule":{"name":"theirs","permissions":["read"],"principals":["everyone"]}}`, 200)
		b.changesNothing(func() { b.loads(409, save) })
		b.shows("theirs")
		b.loads(200, save)
		b.enter("Save it as it is", 200) // its principals are misspelt
		b.wantEqual(b.export(), exported)

		file := filepath.Join(b.t.TempDir(), "rules.json")
		b.Must(os.WriteFile(file, []byte(exported), 0o600))
		b.call("DELETE rules?id=1&version=3", 204)
		b.visit("import")
		b.do(chromedp.SetUploadFiles(chromedp.CSS("[type=file]"), []string{file}))
		b.changesNothing(func() {
			b.loads(200, save)
			b.enter("User ID", 200) // Enter does not apply it
			b.shows("The effect of this import on an anonymous caller")
		})
		b.loads(200, save)
		b.wantEqual(b.export(), exported)
	})

	run("a nested denial of one field is written by keyboard alone", func(b browser) {
		b.visit("rule?entity=documents")
		b.wantEqual(b.ask(`/Except|Unless|After the update/.test(document.body.innerText)`), "false")
		b.tabTo("Name", "frozen")
		b.tabTo("Effect", "D")
		b.tabTo("update", " ")
		b.shows("After the update")
		b.tabTo("Except", "user:erin")
		b.tabTo("Only some fields", kb.Enter)
		b.tabTo("Title", " ")
		b.tabTo("Kind of condition to add to Unless", "Has")
		b.enter("Add a condition to Unless", 200)
		b.tabTo("Related rows", "Project")
		b.enter("Add a condition inside Unless condition 1", 200)
		b.tabTo("Field", "Upd")
		b.tabTo("Operator", "is m")
		b.tabTo("Source of value 1", "now")
		b.shows("write -30d")
		b.tabTo("Value 1", "-7d")
		b.enter("Save rule", 200)
		b.shows("The rule is saved", "of the field Title", "except user:erin", "Project has a row where (UpdatedAt is later than 7 days ago)")
	})

	run("members are added in bulk and a user is offboarded, by keyboard alone", func(b browser) {
		b.visit("groups?open=group:sales")
		b.tabTo("Add many at once", kb.Enter)
		b.tabTo("Users and groups", "user:alice"+kb.Enter+"user:bob")
		b.enter("Add them all", 200)
		b.enter("user:alice", 200)
		b.enter("Offboard", 200)
		b.tabTo("Successor, who gets what they own", "group:sales")
		b.changesNothing(func() { b.enter("Preview", 200) })
		b.enter("Offboard this user", 200)
		b.sees("alice")
		b.sees("bob", "Design")
	})

	run("a denial is begun in the form, finished in JSON and explained", func(b browser) {
		b.visit("rule?entity=documents")
		b.tabTo("Name", "keep")
		b.tabTo("Effect", "D")
		b.shows("it binds everyone")
		b.tabTo("delete", " ")
		b.enter("Edit as JSON", 200)
		b.wantEqual(b.ask("document.activeElement.name"), "json")
		b.tabTo("The rule as JSON", kb.End+`"unless": [{"field": "Title", "op": "not_null"}, {"field": "Title", "op": "eq", "values": ["<b>"]}],`+
			`"conditions": [{"field": "Project", "op": "has"}],`)
		b.changesNothing(func() { b.enter("Save rule", 200) })
		b.wantIn(b.ask("document.activeElement.innerText"), "It is not saved yet")
		b.enter("Save it as it is", 200)
		b.shows("The rule is saved", "Project has a row", "Title is not null or is <b>", "Warning:")

		b.store(&fixture.Document{}, policy.Deny(policy.Delete).Named("final").When(policy.Eq("Status", "final")))
		b.visit("check?entity=documents&key=1&user=alice&permission=delete")
		b.wantEqual(b.ask(`getComputedStyle(document.querySelector("[aria-label='Denies:']")).backgroundColor`),
			b.ask(`getComputedStyle(document.querySelector(".verdict.bad")).color`))
	})

	run("a form on another origin changes nothing", func(b browser) {
		other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			_, _ = io.WriteString(w, `<!doctype html><form method="post" action="`+b.base+`groups">`+
				`<input name="container" value="role:admin"><input name="member" value="user:bob"><button>Send</button></form>`)
		}))
		defer other.Close()
		defer other.CloseClientConnections()
		b.loads(200, chromedp.Navigate(other.URL))
		b.changesNothing(func() { b.loads(403, chromedp.Click(chromedp.CSS("button"))) })
		b.shows("Signed in as erin", "comes from this site") // so the cookie did go with it
	})

	run("every page is styled and labelled, and fits a narrow screen", func(b browser) {
		long := strings.Repeat("long", 40)
		b.call(`POST grants {"entity":"documents","key":["1"],"principal":"group:`+long+`","permission":"read"}`, 204)
		editor := b.store(&Parcel{}, awkwardRule().To(policy.Group(long)).Named(long))
		nested := b.store(&fixture.Document{}, policy.Deny(policy.Update).Except(policy.Group(long)).Columns("Title").Named("nested").
			Unless(policy.Not(policy.Any(policy.IsNull("Title"), policy.Has("Project.Folders", policy.Holds(policy.Read), policy.Eq("Name", long))))))
		for scheme, background := range map[string]string{"light": "rgb(246, 247, 249)", "dark": "rgb(16, 19, 25)"} {
			_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia,
				emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}})
			b.Must(err)
			b.wantEqual(b.ask("getComputedStyle(document.body).backgroundColor"), background)
		}
		b.do(chromedp.EmulateViewport(360, 740))
		for _, target := range append(pagesOfTheDocument(), "entities", "rules", editor, nested, "grants", "offboard", "groups", "groups?open=group:"+long, "import") {
			b.visit(target)
			got := b.ask(`JSON.stringify({
				overflows: document.documentElement.scrollWidth > innerWidth,
				fetched: performance.getEntriesByType("resource").length,
				unnamed: [...document.querySelectorAll("input, select, textarea, button")].filter(e => e.checkVisibility() && !` + accessibleName + `(e)).map(e => e.name)})`)
			b.wantEqual(fmt.Sprint(target, got), target+`{"overflows":false,"fetched":0,"unnamed":[]}`)
		}
	})
}
