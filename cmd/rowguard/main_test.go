package main

import (
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestFixPrintsAPatchAndWritesNothing(t *testing.T) {
	t.Parallel()
	f := fixtures(t, "styles/global")[0]
	m := newModule(t, f.before)
	diff, report := m.rowguard(0, "fix")
	m.wantFiles(f.before)
	m.wantReport(report, f.before)
	wantText(t, report, "Would change 13 calls and 5 signatures in 4 files.", "-w")

	apply := m.command("git", "apply")
	apply.Stdin = strings.NewReader(diff)
	if out, err := apply.CombinedOutput(); err != nil {
		t.Fatalf("git apply: %v\n%s", err, out)
	}
	m.wantFiles(f.after)
}

func TestFixOfOnePackageEditsItsCallersAndNothingUnrelated(t *testing.T) {
	t.Parallel()
	named, other := fixtures(t, "styles/global")[0], fixtures(t, "styles/container")[0]
	m := newModule(t, named.before)
	m.write(other.before)
	m.rowguard(0, "fix", "./global/store", "-w")
	maps.Copy(named.after, other.before)
	m.wantFiles(named.after)
}

func TestFixKeepsAFileAsItWasSaved(t *testing.T) {
	crlf := func(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") }
	for name, save := range map[string]func(string) string{
		"CRLF":         crlf,
		"BOM":          func(s string) string { return "\uFEFF" + s },
		"BOM and CRLF": func(s string) string { return "\uFEFF" + crlf(s) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m, want := newModule(t, nil), files{}
			for _, f := range append(fixtures(t, "styles/g*"), fixtures(t, "cases/[bn]*")...) {
				for name := range f.before {
					m.write(files{name: save(f.before[name])})
					want[name] = save(f.after[name])
				}
			}
			m.rowguard(0, "fix", "-w")
			m.wantFiles(want)
		})
	}
}

func TestFixKeepsModesAndLinks(t *testing.T) {
	t.Parallel()
	f := fixtures(t, "styles/container")[0]
	m := newModule(t, files{"container/app.txt": f.before["container/app.go"]})
	link, target := filepath.Join(m.dir, "container", "app.go"), filepath.Join(m.dir, "container", "app.txt")
	must(t, os.Chmod(target, 0o640))
	must(t, os.Symlink(target, link))
	m.rowguard(0, "fix", "-w")
	m.wantFiles(files{"container/app.txt": f.after["container/app.go"], "container/app.go": f.after["container/app.go"]})
	info, err := os.Stat(target)
	must(t, err)
	if info.Mode().Perm() != 0o640 {
		t.Errorf("the mode is %v", info.Mode())
	}
}

func TestCodeThatDoesNotCompileIsLeftAlone(t *testing.T) {
	for name, c := range map[string]struct{ file, source, want string }{
		"syntax":         {"broken.go", "package store\n\nfunc {", "broken.go:3:6"},
		"type":           {"broken.go", "package store\n\nvar n int = \"\"\n", "broken.go:3:13: cannot use"},
		"test":           {"broken_test.go", "package store\n\nvar n = missing\n", "broken_test.go:3:9: undefined: missing"},
		"missing import": {"broken.go", "package store\n\nimport _ \"example.test/absent\"\n", "example.test/absent"},
		"import cycle":   {"broken.go", "package store\n\nimport _ \"example.test/global\"\n", "import cycle"},
		"two packages":   {"broken.go", "package other\n", "broken.go"},
		"UTF-16":         {"broken.go", "\xff\xfep\x00a\x00c\x00k\x00", "broken.go"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			content := fixtures(t, "styles/global")[0].before
			content["global/store/"+c.file] = c.source
			m := newModule(t, content)
			diff, report := m.rowguard(2, "fix", "-w")
			wantText(t, report, "does not compile", c.want, "Nothing was written")
			m.wantFiles(content)
			if diff != "" {
				t.Errorf("it printed %s", diff)
			}
		})
	}
}

func TestAMistakenCommandIsExplained(t *testing.T) {
	t.Parallel()
	m := newModule(t, files{"app/app.go": "package app\n"})
	for args, want := range map[string]string{
		"repair":         `there is no command "repair"`,
		"check -w":       "flag provided but not defined: -w",
		"fix ./absent":   "absent",
		"fix app/app.go": "app/app.go is a file; name packages",
		"fix fmt":        "fmt is not a package of this module",
		"init":           "found no GORM models",
	} {
		_, report := m.rowguard(2, strings.Fields(args)...)
		wantText(t, report, want)
	}
	_, report := module{t, t.TempDir()}.rowguard(2, "fix")
	wantText(t, report, "there is no go.mod")
	help, _ := m.rowguard(0, "help")
	wantText(t, help, "Usage: rowguard")
}

func TestTagsChooseTheBuild(t *testing.T) {
	t.Parallel()
	m := newModule(t, fixtures(t, "cases/builds")[0].before)
	m.write(files{"builds/enterprise.go": "//go:build enterprise\n\npackage builds\n\nfunc edition() { db.Exec(\"SELECT 7\") }\n"})
	_, report := m.rowguard(1, "check", "-tags", "enterprise")
	wantText(t, report, "enterprise.go:5:18: db.Exec(…) lacks the context", "free.go, which this build leaves out")
}

func TestCheckFailsUntilTheCodeIsFixed(t *testing.T) {
	t.Parallel()
	f := fixtures(t, "styles/global")[0]
	m := newModule(t, f.before)
	_, report := m.rowguard(1, "check")
	wantText(t, report, "store.go:20:8: DB reaches the database without the context of the request in a function in global.New")
	m.wantFiles(f.before)
	m.write(f.after)
	m.rowguard(0, "check")
	_, report = m.rowguard(1, "check", "-strict")
	m.wantReport(report, f.after)
}

func TestCheckFailsForAKeptSystemHandle(t *testing.T) {
	t.Parallel()
	f := fixtures(t, "cases/system")[0]
	_, report := newModule(t, f.after).rowguard(1, "check")
	if got := strings.Count(report, "AsSystem is kept"); got != 4 {
		t.Errorf("%d handles are reported, want 4:\n%s", got, report)
	}
}

func TestGoVetRunsTheCheck(t *testing.T) {
	t.Parallel()
	tool := filepath.Join(t.TempDir(), "rowguard.exe")
	module{t, "."}.goTool("build", "-ldflags=-s -w", "-o", tool, ".")
	f := fixtures(t, "styles/global")[0]
	out, err := newModule(t, f.before).command("go", "vet", "-vettool="+tool, "./...").CombinedOutput()
	if err == nil {
		t.Error("go vet passed")
	}
	wantText(t, string(out), "store.go:20:8: DB reaches the database without", "app.go:")
	newModule(t, f.after).goTool("vet", "-vettool="+tool, "./...")
}

// `go run …/cmd/rowguard@latest` refuses a module that has either directive.
func TestTheModuleCanBeRunByVersion(t *testing.T) {
	for _, directive := range []string{"replace", "exclude"} {
		if strings.Contains(module{t, "."}.read("go.mod"), directive) {
			t.Errorf("go.mod has a %s directive", directive)
		}
	}
}

func TestAnotherModuleGetsTheContextOnlyWithAStatement(t *testing.T) {
	t.Parallel()
	source := `package app

import (
	"net/http"

	"example.org/pages"
	"gorm.io/gorm"
)

var db *gorm.DB

func List(_ http.ResponseWriter, r *http.Request) {
	pages.Use(db)
	pages.Use(db«.WithContext(r.Context())».Table("notes"))
}
`
	library := module{t, t.TempDir()}
	library.write(files{
		"go.mod":   "module example.org/pages\n",
		"pages.go": "package pages\n\nimport \"gorm.io/gorm\"\n\nfunc Use(*gorm.DB) {}\n",
	})
	m := newModule(t, files{"app.go": unmark(source, "«»", "‹›")})
	m.goTool("mod", "edit", "-require=example.org/pages@v0.0.0", "-replace=example.org/pages="+library.dir)
	m.rowguard(0, "fix", "-w")
	m.wantFiles(files{"app.go": unmark(source, "‹›", "«»")})
}

// The examples were not written for the tool.
func TestTheExamplesPassTheCheckAndGetTheirContextsBack(t *testing.T) {
	t.Parallel()
	examples := module{t, filepath.Join("..", "..", "examples")}.all()
	maps.DeleteFunc(examples, func(name, _ string) bool { return strings.HasSuffix(name, "_test.go") || !strings.Contains(name, "/") })
	m := newModule(t, examples)
	m.rowguard(0, "check")
	for name, text := range examples {
		m.write(files{name: strings.ReplaceAll(text, ".WithContext(c.Request().Context())", "")})
	}
	m.rowguard(1, "check")
	m.rowguard(0, "fix", "-w")
	m.wantFiles(examples)
}

func TestFixCrossesTheModulesOfAWorkspace(t *testing.T) {
	t.Parallel()
	f := fixtures(t, "styles/global")[0]
	m := newModule(t, f.before)
	workspace := files{
		"go.work":             "go 1.26.0\n\nuse (\n\t.\n\t./global/store\n)\n",
		"global/store/go.mod": "module example.test/global/store\n\ngo 1.26.0\n",
	}
	m.write(workspace)
	m.rowguard(0, "fix", "-w")
	maps.Copy(f.after, workspace)
	m.wantFiles(f.after)
}

func TestFixLeavesTheLibraryAloneInAWorkspace(t *testing.T) {
	t.Parallel()
	app := `package app

import (
	"net/http"

	"github.com/rowguard/rowguard/acl"
	"gorm.io/gorm"
)

var db *gorm.DB

func List(_ http.ResponseWriter, r *http.Request) { acl.Count(db«.WithContext(r.Context())») }
`
	content := files{
		"go.work":          "go 1.26.0\n\nuse (\n\t.\n\t./clone\n)\n",
		"clone/go.mod":     "module github.com/rowguard/rowguard\n\ngo 1.26.0\n",
		"clone/acl/acl.go": "package acl\n\nimport \"gorm.io/gorm\"\n\nvar own *gorm.DB\n\nfunc Count(*gorm.DB) { own.Count(nil) }\n",
		"app.go":           unmark(app, "«»", "‹›"),
	}
	m := newModule(t, content)
	m.rowguard(0, "fix", "-w")
	content["app.go"] = unmark(app, "‹›", "«»")
	m.wantFiles(content)
}

// AsSystem would be the wrong advice for these, since what they read goes into the response.
func TestCheckFailsForAQueryInATemplateOrAnEncoder(t *testing.T) {
	for name, source := range map[string]string{
		"MarshalJSON": "func (Board) MarshalJSON() ([]byte, error) { return json.Marshal(count()) }",
		"method":      "const page = `{{.Threads}}`\n\nfunc (Board) Threads() int64 { return count() }",
		"function":    `var funcs = template.FuncMap{"count": count}`,
		"literal":     `var funcs = template.FuncMap{"count": func() int64 { return count() }}`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := newModule(t, files{"main.go": `package main

import (
	"encoding/json"
	"html/template"
	"net/http"

	"gorm.io/gorm"
)

type Board struct{}

var (
	db *gorm.DB
	_  template.HTML
)

func count() (n int64) { db.Table("threads").Count(&n); return n }

func show(w http.ResponseWriter, _ *http.Request) { json.NewEncoder(w).Encode(Board{}) }

func main() { count() }

` + source})
			_, report := m.rowguard(1, "check")
			wantText(t, report, "A template or an encoder reaches", "db.Table(…).Count(…) in count")
			if strings.Contains(report, "AsSystem") {
				t.Errorf("it suggests AsSystem:\n%s", report)
			}
		})
	}
}
