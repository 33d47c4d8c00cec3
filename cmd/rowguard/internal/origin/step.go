package origin

import (
	"go/ast"
	"go/types"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/cmd/rowguard/internal/graph"
)

// Step is one step back from a value towards its origin.
type Step struct {
	// Kind is what the expression itself contributes.
	Kind Kind
	// From are the values whose context it takes over.
	From []graph.Value
	// Elsewhere says that From were stored by other code, and are not part of the expression.
	Elsewhere bool
	// Var is the variable or field that it reads.
	Var *types.Var
	// Results are those of the application's functions that it calls.
	Results []*types.Var
}

func from(kind Kind, e ast.Expr) Step { return Step{Kind: kind, From: []graph.Value{{Expr: e}}} }

// Step takes one step back from a handle or a context.
func (t *Tracer) Step(v graph.Value) Step {
	if graph.IsOwnContext(t.TypeOf(v)) {
		return Step{Kind: Opaque}
	}
	switch e := v.Expr.(type) {
	case *ast.ParenExpr:
		return from(0, e.X)
	case *ast.Ident:
		if t.Info.Types[e].IsNil() {
			return Step{}
		}
	case *ast.SelectorExpr:
		if field := t.EmbeddedHandle(e); field != nil {
			return Step{Var: field}
		}
		if inner, ok := e.X.(*ast.SelectorExpr); ok && graph.Is(t.Info.TypeOf(inner), graph.GORM, "Statement") &&
			graph.IsHandle(t.Info.TypeOf(inner.X)) {
			return from(0, inner.X) // tx.Statement.Context or tx.Statement.DB
		}
		if graph.Is(t.Info.TypeOf(e.X), graph.GORM, "Statement") {
			return Step{Kind: Opaque}
		}
	case *ast.CompositeLit:
		step := Step{Elsewhere: true, Kind: Plain}
		for _, element := range e.Elts {
			if kv, ok := element.(*ast.KeyValueExpr); ok && graph.IsHandle(t.Info.TypeOf(kv.Value)) {
				step.Kind, step.From = 0, append(step.From, graph.Value{Expr: kv.Value})
			} else if graph.IsHandle(t.Info.TypeOf(element)) {
				step.Kind, step.From = 0, append(step.From, graph.Value{Expr: element})
			}
		}
		return step
	case *ast.TypeAssertExpr:
		if call, ok := e.X.(*ast.CallExpr); ok {
			if stored := t.keyed[t.echoKey(call, "Get")]; stored != nil {
				return Step{From: stored, Elsewhere: true}
			}
		}
	case *ast.CallExpr:
		return t.stepOfCall(e, v)
	}
	if variable := t.VarOf(v.Expr); variable != nil {
		return Step{Var: variable}
	}
	return Step{Kind: unknown(t.TypeOf(v))}
}

func (t *Tracer) stepOfCall(call *ast.CallExpr, v graph.Value) Step {
	if c := t.CallOf(call); c != nil {
		if fn := t.Callee(call); c.Family().OfGORM && fn != nil && fn.Name() == "WithContext" {
			return from(0, call.Args[0])
		}
		var step Step
		for _, f := range c.Targets() {
			if !graph.ForTests(f.File) && v.Index < f.Signature.Results().Len() {
				step.Results = append(step.Results, f.Signature.Results().At(v.Index))
			}
		}
		if len(step.Results) == 0 || c.Family().OfGORM {
			return Step{Kind: unknown(t.TypeOf(v))}
		}
		return step
	}
	fn := t.Callee(call)
	if fn == nil {
		return Step{Kind: unknown(t.TypeOf(v))}
	}
	recv := fn.Signature().Recv()
	if sel, ok := ast.Unparen(call.Fun).(*ast.SelectorExpr); ok && t.IsGORMMethod(sel) {
		return t.stepOfMethod(call, sel)
	}
	switch graph.PathOf(fn) + "." + fn.Name() {
	case "context.Background", "context.TODO":
		return Step{Kind: Blank}
	case "context.WithoutCancel":
		return from(Detached, call.Args[0])
	case graph.Policy + ".AsSystem":
		return Step{Kind: System}
	case graph.Policy + ".WithSubject", graph.Policy + ".WithSubjectFunc", graph.Policy + "/policytest.As":
		return Step{Kind: Chosen}
	}
	if recv != nil && graph.Is(recv.Type(), "net/http", "Request") {
		return Step{Kind: Request}
	}
	for _, arg := range call.Args { // such as context.WithTimeout, or a tracer's Start
		if graph.IsContext(t.Info.TypeOf(arg)) && graph.IsContext(t.TypeOf(v)) {
			return from(0, arg)
		}
	}
	return Step{Kind: unknown(t.TypeOf(v))}
}

func (t *Tracer) stepOfMethod(call *ast.CallExpr, sel *ast.SelectorExpr) Step {
	switch sel.Sel.Name {
	case "WithContext":
		return from(0, call.Args[0])
	case "Session":
		if ctx := t.sessionContext(call.Args[0]); ctx != nil {
			return from(0, ctx)
		}
		return from(0, t.Receiver(sel))
	case "Debug":
		return from(0, t.Receiver(sel))
	}
	return from(Built, t.Receiver(sel))
}

// sessionContext returns the Context of a gorm.Session, if it is written in place or in a variable's declaration.
func (t *Tracer) sessionContext(e ast.Expr) ast.Expr {
	var within ast.Node = e
	if address, ok := e.(*ast.UnaryExpr); ok {
		e = address.X
	}
	if v := t.VarOf(e); v != nil && t.Owner(v) != nil {
		for n := range ast.Preorder(t.Owner(v).Node) {
			if n.Pos() == v.Pos() {
				within = n
				break
			}
		}
	}
	for n := range ast.Preorder(within) {
		if kv, ok := n.(*ast.KeyValueExpr); ok && graph.IsContext(t.Info.TypeOf(kv.Key)) {
			return kv.Value
		}
	}
	return nil
}

// IsGORMMethod reports whether sel selects a method of a *gorm.DB, which may be embedded.
func (t *Tracer) IsGORMMethod(sel *ast.SelectorExpr) bool {
	s := t.Info.Selections[sel]
	return s != nil && s.Kind() == types.MethodVal && graph.IsHandle(s.Obj().(*types.Func).Signature().Recv().Type())
}

// Receiver returns the handle on which sel selects a method. An embedded handle has no
// expression of its own, so sel stands for it.
func (t *Tracer) Receiver(sel *ast.SelectorExpr) ast.Expr {
	if t.EmbeddedHandle(sel) != nil {
		return sel
	}
	return sel.X
}

// EmbeddedHandle returns the embedded *gorm.DB from which sel takes a method, or nil.
func (t *Tracer) EmbeddedHandle(sel *ast.SelectorExpr) *types.Var {
	if !t.IsGORMMethod(sel) {
		return nil
	}
	s := t.Info.Selections[sel]
	var field *types.Var
	holder := s.Recv()
	for _, i := range s.Index()[:len(s.Index())-1] {
		if p, ok := holder.Underlying().(*types.Pointer); ok {
			holder = p.Elem()
		}
		field = holder.Underlying().(*types.Struct).Field(i).Origin()
		holder = field.Type()
	}
	return field
}

// echoKey returns the constant key of a call of Echo's Get or Set.
func (t *Tracer) echoKey(call *ast.CallExpr, method string) string {
	fn := t.Callee(call)
	if fn == nil || fn.Name() != method || !strings.HasPrefix(graph.PathOf(fn), graph.Echo) || len(call.Args) == 0 {
		return ""
	}
	if key := t.Info.Types[call.Args[0]].Value; key != nil {
		return key.ExactString()
	}
	return ""
}

// IsParam reports whether v is a parameter of a function with a body.
func (t *Tracer) IsParam(v *types.Var) bool { return t.paramIndex(v) >= 0 }

func (t *Tracer) paramIndex(v *types.Var) int {
	f := t.Owner(v)
	if f == nil || f.Signature == nil {
		return -1
	}
	return slices.Index(slices.Collect(f.Signature.Params().Variables()), v)
}

// Arguments returns what the application passes for a parameter, and what other modules may.
func (t *Tracer) Arguments(v *types.Var) (args []graph.Value, others Kind) {
	f, i := t.Owner(v), t.paramIndex(v)
	if call, ok := t.Parent(f.Node).(*ast.CallExpr); ok && graph.IsHandle(v.Type()) {
		if sel, ok := call.Fun.(*ast.SelectorExpr); ok && t.IsGORMMethod(sel) {
			return []graph.Value{{Expr: t.Receiver(sel)}}, 0 // a transaction has the context of its handle
		}
	}
	for _, c := range t.Callers(f) {
		switch given := c.ArgsOf(f); {
		case f.Signature.Variadic() && i == f.Signature.Params().Len()-1:
			for _, arg := range given[min(i, len(given)):] {
				args = append(args, graph.Value{Expr: arg})
			}
		case len(given) == 1:
			args = append(args, graph.Value{Expr: given[0], Index: i})
		case i < len(given):
			args = append(args, graph.Value{Expr: given[i]})
		}
	}
	if f.Family().ByGORM {
		return args, Opaque
	}
	if len(f.Family().Handoffs) > 0 {
		return args, unknown(v.Type())
	}
	return args, 0
}

// Reaching returns the assignments to a local variable that a use may see, and whether it may
// also see the variable's first value.
func (t *Tracer) Reaching(use ast.Expr, v *types.Var) (stores []graph.Store, initial bool) {
	_, element := use.(*ast.IndexExpr)
	captured := t.FuncOf(use) != t.Owner(v)
	initial = true
	for _, s := range t.Stores(v) {
		if _, returned := s.At.(*ast.ReturnStmt); returned {
			continue
		}
		before := s.At.End() <= use.Pos()
		if before && !element && t.dominates(s.At, use) {
			stores, initial = nil, false
		}
		if before || captured && s.At.Pos() > use.Pos() {
			stores = append(stores, s)
		}
	}
	return stores, initial
}

// dominates reports whether an earlier assignment always runs before use.
func (t *Tracer) dominates(assignment ast.Node, use ast.Expr) bool {
	block := t.Parent(assignment)
	if _, declared := assignment.(*ast.ValueSpec); declared {
		block = t.Parent(t.Parent(block))
	}
	return block != nil && use.End() <= block.End()
}
