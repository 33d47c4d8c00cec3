package edit

import (
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"
)

// Qualifier returns what to write at pos before a name from pkg, such as "context.". It imports
// the package if need be, under another name if its own is taken.
func (f *File) Qualifier(pkg *types.Package, pos token.Pos) string {
	if pkg == f.file.Package {
		return ""
	}
	for _, spec := range f.file.Syntax.Imports {
		name := f.program.Info.PkgNameOf(spec)
		if name == nil || name.Imported().Path() != pkg.Path() || name.Name() == "_" {
			continue
		}
		if name.Name() == "." {
			f.revived[name] = true
			return ""
		}
		if _, obj := name.Parent().Innermost(pos).LookupParent(name.Name(), pos); obj == name {
			f.revived[name] = true
			return name.Name() + "."
		}
	}
	if f.added[pkg.Path()] == "" {
		name := pkg.Name()
		for i := 1; f.isTaken(name); i++ {
			if name = fmt.Sprint(pkg.Name(), i); i == 1 && isStandard(pkg.Path()) {
				name = "std" + pkg.Name()
			}
		}
		f.added[pkg.Path()] = name
	}
	return f.added[pkg.Path()] + "."
}

func (f *File) isTaken(name string) bool {
	info := f.program.Info
	if _, obj := info.Scopes[f.file.Syntax].LookupParent(name, token.NoPos); obj != nil || slices.Contains(slices.Collect(maps.Values(f.added)), name) {
		return true
	}
	for n := range ast.Preorder(f.file.Syntax) {
		if id, ok := n.(*ast.Ident); ok && id.Name == name && id != f.file.Syntax.Name {
			if obj, declared := info.Defs[id]; declared && (obj == nil || obj.Parent() != nil) { // fields and methods hide nothing
				return true
			}
		}
	}
	return false
}

func isStandard(importPath string) bool {
	root, _, _ := strings.Cut(importPath, "/")
	return !strings.Contains(root, ".")
}

// importOf returns the import that id uses, by its name or through a dot.
func (f *File) importOf(id *ast.Ident) *types.PkgName {
	obj := f.program.Info.Uses[id]
	if name, ok := obj.(*types.PkgName); ok {
		return name
	}
	for _, spec := range f.file.Syntax.Imports {
		if name := f.program.Info.PkgNameOf(spec); obj != nil && name != nil && name.Name() == "." && obj.Parent() == name.Imported().Scope() {
			return name
		}
	}
	return nil
}

// editImports removes the imports that the edits leave unused, and adds the new ones.
func (f *File) editImports() {
	uses := map[*types.PkgName]int{}
	for n := range ast.Preorder(f.file.Syntax) {
		if id, ok := n.(*ast.Ident); ok && len(f.removed) > 0 {
			uses[f.importOf(id)]++
		}
	}
	var target *ast.GenDecl
	for _, d := range f.file.Syntax.Decls {
		decl, ok := d.(*ast.GenDecl)
		if !ok || decl.Tok != token.IMPORT {
			continue
		}
		unused := slices.DeleteFunc(slices.Clone(decl.Specs), func(spec ast.Spec) bool {
			name := f.program.Info.PkgNameOf(spec.(*ast.ImportSpec))
			return f.removed[name] == 0 || f.removed[name] < uses[name] || f.revived[name]
		})
		if len(unused) == 1 && len(decl.Specs) == 1 {
			f.Delete(decl)
			continue
		}
		for _, spec := range unused {
			f.Delete(spec)
		}
		if target == nil && len(decl.Specs) > 0 && decl.Specs[0].(*ast.ImportSpec).Path.Value != `"C"` {
			target = decl
		}
	}
	if len(f.added) > 0 {
		f.addImports(target)
	}
}

// addImports adds to decl, or after the package clause if that is nil. Formatting sorts each group.
func (f *File) addImports(decl *ast.GenDecl) {
	var standard, others string
	for _, importPath := range slices.Sorted(maps.Keys(f.added)) {
		line := strconv.Quote(importPath) + "\n"
		if name := f.added[importPath]; name != path.Base(importPath) {
			line = name + " " + line
		}
		if isStandard(importPath) {
			standard += line
		} else {
			others += line
		}
	}
	if decl == nil {
		text := "import " + standard + others
		if len(f.added) > 1 {
			text = "import (\n" + standard + "\n" + others + ")\n"
		}
		end := f.file.Syntax.Name.End()
		line, _, _ := strings.Cut(string(f.file.Source[f.offset(end):]), "\n")
		f.Append(end+token.Pos(len(line)), "\n\n"+text)
		return
	}
	head, tail := decl.Specs[0].(*ast.ImportSpec), decl.Specs[len(decl.Specs)-1].(*ast.ImportSpec)
	if first, _ := strconv.Unquote(head.Path.Value); standard != "" && !f.isStandardImport(first) {
		standard += "\n"
	}
	end := tail.End()
	if tail.Comment != nil {
		end = tail.Comment.End()
	}
	if others != "" {
		others = "\n" + strings.TrimSuffix(others, "\n")
		if last, _ := strconv.Unquote(tail.Path.Value); f.isStandardImport(last) {
			others = "\n" + others
		}
	}
	if !decl.Lparen.IsValid() {
		standard, others = "(\n"+standard, others+"\n)"
	}
	f.add(f.withComment(head), statement, standard)
	if others != "" {
		f.Append(end, others)
	}
}

// isStandardImport tells the standard library from a module whose path has no dot either.
func (f *File) isStandardImport(importPath string) bool {
	return isStandard(importPath) && f.program.Imports[importPath] != nil
}
