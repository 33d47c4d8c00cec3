// This test follows docs/tutorial.md: it builds the page's program, starts it, and types the page's commands.
package tutorial_test

import (
	"bufio"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/internal/testdb"
)

func TestMain(m *testing.M) { os.Exit(testdb.LongMain(m)) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// readPage returns the tutorial, with a free port in place of 8080.
func readPage(t *testing.T) string {
	data, err := os.ReadFile("../../docs/tutorial.md")
	must(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	must(t, listener.Close())
	return strings.NewReplacer("\r\n", "\n", "127.0.0.1:8080", listener.Addr().String()).Replace(string(data))
}

func blocks(page, language string) (found []string) {
	for _, m := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(page, -1) {
		found = append(found, m[1])
	}
	return found
}

// A step is a command on the page, and the output that is shown under it.
type step struct{ command, output string }

func stepsOf(page string) (steps []step) {
	for _, text := range strings.Split("\n"+strings.Join(blocks(page, "console"), ""), "\n$ ")[1:] {
		command, output, _ := strings.Cut(text, "\n")
		steps = append(steps, step{command, strings.TrimSpace(output)})
	}
	return steps
}

// start runs the program in an empty folder until the test ends, and returns the first line that it prints.
// It is built with this module's dependencies, so no network is needed.
func start(t *testing.T, program string) string {
	dir := t.TempDir()
	source, binary := filepath.Join(dir, "main.go"), filepath.Join(dir, "notes.exe")
	must(t, os.WriteFile(source, []byte(program), 0o644))
	if out, err := exec.Command("go", "build", "-o", binary, source).CombinedOutput(); err != nil {
		t.Fatalf("the program does not compile: %v\n%s", err, out)
	}
	server := exec.CommandContext(t.Context(), binary)
	out, err := server.StdoutPipe()
	must(t, err)
	server.Dir, server.Stderr = dir, server.Stdout // so that a start-up warning would be the first line
	must(t, server.Start())
	t.Cleanup(func() { _ = server.Wait() }) // The end of the context kills it.
	line, err := bufio.NewReader(out).ReadString('\n')
	must(t, err)
	go func() { _, _ = io.Copy(io.Discard, out) }()
	return strings.TrimSpace(line)
}

func TestTheProgramAnswersAsThePageShows(t *testing.T) {
	if _, err := exec.LookPath("curl"); err != nil {
		testdb.Skip(t, "curl is not installed")
	}
	page := readPage(t)
	programs, steps := blocks(page, "go"), stepsOf(page)
	if len(programs) != 1 || len(steps) < 2 || steps[0].command != "go run ." {
		t.Fatalf("want one program, then go run, then requests; the page has %d programs and the steps %q", len(programs), steps)
	}
	if got := start(t, programs[0]); got != steps[0].output {
		t.Fatalf("the program printed %q, and the page shows %q", got, steps[0].output)
	}
	for _, s := range steps[1:] {
		shell := exec.CommandContext(t.Context(), "sh", "-c", s.command)
		shell.Env = append(os.Environ(), "no_proxy=127.0.0.1")
		out, err := shell.Output()
		if got := strings.TrimSpace(string(out)); err != nil || got != s.output {
			t.Fatalf("$ %s\nprinted %s (error: %v)\nthe page shows %s", s.command, got, err, s.output)
		}
	}
}
