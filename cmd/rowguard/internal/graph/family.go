package graph

import (
	"go/ast"
	"go/types"
)

// Family is a set of signatures that must stay alike: an interface's method and its
// implementations, or a function type and the functions that are assigned to it.
type Family struct {
	Types    []*ast.FuncType
	Funcs    []*Func
	Calls    []*Call
	Handoffs []*Handoff
	// MethodExprs are the values of the form (*T).Method, whose first parameter is the receiver.
	MethodExprs []*ast.SelectorExpr
	// Pinned says why the signatures may not change. It is empty if they may.
	Pinned string
	// ByGORM says that GORM calls these functions, as hooks, scopes, callbacks or transactions.
	ByGORM bool
	// OfGORM says that a method of *gorm.DB is among them, behind an interface.
	OfGORM bool

	merged *Family
}

// Handoff is a declared function that is given by name to code outside the application. If the
// function gains a parameter, a literal with the old signature can take its place.
type Handoff struct {
	Expr   ast.Expr
	In     *Func
	Timing Timing

	target *types.Signature
}

// Shared reports whether the function may run for others than the code that hands it off. One that
// start-up code hands off may, whatever context that code has.
func (h *Handoff) Shared() bool { return h.Timing == Shared || h.Timing != Prompt && !h.In.Reached }

func (f *Family) root() *Family {
	for f.merged != nil {
		f = f.merged
	}
	return f
}

func (f *Family) pin(reason string) {
	if f != nil && f.root().Pinned == "" {
		f.root().Pinned = reason
	}
}

func (f *Family) merge(other *Family) {
	if f == other {
		return
	}
	if len(f.Types) < len(other.Types) {
		f, other = other, f
	}
	f.Types = append(f.Types, other.Types...)
	f.Funcs = append(f.Funcs, other.Funcs...)
	f.Handoffs = append(f.Handoffs, other.Handoffs...)
	f.MethodExprs = append(f.MethodExprs, other.MethodExprs...)
	f.ByGORM = f.ByGORM || other.ByGORM
	f.OfGORM = f.OfGORM || other.OfGORM
	f.pin(other.Pinned)
	other.merged = f
}

// familyOf returns nil for a signature that is not written in the application.
func (g *Graph) familyOf(sig *types.Signature) *Family {
	if original := g.originals[sig]; original != nil && g.families[sig] == nil {
		sig = original
	}
	if f := g.families[sig]; f != nil {
		return f.root()
	}
	return nil
}

// noteCopies records where the type checker has copied the declared type of what id names. It does
// so for method values and for instances of generics.
func (g *Graph) noteCopies(id *ast.Ident, declared types.Type) {
	note := func(t types.Type) {
		pairSignatures(t, declared, func(copied, original *types.Signature) { g.originals[copied] = original })
	}
	note(g.Info.TypeOf(id))
	note(g.Info.Types[id].Type)
	note(g.Info.Instances[id].Type)
	var e ast.Expr = id
	if sel, ok := g.parents[id].(*ast.SelectorExpr); ok && sel.Sel == id {
		if g.IsMethodExpr(sel) {
			g.originals[signatureOf(g.Info.TypeOf(sel))] = signatureOf(declared)
			return
		}
		e = sel
		note(g.Info.TypeOf(e))
	}
	if _, generic := g.Info.Instances[id]; generic {
		switch outer := g.parents[e].(type) {
		case *ast.IndexExpr, *ast.IndexListExpr, *ast.ParenExpr:
			note(g.Info.TypeOf(outer.(ast.Expr)))
		}
	}
}

// join makes the function types in two types change together. One that is paired with a type from
// outside the application is pinned, for the given reason.
func (g *Graph) join(a, b types.Type, reason string) {
	pairSignatures(a, b, func(a, b *types.Signature) {
		x, y := g.familyOf(a), g.familyOf(b)
		if x != nil && y != nil {
			x.merge(y)
			return
		}
		x.pin(reason)
		y.pin(reason)
	})
}

// noteMethodExpr records a method expression that is used as a value. A new parameter of the method
// would come after the receiver there, so a literal must be able to take the expression's place.
func (g *Graph) noteMethodExpr(sel *ast.SelectorExpr) {
	var outer ast.Node = sel
	for isParen := true; isParen; {
		outer = g.parents[outer]
		_, isParen = outer.(*ast.ParenExpr)
	}
	sig, file := signatureOf(g.Info.TypeOf(sel)), g.FuncOf(sel).File
	family := g.familyOf(sig)
	if call, ok := outer.(*ast.CallExpr); family == nil || ok && ast.Unparen(call.Fun) == sel {
		return
	}
	if !Editable(file) || !writable(sig, file.Package) {
		family.pin("it is used as a method expression")
		return
	}
	family.MethodExprs = append(family.MethodExprs, sel)
}

// handOff tries to record e, which leaves the application, as a [Handoff].
func (g *Graph) handOff(e ast.Expr) bool {
	if e == nil || g.IsMethodExpr(e) {
		return false
	}
	name, _ := ast.Unparen(e).(*ast.Ident)
	if sel, ok := ast.Unparen(e).(*ast.SelectorExpr); ok && isPath(sel.X) {
		name = sel.Sel
	}
	fn, ok := g.Info.Uses[name].(*types.Func)
	if !ok || fn.Signature().TypeParams().Len() > 0 {
		return false
	}
	in, family := g.FuncOf(e), g.familyOf(fn.Origin().Signature())
	if family == nil || in.File.Generated || !writable(fn.Signature(), in.File.Package) {
		return false
	}
	h := &Handoff{Expr: e, In: in, target: fn.Origin().Signature()}
	family.Handoffs = append(family.Handoffs, h)
	in.handoffs = append(in.handoffs, h)
	return true
}

// isPath reports whether e has the form a.b.c, so that evaluating it later has no other effect.
func isPath(e ast.Expr) bool {
	if sel, ok := e.(*ast.SelectorExpr); ok {
		return isPath(sel.X)
	}
	_, ok := e.(*ast.Ident)
	return ok
}

// writable reports whether code in pkg can spell the types of a signature.
func writable(sig *types.Signature, pkg *types.Package) bool {
	for _, tuple := range []*types.Tuple{sig.Params(), sig.Results()} {
		for v := range tuple.Variables() {
			t := v.Type()
			for NamedOf(t) == nil && elementOf(t) != nil {
				t = elementOf(t)
			}
			if signatureOf(t) != nil && NamedOf(t) == nil {
				return false // a copy of a function type would not follow its family
			}
			if named := NamedOf(t); named != nil {
				if obj := named.Obj(); obj.Pkg() != nil && obj.Pkg() != pkg && !obj.Exported() {
					return false
				}
			}
		}
	}
	return true
}
