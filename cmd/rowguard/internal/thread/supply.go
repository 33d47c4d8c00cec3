package thread

import (
	"go/ast"
	"go/token"
	"go/types"

	"github.com/rowguard/rowguard/cmd/rowguard/internal/graph"
	"github.com/rowguard/rowguard/cmd/rowguard/internal/origin"
)

// settle gives a value the context where it stands, if it needs one, or says why it cannot.
func (p *plan) settle(v graph.Value) {
	e, f := v.Expr, p.FuncOf(v.Expr)
	kind := p.OfValue(v)
	isContext := graph.IsContext(p.TypeOf(v))
	switch {
	case p.isIgnored(e):
	case kind.Has(origin.KeptSystem) && f.Reached:
		p.noteKeptSystem(e)
	case !kind.Lacks():
	case !f.Supplied || p.isGoArgument(e) && p.startsWorker(e):
		p.noteUnsupplied(e)
	case kind.Has(origin.System | origin.Chosen):
		p.note(e, Manual, "%s sometimes has no context, and sometimes one from AsSystem or WithSubject, which WithContext would undo", text(e))
	case !graph.Editable(f.File):
		p.note(e, Manual, "%s lacks the request's context, in a generated file; change the generator", text(e))
	case p.isTuple(e) || isContext && p.isOnlyUse(e):
		p.note(e, Manual, "%s lacks the request's context; pass that instead", text(e))
	case isContext:
		p.change(replace, e)
	default:
		p.change(attach, e)
	}
}

// isOnlyUse reports whether replacing e might leave a local variable unused.
func (p *plan) isOnlyUse(e ast.Expr) bool {
	v := p.VarOf(e)
	if v == nil || p.Owner(v) == nil || p.IsParam(v) {
		return false
	}
	for _, use := range p.Uses(v) {
		if use != e && !p.changed[use] {
			return false
		}
	}
	return p.blankDeclaration(v) == nil
}

// blankDeclaration returns the statement `v := context.Background()`, if that is all that v is ever given.
func (p *plan) blankDeclaration(v *types.Var) *ast.AssignStmt {
	if stores := p.Stores(v); len(stores) == 1 && p.Step(stores[0].Value).Kind == origin.Blank {
		s, _ := stores[0].At.(*ast.AssignStmt)
		if _, inBlock := p.Parent(s).(*ast.BlockStmt); inBlock && len(s.Lhs) == 1 && s.Tok == token.DEFINE {
			return s
		}
	}
	return nil
}

func (p *plan) startsWorker(arg ast.Expr) bool {
	c := p.CallOf(p.Parent(arg).(*ast.CallExpr))
	return c != nil && p.StartsWorker(c)
}

func (p *plan) change(a action, e ast.Expr) {
	if p.changed[e] {
		return
	}
	p.changed[e] = true
	p.changes = append(p.changes, change{a, e})
	f := p.FuncOf(e)
	if a == detach {
		p.note(e, Fixable, "%s would end with the request, before the goroutine's queries; run `rowguard fix`", text(e))
		return
	}
	p.note(e, Fixable, "%s reaches the database without the context of %s; run `rowguard fix`", text(e), p.handlerOf(f))
	p.need(f, p.isGoArgument(e))
}

// need sees to it that f has a context, if it can have one.
func (p *plan) need(f *graph.Func, detached bool) {
	switch source := p.SourceOf(f); {
	case source.Captured:
		p.need(f.Parent, detached || f.Timing != graph.Prompt)
	case !f.Supplied:
	case source.Var == nil:
		p.gain(f.Family())
	case source.Path == "" || graph.IsHandle(source.Var.Type()):
		p.followParam(source.Var, demand{fresh: true, detached: detached})
	}
}

// gain gives a family a context parameter.
func (p *plan) gain(family *graph.Family) {
	if p.gains[family] || family.Pinned != "" {
		return
	}
	p.gains[family] = true
	p.gaining = append(p.gaining, family)
	for _, c := range family.Calls {
		if !p.StartsWorker(c) {
			p.need(c.In, c.Go)
		}
	}
	for _, h := range family.Handoffs {
		if !h.Shared() {
			p.need(h.In, h.Timing != graph.Prompt)
		}
	}
}

// provider returns the function whose context f uses, or nil if there is none.
func (p *plan) provider(f *graph.Func) *graph.Func {
	source := p.SourceOf(f)
	if source.Captured {
		if outer := p.provider(f.Parent); outer != nil {
			return outer
		}
	}
	if source.Var != nil || p.gains[f.Family()] {
		return f
	}
	return nil
}

// noteMissingSources lists the callers that are given context.TODO().
func (p *plan) noteMissingSources() {
	note := func(e ast.Expr, in *graph.Func, shared bool) {
		if graph.ForTests(in.File) {
			return
		}
		provider := p.provider(in)
		if shared || provider == nil {
			p.noteUnsupplied(e)
		} else if v := p.SourceOf(provider).Var; !provider.Supplied && v != nil && p.IsParam(v) && p.OfVar(v).Lacks() {
			p.noteUnsupplied(e)
		}
	}
	for _, family := range p.gaining {
		for _, c := range family.Calls {
			note(c.Expr, c.In, p.StartsWorker(c))
		}
		for _, h := range family.Handoffs {
			note(h.Expr, h.In, h.Shared())
		}
	}
}
