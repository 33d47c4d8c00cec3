package adoption_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/internal/testdb"
)

const library = "github.com/rowguard/rowguard"

// project is a copy of testdata/notes, in a module that uses the library of this checkout.
type project struct {
	*testing.T
	dir, bin string
}

func newProject(t *testing.T) project {
	root, err := filepath.Abs(filepath.Join("..", ".."))
	must(t, err)
	checkout, p := project{T: t, dir: root}, project{t, t.TempDir(), t.TempDir()}
	if _, err := os.Stat(filepath.Join(root, "cmd", "rowguard")); err != nil {
		testdb.Skip(t, "cmd/rowguard is a module of its own, and only a checkout has it")
	}
	must(t, os.CopyFS(p.dir, os.DirFS(filepath.Join("testdata", "notes"))))
	p.write("go.mod", strings.Replace(checkout.read("go.mod"), library, "example.test/notes", 1)+
		fmt.Sprintf("\nrequire %s v0.0.0\n\nreplace %[1]s => %q\n", library, root))
	p.write("go.sum", checkout.read("go.sum"))
	checkout.run(true, nil, "go", "-C", "cmd/rowguard", "build", "-ldflags=-s -w", "-o", filepath.Join(p.bin, "rowguard.exe"), ".")
	return p
}

func (p project) read(name string) string {
	p.Helper()
	data, err := os.ReadFile(filepath.Join(p.dir, name))
	must(p.T, err)
	return string(data)
}

func (p project) write(name, text string) {
	p.Helper()
	must(p.T, os.WriteFile(filepath.Join(p.dir, name), []byte(text), 0o644))
}

// edit is a change that a person makes.
func (p project) edit(name, old, text string) {
	p.Helper()
	source := p.read(name)
	wantText(p.T, source, old)
	p.write(name, strings.Replace(source, old, text, 1))
}

// run returns all that a command prints.
func (p project) run(succeeds bool, env []string, name string, args ...string) string {
	p.Helper()
	cmd := exec.CommandContext(p.Context(), name, args...)
	cmd.Dir, cmd.Env = p.dir, append(os.Environ(), env...)
	out, err := cmd.CombinedOutput()
	if (err == nil) != succeeds {
		p.Fatalf("%s %s: the error is %v\n%s", filepath.Base(name), strings.Join(args, " "), err, out)
	}
	return string(out)
}

func (p project) rowguard(succeeds bool, args ...string) string {
	p.Helper()
	return p.run(succeeds, nil, filepath.Join(p.bin, "rowguard.exe"), args...)
}

// tests runs some of the application's tests in a mode, on an empty database.
type tests func(succeed bool, mode, pattern string) string

// stage compiles the application's tests as they now are, and calls check for each kind of database.
func (p project) stage(name string, check func(t *testing.T, run tests)) {
	binary := filepath.Join(p.bin, "test.exe")
	p.run(true, nil, "go", "test", "-c", "-vet=off", "-ldflags=-s -w", "-o", binary, ".")
	p.Run(name, func(t *testing.T) {
		testdb.Each(t, func(t *testing.T, d testdb.Database) {
			empty := map[string]func(testing.TB) testdb.Database{"sqlite": testdb.SQLite, "postgres": testdb.Postgres}[d.Name]
			check(t, func(succeed bool, mode, pattern string) string {
				t.Helper()
				return project{t, p.dir, p.bin}.run(succeed, []string{"DSN=" + empty(t).DSN, "MODE=" + mode}, binary, "-test.run="+pattern)
			})
		})
	})
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("%q is missing from:\n%s", part, text)
		}
	}
}

func TestAnApplicationGoesThroughFixObserveAndEnforce(t *testing.T) {
	if testing.Short() {
		t.Skip("it compiles the tool and an application")
	}
	p := newProject(t)
	p.stage("unprotected", func(t *testing.T, run tests) {
		run(true, "", "Own")
		wantText(t, run(false, "", "Privacy"), `GET /notes/1 as bob: got "secret (0)"`)
	})

	p.rowguard(false, "check")
	wantText(t, p.rowguard(true, "fix", "-w"), "the middleware in authenticate", "run this migration as the system")
	p.rowguard(true, "check")
	p.write("store/policy.go", p.rowguard(true, "init"))

	// A person installs the guard, and lets the middleware that fix has named act as the system.
	p.write("protect.go", project{T: t, dir: "testdata"}.read("protect.go"))
	p.edit("main.go", "e.Use(authenticate)\n", "e.Use(authenticate)\nif err := protect(e); err != nil {\nreturn nil, err\n}\n")
	p.edit("main.go", "import (\n", "import (\n\""+library+"/policy\"\n")
	p.edit("main.go", "SignIn(c.Request().Context()", "SignIn(policy.AsSystem(c.Request().Context())")
	p.stage("observed", func(t *testing.T, run tests) {
		wantText(t, run(true, "observe", "Own"), "kind=changed", "GET /total", "store.Total")
		wantText(t, run(false, "observe", "Privacy"), `GET /notes/1 as bob: got "secret (0)"`)
		wantText(t, run(false, "enforce", "Own"), `GET /total as bob: got "1", want "2"`) // as the log has foretold
	})

	p.edit("main.go", "Total(c.Request().Context()", "Total(policy.AsSystem(c.Request().Context())")
	p.rowguard(true, "check")
	p.stage("enforced", func(t *testing.T, run tests) {
		if log := run(true, "observe", "Own"); strings.Contains(log, "rowguard") {
			t.Errorf("observe mode still finds something:\n%s", log)
		}
		run(true, "enforce", "Own")
		run(true, "enforce", "Privacy")
	})
}
