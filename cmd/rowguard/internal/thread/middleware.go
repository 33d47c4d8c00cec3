package thread

import (
	"go/ast"
	"go/types"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/cmd/rowguard/internal/graph"
)

// middleware returns the functions that see a request before its handler does. Edits add none, so
// each keeps its place in the list.
func (p *plan) middleware() []*graph.Func {
	return slices.DeleteFunc(slices.Clone(p.Funcs), func(f *graph.Func) bool {
		if !f.Reached || f.Via != nil {
			return true
		}
		if f.Parent == nil {
			return !slices.ContainsFunc(f.Family().Handoffs, func(h *graph.Handoff) bool { return p.configuresMiddleware(h.Expr) })
		}
		sig := f.Parent.Signature
		wraps := sig != nil && sig.Params().Len() > 0 && sig.Results().Len() == 1 &&
			types.Identical(sig.Params().At(0).Type(), sig.Results().At(0).Type())
		return !wraps && !p.configuresMiddleware(f.Node)
	})
}

// configuresMiddleware reports whether a function is given to Echo's own middleware, as the validator of KeyAuth is.
func (p *plan) configuresMiddleware(n ast.Node) bool {
	var to types.Object
	switch parent := p.Parent(n).(type) {
	case *ast.CallExpr:
		if callee := p.Callee(parent); callee != nil {
			to = callee
		}
	case *ast.KeyValueExpr:
		if field := p.VarOf(parent.Key); field != nil {
			to = field
		}
	}
	return to != nil && strings.HasPrefix(graph.PathOf(to), graph.Echo) && to.Pkg().Name() != "echo"
}

// editedMiddleware returns the places in [plan.middleware] of those that begin to use the request's context.
func (p *plan) editedMiddleware() []int {
	edited := map[*graph.Func]bool{}
	for _, c := range p.changes {
		edited[p.provider(p.FuncOf(c.expr))] = true
	}
	for _, family := range p.gaining {
		for _, c := range family.Calls {
			edited[p.provider(c.In)] = true
		}
	}
	var places []int
	for i, f := range p.middleware() {
		if edited[f] {
			places = append(places, i)
		}
	}
	return places
}

// leftOver returns the findings that fixing does not settle, with one for the middleware at each of the places.
func (p *plan) leftOver(places []int) []Finding {
	for i, f := range p.middleware() {
		if slices.Contains(places, i) {
			p.note(f.Node, Middleware, "the middleware %s", strings.Replace(f.Name, "a function in ", "in ", 1))
		}
	}
	return sorted(slices.DeleteFunc(slices.Clone(p.findings), func(f Finding) bool { return f.Category == Fixable }))
}
