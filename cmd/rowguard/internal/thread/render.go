package thread

import (
	"fmt"
	"go/ast"
	"go/types"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/cmd/rowguard/internal/edit"
	"github.com/rowguard/rowguard/cmd/rowguard/internal/graph"
	"github.com/rowguard/rowguard/cmd/rowguard/internal/load"
)

// renderer turns a plan into edits of the source.
type renderer struct {
	*plan
	editors map[*load.File]*edit.File
	// params are the names of the parameters that are new, or had none.
	params  map[*graph.Func]string
	aliases map[*graph.Func]string
	hoisted map[ast.Node]string
	taken   map[*graph.Func]map[string]bool
	// dropped are the expressions whose whole statement goes.
	dropped map[ast.Expr]bool
}

// render returns the new contents of each file that changes, by path.
func (p *plan) render() (map[string][]byte, error) {
	r := &renderer{
		plan: p, editors: map[*load.File]*edit.File{}, params: map[*graph.Func]string{}, aliases: map[*graph.Func]string{},
		hoisted: map[ast.Node]string{}, taken: map[*graph.Func]map[string]bool{}, dropped: map[ast.Expr]bool{},
	}
	r.absorbDeclarations()
	// Edits at one position apply in this order, so an argument comes before a wrapper of the next one.
	for _, family := range p.gaining {
		for _, c := range family.Calls {
			r.pass(c)
		}
		for _, h := range family.Handoffs {
			r.adapt(h)
		}
		for _, sel := range family.MethodExprs {
			r.expand(sel)
		}
	}
	for _, c := range p.changes {
		r.apply(c)
	}
	for _, family := range p.gaining {
		for _, t := range family.Types {
			r.declare(t)
		}
	}
	sources := map[string][]byte{}
	for file, editor := range r.editors {
		source, err := editor.Source()
		if err != nil {
			return nil, fmt.Errorf("%s: %w", file.Path, err)
		}
		sources[file.Path] = source
	}
	return sources, nil
}

func (r *renderer) editor(n ast.Node) *edit.File {
	file := r.FuncOf(n).File
	if r.editors[file] == nil {
		r.editors[file] = edit.NewFile(r.Program, file)
	}
	return r.editors[file]
}

// context spells a member of package context.
func (r *renderer) context(at ast.Node, name string) string {
	return r.editor(at).Qualifier(r.Imports["context"], at.Pos()) + name
}

func (r *renderer) apply(c change) {
	e, ed := c.expr, r.editor(c.expr)
	if r.dropped[e] {
		return
	}
	if c.action == detach {
		ed.Insert(e.Pos(), r.context(e, "WithoutCancel("))
		ed.Append(e.End(), ")")
		return
	}
	ctx := r.contextFor(e, r.isGoArgument(e))
	if c.action == replace {
		ed.Replace(e, ctx)
		return
	}
	call := ".WithContext(" + ctx + ")"
	switch e := e.(type) {
	case *ast.SelectorExpr:
		if r.EmbeddedHandle(e) != nil {
			ed.Append(e.X.End(), r.pathToHandle(e)+call)
			return
		}
	case *ast.UnaryExpr, *ast.StarExpr:
		ed.Insert(e.Pos(), "(")
		call = ")" + call
	}
	ed.Append(e.End(), call)
}

// pathToHandle returns the fields to name before WithContext, if the embedding type has a method of that name.
func (r *renderer) pathToHandle(sel *ast.SelectorExpr) string {
	obj, _, _ := types.LookupFieldOrMethod(r.Info.TypeOf(sel.X), true, r.FuncOf(sel).File.Package, "WithContext")
	if obj != nil && graph.PathOf(obj) == graph.GORM {
		return ""
	}
	return "." + r.EmbeddedHandle(sel).Name()
}

// pass adds the argument to a call.
func (r *renderer) pass(c *graph.Call) {
	var ctx string
	if r.StartsWorker(c) {
		ctx = r.placeholder(c.Expr)
	} else {
		ctx = r.contextFor(c.Expr, c.Go)
	}
	ed := r.editor(c.Expr)
	switch {
	case len(c.Args) > 0:
		ed.Prepend(c.Expr.Lparen, c.Args[0], ctx)
	case len(c.Expr.Args) > 0: // the receiver of a method expression
		ed.Append(c.Expr.Args[0].End(), ", "+ctx)
	default:
		ed.Insert(c.Expr.Lparen+1, ctx)
	}
}

// declare adds the parameter to a signature.
func (r *renderer) declare(t *ast.FuncType) {
	f, list := r.Declared(t), t.Params.List
	name := "ctx"
	if f != nil {
		if name = r.params[f]; name == "" {
			name = "_"
		}
	} else if slices.ContainsFunc(slices.Collect(ast.Preorder(t)), func(n ast.Node) bool {
		id, ok := n.(*ast.Ident)
		return ok && id.Name == name
	}) {
		name = "reqCtx"
	}
	ed, param := r.editor(t), r.context(t, "Context")
	switch {
	case len(list) == 0:
		ed.Insert(t.Params.Opening+1, name+" "+param)
	case list[0].Names == nil && (f == nil || name == "_"):
		ed.Prepend(t.Params.Opening, list[0], param)
	default:
		ed.Prepend(t.Params.Opening, list[0], name+" "+param)
		for _, field := range list {
			if field.Names == nil {
				ed.Insert(field.Pos(), "_ ")
			}
		}
	}
}

// adapt puts a literal with the old signature in the place of a function that another module is given.
func (r *renderer) adapt(h *graph.Handoff) {
	var ctx string
	switch {
	case h.Shared():
		ctx = r.placeholder(h.Expr)
	case h.Timing == graph.Prompt || r.provider(h.In) == nil:
		ctx = r.contextFor(h.Expr, false)
	default:
		ctx = r.hoist(h.Expr)
	}
	inUse := strings.FieldsFunc(types.ExprString(h.Expr)+"."+ctx, func(c rune) bool { return c == '.' || c == '(' })
	params, args, rest := r.spellSignature(h.Expr, inUse)
	ed := r.editor(h.Expr)
	ed.Insert(h.Expr.Pos(), "func("+strings.Join(params, ", ")+rest)
	ed.Append(h.Expr.End(), "("+strings.Join(append([]string{ctx}, args...), ", ")+") }")
}

// expand puts a literal that takes the context first in the place of a method expression.
func (r *renderer) expand(sel *ast.SelectorExpr) {
	params, args, rest := r.spellSignature(sel, []string{"ctx"})
	receiver := args[0]
	args[0] = "ctx"
	r.editor(sel).Replace(sel, fmt.Sprintf("func(ctx %s, %s%s%s.%s(%s) }",
		r.context(sel, "Context"), strings.Join(params, ", "), rest, receiver, sel.Sel.Name, strings.Join(args, ", ")))
}

// spellSignature returns the parts of a literal with the type of e: its parameters, whose names are
// not in use, the arguments that pass them on, and the text between the parameters and that call.
func (r *renderer) spellSignature(e ast.Expr, inUse []string) (params, args []string, rest string) {
	sig := r.Info.TypeOf(e).(*types.Signature)
	spell := func(t types.Type) string {
		return types.TypeString(t, func(pkg *types.Package) string {
			return strings.TrimSuffix(r.editor(e).Qualifier(pkg, e.Pos()), ".")
		})
	}
	for i := range sig.Params().Len() {
		v := sig.Params().At(i)
		name := v.Name()
		if sel, ok := e.(*ast.SelectorExpr); ok && i == 0 && r.IsMethodExpr(sel) {
			name = r.Info.Uses[sel.Sel].(*types.Func).Signature().Recv().Name()
		}
		if name == "" || name == "_" || slices.Contains(inUse, name) {
			name = fmt.Sprint("arg", i+1)
		}
		if sig.Variadic() && i == sig.Params().Len()-1 {
			params, args = append(params, name+" ..."+spell(v.Type().(*types.Slice).Elem())), append(args, name+"...")
		} else {
			params, args = append(params, name+" "+spell(v.Type())), append(args, name)
		}
	}
	var results []string
	for v := range sig.Results().Variables() {
		results = append(results, spell(v.Type()))
	}
	if len(results) == 0 {
		return params, args, ") {"
	}
	return params, args, ") (" + strings.Join(results, ", ") + ") { return "
}

// placeholder is what code without a request passes. A person replaces it, but for a test it will do.
func (r *renderer) placeholder(at ast.Node) string {
	if graph.ForTests(r.FuncOf(at).File) {
		return r.context(at, "Background()")
	}
	return r.context(at, "TODO()")
}

// contextFor spells the context to use at a node.
func (r *renderer) contextFor(at ast.Node, spawned bool) string {
	f := r.FuncOf(at)
	provider := r.provider(f)
	if provider == nil {
		return r.placeholder(at)
	}
	// The outermost goroutine counts: the context must be taken before that starts.
	var late *graph.Func
	for ; f != provider; f = f.Parent {
		if f.Timing != graph.Prompt && provider.Reached {
			late = f
		}
	}
	if late != nil {
		return r.hoist(late.Node)
	}
	if spawned && provider.Reached {
		return r.context(at, "WithoutCancel(") + r.ownContext(provider, at) + ")"
	}
	return r.ownContext(provider, at)
}

// hoist declares a context that outlasts the request, before the statement that holds n.
func (r *renderer) hoist(n ast.Node) string {
	statement := n
	for !r.inList(statement) {
		statement = r.Parent(statement)
	}
	if r.hoisted[statement] == "" {
		r.hoisted[statement] = r.freshName(r.FuncOf(statement), "detached")
		r.editor(statement).InsertStatement(statement, r.hoisted[statement]+" := "+r.contextFor(statement, true))
	}
	return r.hoisted[statement]
}

// inList reports whether another statement can stand before n.
func (r *renderer) inList(n ast.Node) bool {
	switch n.(type) {
	case *ast.CaseClause, *ast.CommClause:
		return false
	}
	switch parent := r.Parent(n).(type) {
	case *ast.BlockStmt:
		return true
	case *ast.CaseClause:
		return n.Pos() > parent.Colon
	case *ast.CommClause:
		return n.Pos() > parent.Colon
	}
	return false
}
