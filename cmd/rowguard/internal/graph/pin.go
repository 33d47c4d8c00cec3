package graph

import (
	"go/ast"
	"go/constant"
	"go/token"
	"go/types"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/rowguard/rowguard/cmd/rowguard/internal/load"
)

const (
	hooks = "BeforeSave BeforeCreate AfterCreate BeforeUpdate AfterUpdate AfterSave BeforeDelete AfterDelete AfterFind"
	// discovered are methods that libraries look for at run time, on a value of any type.
	discovered = `String GoString Error Format Unwrap LogValue MarshalJSON UnmarshalJSON MarshalText UnmarshalText
		MarshalXML UnmarshalXML MarshalYAML UnmarshalYAML MarshalBinary UnmarshalBinary UnmarshalParam Scan Value
		TableName GormDataType GormDBDataType`
)

// pin finds the signatures that something other than the application's editable code depends on.
func (g *Graph) pin(frozen map[string]bool) {
	inTemplates := g.reflectedNames()
	for _, f := range g.Funcs {
		if decl, ok := f.Node.(*ast.FuncDecl); ok {
			g.pinDeclared(f, decl, inTemplates)
		}
		if frozen[f.Name] {
			f.family.pin("the application would not compile with another parameter there")
		}
	}
	g.pinDiscovered()
	for _, file := range g.Files {
		if !Editable(file) {
			g.pinGenerated(file)
		}
	}
	for _, file := range g.Excluded {
		g.pinExcluded(file)
	}
}

func (g *Graph) pinDeclared(f *Func, decl *ast.FuncDecl, reflected map[string]string) {
	name := decl.Name.Name
	if decl.Doc != nil && slices.ContainsFunc(decl.Doc.List, func(c *ast.Comment) bool {
		return strings.HasPrefix(c.Text, "//export ") || strings.HasPrefix(c.Text, "//go:linkname ")
	}) || decl.Body == nil {
		f.family.pin("the linker knows its signature")
	}
	if decl.Recv == nil {
		if name == "init" || name == "main" && f.File.Package.Name() == "main" {
			f.family.pin("the program starts there")
		}
		return
	}
	named := NamedOf(f.Signature.Recv().Type())
	switch {
	case slices.Contains(strings.Fields(hooks), name) && handleParam(f.Signature) != nil:
		f.family.pin("it is a GORM hook")
		f.Family().ByGORM = true
	case named == nil || g.boxed.At(named.Origin()) == nil:
	case slices.Contains(strings.Fields(discovered), name):
		f.family.pin("libraries look for a method " + name + " at run time")
		f.Renders = true
	case reflected[name] != "" && f.Signature.Results().Len() > 0:
		f.family.pin(reflected[name])
		f.Renders = true
	}
}

// pinDiscovered pins the methods by which a value passed as `any` satisfies a dependency's interface.
func (g *Graph) pinDiscovered() {
	for _, path := range slices.Sorted(maps.Keys(g.Imports)) {
		scope := g.Imports[path].Scope()
		for _, name := range scope.Names() {
			obj, ok := scope.Lookup(name).(*types.TypeName)
			if !ok || !obj.Exported() {
				continue
			}
			for _, named := range g.implementers(obj.Type()) {
				if g.boxed.At(named) != nil {
					g.implement(named, obj.Type())
				}
			}
		}
	}
}

// InFuncMap reports whether n is one of the functions in a literal template.FuncMap.
func (g *Graph) InFuncMap(n ast.Node) bool {
	lit, ok := g.parents[g.parents[n]].(*ast.CompositeLit)
	if !ok {
		return false
	}
	t := g.Info.TypeOf(lit)
	return Is(t, "text/template", "FuncMap") || Is(t, "html/template", "FuncMap")
}

var (
	templateAction = regexp.MustCompile(`(?s)\{\{.*?\}\}`)
	templateQuoted = regexp.MustCompile(`"(?:[^"\\]|\\.)*"`)
	templateField  = regexp.MustCompile(`\.(\p{Lu}[\pL\pN_]*)`)
)

// reflectedNames returns the method names that templates or reflection may call, each with the reason.
func (g *Graph) reflectedNames() map[string]string {
	names := map[string]string{}
	scan := func(text, path string) {
		for _, action := range templateAction.FindAllString(text, -1) {
			for _, m := range templateField.FindAllStringSubmatch(templateQuoted.ReplaceAllString(action, ""), -1) {
				if names[m[1]] == "" {
					names[m[1]] = "a template in " + filepath.Base(path) + " may call it"
				}
			}
		}
	}
	for _, path := range g.Templates {
		if text, err := os.ReadFile(path); err == nil { // the application could not read it either
			scan(string(text), path)
		}
	}
	for _, file := range g.Files {
		for n := range ast.Preorder(file.Syntax) {
			switch n := n.(type) {
			case *ast.BasicLit:
				if n.Kind == token.STRING && strings.Contains(n.Value, "{{") {
					text, _ := strconv.Unquote(n.Value)
					scan(text, file.Path)
				}
			case *ast.CallExpr:
				if fn := g.Callee(n); fn != nil && PathOf(fn) == "reflect" && fn.Name() == "MethodByName" {
					if name := g.Info.Types[n.Args[0]].Value; name != nil {
						names[constant.StringVal(name)] = "reflection calls it by name"
					}
				}
			}
		}
	}
	return names
}

func (g *Graph) pinGenerated(file *load.File) {
	reason := "the generated file " + filepath.Base(file.Path) + " depends on its signature"
	for n := range ast.Preorder(file.Syntax) {
		switch n := n.(type) {
		case *ast.FuncDecl:
			if f := g.funcs[n]; f != nil {
				f.family.pin(reason)
			}
		case *ast.FuncType:
			g.familyOf(signatureOf(g.Info.TypeOf(n))).pin(reason)
		case *ast.CallExpr:
			if c := g.calls[n]; c != nil {
				c.family.pin(reason)
			}
		}
	}
}

// pinExcluded pins what a file of another build may call or declare. It has no types, so names must do.
func (g *Graph) pinExcluded(file *load.File) {
	bare, selected := map[string]bool{}, map[string]bool{}
	visible, foreign := map[string]bool{}, map[string]bool{}
	ast.Inspect(file.Syntax, func(n ast.Node) bool {
		switch n := n.(type) {
		case *ast.ImportSpec:
			path, _ := strconv.Unquote(n.Path.Value)
			visible[path], foreign[filepath.Base(path)] = true, !g.Owns(path)
		case *ast.Ident:
			bare[n.Name] = true
		case *ast.SelectorExpr:
			if x, ok := n.X.(*ast.Ident); ok && foreign[x.Name] {
				return false // a dependency's, such as os.Create
			}
			selected[n.Sel.Name] = true
		case *ast.FuncDecl:
			selected[n.Name.Name] = selected[n.Name.Name] || n.Recv != nil
		}
		return true
	})
	reason := filepath.Base(file.Path) + ", which this build leaves out, may depend on its signature"
	for _, f := range g.Files {
		own := file.Package != nil && file.Package.Path() == f.Package.Path()
		if !own && !visible[f.Package.Path()] {
			continue
		}
		for n := range ast.Preorder(f.Syntax) {
			id, _ := n.(*ast.Ident)
			if fn, ok := g.Info.Defs[id].(*types.Func); ok {
				if method := fn.Signature().Recv() != nil; (method || !own) && selected[id.Name] || !method && own && bare[id.Name] {
					g.familyOf(fn.Signature()).pin(reason)
				}
			}
		}
	}
}
