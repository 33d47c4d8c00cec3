package graph

import (
	"go/ast"
	"go/types"
	"slices"
	"strings"
)

// Timing says when a function value runs, compared with the function that makes it.
type Timing int

const (
	// Prompt is before that function returns.
	Prompt Timing = iota
	// Spawned is in a goroutine, which may outlive the request.
	Spawned
	// Stored is at any time, since the value is kept or passed on.
	Stored
	// Shared is on behalf of other requests too, so it must not act as the one that made it.
	Shared
)

// promptPackages call the functions that they are given before they return.
const promptPackages = GORM + " sort slices maps strings bytes path/filepath io/fs testing github.com/samber/lo"

// timing judges a function value by the place where it stands.
func (g *Graph) timing(e ast.Expr) Timing {
	switch parent := g.parents[e].(type) {
	case *ast.ParenExpr:
		return g.timing(parent)
	case *ast.CallExpr:
		if parent.Fun != e {
			return g.timingOfArgument(parent, slices.Index(parent.Args, e))
		}
		if _, spawned := g.parents[parent].(*ast.GoStmt); !spawned {
			return Prompt
		}
		if f := g.funcs[e]; f != nil && g.serves(f) {
			return Shared
		}
		return Spawned
	case *ast.BinaryExpr: // a comparison with nil
		return Prompt
	case *ast.AssignStmt:
		if i := slices.Index(parent.Rhs, e); i >= 0 {
			return g.timingOfVariable(parent.Lhs[i])
		}
		return Prompt // e is assigned to
	case *ast.ValueSpec:
		return g.timingOfVariable(parent.Names[slices.Index(parent.Values, e)])
	case *ast.KeyValueExpr:
		if lit, ok := g.parents[parent].(*ast.CompositeLit); ok {
			if element := elementOf(g.Info.TypeOf(lit)); element != nil && types.IsInterface(element) {
				return Shared // a template's functions, which are usually cached with it
			}
		}
	}
	return Stored
}

func (g *Graph) timingOfVariable(e ast.Expr) Timing {
	v := g.VarOf(e)
	switch {
	case v == nil || v.IsField():
		return Stored
	case g.owners[v] == nil:
		return Shared
	case g.onlyCalled(v):
		return Prompt
	}
	return Stored
}

func (g *Graph) timingOfArgument(call *ast.CallExpr, i int) Timing {
	if g.Info.Types[call.Fun].IsType() {
		return g.timing(call)
	}
	if _, spawned := g.parents[call].(*ast.GoStmt); spawned {
		return Stored
	}
	if c := g.calls[call]; c != nil {
		for _, f := range c.Targets() {
			i := i - (len(call.Args) - len(c.ArgsOf(f)))
			if params := f.Signature.Params(); i < 0 || !ForTests(f.File) && !g.onlyCalled(params.At(min(i, params.Len()-1))) {
				return Stored
			}
		}
		return Prompt
	}
	fn := g.Callee(call)
	if fn == nil {
		return Stored
	}
	switch path, name := PathOf(fn), nameOf(fn); {
	case path == "sync" && strings.Contains(name, "Once"), strings.HasSuffix(path, "/singleflight"),
		path == GORM && (fn.Name() == "Register" || fn.Name() == "Replace"):
		return Shared
	case slices.Contains(strings.Fields(promptPackages), path):
		return Prompt
	}
	return Stored
}

// onlyCalled reports whether the function in a variable can only run before the variable's own function returns.
func (g *Graph) onlyCalled(v *types.Var) bool {
	if answer, known := g.prompt[v]; known {
		return answer
	}
	g.prompt[v] = true // for recursion
	for _, use := range g.uses[v] {
		prompt := g.timing(use) == Prompt
		for f := g.FuncOf(use); prompt && f != g.owners[v] && f.Parent != nil; f = f.Parent {
			prompt = g.timing(f.Node.(ast.Expr)) == Prompt
		}
		if !prompt {
			g.prompt[v] = false
			break
		}
	}
	return g.prompt[v]
}

// serves reports whether f loops without end, or over a channel from elsewhere, as a worker does.
// A request that happens to start a worker must not lend it its identity.
func (g *Graph) serves(f *Func) bool {
	if f.Body == nil {
		return false
	}
	return slices.ContainsFunc(f.Body.List, func(s ast.Stmt) bool {
		if labeled, ok := s.(*ast.LabeledStmt); ok {
			s = labeled.Stmt
		}
		switch s := s.(type) {
		case *ast.ForStmt:
			return s.Cond == nil
		case *ast.RangeStmt:
			t := g.Info.TypeOf(s.X)
			if t == nil {
				return false
			}
			_, channel := t.Underlying().(*types.Chan)
			return channel && (f.Parent == nil || g.owners[g.VarOf(s.X)] != f.Parent)
		}
		return false
	})
}
