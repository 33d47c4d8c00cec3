package guess

import (
	"errors"
	"fmt"
	"go/format"
	"go/types"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/cmd/rowguard/internal/graph"
	"github.com/rowguard/rowguard/cmd/rowguard/internal/load"
)

// Policy returns a Go file with a first policy for the models of p.
func Policy(p *load.Program) ([]byte, error) {
	models := findModels(p)
	if len(models) == 0 {
		return nil, errors.New("found no GORM models; name the packages that declare or migrate them")
	}
	// The file belongs with the models if they are in one package, and otherwise in package main.
	home, homeName := models[0].named.Obj().Pkg(), "main"
	if slices.ContainsFunc(models, func(m *model) bool { return m.named.Obj().Pkg() != home }) {
		home = nil
	} else {
		homeName = home.Name()
	}
	imports := map[string]string{"policy": graph.Policy}
	qualify := func(pkg *types.Package) string {
		if pkg == home || pkg.Name() == "main" {
			return ""
		}
		name := pkg.Name()
		for i := 2; imports[name] != "" && imports[name] != pkg.Path(); i++ {
			name = fmt.Sprint(pkg.Name(), i)
		}
		imports[name] = pkg.Path()
		return name
	}
	var body string
	for _, e := range guessEntities(models) {
		if obj := e.named.Obj(); !obj.Exported() && obj.Pkg() != home && obj.Pkg().Name() != "main" {
			body += fmt.Sprintf("// %s.%s is not exported, so protect it in its own package.\n\n", obj.Pkg().Name(), obj.Name())
		} else {
			body += e.source(types.TypeString(e.named, qualify)) + "\n"
		}
	}
	head := "package " + homeName + "\n\nimport (\n"
	for _, name := range slices.Sorted(maps.Keys(imports)) {
		if name != path.Base(imports[name]) {
			head += name + " "
		}
		head += fmt.Sprintf("%q\n", imports[name])
	}
	function := "Policy"
	if home != nil && home.Scope().Lookup(function) != nil {
		function = "RowguardPolicy"
	}
	return format.Source(fmt.Appendf(nil, `%s)

// %s says who may do what: pass it to gormplugin.New. It was guessed from the names in
// the models, so read each guess, and correct or delete it, before you enforce.
func %[2]s() []*policy.Entity {
return []*policy.Entity{
%s}
}
`, head, function, strings.TrimSuffix(body, "\n")))
}

func (e *entity) source(typeName string) string {
	var text string
	for _, todo := range e.todo {
		text += "// Guess: " + todo + ".\n"
	}
	if len(e.calls)+len(e.rules)+len(e.todo) == 0 {
		text += "// Guess: all rights come from its parent.\n"
	}
	text += "policy.Protect(&" + typeName + "{})"
	for _, c := range e.calls {
		text += ".\n// Guess: " + c.why + ".\n" + c.code
	}
	if len(e.rules) > 0 {
		text += ".\nRules(\n"
		for _, r := range e.rules {
			text += "// Guess: " + r.why + ".\n" + r.code + ",\n"
		}
		text += ")"
	}
	return text + ",\n"
}
