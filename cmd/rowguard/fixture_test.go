package main

import (
	"bytes"
	"fmt"
	"go/format"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/aymanbagabas/go-udiff"
	"golang.org/x/tools/txtar"
)

// files are contents by path, with slashes.
type files map[string]string

// fixture is an application in a txtar archive, which is written once for both of its states:
//
//	db«.WithContext(ctx)».Find(&rows)  // fix inserts what is between these marks,
//	‹ctx := context.Background()›      // and removes what is between these.
//	db.Create(&row)                    // want "a part of what fix reports about this line"
type fixture struct {
	name          string
	comment       string
	before, after files
}

// unmark returns source without what is between one pair of marks, and without the other pair.
func unmark(source, drop, keep string) string {
	marks := []rune(drop)
	span := fmt.Sprintf(`%c[^%c]*%[2]c`, marks[0], marks[1])
	source = regexp.MustCompile(`(?m)^\t*`+span+`\n|`+span).ReplaceAllString(source, "")
	return regexp.MustCompile("["+keep+"]").ReplaceAllString(source, "")
}

// fixtures reads the archives that match a pattern. The files of each go in a directory with its name.
func fixtures(tb testing.TB, pattern string) []fixture {
	tb.Helper()
	paths, err := filepath.Glob(filepath.Join("testdata", pattern+".txtar"))
	if err != nil || len(paths) == 0 {
		tb.Fatalf("no fixtures match %s: %v", pattern, err)
	}
	var all []fixture
	for _, p := range paths {
		archive, err := txtar.ParseFile(p)
		must(tb, err)
		f := fixture{strings.TrimSuffix(filepath.Base(p), ".txtar"), string(archive.Comment), files{}, files{}}
		for _, file := range archive.Files {
			name := path.Join(f.name, file.Name)
			f.before[name] = formatted(tb, name, unmark(string(file.Data), "«»", "‹›"))
			f.after[name] = formatted(tb, name, unmark(string(file.Data), "‹›", "«»"))
		}
		all = append(all, f)
	}
	return all
}

func formatted(tb testing.TB, name, source string) string {
	tb.Helper()
	if path.Ext(name) != ".go" {
		return source
	}
	out, err := format.Source([]byte(source))
	if err != nil {
		tb.Fatalf("%s: %v", name, err)
	}
	return string(out)
}

// module is a temporary module, example.test, with the library of this checkout and its requirements.
type module struct {
	testing.TB
	dir string
}

func newModule(tb testing.TB, content files) module {
	tb.Helper()
	const library = "github.com/rowguard/rowguard"
	root, err := filepath.Abs(filepath.Join("..", ".."))
	must(tb, err)
	checkout, m := module{tb, root}, module{tb, tb.TempDir()}
	m.write(files{
		"go.mod": strings.Replace(checkout.read("go.mod"), library, "example.test", 1) +
			fmt.Sprintf("\nrequire %s v0.0.0\n\nreplace %[1]s => %q\n", library, root),
		"go.sum": checkout.read("go.sum"),
	})
	m.write(content)
	return m
}

func (m module) write(content files) {
	m.Helper()
	for name, text := range content {
		name = filepath.Join(m.dir, name)
		must(m, os.MkdirAll(filepath.Dir(name), 0o755))
		must(m, os.WriteFile(name, []byte(text), 0o644))
	}
}

func (m module) read(name string) string {
	m.Helper()
	data, err := os.ReadFile(filepath.Join(m.dir, name))
	must(m, err)
	return string(data)
}

// all returns every file but go.mod and go.sum.
func (m module) all() files {
	m.Helper()
	content := files{}
	must(m, fs.WalkDir(os.DirFS(m.dir), ".", func(name string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() && name != "go.mod" && name != "go.sum" {
			content[name] = m.read(name)
		}
		return err
	}))
	return content
}

// rowguard runs the tool, which must end with the given status.
func (m module) rowguard(status int, args ...string) (stdout, stderr string) {
	m.Helper()
	var out, report bytes.Buffer
	if got := run(append(args, "-C", m.dir), &out, &report); got != status {
		m.Fatalf("rowguard %s: status %d, want %d\n%s", strings.Join(args, " "), got, status, &report)
	}
	return out.String(), report.String()
}

func (m module) command(name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(m.Context(), name, args...)
	cmd.Dir = m.dir
	return cmd
}

// goTool runs the go command, which must succeed, and returns what that prints.
func (m module) goTool(args ...string) string {
	m.Helper()
	var stderr bytes.Buffer
	cmd := m.command("go", args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		m.Fatalf("go %s: %v\n%s%s", strings.Join(args, " "), err, out, &stderr)
	}
	return string(out)
}

// wantFiles checks that the module holds these files and no others.
func (m module) wantFiles(want files) {
	m.Helper()
	got, either := m.all(), maps.Clone(want)
	maps.Copy(either, got)
	for _, name := range slices.Sorted(maps.Keys(either)) {
		if got[name] != want[name] {
			m.Errorf("%s", udiff.Unified("want/"+name, "got/"+name, want[name], got[name]))
		}
	}
}

var (
	reportLine  = regexp.MustCompile(`(?m)^(\S+\.go:\d+):\d+: (.*)$`)
	wantComment = regexp.MustCompile(`// want "(.*)"`)
)

// wantReport checks that a report is about the lines with a want comment, and no others.
func (m module) wantReport(report string, content files) {
	m.Helper()
	got := map[string]string{}
	for _, match := range reportLine.FindAllStringSubmatch(report, -1) {
		got[filepath.ToSlash(match[1])] += match[2] + "\n"
	}
	for name, text := range content {
		for i, line := range strings.Split(text, "\n") {
			if want := wantComment.FindStringSubmatch(line); want != nil {
				at := fmt.Sprintf("%s:%d", name, i+1)
				if !strings.Contains(got[at], want[1]) {
					m.Errorf("%s: the report is %q, want %q", at, got[at], want[1])
				}
				delete(got, at)
			}
		}
	}
	for at, message := range got {
		m.Errorf("%s: unexpected report: %s", at, message)
	}
}

func wantText(tb testing.TB, text string, parts ...string) {
	tb.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			tb.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}
