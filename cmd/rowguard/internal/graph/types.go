package graph

import (
	"go/types"
	"strings"
)

// The import paths that the analysis knows.
const (
	GORM   = "gorm.io/gorm"
	Policy = "github.com/rowguard/rowguard/policy"
	ACL    = "github.com/rowguard/rowguard/acl"
	Echo   = "github.com/labstack/echo"
)

// NamedOf returns the named type that t is or points to, or nil.
func NamedOf(t types.Type) *types.Named {
	if p, ok := types.Unalias(t).(*types.Pointer); ok {
		t = p.Elem()
	}
	named, _ := types.Unalias(t).(*types.Named)
	return named
}

// PathOf returns the import path of the package that declares obj.
func PathOf(obj types.Object) string {
	if obj.Pkg() == nil {
		return ""
	}
	return obj.Pkg().Path()
}

// Is reports whether t is, or points to, the type with this name in the package at path.
func Is(t types.Type, path, name string) bool {
	named := NamedOf(t)
	return named != nil && named.Obj().Name() == name && PathOf(named.Obj()) == path
}

// IsHandle reports whether t is *gorm.DB.
func IsHandle(t types.Type) bool { return Is(t, GORM, "DB") }

// IsContext reports whether t is context.Context.
func IsContext(t types.Type) bool { return Is(t, "context", "Context") && types.IsInterface(t) }

// IsOwnContext reports whether t is another type that can stand for a context.Context.
func IsOwnContext(t types.Type) bool {
	if t == nil || IsContext(t) || IsHandle(t) {
		return false
	}
	deadline, _, _ := types.LookupFieldOrMethod(t, true, nil, "Deadline")
	done, _, _ := types.LookupFieldOrMethod(t, true, nil, "Done")
	return deadline != nil && done != nil
}

// requestPath returns the selectors that lead from a value of type t to its request's context, as
// code in pkg would write them. It is empty if t does not stand for a request.
func requestPath(t types.Type, pkg *types.Package) string {
	if Is(t, "net/http", "Request") {
		return ".Context()"
	}
	obj, _, _ := types.LookupFieldOrMethod(t, true, pkg, "Request")
	if fn, ok := obj.(*types.Func); ok {
		sig := fn.Signature()
		if sig.Params().Len() == 0 && sig.Results().Len() == 1 && Is(sig.Results().At(0).Type(), "net/http", "Request") &&
			(strings.HasPrefix(PathOf(fn), Echo) || types.IsInterface(t)) {
			return ".Request().Context()"
		}
	}
	if field, ok := obj.(*types.Var); ok && field.Embedded() && Is(field.Type(), "net/http", "Request") {
		return ".Request.Context()"
	}
	// The application's type may hide Echo's method behind a Request of its own.
	obj, _, _ = types.LookupFieldOrMethod(t, true, pkg, "Context")
	if field, ok := obj.(*types.Var); ok && field.Embedded() {
		if named := NamedOf(field.Type()); named != nil && strings.HasPrefix(PathOf(named.Obj()), Echo) {
			return ".Context.Request().Context()"
		}
	}
	return ""
}

func signatureOf(t types.Type) *types.Signature {
	if t == nil {
		return nil
	}
	if named, ok := types.Unalias(t).(*types.Named); ok {
		t = named.Origin()
	}
	sig, _ := t.Underlying().(*types.Signature)
	return sig
}

// elementOf returns what a pointer, slice, array, map or channel holds, or nil.
func elementOf(t types.Type) types.Type {
	if t == nil {
		return nil
	}
	if container, ok := t.Underlying().(interface{ Elem() types.Type }); ok {
		return container.Elem()
	}
	return nil
}

// pairSignatures calls visit for the function types that stand at the same place in two types.
func pairSignatures(a, b types.Type, visit func(a, b *types.Signature)) {
	const deepest = 6 // types can be recursive
	var pair func(a, b types.Type, depth int)
	pair = func(a, b types.Type, depth int) {
		if a == nil || b == nil || a == b || depth > deepest {
			return
		}
		x, y := signatureOf(a), signatureOf(b)
		if x == nil || y == nil {
			pair(elementOf(a), elementOf(b), depth+1)
			return
		}
		if x == y {
			return
		}
		visit(x, y)
		for _, tuples := range [][2]*types.Tuple{{x.Params(), y.Params()}, {x.Results(), y.Results()}} {
			for i := range min(tuples[0].Len(), tuples[1].Len()) {
				pair(tuples[0].At(i).Type(), tuples[1].At(i).Type(), depth+1)
			}
		}
	}
	pair(a, b, 0)
}
