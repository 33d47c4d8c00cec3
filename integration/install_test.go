package integration_test

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// modules is what an application depends on, as versions by module path.
type modules struct {
	required map[string]string // in its go.mod
	graph    map[string]string // all that "go list -m all" prints
	built    map[string]string // those that its packages are compiled from
}

func (l consumerLab) modules(app string, env []string) modules {
	l.Helper()
	versions := func(out string) map[string]string {
		found := map[string]string{}
		for line := range strings.Lines(out) {
			if words := strings.Fields(line); len(words) > 1 && strings.HasPrefix(words[1], "v") {
				found[words[0]] = words[1]
			}
		}
		return found
	}
	return modules{
		required: versions(strings.ReplaceAll(string(l.read(app, "go.mod")), "require ", "")),
		graph:    versions(l.run(app, env, "go", "list", "-m", "-e", "all")),
		built:    versions(l.run(app, env, "go", "list", "-deps", "-f", "{{with .Module}}{{.Path}} {{.Version}}{{end}}", ".")),
	}
}

func changes(before, after map[string]string) (added, upgraded []string) {
	for _, path := range slices.Sorted(maps.Keys(after)) {
		if was, had := before[path]; !had {
			added = append(added, path)
		} else if was != after[path] {
			upgraded = append(upgraded, path)
		}
	}
	return added, upgraded
}

const importsOfTheLibrary = `package main

import (
	_ "` + consumerLibrary + `/acl"
	_ "` + consumerLibrary + `/gormplugin"
	_ "` + consumerLibrary + `/middleware"
	_ "` + consumerLibrary + `/middleware/admin"
)
`

func TestGoGetAddsOneModuleToABuildAndUpgradesNoFramework(t *testing.T) {
	for pins, wantUpgraded := range map[string][]string{
		// Echo v5 asks for these, and Go applies its wishes even to an application that uses v4.
		"oldest": {"golang.org/x/crypto", "golang.org/x/net", "golang.org/x/sync", "golang.org/x/sys", "golang.org/x/text"},
		"newest": nil,
	} {
		t.Run(pins, func(t *testing.T) {
			l := newConsumerLab(t)
			app := filepath.Join(l.dir, "app")
			l.write("app/go.mod", l.read("testdata", "pinned", pins+".mod"))
			l.write("app/go.sum", l.read("testdata", "pinned", pins+".sum"))
			l.write("app/main.go", l.read("testdata", "pinned", "main.go"))

			// The real cache, once it has both sides' modules, serves as the proxy for all but the library.
			l.run(app, []string{"GOWORK=off"}, "go", "mod", "download")
			l.run(l.root, []string{"GOWORK=off"}, "go", "mod", "download")
			downloads := filepath.Join(l.run(app, nil, "go", "env", "GOMODCACHE"), "cache", "download")
			env := append(offline(l.asProxy()+","+consumerURL(downloads)), l.ownCache())

			before := l.modules(app, env)
			l.run(app, env, "go", "get", consumerLibrary)
			l.write("app/imports.go", []byte(importsOfTheLibrary))
			after := l.modules(app, env) // This fails if the imports need a second command.

			for name, pair := range map[string][2]map[string]string{"go.mod": {before.required, after.required}, "the build": {before.built, after.built}} {
				added, upgraded := changes(pair[0], pair[1])
				if !slices.Equal(added, []string{consumerLibrary}) || !slices.Equal(upgraded, wantUpgraded) {
					t.Errorf("in %s, go get added %q and upgraded %q, want only the library and %q", name, added, upgraded, wantUpgraded)
				}
			}
			row := fmt.Sprintf("| the %s | %d to %d | %d to %d |", pins, len(before.built), len(after.built), len(before.graph), len(after.graph))
			if !strings.Contains(string(l.read(l.root, "docs", "operations.md")), row) {
				added, _ := changes(before.graph, after.graph)
				t.Errorf("docs/operations.md lacks the row %q; the graph gained %q", row, added)
			}
		})
	}
}
