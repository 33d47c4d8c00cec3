package resilience_test

import (
	"bufio"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// spawnPeer starts the program of testdata/peer.
func spawnPeer(t *testing.T, program string, d testdb.Database) *child {
	t.Helper()
	c := &child{t: t, cmd: exec.Command(program, d.Name, d.DSN)}
	c.cmd.Stderr = os.Stderr
	var err error
	if c.input, err = c.cmd.StdinPipe(); err != nil {
		t.Fatal(err)
	}
	output, err := c.cmd.StdoutPipe()
	if err == nil {
		err = c.cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.kill)
	c.output = bufio.NewScanner(output)
	c.expect(fine)
	return c
}

func (c *child) does(command string) { c.t.Helper(); c.tell(command); c.expect(fine) }

// refuses fails the test unless the command changes nothing, and its answer has the words and no data.
func (c *child) refuses(w *fixture.World, command, words string) {
	c.t.Helper()
	w.Unchanged(nil, func() error {
		c.tell(command)
		if got := c.answer(); !strings.Contains(got, words) || strings.Contains(got, "secret") || strings.HasPrefix(got, "true") {
			c.t.Errorf("to %.40q the other process says %q, want it to mention %q", command, got, words)
		}
		return nil
	})
}

func exportOf(w *fixture.World) string {
	w.T.Helper()
	file, err := acl.ExportRules(w.System)
	w.Must(err)
	return strings.ReplaceAll(string(file), "\n", "")
}

// rollingUpgrade runs the release beside the checkout, before and after the checkout stores a Deny.
func rollingUpgrade(t *testing.T, peer string) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w := fixture.New(t, d, only(&Memo{}))
		memo := &Memo{Title: "secret"}
		w.Must(w.As("alice").Create(memo).Error)
		w.Must(acl.AddPermission(w.As("alice"), memo, policy.Group("eng"), policy.Read))
		w.Must(acl.AddMember(w.System, policy.Group("eng"), bob))
		storeRule(w, w.System, memo, policy.Allow(policy.Read).To(policy.User("dave")).Named("old").When(policy.Ne("Title", "new")))
		deny := policy.Deny(policy.FullControl).To(alice).Named("not alice")

		running := spawnPeer(t, peer, d)
		w.Unchanged(nil, func() error {
			running.does("migrate")
			running.does("import " + exportOf(w))
			return nil
		})
		running.tell("export")
		running.expect(exportOf(w) + " " + fine)
		running.does("create alice")
		running.sees("alice", "new", "secret")
		running.sees("bob", "secret")
		running.sees("dave", "secret")
		running.sees("mallory")

		other := fixture.New(t, testdb.SQLite(t), only(&Memo{}))
		storeRule(other, other.System, memo, deny)
		running.refuses(w, "import "+exportOf(other), "has format 2")
		running.refuses(w, "import "+strings.Replace(exportOf(other), `"format": 2`, `"format": 1`, 1), `no key "deny"`)

		remove := storeRule(w, w.System, memo, deny)
		w.Sees(w.As("alice").Model(&Memo{}), "title")
		w.Sees(w.As("bob").Model(&Memo{}), "title", "secret")
		for _, process := range []*child{running, spawnPeer(t, peer, d)} {
			process.refuses(w, "export", policy.ErrInvalid.Error()) // one that was running blames the rule, and not the format
			for _, command := range []string{
				"list alice", "can alice", "create alice", "update alice", "delete alice", "share alice",
				`import {"format": 1, "rules": []}`, "migrate",
			} {
				process.refuses(w, command, "storage format 2")
			}
		}
		remove(w.System)
		running.refuses(w, "list alice", "storage format 2")
	})
}
