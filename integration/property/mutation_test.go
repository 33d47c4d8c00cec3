package property

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var mutate = flag.Int("mutate", 0, "run the mutants, giving each this many operations on SQLite to be found in")

const (
	moduleRoot     = "../.."
	mutantVariable = "ROWGUARD_TEST_MUTANT"
)

// mutantSwitch is added to each mutated package, so that one build holds every
// mutant and the environment chooses among them.
const mutantSwitch = `package %s

import "os"

var liveMutant = os.Getenv("` + mutantVariable + `")

func mutated[T any](name string, original, instead T) T {
	if liveMutant == name {
		return instead
	}
	return original
}
`

// insertion is text to be added to a source file.
type insertion struct {
	offset int
	text   string
}

// locate returns the file that a mutant changes, its package's name, and what is added to it.
func (m mutant) locate() (path, pkg string, edits []insertion, err error) {
	paths, err := filepath.Glob(filepath.Join(moduleRoot, m.pkg, "*.go"))
	if err != nil {
		return "", "", nil, err
	}
	matches := 0
	for _, candidate := range slices.DeleteFunc(paths, func(p string) bool { return strings.HasSuffix(p, "_test.go") }) {
		source, err := os.ReadFile(candidate)
		if err != nil {
			return "", "", nil, err
		}
		file, err := parser.ParseFile(token.NewFileSet(), candidate, source, parser.SkipObjectResolution)
		if err != nil {
			return "", "", nil, err
		}
		for _, declaration := range file.Decls {
			function, ok := declaration.(*ast.FuncDecl)
			if !ok || function.Name.Name != m.function {
				continue
			}
			start, end := int(function.Body.Lbrace-file.FileStart)+1, int(function.Body.Rbrace-file.FileStart)
			body := string(source[start:end])
			if m.original == "" {
				matches++
				edits = []insertion{{start, fmt.Sprintf("if liveMutant == %q { return %s };", m.name, m.instead)}}
			} else if i := strings.Index(body, m.original); i >= 0 {
				matches += strings.Count(body, m.original)
				edits = []insertion{{start + i, fmt.Sprintf("mutated(%q, ", m.name)}, {start + i + len(m.original), ", " + m.instead + ")"}}
			} else {
				continue
			}
			path, pkg = candidate, file.Name.Name
		}
	}
	if matches != 1 {
		return "", "", nil, fmt.Errorf("the mutant %q matches %d places, not one, in %s of %s; bring mutants_test.go up to date", m.name, matches, m.function, m.pkg)
	}
	return path, pkg, edits, nil
}

func TestEveryMutantMatchesTheCode(t *testing.T) {
	for _, m := range mutants {
		if _, _, _, err := m.locate(); err != nil {
			t.Error(err)
		}
	}
}

// buildMutants compiles this package's tests over a mutated overlay, and returns that too. The checkout is not touched.
func buildMutants(t *testing.T) (binary, overlayPath string) {
	dir, edits, contents := t.TempDir(), map[string][]insertion{}, map[string]string{}
	for _, m := range mutants {
		path, pkg, added, err := m.locate()
		must(t, err)
		edits[path] = append(edits[path], added...)
		contents[filepath.Join(filepath.Dir(path), "mutant_switch.go")] = fmt.Sprintf(mutantSwitch, pkg)
	}
	for path, added := range edits {
		source, err := os.ReadFile(path)
		must(t, err)
		slices.SortStableFunc(added, func(a, b insertion) int { return b.offset - a.offset })
		for _, edit := range added {
			source = slices.Insert(source, edit.offset, []byte(edit.text)...)
		}
		contents[path] = string(source)
	}
	replace := map[string]string{}
	for path, text := range contents {
		absolute, err := filepath.Abs(path)
		must(t, err)
		replace[absolute] = filepath.Join(dir, fmt.Sprint(len(replace), ".go"))
		must(t, os.WriteFile(replace[absolute], []byte(text), 0o600))
	}
	overlay, err := json.Marshal(map[string]map[string]string{"Replace": replace})
	must(t, err)
	overlayPath, binary = filepath.Join(dir, "overlay.json"), filepath.Join(dir, "mutants.test")
	must(t, os.WriteFile(overlayPath, overlay, 0o600))
	if out, err := exec.CommandContext(t.Context(), "go", "test", "-c", "-vet=off", "-overlay", overlayPath, "-o", binary, ".").CombinedOutput(); err != nil {
		t.Fatalf("the mutants do not compile: %v\n%s", err, out)
	}
	return binary, overlayPath
}

var failedCase = regexp.MustCompile(`(?m)^--- FAIL: (\w+)`)

// failingCase runs the suites that test the language case by case, and returns the first test that fails under a mutant, if one does.
func failingCase(t *testing.T, overlay, mutant string) string {
	cmd := exec.CommandContext(t.Context(), "go", "test", "-count=1", "-vet=off", "-failfast", "-overlay", overlay, "-skip", "/^postgres$", "../language", "../columns")
	cmd.Env = append(os.Environ(), mutantVariable+"="+mutant)
	out, err := cmd.CombinedOutput()
	if failed := failedCase.FindSubmatch(out); failed != nil {
		return string(failed[1])
	}
	if err != nil {
		t.Fatalf("the cases did not run: %v\n%s", err, out)
	}
	return ""
}

var (
	// verdict matches the messages of the properties, and not a mere crash or a thin tally.
	verdict  = regexp.MustCompile(`\[rapid\] failed after \d+ tests: .*|sqlite: ".*" as .*`)
	progress = regexp.MustCompile(`(\d+) operations so far`)
)

// TestEveryMutantIsCaught shows that the other tests can fail. It takes minutes, so it needs -mutate.
func TestEveryMutantIsCaught(t *testing.T) {
	if *mutate == 0 {
		t.Skip("give -mutate to run the mutants")
	}
	binary, overlay := buildMutants(t)
	run := func(t *testing.T, name string, operations int) (output string, passed bool) {
		cmd := exec.CommandContext(t.Context(), binary, "-test.v", "-test.failfast", "-test.run", "(DrawnSQL|AgreesWithModel)/sqlite",
			"-rapid.shrinktime=1ns", fmt.Sprint("-operations=", operations), fmt.Sprint("-seed=", *firstSeed))
		cmd.Env = append(os.Environ(), mutantVariable+"="+name)
		out, err := cmd.CombinedOutput()
		if _, failed := errors.AsType[*exec.ExitError](err); err != nil && !failed {
			t.Fatal(err)
		}
		return string(out), err == nil
	}
	furthest := 0
	for _, m := range mutants {
		t.Run(m.name, func(t *testing.T) {
			out, passed := run(t, m.name, *mutate)
			if passed || !verdict.MatchString(out) {
				if name := failingCase(t, overlay, m.name); name != "" { // random worlds seldom bring some situations about
					t.Logf("caught by no property, but by %s", name)
					return
				}
				t.Fatalf("no test caught the mutant:\n%s", out[max(0, len(out)-300):])
			}
			reached := 0
			if all := progress.FindAllStringSubmatch(out, -1); all != nil {
				_, err := fmt.Sscan(all[len(all)-1][1], &reached)
				must(t, err)
			}
			furthest = max(furthest, reached)
			t.Logf("caught after %d operations: %.200s", reached, verdict.FindString(out))
		})
	}
	// A failure counts only if the same cases and worlds pass without a mutant.
	if name := failingCase(t, overlay, ""); name != "" {
		t.Fatalf("%s fails with no mutant", name)
	}
	if out, passed := run(t, "", furthest+1); !passed {
		t.Fatalf("the tests fail with no mutant:\n%s", out[max(0, len(out)-3000):])
	}
}
