package graph

import (
	"go/ast"
	"go/token"
	"go/types"
)

// Value is an expression, or one of its results if it has several.
type Value struct {
	Expr  ast.Expr
	Index int
}

// Store is an assignment of a handle or a context to a variable, a field, a result, or an element of one.
type Store struct {
	Value
	// At is the statement, declaration or literal that assigns.
	At ast.Node
}

// Stores returns the assignments to v, in source order. Arguments are not among them.
func (g *Graph) Stores(v *types.Var) []Store { return g.stores[v] }

// TypeOf returns the type of a value.
func (g *Graph) TypeOf(v Value) types.Type {
	t := g.Info.TypeOf(v.Expr)
	if tuple, ok := t.(*types.Tuple); ok && v.Index < tuple.Len() {
		return tuple.At(v.Index).Type()
	}
	return t
}

// values spreads a single expression with several results.
func (g *Graph) values(exprs []ast.Expr) []Value {
	var values []Value
	for _, e := range exprs {
		values = append(values, Value{Expr: e})
		if tuple, ok := g.Info.TypeOf(e).(*types.Tuple); ok {
			for i := 1; i < tuple.Len(); i++ {
				values = append(values, Value{e, i})
			}
		}
	}
	return values
}

// flowsOf visits each place in n where a value meets the type that it is assigned to.
func (g *Graph) flowsOf(n ast.Node) {
	switch n := n.(type) {
	case *ast.AssignStmt:
		for i, v := range g.values(n.Rhs) {
			if i < len(n.Lhs) {
				g.flow(v, g.Info.TypeOf(n.Lhs[i]), nil)
				g.store(g.VarOf(n.Lhs[i]), v, n)
			}
		}
	case *ast.ValueSpec:
		for i, v := range g.values(n.Values) {
			if i < len(n.Names) {
				g.flow(v, g.Info.TypeOf(n.Names[i]), nil)
				g.store(g.VarOf(n.Names[i]), v, n)
			}
		}
	case *ast.ReturnStmt:
		for i, v := range g.values(n.Results) {
			if results := g.FuncOf(n).Signature.Results(); i < results.Len() {
				g.flow(v, results.At(i).Type(), nil)
				g.store(results.At(i), v, n)
			}
		}
	case *ast.SendStmt:
		g.flow(Value{Expr: n.Value}, elementOf(g.Info.TypeOf(n.Chan)), nil)
	case *ast.RangeStmt:
		g.familyOf(signatureOf(g.Info.TypeOf(n.X))).pin("a range statement calls it")
	case *ast.CompositeLit:
		g.flowsOfLiteral(n)
	case *ast.CallExpr:
		g.flowsOfCall(n)
	case *ast.TypeAssertExpr:
		g.asserted(n.Type)
	case *ast.TypeSwitchStmt:
		for _, clause := range n.Body.List {
			for _, t := range clause.(*ast.CaseClause).List {
				g.asserted(t)
			}
		}
	case *ast.InterfaceType:
		if iface, ok := g.Info.TypeOf(n).(*types.Interface); ok {
			for embedded := range iface.EmbeddedTypes() {
				g.implement(iface, embedded)
			}
		}
	case *ast.SelectorExpr:
		if g.IsMethodExpr(n) {
			g.noteMethodExpr(n)
		}
	case *ast.Ident:
		g.instantiated(n)
	}
}

func (g *Graph) flowsOfLiteral(lit *ast.CompositeLit) {
	t := g.Info.TypeOf(lit)
	if t == nil {
		return
	}
	if p, ok := t.Underlying().(*types.Pointer); ok { // an element of []*T{{...}}
		t = p.Elem()
	}
	fields, _ := t.Underlying().(*types.Struct)
	for i, e := range lit.Elts {
		var field *types.Var
		if kv, ok := e.(*ast.KeyValueExpr); ok {
			e = kv.Value
			if fields != nil {
				field = g.VarOf(kv.Key)
			}
		} else if fields != nil {
			field = fields.Field(i).Origin()
		}
		if field == nil {
			g.flow(Value{Expr: e}, elementOf(t), nil)
			continue
		}
		to := field.Type()
		for instance := range fields.Fields() {
			if instance.Origin() == field && types.IsInterface(to) {
				to = instance.Type()
			}
		}
		g.flow(Value{Expr: e}, to, nil)
		g.store(field, Value{Expr: e}, lit)
	}
}

func (g *Graph) flowsOfCall(call *ast.CallExpr) {
	tv := g.Info.Types[call.Fun]
	if tv.Type == nil {
		return
	}
	if tv.IsType() {
		g.flow(Value{Expr: call.Args[0]}, tv.Type, nil)
		return
	}
	sig, ok := tv.Type.Underlying().(*types.Signature)
	if !ok || sig.Params().Len() == 0 {
		return
	}
	callee, last := g.Callee(call), sig.Params().Len()-1
	for i, v := range g.values(call.Args) {
		to := sig.Params().At(min(i, last)).Type()
		if sig.Variadic() && i >= last && call.Ellipsis == token.NoPos {
			to = elementOf(to)
		}
		g.flow(v, to, callee)
	}
}

// flow notes that v is assigned to a place of type to, which may be a parameter of callee.
func (g *Graph) flow(v Value, to types.Type, callee *types.Func) {
	from := g.TypeOf(v)
	if from == nil || to == nil || from == to {
		return
	}
	reason := "it is used as a function of another module"
	if callee != nil {
		reason = "it is passed to " + nameOf(callee)
	}
	iface, toInterface := to.Underlying().(*types.Interface)
	if toInterface && !iface.Empty() {
		g.implement(from, to)
		return
	}
	file := g.FuncOf(v.Expr).File
	if toInterface && ForTests(file) {
		return // mocking libraries take methods as values, only to learn their names and types
	}
	if family := g.familyOf(signatureOf(from)); family != nil && g.familyOf(signatureOf(to)) == nil {
		if callee != nil && PathOf(callee) == GORM && handleParam(signatureOf(from)) != nil {
			family.ByGORM = true
		} else if g.handOff(v.Expr) {
			return
		}
	}
	if !toInterface {
		g.join(from, to, reason)
		return
	}
	g.box(from)
	for t, depth := from, 0; t != nil && depth < 3; t, depth = elementOf(t), depth+1 {
		g.familyOf(signatureOf(t)).pin("it is called by reflection, as a template's functions are")
	}
}

func (g *Graph) store(to *types.Var, v Value, at ast.Node) {
	if t := g.TypeOf(v); to != nil && (IsHandle(t) || IsContext(t) || IsHandle(elementOf(t))) {
		g.stores[to] = append(g.stores[to], Store{v, at})
	}
}

// VarOf returns the variable or field that e is, or is an element of.
func (g *Graph) VarOf(e ast.Expr) *types.Var {
	switch e := ast.Unparen(e).(type) {
	case *ast.Ident:
		if v, ok := g.Info.ObjectOf(e).(*types.Var); ok {
			return v.Origin()
		}
	case *ast.SelectorExpr:
		return g.VarOf(e.Sel)
	case *ast.IndexExpr:
		return g.VarOf(e.X)
	}
	return nil
}

// box records that reflection can reach t, and so its fields and what its methods return.
func (g *Graph) box(t types.Type) {
	if t == nil || g.boxed.Set(t, true) != nil {
		return
	}
	g.box(elementOf(t))
	if named, ok := types.Unalias(t).(*types.Named); ok {
		if g.Imports[PathOf(named.Obj())] != nil && named.TypeArgs().Len() == 0 {
			return
		}
		g.boxed.Set(named.Origin(), true)
		for m := range named.Origin().Methods() {
			if m.Exported() && m.Signature().Results().Len() > 0 {
				g.box(m.Signature().Results().At(0).Type())
			}
		}
	}
	if fields, ok := t.Underlying().(*types.Struct); ok {
		for field := range fields.Fields() {
			if field.Exported() || field.Embedded() {
				g.box(field.Type())
			}
		}
	}
}

func handleParam(sig *types.Signature) *types.Var {
	for v := range sig.Params().Variables() {
		if IsHandle(v.Type()) {
			return v
		}
	}
	return nil
}
