package main

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
)

func TestFixMakesTheMarkedEditsOnce(t *testing.T) {
	for _, f := range append(fixtures(t, "styles/*"), fixtures(t, "cases/*")...) {
		t.Run(f.name, func(t *testing.T) {
			t.Parallel()
			m := newModule(t, f.before)
			_, report := m.rowguard(0, "fix", "-w", "./...")
			m.wantFiles(f.after)
			m.wantReport(report, m.all())
			if t.Failed() {
				return
			}
			m.goTool("list", "-test", "-export", "./...") // which compiles all code and tests, and links nothing
			diff, report := m.rowguard(0, "fix", "./...")
			if diff != "" || !strings.Contains(report, "Nothing to change") {
				t.Errorf("a second run says\n%s%s", diff, report)
			}
		})
	}
}

// The marks could be wrong in the same way as the tool. So the applications also run, in both states.
func TestTheMarkedEditsGiveEveryStatementItsRequestsContext(t *testing.T) {
	styles := fixtures(t, "styles/*")
	m := newModule(t, files{"probe.go": module{t, "testdata"}.read("probe.go.txt")})
	var imports, calls string
	for _, f := range styles {
		requests := regexp.MustCompile(`(?m)^[A-Z]+ /.*$`).FindAllString(f.comment, -1)
		for state, content := range map[string]files{"before": f.before, "after": f.after} {
			for name, text := range content {
				m.write(files{state + "/" + name: strings.ReplaceAll(text, "example.test/", "example.test/"+state+"/")})
			}
			imports += fmt.Sprintf("import %s%s \"example.test/%[1]s/%[2]s\"\n", state, f.name)
			calls += fmt.Sprintf("probe(\"%s/%s\", %[1]s%[2]s.New, %#v...)\n", state, f.name, requests)
		}
	}
	m.write(files{"main.go": "package main\n" + imports + "func main() {\n" + calls + "}\n"})
	type statements struct{ with, without int }
	counts := map[string]statements{}
	for line := range strings.Lines(m.goTool("run", "-ldflags=-s -w", ".", t.TempDir())) {
		var name string
		var s statements
		_, err := fmt.Sscan(line, &name, &s.with, &s.without)
		must(t, err)
		counts[name] = s
	}
	for _, f := range styles {
		before, after := counts["before/"+f.name], counts["after/"+f.name]
		t.Logf("%s: %+v, then %+v", f.name, before, after)
		if before.with != 0 || before.without == 0 || after != (statements{with: before.without}) {
			t.Errorf("%s: statements with and without the context are %+v, and after the edits %+v", f.name, before, after)
		}
	}
}
