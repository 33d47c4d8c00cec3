package load

import (
	"go/build/constraint"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// tree is what the modules' directories hold besides the code of one build.
type tree struct {
	goFiles   []string
	templates []string
}

func walk(modules []*module) (*tree, error) {
	templates := strings.Fields(".html .htm .gohtml .tmpl .gotmpl .tpl .gotpl .template .txt .xml .jet")
	t := &tree{}
	for _, m := range modules {
		err := filepath.WalkDir(m.Dir+string(filepath.Separator), func(path string, d fs.DirEntry, err error) error {
			path = filepath.Clean(path)
			switch {
			case path == m.Dir:
				return err
			case err != nil: // such as a database's volume, which the go command cannot read either
				return nil
			case d.IsDir() && foreign(path):
				return filepath.SkipDir
			case d.IsDir():
			case filepath.Ext(path) == ".go" && !hidden(path):
				t.goFiles = append(t.goFiles, path)
			case slices.Contains(templates, filepath.Ext(path)):
				t.templates = append(t.templates, path)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return t, nil
}

func hidden(path string) bool { return strings.ContainsAny(filepath.Base(path)[:1], "._") }

// foreign reports whether a directory holds something other than the module's own source.
func foreign(dir string) bool {
	if hidden(dir) || slices.Contains([]string{"vendor", "testdata", "node_modules"}, filepath.Base(dir)) {
		return true
	}
	_, err := os.Stat(filepath.Join(dir, "go.mod"))
	return err == nil
}

// reservedTags are set by the go command, or by convention mark files that are never built.
const reservedTags = `aix android darwin dragonfly freebsd hurd illumos ios js linux nacl netbsd openbsd plan9
solaris wasip1 windows zos unix 386 amd64 arm arm64 loong64 mips mipsle mips64 mips64le ppc64 ppc64le riscv64
s390x wasm cgo gc gccgo race msan asan ignore tools generate mage wireinject`

// additiveTags returns the application's own build tags that add files and remove none.
func (t *tree) additiveTags() []string {
	removes := map[string]bool{}
	var visit func(e constraint.Expr, negated bool)
	visit = func(e constraint.Expr, negated bool) {
		switch e := e.(type) {
		case *constraint.TagExpr:
			removes[e.Tag] = removes[e.Tag] || negated
		case *constraint.NotExpr:
			visit(e.X, !negated)
		case *constraint.AndExpr:
			visit(e.X, negated)
			visit(e.Y, negated)
		case *constraint.OrExpr:
			visit(e.X, negated)
			visit(e.Y, negated)
		}
	}
	for _, path := range t.goFiles {
		f, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.PackageClauseOnly|parser.ParseComments)
		if err != nil {
			continue // the type check reports it, if it matters
		}
		for _, group := range f.Comments {
			for _, c := range group.List {
				if e, err := constraint.Parse(c.Text); err == nil {
					visit(e, false)
				}
			}
		}
	}
	var tags []string
	for tag, removing := range removes {
		if !removing && !strings.Contains(tag, ".") && !slices.Contains(strings.Fields(reservedTags), tag) {
			tags = append(tags, tag)
		}
	}
	slices.Sort(tags)
	return tags
}

// excluded returns the files outside p that lie in one of its packages, or import one.
func (t *tree) excluded(p *Program) []*File {
	loaded, inDir := map[string]bool{}, map[string]*File{}
	for _, f := range p.Files {
		loaded[f.Path] = true
		if dir := filepath.Dir(f.Path); inDir[dir] == nil {
			inDir[dir] = f
		}
	}
	var files []*File
	for _, path := range t.goFiles {
		if loaded[path] {
			continue
		}
		f, err := parse(token.NewFileSet(), path, nil)
		if err != nil {
			continue // no build can use it
		}
		if sibling := inDir[filepath.Dir(path)]; sibling != nil && sibling.Package.Name() == f.Syntax.Name.Name {
			f.Package = sibling.Package
		}
		related := f.Package != nil
		for _, spec := range f.Syntax.Imports {
			imported, _ := strconv.Unquote(spec.Path.Value)
			related = related || p.Owns(imported)
		}
		if related {
			files = append(files, f)
		}
	}
	return files
}
