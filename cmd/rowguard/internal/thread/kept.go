package thread

import (
	"go/ast"
	"go/types"
	"slices"

	"github.com/rowguard/rowguard/cmd/rowguard/internal/graph"
)

// passed holds the variables and results that a search has come through.
type passed map[*types.Var]bool

// isKept reports whether the handle in a local variable may be used after its request, as it is here:
//
//	handle := db
//	shared = &cache{handle}
//
// Such a variable must not be given the context, or whoever used the cache next would act as this caller.
func (p *plan) isKept(local *types.Var) bool { return p.keepsVar(local, passed{}) }

// keepsResult is [plan.isKept] for what f returns.
func (p *plan) keepsResult(f *graph.Func, seen passed) bool {
	if seen[f.Signature.Results().At(0)] {
		return false
	}
	seen[f.Signature.Results().At(0)] = true
	return slices.ContainsFunc(p.Callers(f), func(c *graph.Call) bool { return p.keeps(c.Expr, seen) })
}

func (p *plan) keepsVar(v *types.Var, seen passed) bool {
	if v == nil || p.Owner(v) == nil {
		return true
	}
	if seen[v] {
		return false
	}
	returned := v.Kind() == types.ResultVar && p.keepsResult(p.Owner(v), seen)
	seen[v] = true
	return returned ||
		slices.ContainsFunc(p.Uses(v), func(use *ast.Ident) bool {
			return p.outlives(p.FuncOf(use), p.Owner(v)) || p.keeps(use, seen)
		})
}

// keeps judges a handle by the place where it stands.
func (p *plan) keeps(e ast.Expr, seen passed) bool {
	switch parent := p.Parent(e).(type) {
	case *ast.ExprStmt, *ast.DeferStmt, *ast.BinaryExpr:
		return false
	case *ast.ParenExpr:
		return p.keeps(parent, seen)
	case *ast.SelectorExpr: // only these two methods make a handle that is fit to keep, with the same context
		call, ok := p.Parent(parent).(*ast.CallExpr)
		return ok && (parent.Sel.Name == "Session" || parent.Sel.Name == "Debug") && p.keeps(call, seen)
	case *ast.ReturnStmt:
		return p.keepsResult(p.FuncOf(parent), seen)
	case *ast.ValueSpec:
		return slices.ContainsFunc(parent.Names, func(name *ast.Ident) bool { return p.keepsTarget(name, seen) })
	case *ast.AssignStmt:
		return slices.Contains(parent.Rhs, e) && slices.ContainsFunc(parent.Lhs, func(to ast.Expr) bool { return p.keepsTarget(to, seen) })
	case *ast.CallExpr:
		return p.isGoArgument(e) || p.keepsArgument(parent, e, seen)
	}
	return true
}

// keepsTarget judges one of the things that a statement assigns to.
func (p *plan) keepsTarget(to ast.Expr, seen passed) bool {
	t := p.Info.TypeOf(to)
	if t == nil || !graph.IsHandle(t) && (!types.IsInterface(t) || t.String() == "error") {
		return false // it gets another of the values
	}
	id, ok := to.(*ast.Ident)
	return !ok || id.Name != "_" && p.keepsVar(p.VarOf(id), seen)
}

func (p *plan) keepsArgument(call *ast.CallExpr, arg ast.Expr, seen passed) bool {
	c := p.CallOf(call)
	if c == nil {
		callee := p.Callee(call)
		return callee == nil || graph.PathOf(callee) != graph.GORM && graph.PathOf(callee) != graph.ACL
	}
	return !slices.Contains(c.Args, arg) || slices.ContainsFunc(c.Targets(), func(f *graph.Func) bool {
		i, params := slices.Index(c.ArgsOf(f), arg), f.Signature.Params()
		return i < 0 || !graph.ForTests(f.File) && p.keepsVar(params.At(min(i, params.Len()-1)), seen)
	})
}
