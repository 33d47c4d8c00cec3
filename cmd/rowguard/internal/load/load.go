// Package load reads an application's source and type-checks it, tests included.
//
// Only dependencies come from the compiler's export data. The application's own packages are
// checked here, so that each declaration has one object, whether tests or other code use it, and
// so that edited source can be checked again without touching the disk.
package load

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/tools/go/packages"
)

// Config says which application to load.
type Config struct {
	// Dir is a directory in the application's module. Empty means the current one.
	Dir string
	// Patterns name packages, as for the go command. The packages of the same module or workspace
	// that are connected to them by imports are loaded too, since an edit can affect those.
	Patterns []string
	// Tags are build tags.
	Tags []string
	// SkipEmpty leaves out empty Go files, such as the one that a shell has just made for the output.
	SkipEmpty bool
}

// Program is a type-checked application.
type Program struct {
	Fset *token.FileSet
	Info *types.Info
	// Files are in a fixed order.
	Files []*File
	// Excluded are the Go files that build constraints leave out. They are parsed, but have no types.
	Excluded []*File
	// Templates are the paths of the files that may hold Go templates.
	Templates []string
	// Imports are the dependencies that the application imports directly, by path.
	Imports map[string]*types.Package

	listed map[string]*listed
}

// Owns reports whether the package with an import path is one of the program's.
func (p *Program) Owns(path string) bool { return p.listed[path] != nil }

// File is one source file.
type File struct {
	Path   string
	Source []byte
	Syntax *ast.File
	// Package is nil for an excluded file outside the loaded packages.
	Package   *types.Package
	Test      bool
	Generated bool
}

// listed is a package as `go list` describes it.
type listed struct {
	ImportPath, Dir                              string
	GoFiles, CgoFiles, TestGoFiles, XTestGoFiles []string
	Imports, TestImports, XTestImports           []string
	Match                                        []string
	Module                                       *module
	Error                                        *struct{ Pos, Err string }
}

type module struct {
	Dir, GoVersion string
	Main           bool
}

func (l *listed) imports() []string { return slices.Concat(l.Imports, l.TestImports, l.XTestImports) }

func (l *listed) dropEmpty() {
	l.GoFiles = slices.DeleteFunc(l.GoFiles, func(name string) bool {
		info, err := os.Stat(filepath.Join(l.Dir, name))
		empty := err == nil && info.Size() == 0
		if empty {
			l.Error = nil // the type check finds any other
		}
		return empty
	})
}

// Load reads and checks an application. If the code does not compile, the error is a [*CompileError].
func Load(cfg Config) (*Program, error) {
	if len(cfg.Patterns) == 0 {
		cfg.Patterns = []string{"./..."}
	}
	if i := slices.IndexFunc(cfg.Patterns, func(p string) bool { return filepath.Ext(p) == ".go" }); i >= 0 {
		return nil, fmt.Errorf("%s is a file; name packages, as ./... does", cfg.Patterns[i])
	}
	modules, err := goList[module](cfg.Dir, "-m", "-json")
	if err != nil {
		return nil, err
	}
	if len(modules) == 0 || modules[0].Dir == "" {
		return nil, errors.New("there is no go.mod here or above; run rowguard in your application's module")
	}
	tree, err := walk(modules)
	if err != nil {
		return nil, err
	}
	// Tagged files, such as integration tests, must follow a changed signature too. They are left
	// out again if they do not compile together.
	if extra := tree.additiveTags(); len(extra) > 0 {
		wider := cfg
		wider.Tags = slices.Concat(cfg.Tags, extra)
		if p, err := load(wider, modules, tree); err == nil {
			return p, nil
		}
	}
	return load(cfg, modules, tree)
}

func load(cfg Config, modules []*module, tree *tree) (*Program, error) {
	var flags []string
	if len(cfg.Tags) > 0 {
		flags = []string{"-tags=" + strings.Join(cfg.Tags, ",")}
	}
	own, err := list(cfg, flags, modules)
	if err != nil {
		return nil, err
	}
	p := &Program{listed: own, Templates: tree.templates}
	if p.Imports, err = dependencies(cfg.Dir, flags, own); err != nil {
		return nil, err
	}
	if err := p.check(nil); err != nil {
		return nil, err
	}
	p.Excluded = tree.excluded(p)
	return p, nil
}

// list returns the packages that the patterns name, and those connected to them.
func list(cfg Config, flags []string, modules []*module) (map[string]*listed, error) {
	args := slices.Concat([]string{"-e", "-json=ImportPath,Dir,GoFiles,CgoFiles,TestGoFiles,XTestGoFiles," +
		"Imports,TestImports,XTestImports,Match,Module,Error"}, flags, []string{"--"}, cfg.Patterns)
	for _, m := range modules {
		args = append(args, filepath.Join(m.Dir, "..."))
	}
	found, err := goList[listed](cfg.Dir, args...)
	if err != nil {
		return nil, err
	}
	all := map[string]*listed{}
	var queue []string
	for _, l := range found {
		named := slices.ContainsFunc(l.Match, func(match string) bool {
			return slices.ContainsFunc(cfg.Patterns, func(p string) bool { return filepath.Clean(p) == filepath.Clean(match) })
		})
		switch {
		case isLibrary(l.ImportPath):
		case l.Module != nil && l.Module.Main:
			if cfg.SkipEmpty {
				l.dropEmpty()
			}
			all[l.ImportPath] = l
			if named {
				queue = append(queue, l.ImportPath)
			}
		case named && l.Error != nil:
			return nil, errors.New(l.Error.Err)
		case named:
			return nil, fmt.Errorf("%s is not a package of this module", l.ImportPath)
		}
	}
	if len(queue) == 0 {
		return nil, fmt.Errorf("no packages match %s", strings.Join(cfg.Patterns, " "))
	}
	neighbours := map[string][]string{}
	for path, l := range all {
		for _, imported := range l.imports() {
			if all[imported] != nil {
				neighbours[path] = append(neighbours[path], imported)
				neighbours[imported] = append(neighbours[imported], path)
			}
		}
	}
	own := map[string]*listed{}
	for ; len(queue) > 0; queue = queue[1:] {
		if path := queue[0]; own[path] == nil {
			own[path] = all[path]
			queue = append(queue, neighbours[path]...)
		}
	}
	return own, nil
}

// isLibrary reports whether a package is a part of rowguard itself. That is a dependency like any
// other, even if a workspace or a clone makes it one of the main modules.
func isLibrary(path string) bool {
	inside, ok := strings.CutPrefix(path, "github.com/rowguard/rowguard/")
	top, _, _ := strings.Cut(inside, "/")
	return ok && slices.Contains([]string{"acl", "gormplugin", "internal", "middleware", "policy"}, top)
}

func dependencies(dir string, flags []string, own map[string]*listed) (map[string]*types.Package, error) {
	paths := map[string]bool{"context": true} // edits may import it
	for _, l := range own {
		for _, path := range l.imports() {
			if own[path] == nil && path != "C" && path != "unsafe" {
				paths[path] = true
			}
		}
	}
	cfg := &packages.Config{Dir: dir, BuildFlags: flags, Mode: packages.NeedName | packages.NeedImports | packages.NeedTypes}
	loaded, err := packages.Load(cfg, slices.Sorted(maps.Keys(paths))...)
	if err != nil {
		return nil, err
	}
	imports := map[string]*types.Package{"unsafe": types.Unsafe}
	var problems []Problem
	for _, pkg := range loaded {
		imports[pkg.PkgPath] = pkg.Types
		for _, e := range pkg.Errors {
			problems = append(problems, Problem{Message: pkg.PkgPath + ": " + e.Msg})
		}
	}
	if len(problems) > 0 {
		return nil, &CompileError{problems}
	}
	return imports, nil
}

func goList[T any](dir string, args ...string) ([]*T, error) {
	cmd := exec.Command("go", append([]string{"list"}, args...)...)
	cmd.Dir = dir
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("go list: %w\n%s", err, bytes.TrimSpace(stderr.Bytes()))
	}
	var all []*T
	for d := json.NewDecoder(bytes.NewReader(out)); ; {
		next := new(T)
		if err := d.Decode(next); errors.Is(err, io.EOF) {
			return all, nil
		} else if err != nil {
			return nil, fmt.Errorf("reading the output of go list: %w", err)
		}
		all = append(all, next)
	}
}
