// Package graph finds who calls whom in an application, which signatures must change together,
// which may not change, and where each function can get the request's context.
package graph

import (
	"go/ast"
	"go/types"
	"slices"
	"strings"

	"golang.org/x/tools/go/types/typeutil"

	"github.com/rowguard/rowguard/cmd/rowguard/internal/load"
)

// Graph is the call graph of a program.
type Graph struct {
	*load.Program
	// Funcs are in source order, so a function comes before the literals in it.
	Funcs []*Func

	parents map[ast.Node]ast.Node
	funcs   map[ast.Node]*Func
	bodies  map[*types.Signature]*Func
	calls   map[*ast.CallExpr]*Call
	uses    map[*types.Var][]*ast.Ident
	owners  map[*types.Var]*Func
	stores  map[*types.Var][]Store

	families  map[*types.Signature]*Family
	originals map[*types.Signature]*types.Signature
	converted map[[2]types.Type]bool
	boxed     typeutil.Map // the types that reflection can reach
	prompt    map[*types.Var]bool

	named      []*types.Named // the application's types, and its instances of generic types
	withMethod map[string][]*types.Named
}

// Func is a declared function, a function literal, or the initialisers of one file's variables.
type Func struct {
	Name string
	File *load.File
	Node ast.Node
	// Type, Body and Signature are nil for initialisers.
	Type      *ast.FuncType
	Body      *ast.BlockStmt
	Signature *types.Signature
	// Parent and Timing are set for a literal.
	Parent *Func
	Timing Timing
	// Reached says that a request can lead here, and Supplied that its context can be brought along.
	Reached, Supplied bool
	// Renders says that a template, an encoder or the like may call it, on a value that it is given.
	Renders bool
	// Via is the caller on a shortest way from a handler.
	Via *Func

	family   *Family
	calls    []*Call
	handoffs []*Handoff
	literals []*Func
	late     bool // it may run after its request's Echo context has been reused
}

// Family returns the signatures that change with f's.
func (f *Func) Family() *Family { return f.family.root() }

// Call is a call of one of the application's functions, methods or function values.
type Call struct {
	Expr *ast.CallExpr
	In   *Func
	// Args leaves out the receiver of a method expression.
	Args []ast.Expr
	// Go is set for the call of a go statement.
	Go bool

	family *Family
	static *Func
	params int
}

// Family returns the signatures of what may be called.
func (c *Call) Family() *Family { return c.family.root() }

// Targets returns the functions that may be called.
func (c *Call) Targets() []*Func {
	if c.static != nil {
		return []*Func{c.static}
	}
	return slices.DeleteFunc(slices.Clone(c.Family().Funcs), func(f *Func) bool { return !c.mayCall(f) })
}

// mayCall reports whether f, which is of the call's family, can be its target.
func (c *Call) mayCall(f *Func) bool {
	if c.static != nil {
		return c.static == f
	}
	extra := c.params - f.Signature.Params().Len()
	return extra == 0 || extra == 1 && f.Signature.Recv() != nil
}

// ArgsOf returns the arguments for the parameters of a target. If the call is of a variable that
// holds a method expression, that leaves out the receiver.
func (c *Call) ArgsOf(target *Func) []ast.Expr {
	if c.params > target.Signature.Params().Len() && len(c.Args) > 0 {
		return c.Args[1:]
	}
	return c.Args
}

// New builds the graph. The functions with a name in frozen keep their signatures.
func New(p *load.Program, frozen map[string]bool) *Graph {
	g := &Graph{
		Program: p,
		parents: map[ast.Node]ast.Node{}, funcs: map[ast.Node]*Func{}, bodies: map[*types.Signature]*Func{},
		calls: map[*ast.CallExpr]*Call{}, uses: map[*types.Var][]*ast.Ident{}, owners: map[*types.Var]*Func{},
		stores: map[*types.Var][]Store{}, families: map[*types.Signature]*Family{},
		originals: map[*types.Signature]*types.Signature{}, converted: map[[2]types.Type]bool{},
		prompt: map[*types.Var]bool{},
	}
	for _, f := range p.Files {
		g.declare(f)
	}
	for _, f := range p.Files {
		for n := range ast.Preorder(f.Syntax) {
			g.flowsOf(n)
		}
	}
	g.joinImplementations()
	for _, f := range p.Files {
		for n := range ast.Preorder(f.Syntax) {
			if call, ok := n.(*ast.CallExpr); ok {
				g.addCall(call)
			}
		}
	}
	g.pin(frozen)
	for _, f := range g.Funcs {
		if f.Parent != nil {
			f.Timing = g.timing(f.Node.(ast.Expr))
		}
	}
	g.reach()
	return g
}

// declare records the functions, signatures and variables of a file.
func (g *Graph) declare(file *load.File) {
	top := &Func{Name: "the initialisers of package " + file.Syntax.Name.Name, File: file, Node: file.Syntax}
	top.family = &Family{Pinned: "it initialises a package"}
	g.funcs[file.Syntax] = top
	g.Funcs = append(g.Funcs, top)
	ast.PreorderStack(file.Syntax, nil, func(n ast.Node, stack []ast.Node) bool {
		if len(stack) > 0 {
			g.parents[n] = stack[len(stack)-1]
		}
		switch n := n.(type) {
		case *ast.FuncDecl:
			if obj, ok := g.Info.Defs[n.Name].(*types.Func); ok {
				g.addFunc(&Func{Name: nameOf(obj), File: file, Node: n, Type: n.Type, Body: n.Body, Signature: obj.Signature()})
			}
		case *ast.FuncLit:
			parent := g.FuncOf(n)
			f := &Func{Name: parent.Name, File: file, Node: n, Type: n.Type, Body: n.Body, Parent: parent}
			if parent.Parent == nil {
				f.Name = "a function in " + parent.Name
			}
			f.Signature = g.Info.TypeOf(n).(*types.Signature)
			parent.literals = append(parent.literals, f)
			g.addFunc(f)
		case *ast.FuncType:
			if sig, ok := g.Info.TypeOf(n).(*types.Signature); ok && g.families[sig] == nil {
				g.families[sig] = &Family{Types: []*ast.FuncType{n}}
			}
		case *ast.Ident:
			g.declareIdent(n)
		}
		return true
	})
}

func (g *Graph) addFunc(f *Func) {
	f.family = &Family{Types: []*ast.FuncType{f.Type}, Funcs: []*Func{f}}
	g.families[f.Signature], g.funcs[f.Node], g.bodies[f.Signature] = f.family, f, f
	g.Funcs = append(g.Funcs, f)
	for v := range f.Signature.Results().Variables() {
		g.owners[v] = f
	}
	for v := range f.Signature.Params().Variables() {
		g.owners[v] = f
	}
}

func (g *Graph) declareIdent(id *ast.Ident) {
	if v, ok := g.Info.Defs[id].(*types.Var); ok && !v.IsField() && v.Parent() != v.Pkg().Scope() {
		g.owners[v] = g.FuncOf(id)
	}
	if name, ok := g.Info.Defs[id].(*types.TypeName); ok {
		if named, ok := name.Type().(*types.Named); ok && named.TypeParams().Len() == 0 {
			g.named = append(g.named, named)
		}
	}
	if named, ok := g.Info.Instances[id].Type.(*types.Named); ok && g.Imports[PathOf(named.Obj())] == nil {
		g.named = append(g.named, named)
	}
	switch obj := g.Info.Uses[id].(type) {
	case *types.Var:
		g.uses[obj.Origin()] = append(g.uses[obj.Origin()], id)
		g.noteCopies(id, obj.Origin().Type())
	case *types.Func:
		g.noteCopies(id, obj.Origin().Type())
	}
}

func nameOf(fn *types.Func) string {
	if recv := fn.Signature().Recv(); recv != nil {
		if named := NamedOf(recv.Type()); named != nil {
			return named.Obj().Name() + "." + fn.Name()
		}
	}
	if fn.Pkg() == nil || fn.Pkg().Name() == "main" {
		return fn.Name()
	}
	return fn.Pkg().Name() + "." + fn.Name()
}

func (g *Graph) addCall(expr *ast.CallExpr) {
	if tv := g.Info.Types[expr.Fun]; tv.IsType() || tv.IsBuiltin() {
		return
	}
	c := &Call{Expr: expr, In: g.FuncOf(expr), Args: expr.Args}
	sig := signatureOf(g.Info.TypeOf(expr.Fun))
	if fn := g.Callee(expr); fn != nil {
		sig = fn.Signature()
		c.static = g.bodies[sig]
	} else if lit, ok := ast.Unparen(expr.Fun).(*ast.FuncLit); ok {
		c.static = g.funcs[lit]
	}
	if c.family = g.familyOf(sig); c.family == nil {
		return
	}
	c.params = sig.Params().Len()
	if len(expr.Args) == 1 {
		if _, spread := g.Info.TypeOf(expr.Args[0]).(*types.Tuple); spread {
			c.family.pin("a call passes it the results of another call, as in f(g())")
		}
	}
	if g.IsMethodExpr(expr.Fun) {
		c.Args = c.Args[1:]
	}
	_, c.Go = g.parents[expr].(*ast.GoStmt)
	c.family.Calls = append(c.family.Calls, c)
	c.In.calls = append(c.In.calls, c)
	g.calls[expr] = c
}

// IsMethodExpr reports whether e has the form T.Method or (*T).Method.
func (g *Graph) IsMethodExpr(e ast.Expr) bool {
	sel, ok := ast.Unparen(e).(*ast.SelectorExpr)
	return ok && g.Info.Selections[sel] != nil && g.Info.Selections[sel].Kind() == types.MethodExpr
}

// Callee returns the function or method that a call names, or nil.
func (g *Graph) Callee(call *ast.CallExpr) *types.Func {
	if fn, ok := typeutil.Callee(g.Info, call).(*types.Func); ok {
		return fn.Origin()
	}
	return nil
}

// CallOf returns nil for a call that leaves the application.
func (g *Graph) CallOf(expr *ast.CallExpr) *Call { return g.calls[expr] }

// Parent returns the node that holds n.
func (g *Graph) Parent(n ast.Node) ast.Node { return g.parents[n] }

// FuncOf returns the innermost function that holds n.
func (g *Graph) FuncOf(n ast.Node) *Func {
	for n = g.parents[n]; g.funcs[n] == nil; {
		n = g.parents[n]
	}
	return g.funcs[n]
}

// Declared returns the function whose type is t, or nil for an interface's method or a function type.
func (g *Graph) Declared(t *ast.FuncType) *Func { return g.funcs[g.parents[t]] }

// Owner returns the function that declares v, or nil for a field or a package's variable.
func (g *Graph) Owner(v *types.Var) *Func { return g.owners[v] }

// Uses returns the identifiers that refer to v.
func (g *Graph) Uses(v *types.Var) []*ast.Ident { return g.uses[v] }

// Editable reports whether a file may be changed. Of generated files, only mocks may: they must
// follow their interfaces, and will have the same signatures when they are next generated.
func Editable(f *load.File) bool { return !f.Generated || isMock(f) }

func isMock(f *load.File) bool {
	header := strings.ToLower(string(f.Source[:f.Syntax.Package-f.Syntax.FileStart]))
	for _, generator := range []string{"mockgen", "mockery", "counterfeiter", "by moq", "minimock"} {
		if f.Generated && strings.Contains(header, generator) {
			return true
		}
	}
	return false
}

// ForTests reports whether a file is a test or a generated mock.
func ForTests(f *load.File) bool { return f.Test || f.Generated && isMock(f) }
