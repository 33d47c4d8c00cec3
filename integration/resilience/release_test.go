package resilience_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/internal/testdb"
)

const applicationDir, peerDir = "testdata/application", "testdata/peer"

// output runs a program in dir, and returns what it printed.
func output(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", program, args, err, &stderr)
	}
	return string(out)
}

// buildApplications builds the application in testdata with the code of the release that
// .ci/release names and with the code of the checkout, and the peer with that of the release.
func buildApplications(t *testing.T) (released, current, peer string) {
	t.Helper()
	name, err := os.ReadFile("../../.ci/release")
	if err != nil {
		t.Fatal(err)
	}
	commit := strings.TrimSpace(string(name))
	if exec.Command("git", "cat-file", "-e", commit).Run() != nil {
		testdb.Skip(t, "Git does not have the release's commit "+commit)
	}
	source, bin := t.TempDir(), t.TempDir()
	archive := filepath.Join(bin, "release.tar")
	output(t, "../..", "git", "archive", "--output", archive, commit)
	output(t, source, "tar", "-xf", archive)
	for _, dir := range []string{applicationDir, peerDir} {
		if err := os.CopyFS(filepath.Join(source, dir), os.DirFS(dir)); err != nil {
			t.Fatal(err)
		}
		useDriverOfRelease(t, filepath.Join(source, dir, "main.go"))
	}
	released, current, peer = filepath.Join(bin, "released.exe"), filepath.Join(bin, "current.exe"), filepath.Join(bin, "peer.exe")
	output(t, source, "go", "build", "-o", peer, "./"+peerDir)
	output(t, source, "go", "build", "-o", released, "./"+applicationDir)
	output(t, ".", "go", "build", "-o", current, "./"+applicationDir)
	return released, current, peer
}

// useDriverOfRelease makes a program import the SQLite driver that the release's go.mod has.
func useDriverOfRelease(t *testing.T, file string) {
	t.Helper()
	text, err := os.ReadFile(file)
	if err == nil {
		err = os.WriteFile(file, []byte(strings.Replace(string(text), "github.com/glebarez/sqlite", "github.com/libtnb/sqlite", 1)), 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
}

// The parts share one build of the release, which takes most of the time.
func TestWithTheCodeOfTheRelease(t *testing.T) {
	released, current, peer := buildApplications(t)
	t.Run("its database gives the same answers", func(t *testing.T) { sameAnswers(t, released, current) })
	t.Run("it works on format 1 and refuses format 2", func(t *testing.T) { rollingUpgrade(t, peer) })
}

// The release writes two equal databases. It then answers from one, and the checkout from the other.
func sameAnswers(t *testing.T, released, current string) {
	for name, open := range map[string]func(testing.TB) testdb.Database{"sqlite": testdb.SQLite, "postgres": testdb.Postgres} {
		t.Run(name, func(t *testing.T) {
			answers := func(application string) string {
				d := open(t)
				output(t, ".", released, "write", d.Name, d.DSN)
				return output(t, ".", application, "answer", d.Name, d.DSN)
			}
			want, got := answers(released), answers(current)
			// Two applications that found nothing would agree too.
			for _, fact := range []string{
				`before the expiry, "bob" on *main.Upload: shared: holds [read update], update changes 1`,
				`at the expiry, "bob" on *main.Upload: sees []`,
				`before the expiry, "carol" on *main.Chapter: shared: holds [read], update denied`,
				`before the expiry, "frank" on *main.Report: sees ["eu report"]`,
				`after edits, "mallory" on *main.Shift: sees ["shared"]`,
				`audit entries of *main.Desk: 5`,
			} {
				if !strings.Contains(want, fact+"\n") {
					t.Errorf("the release did not say: %s", fact)
				}
			}
			wantLines, gotLines := strings.Split(want, "\n"), strings.Split(got, "\n")
			for i := range min(len(wantLines), len(gotLines)) {
				if gotLines[i] != wantLines[i] {
					t.Fatalf("line %d differs\n release: %s\ncheckout: %s", i+1, wantLines[i], gotLines[i])
				}
			}
			if len(gotLines) != len(wantLines) {
				t.Fatalf("the release printed %d lines, and the checkout %d", len(wantLines), len(gotLines))
			}
			t.Logf("%d answers agree", len(wantLines)-1)
		})
	}
}
