package graph

import (
	"go/ast"
	"go/types"
)

// implement joins the methods of an interface to those of a type that is used as one.
func (g *Graph) implement(t, as types.Type) {
	iface, ok := as.Underlying().(*types.Interface)
	if !ok || g.converted[[2]types.Type{t, as}] {
		return
	}
	g.converted[[2]types.Type{t, as}] = true
	g.converted[[2]types.Type{nil, as}] = true
	for want := range iface.Methods() {
		obj, _, _ := types.LookupFieldOrMethod(t, true, want.Pkg(), want.Name())
		have, ok := obj.(*types.Func)
		if !ok {
			continue
		}
		reason := "it implements " + types.TypeString(as, (*types.Package).Name)
		if family := g.familyOf(want.Origin().Signature()); family != nil {
			reason = nameOf(have) + ", of another module, implements the same interface"
			family.OfGORM = family.OfGORM || PathOf(have) == GORM
		}
		g.join(have.Origin().Type(), want.Origin().Type(), reason)
	}
}

// instantiated joins type arguments to their constraints.
func (g *Graph) instantiated(id *ast.Ident) {
	instance, ok := g.Info.Instances[id]
	if !ok {
		return
	}
	generic, ok := g.Info.ObjectOf(id).Type().(interface{ TypeParams() *types.TypeParamList })
	if !ok {
		return
	}
	for i := range min(generic.TypeParams().Len(), instance.TypeArgs.Len()) {
		g.implement(instance.TypeArgs.At(i), generic.TypeParams().At(i).Constraint())
	}
}

// asserted handles the type of a type assertion. No compiler would tell that it had stopped matching.
func (g *Graph) asserted(e ast.Expr) {
	if e == nil || g.Info.TypeOf(e) == nil {
		return
	}
	t := g.Info.TypeOf(e)
	if !ForTests(g.FuncOf(e).File) {
		g.familyOf(signatureOf(t)).pin("a type assertion names its type")
	}
	for _, named := range g.implementers(t) {
		g.implement(named, t)
	}
}

// joinImplementations adds the implementations that no assignment shows, such as those that a
// dependency injector wires, or that are not in use today.
func (g *Graph) joinImplementations() {
	for _, as := range g.named {
		iface, ok := as.Underlying().(*types.Interface)
		// Many types have a Delete or a Run by chance, so one method alone is weak evidence.
		if !ok || iface.NumMethods() == 1 && g.converted[[2]types.Type{nil, as}] {
			continue
		}
		for _, named := range g.implementers(as) {
			if g.declaresAll(named, iface) {
				g.implement(named, as)
			}
		}
	}
}

// declaresAll reports whether the application has written t's methods for those of iface that it has written.
func (g *Graph) declaresAll(t types.Type, iface *types.Interface) bool {
	for want := range iface.Methods() {
		have, _, _ := types.LookupFieldOrMethod(t, true, want.Pkg(), want.Name())
		if fn, ok := have.(*types.Func); !ok ||
			g.familyOf(want.Origin().Signature()) != nil && g.familyOf(fn.Origin().Signature()) == nil {
			return false
		}
	}
	return true
}

// implementers returns the application's concrete types that implement t, if that is an interface with methods.
func (g *Graph) implementers(t types.Type) []*types.Named {
	iface, ok := t.Underlying().(*types.Interface)
	if !ok || iface.NumMethods() == 0 {
		return nil
	}
	if g.withMethod == nil {
		g.withMethod = map[string][]*types.Named{}
		for _, named := range g.named {
			for m := range types.NewMethodSet(types.NewPointer(named)).Methods() {
				g.withMethod[m.Obj().Name()] = append(g.withMethod[m.Obj().Name()], named)
			}
		}
	}
	var found []*types.Named
	for _, named := range g.withMethod[iface.Method(0).Name()] {
		if types.Implements(types.NewPointer(named), iface) {
			found = append(found, named)
		}
	}
	return found
}
