// Package thread brings the request's context to the GORM calls that lack it.
//
// A plan starts at each call that reaches the database, and follows its handle back to the best
// place for WithContext. The function there needs a context, and so may its callers, up to a handler.
package thread

import (
	"go/ast"
	"go/types"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/cmd/rowguard/internal/graph"
	"github.com/rowguard/rowguard/cmd/rowguard/internal/load"
	"github.com/rowguard/rowguard/cmd/rowguard/internal/origin"
)

const (
	// finishers are the methods of *gorm.DB that send a statement, or fix the context of later ones.
	finishers = `Create CreateInBatches Save First Take Last Find FindInBatches FirstOrInit FirstOrCreate Update Updates
		UpdateColumn UpdateColumns Delete Count Row Rows Scan Pluck Exec Association Connection Transaction Begin`
	migrations = "AutoMigrate Migrator"
)

// action is what is done to an expression.
type action int

const (
	attach  action = iota // db becomes db.WithContext(ctx)
	replace               // context.Background() becomes ctx
	detach                // ctx becomes context.WithoutCancel(ctx)
)

type change struct {
	action action
	expr   ast.Expr
}

// demand is a reason to follow a value back.
type demand struct {
	// fresh says that the plan itself brings this context to the database, so that its
	// cancellation did not matter before.
	fresh bool
	// detached says that context.WithoutCancel stands between the value and the database.
	detached bool
}

type plan struct {
	*origin.Tracer
	changes  []change
	gaining  []*graph.Family
	findings []Finding

	changed map[ast.Expr]bool
	gains   map[*graph.Family]bool
	visited map[visit]bool
	ignored map[*load.File]map[int]bool
}

type visit struct {
	value graph.Value
	param *types.Var
	demand
}

func newPlan(p *load.Program, frozen map[string]bool) *plan {
	pl := &plan{
		Tracer:  origin.New(graph.New(p, frozen)),
		changed: map[ast.Expr]bool{}, gains: map[*graph.Family]bool{}, visited: map[visit]bool{},
		ignored: map[*load.File]map[int]bool{},
	}
	pl.SupplyJobs(func(ctx *types.Var) bool { return pl.OfVar(ctx).Has(origin.System | origin.Chosen) })
	for _, file := range p.Files {
		if graph.ForTests(file) {
			continue
		}
		for n := range ast.Preorder(file.Syntax) {
			switch n := n.(type) {
			case *ast.SelectorExpr:
				pl.start(n)
			case *ast.CallExpr:
				pl.startArguments(n)
			}
		}
	}
	pl.noteMissingSources()
	return pl
}

// start follows the context of sel, if that selects a method which reaches the database.
func (p *plan) start(sel *ast.SelectorExpr) {
	fn, ok := p.Info.Uses[sel.Sel].(*types.Func)
	if !ok || fn.Signature().Recv() == nil {
		return
	}
	finisher := slices.Contains(strings.Fields(finishers), fn.Name())
	call, _ := p.Parent(sel).(*ast.CallExpr)
	if call != nil && call.Fun != sel {
		call = nil
	}
	switch params := fn.Signature().Params(); {
	case !finisher && graph.PathOf(fn) != graph.GORM, p.isIgnored(sel), p.isIgnored(sel.Sel):
	case p.IsGORMMethod(sel) && finisher:
		p.follow(graph.Value{Expr: p.Receiver(sel)}, demand{})
	case p.IsGORMMethod(sel):
		if slices.Contains(strings.Fields(migrations), fn.Name()) && p.Of(p.Receiver(sel)).Lacks() {
			p.note(sel, Migration, "run this migration as the system")
		}
	case call == nil:
	case graph.PathOf(fn) == graph.GORM:
		if params.Len() > 0 && graph.IsContext(params.At(0).Type()) && len(call.Args) > 0 { // gorm.G[T](db).Find(ctx)
			p.follow(graph.Value{Expr: call.Args[0]}, demand{})
		}
	case p.CallOf(call) != nil && p.CallOf(call).Family().OfGORM && types.IsInterface(p.Info.TypeOf(sel.X)):
		p.note(sel, Manual, "this call reaches a *gorm.DB through an interface; add WithContext to the interface, and call it here")
	}
}

// startArguments follows the handles that a call gives another module to run: any that package acl
// gets, and a statement under way, such as a paginator gets. A library may keep other handles for good.
func (p *plan) startArguments(call *ast.CallExpr) {
	fn := p.Callee(call)
	if fn == nil || p.CallOf(call) != nil || graph.PathOf(fn) == graph.GORM || p.isIgnored(call) {
		return
	}
	params := fn.Signature().Params()
	for i, arg := range call.Args[:min(len(call.Args), params.Len())] {
		if graph.IsHandle(params.At(i).Type()) && graph.IsHandle(p.Info.TypeOf(arg)) &&
			(graph.PathOf(fn) == graph.ACL || p.Of(arg).Has(origin.Built)) {
			p.follow(graph.Value{Expr: arg}, demand{})
		}
	}
}

// follow sees to it that a handle or a context carries the request's context.
func (p *plan) follow(v graph.Value, d demand) {
	f := p.FuncOf(v.Expr)
	if p.visited[visit{value: v, demand: d}] || graph.ForTests(f.File) {
		return
	}
	p.visited[visit{value: v, demand: d}] = true
	switch step := p.Step(v); {
	case !f.Reached && !f.Supplied:
		p.settle(v)
	case !f.Reached && graph.IsHandle(p.TypeOf(v)) && (step.From == nil || step.Elsewhere):
		p.settle(v) // a job may act as the system, so its context stays in the statement that needs it
	case step.Kind.Has(origin.Request):
		// In a goroutine, Echo's context may belong to the next request by now.
		if d.fresh && !d.detached && p.SourceOf(f).Captured && p.outlives(f, nil) {
			p.change(replace, v.Expr)
		}
	case step.Var != nil && p.Owner(step.Var) != nil:
		p.followLocal(v, step.Var, d)
	case step.Results != nil && !p.isGetter(v, step):
		for _, result := range step.Results {
			for _, s := range p.Stores(result) {
				p.follow(s.Value, d)
			}
		}
	case step.From != nil && !step.Elsewhere:
		d.detached = d.detached || step.Kind.Has(origin.Detached)
		p.follow(step.From[0], d)
	default:
		p.settle(v)
	}
}

// isGetter reports whether a call only fetches a handle, so that its caller can add the context.
// A handle with a statement under way gets it inside: WithContext would make a copy of that, and
// `q.Where(...)` on a line of its own would then have no effect.
func (p *plan) isGetter(v graph.Value, step origin.Step) bool {
	handle := graph.IsHandle(p.TypeOf(v))
	for _, result := range step.Results {
		f := p.Owner(result)
		takesHandle := slices.ContainsFunc(slices.Collect(f.Signature.Params().Variables()), func(v *types.Var) bool {
			return graph.IsHandle(v.Type())
		})
		if !graph.Editable(f.File) || !f.Supplied && !takesHandle || slices.ContainsFunc(p.Stores(result), func(s graph.Store) bool { return p.isTuple(s.Expr) }) {
			return true
		}
		if handle && p.OfVar(result).Has(origin.Built) {
			return false
		}
		if takesHandle || p.SourceOf(f).Var != nil {
			return handle && p.keepsResult(f, passed{})
		}
	}
	return true
}

func (p *plan) isTuple(e ast.Expr) bool {
	_, tuple := p.Info.TypeOf(e).(*types.Tuple)
	return tuple
}

func (p *plan) followLocal(v graph.Value, local *types.Var, d demand) {
	f, owner := p.FuncOf(v.Expr), p.Owner(local)
	stores, initial := p.Reaching(v.Expr, local)
	param := initial && p.IsParam(local)
	if !p.sameRequest(f, owner) && p.OfValue(v).Has(origin.System) {
		p.noteKeptSystem(v.Expr)
		return
	}
	if !p.sameRequest(f, owner) || len(stores) == 0 && !param {
		p.settle(v)
		return
	}
	if !graph.IsContext(local.Type()) {
		if p.outlives(f, owner) || !p.movable(local, stores, param) {
			p.settle(v)
			return
		}
	} else if p.outlives(f, owner) {
		d = p.crossGoroutine(v.Expr, d)
	}
	for _, s := range stores {
		p.follow(s.Value, d)
	}
	if param {
		p.followParam(local, d)
	}
}

// movable reports whether a handle can be given its context where the variable is assigned, or by the callers.
func (p *plan) movable(local *types.Var, stores []graph.Store, param bool) bool {
	if !graph.IsHandle(local.Type()) {
		return false // a map or a slice of them
	}
	for _, s := range stores {
		if p.isTuple(s.Expr) {
			if step := p.Step(s.Value); step.Results == nil || p.isGetter(s.Value, step) {
				return false
			}
		}
	}
	if param {
		args, others := p.Arguments(local)
		if others.Has(origin.Plain) || len(args) == 0 && others == 0 || slices.ContainsFunc(args, func(arg graph.Value) bool {
			// The function may change a field's statement in place, so it must not be given a copy.
			field := p.Step(arg).Var
			return field != nil && p.Owner(field) == nil && p.OfVar(field).Has(origin.Built) ||
				p.isTuple(arg.Expr) || !graph.Editable(p.FuncOf(arg.Expr).File)
		}) {
			return false
		}
	}
	// If the application compares it with nil, then WithContext might panic.
	compared := slices.ContainsFunc(p.Uses(local), func(use *ast.Ident) bool {
		_, ok := p.Parent(use).(*ast.BinaryExpr)
		return ok
	})
	if compared && (slices.ContainsFunc(stores, func(s graph.Store) bool { return p.mayBeNil(s.Expr) }) || param && p.passesNil(local)) {
		return false
	}
	// A statement under way, or a transaction, is of no use to a later request.
	return p.OfVar(local).Has(origin.Built) || p.Owner(local).Family().ByGORM || !p.isKept(local)
}

// mayBeNil reports whether e would get WithContext although it is not certain to be a handle.
// It is asked only about values that the application compares with nil.
func (p *plan) mayBeNil(e ast.Expr) bool {
	step := p.Step(graph.Value{Expr: e})
	if step.Var != nil && !step.Var.IsField() && p.Owner(step.Var) == nil {
		return false // the default that takes the place of nil
	}
	return (step.From == nil || step.Elsewhere) && p.Of(e).Lacks()
}

func (p *plan) passesNil(param *types.Var) bool {
	args, _ := p.Arguments(param)
	return slices.ContainsFunc(args, func(arg graph.Value) bool { return p.mayBeNil(arg.Expr) })
}

func (p *plan) followParam(param *types.Var, d demand) {
	if p.visited[visit{param: param, demand: d}] {
		return
	}
	p.visited[visit{param: param, demand: d}] = true
	args, _ := p.Arguments(param)
	for _, arg := range args {
		switch f := p.FuncOf(arg.Expr); {
		case graph.IsContext(param.Type()) && p.Info.Types[arg.Expr].IsNil() && f.Supplied && graph.Editable(f.File):
			p.change(replace, arg.Expr)
		case !p.isGoArgument(arg.Expr):
			p.follow(arg, d)
		case graph.IsContext(param.Type()):
			p.follow(arg, p.crossGoroutine(arg.Expr, d))
		default:
			p.settle(arg)
		}
	}
}

func (p *plan) isGoArgument(e ast.Expr) bool {
	call, ok := p.Parent(e).(*ast.CallExpr)
	_, spawned := p.Parent(call).(*ast.GoStmt)
	return ok && spawned
}

// crossGoroutine keeps a context that passes into a goroutine from ending with the request,
// unless the application itself had it so.
func (p *plan) crossGoroutine(ctx ast.Expr, d demand) demand {
	kind := p.Of(ctx)
	if f := p.FuncOf(ctx); !d.detached && f.Supplied && graph.Editable(f.File) && !p.isTuple(ctx) &&
		(d.fresh && kind.Has(origin.Request) || kind.Lacks()) {
		if p.Step(graph.Value{Expr: ctx}).Kind.Has(origin.Blank) {
			return d // it is replaced by a detached one
		}
		p.change(detach, ctx)
		d.detached = true
	}
	return d
}

// sameRequest reports whether f, which sees the variables of owner, runs for the request that owner ran for.
func (p *plan) sameRequest(f, owner *graph.Func) bool {
	if f.Reached && !owner.Reached {
		return false
	}
	for ; f != owner && f.Parent != nil; f = f.Parent {
		if !p.SourceOf(f).Captured && f.Timing > graph.Spawned {
			return false
		}
	}
	return true
}

// outlives reports whether f may run after owner has returned. A nil owner is the function whose context f uses.
func (p *plan) outlives(f, owner *graph.Func) bool {
	for ; f != owner && f.Parent != nil && (owner != nil || p.SourceOf(f).Captured); f = f.Parent {
		if f.Timing != graph.Prompt {
			return true
		}
	}
	return false
}
