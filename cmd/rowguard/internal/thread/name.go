package thread

import (
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"slices"

	"github.com/rowguard/rowguard/cmd/rowguard/internal/graph"
	"github.com/rowguard/rowguard/cmd/rowguard/internal/origin"
)

// ownContext spells the context of f, for use at a node in it.
func (r *renderer) ownContext(f *graph.Func, at ast.Node) string {
	source := r.SourceOf(f)
	if source.Var == nil {
		if r.params[f] == "" {
			r.params[f] = r.paramName(f, "ctx", "reqCtx")
		}
		if !r.absorbed(f, at) {
			return r.alias(f, r.params[f])
		}
		return r.params[f]
	}
	v := source.Var
	if v.Name() == "" || v.Name() == "_" {
		return r.rename(f, source) + source.Path
	}
	if local := r.existing(f, v.Name()+source.Path, at); local != "" {
		return local
	}
	if r.lookup(v.Name(), at) != v || r.changesActor(v, at) {
		return r.alias(f, v.Name()+source.Path)
	}
	return v.Name() + source.Path
}

// absorbed reports whether the name of f's new parameter means that parameter at a node.
func (r *renderer) absorbed(f *graph.Func, at ast.Node) bool {
	obj := r.lookup(r.params[f], at)
	return obj == nil || obj.Pos() < f.Node.Pos() || obj.Pos() > f.Node.End() || obj.Parent() == r.Info.Scopes[f.Type]
}

// changesActor reports whether v is given AsSystem or WithSubject on the way to a node. A call that
// did not use v so far must not start to act as somebody else.
func (r *renderer) changesActor(v *types.Var, at ast.Node) bool {
	return slices.ContainsFunc(r.Stores(v), func(s graph.Store) bool {
		return s.At.Pos() < at.Pos() && r.OfValue(s.Value).Has(origin.System|origin.Chosen) && !r.derives(s.Value, v)
	})
}

// derives reports whether value is v with no more than a deadline or a value added.
func (r *renderer) derives(value graph.Value, v *types.Var) bool {
	step := r.Step(value)
	return step.Var == v || len(step.From) == 1 && r.derives(step.From[0], v)
}

func (r *renderer) lookup(name string, at ast.Node) types.Object {
	scope := r.Info.Scopes[r.FuncOf(at).File.Syntax].Innermost(at.Pos())
	_, obj := scope.LookupParent(name, at.Pos())
	return obj
}

// existing returns a variable that f has already declared as `ctx := c.Request().Context()`.
func (r *renderer) existing(f *graph.Func, spelled string, at ast.Node) string {
	for _, s := range f.Body.List {
		assign, ok := s.(*ast.AssignStmt)
		if !ok || assign.Tok != token.DEFINE || len(assign.Lhs) != 1 || types.ExprString(assign.Rhs[0]) != spelled {
			continue
		}
		// Middleware that replaces the request may have put the subject on the new one.
		replaced := slices.ContainsFunc(slices.Collect(ast.Preorder(f.Body)), func(n ast.Node) bool {
			sel, ok := n.(*ast.SelectorExpr)
			return ok && sel.Sel.Name == "SetRequest"
		})
		if v := r.VarOf(assign.Lhs[0]); v != nil && !replaced && len(r.Stores(v)) == 1 && r.lookup(v.Name(), at) == v {
			return v.Name()
		}
	}
	return ""
}

// alias declares another name for f's context at its start, for the places where the first is hidden.
func (r *renderer) alias(f *graph.Func, spelled string) string {
	if r.aliases[f] == "" {
		r.aliases[f] = r.freshName(f, "requestCtx")
		r.editor(f.Body).InsertFirst(f.Body, r.aliases[f]+" := "+spelled)
	}
	return r.aliases[f]
}

// rename names a parameter or a receiver that is blank or has no name.
func (r *renderer) rename(f *graph.Func, source graph.Source) string {
	if r.params[f] != "" {
		return r.params[f]
	}
	names := []string{"c", "req"}
	switch {
	case source.Path == "":
		names = []string{"ctx", "reqCtx"}
	case source.Path == ".Context()":
		names = []string{"r", "req"}
	case graph.IsHandle(source.Var.Type()):
		names = []string{"tx", "current"}
	}
	name, ed := r.paramName(f, names...), r.editor(f.Body)
	r.params[f] = name
	fields := f.Type.Params.List
	if source.Var == f.Signature.Recv() {
		fields = f.Node.(*ast.FuncDecl).Recv.List
	}
	for _, field := range fields {
		holds := field.Pos() <= source.Var.Pos() && source.Var.Pos() < field.End()
		switch {
		case field.Names == nil && holds:
			ed.Insert(field.Pos(), name+" ")
		case field.Names == nil:
			ed.Insert(field.Pos(), "_ ")
		}
		for _, id := range field.Names {
			if id.Pos() == source.Var.Pos() {
				ed.Replace(id, name)
			}
		}
	}
	return name
}

// namesIn returns the identifiers under n that a new variable could hide, or be hidden by.
func (r *renderer) namesIn(n ast.Node) map[string]bool {
	names := map[string]bool{}
	for n := range ast.Preorder(n) {
		if id, ok := n.(*ast.Ident); ok {
			sel, selected := r.Parent(id).(*ast.SelectorExpr)
			if v, _ := r.Info.Uses[id].(*types.Var); (!selected || sel.Sel != id) && (v == nil || !v.IsField()) {
				names[id.Name] = true
			}
		}
	}
	return names
}

// paramName returns the first of the names that f does not use, or else a numbered one.
func (r *renderer) paramName(f *graph.Func, names ...string) string {
	used := r.namesIn(f.Node)
	for _, name := range names {
		if !used[name] {
			return name
		}
	}
	return r.freshName(f, names[len(names)-1])
}

// freshName returns a name that is new to the whole declaration around f.
func (r *renderer) freshName(f *graph.Func, base string) string {
	for f.Parent != nil && f.Parent.Signature != nil {
		f = f.Parent
	}
	if r.taken[f] == nil {
		r.taken[f] = r.namesIn(f.Node)
	}
	name := base
	for i := 2; r.taken[f][name]; i++ {
		name = fmt.Sprint(base, i)
	}
	r.taken[f][name] = true
	return name
}

// absorbDeclarations removes each `ctx := context.Background()` whose variable a parameter takes
// over, or that loses its last use.
func (r *renderer) absorbDeclarations() {
	drop := func(s *ast.AssignStmt) {
		if !r.dropped[s.Rhs[0]] {
			r.dropped[s.Rhs[0]] = true
			r.editor(s).Delete(s)
		}
	}
	for _, c := range r.changes {
		if c.action != replace {
			continue
		}
		if v := r.VarOf(c.expr); v != nil && r.Owner(v) != nil && r.blankDeclaration(v) != nil &&
			!slices.ContainsFunc(r.Uses(v), func(use *ast.Ident) bool { return !r.changed[use] }) {
			drop(r.blankDeclaration(v))
		}
		f := r.FuncOf(c.expr)
		statement := ast.Node(c.expr)
		for !r.inList(statement) {
			statement = r.Parent(statement)
		}
		s, ok := statement.(*ast.AssignStmt)
		if !ok || r.Parent(s) != f.Body || r.provider(f) != f || r.SourceOf(f).Var != nil || r.params[f] != "" {
			continue
		}
		id, _ := s.Lhs[0].(*ast.Ident)
		v, ok := r.Info.Defs[id].(*types.Var)
		if !ok || !graph.IsContext(v.Type()) || r.changesActor(v, f.Body.List[len(f.Body.List)-1]) || r.usedBefore(f, id) {
			continue
		}
		if len(s.Lhs) == 1 && s.Rhs[0] == c.expr {
			drop(s)
			r.params[f] = id.Name
		} else if second, ok := s.Lhs[len(s.Lhs)-1].(*ast.Ident); ok && second != id && second.Name != "_" && r.Info.Defs[second] != nil {
			r.params[f] = id.Name // ctx, cancel := context.WithTimeout(ctx, ...)
		}
	}
}

// usedBefore reports whether f mentions id's name before id.
func (r *renderer) usedBefore(f *graph.Func, id *ast.Ident) bool {
	for n := range ast.Preorder(f.Node) {
		if other, ok := n.(*ast.Ident); ok && other.Name == id.Name {
			return other != id
		}
	}
	return false
}
