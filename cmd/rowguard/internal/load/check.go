package load

import (
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/scanner"
	"go/token"
	"go/types"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
)

// CompileError says why source does not compile.
type CompileError struct{ Problems []Problem }

// Problem is one error of the parser or the type checker.
type Problem struct {
	Position token.Position
	Message  string
}

func (e *CompileError) Error() string {
	const shown = 10
	var b strings.Builder
	b.WriteString("the code does not compile:")
	for _, p := range e.Problems[:min(shown, len(e.Problems))] {
		b.WriteString("\n  ")
		if p.Position.IsValid() {
			fmt.Fprintf(&b, "%s: ", p.Position)
		}
		b.WriteString(p.Message)
	}
	if more := len(e.Problems) - shown; more > 0 {
		fmt.Fprintf(&b, "\n  and %d more", more)
	}
	return b.String()
}

// With returns the program as it would be if some files, by path, had other contents.
func (p *Program) With(changed map[string][]byte) (*Program, error) {
	sources := map[string][]byte{}
	for _, f := range p.Files {
		sources[f.Path] = f.Source
	}
	maps.Copy(sources, changed)
	next := &Program{listed: p.listed, Imports: p.Imports, Templates: p.Templates, Excluded: p.Excluded}
	if err := next.check(sources); err != nil {
		return nil, err
	}
	return next, nil
}

// checker is the state of one check of a program.
type checker struct {
	*Program
	sources  map[string][]byte
	packages map[string]*unit
	problems []Problem
}

// unit is a package that may be given more files.
type unit struct {
	pkg   *types.Package
	types *types.Checker
	done  bool
}

func (p *Program) check(sources map[string][]byte) error {
	p.Fset = token.NewFileSet()
	p.Info = &types.Info{
		Types:      map[ast.Expr]types.TypeAndValue{},
		Defs:       map[*ast.Ident]types.Object{},
		Uses:       map[*ast.Ident]types.Object{},
		Implicits:  map[ast.Node]types.Object{},
		Instances:  map[*ast.Ident]types.Instance{},
		Selections: map[*ast.SelectorExpr]*types.Selection{},
		Scopes:     map[ast.Node]*types.Scope{},
	}
	c := &checker{Program: p, sources: sources, packages: map[string]*unit{}}
	paths := slices.Sorted(maps.Keys(p.listed))
	for _, path := range paths {
		if l := p.listed[path]; l.Error != nil && len(l.GoFiles) > 0 {
			c.problems = append(c.problems, Problem{Message: strings.TrimPrefix(l.Error.Pos+": ", ": ") + l.Error.Err})
		}
	}
	for _, path := range paths {
		_, _ = c.Import(path) // problems are collected
	}
	// Tests come after all other code, because two packages' tests may import each other's package.
	for _, path := range paths {
		c.add(c.packages[path], p.listed[path].Dir, p.listed[path].TestGoFiles)
	}
	for _, path := range paths {
		l := p.listed[path]
		c.add(c.newUnit(path+"_test", l), l.Dir, l.XTestGoFiles)
	}
	if len(c.problems) > 0 {
		return &CompileError{c.problems}
	}
	return nil
}

// Import implements [types.Importer].
func (c *checker) Import(path string) (*types.Package, error) {
	l := c.listed[path]
	if l == nil {
		if pkg := c.Imports[path]; pkg != nil {
			return pkg, nil
		}
		return nil, errors.New("it is not among the dependencies")
	}
	u := c.packages[path]
	if u == nil {
		u = c.newUnit(path, l)
		c.packages[path] = u
		c.add(u, l.Dir, slices.Concat(l.GoFiles, l.CgoFiles))
		u.done = true
	}
	if !u.done {
		return nil, errors.New("import cycle")
	}
	return u.pkg, nil
}

func (c *checker) newUnit(path string, l *listed) *unit {
	cfg := &types.Config{Importer: c, FakeImportC: true, Sizes: types.SizesFor("gc", runtime.GOARCH), Error: c.report}
	if l.Module.GoVersion != "" {
		cfg.GoVersion = "go" + l.Module.GoVersion
	}
	pkg := types.NewPackage(path, "")
	return &unit{pkg: pkg, types: types.NewChecker(cfg, c.Fset, pkg, c.Info)}
}

func (c *checker) add(u *unit, dir string, names []string) {
	var syntax []*ast.File
	for _, name := range names {
		path := filepath.Join(dir, name)
		f, err := parse(c.Fset, path, c.sources[path])
		if err != nil {
			c.report(err)
			continue
		}
		f.Package = u.pkg
		c.Files = append(c.Files, f)
		syntax = append(syntax, f.Syntax)
	}
	if len(syntax) > 0 {
		_ = u.types.Files(syntax) // problems are collected
	}
}

func (c *checker) report(err error) {
	if e, ok := errors.AsType[types.Error](err); ok {
		c.problems = append(c.problems, Problem{e.Fset.PositionFor(e.Pos, false), e.Msg})
	} else if list, ok := errors.AsType[scanner.ErrorList](err); ok {
		c.problems = append(c.problems, Problem{list[0].Pos, list[0].Msg})
	} else {
		c.problems = append(c.problems, Problem{Message: err.Error()})
	}
}

// parse reads the file at path unless its source is given.
func parse(fset *token.FileSet, path string, source []byte) (*File, error) {
	if source == nil {
		var err error
		if source, err = os.ReadFile(path); err != nil {
			return nil, err
		}
	}
	syntax, err := parser.ParseFile(fset, path, source, parser.ParseComments|parser.SkipObjectResolution)
	if err != nil {
		return nil, err
	}
	return &File{
		Path: path, Source: source, Syntax: syntax,
		Test: strings.HasSuffix(path, "_test.go"), Generated: ast.IsGenerated(syntax),
	}, nil
}

// Position is where pos is in its file, whatever line directives say.
func (p *Program) Position(pos token.Pos) token.Position { return p.Fset.PositionFor(pos, false) }
