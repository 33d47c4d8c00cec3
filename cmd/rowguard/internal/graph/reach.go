package graph

import (
	"go/types"
	"slices"
)

// Source is where a function gets its context. The zero value means that it has none of its own.
type Source struct {
	// Var is a parameter or the receiver, and Path the selectors that lead from it to the context.
	Var  *types.Var
	Path string
	// Captured says that a literal uses the context of the function around it.
	Captured bool
}

const statementContext = ".Statement.Context"

// SourceOf returns where f gets its context without a new parameter.
func (g *Graph) SourceOf(f *Func) Source {
	if own := g.ownSource(f); own.Var != nil || f.Parent == nil {
		return own
	}
	switch f.Timing {
	case Prompt, Spawned:
		return Source{Captured: true}
	case Stored:
		// A stored function may serve other requests than the one that made it. If handlers call
		// it, they should each pass their own context.
		called := slices.ContainsFunc(f.Family().Calls, func(c *Call) bool { return c.In.Reached })
		return Source{Captured: f.Parent.Reached && f.Parent.Supplied && (!called || f.Family().Pinned != "")}
	}
	return Source{}
}

func (g *Graph) ownSource(f *Func) Source {
	if f.Signature == nil {
		return Source{}
	}
	params := slices.Collect(f.Signature.Params().Variables())
	for _, v := range params {
		if IsContext(v.Type()) {
			return Source{Var: v}
		}
	}
	if request := g.requestSource(f); request.Var != nil && !f.late {
		return request
	}
	if v := handleParam(f.Signature); v != nil && f.Family().ByGORM && (f.Parent == nil || f.Timing != Prompt) {
		return Source{Var: v, Path: statementContext}
	}
	return Source{}
}

func (g *Graph) requestSource(f *Func) Source {
	if f.Signature == nil {
		return Source{}
	}
	for i, v := range append(slices.Collect(f.Signature.Params().Variables()), f.Signature.Recv()) {
		if v != nil {
			if path := requestPath(v.Type(), f.File.Package); path != "" && !g.mayBeOutgoing(f, i) {
				return Source{Var: v, Path: path}
			}
		}
	}
	return Source{}
}

// mayBeOutgoing reports whether a caller gives f's i-th parameter an *http.Request from a variable of its
// own, as it would one that it is about to send. That need not have the context of the request being served.
func (g *Graph) mayBeOutgoing(f *Func, i int) bool {
	params := f.Signature.Params()
	if i >= params.Len() || !Is(params.At(i).Type(), "net/http", "Request") || f.Family().Pinned != "" ||
		slices.ContainsFunc(slices.Collect(params.Variables()), func(v *types.Var) bool { return Is(v.Type(), "net/http", "ResponseWriter") }) {
		return false
	}
	return slices.ContainsFunc(g.Callers(f), func(c *Call) bool {
		args := c.ArgsOf(f)
		if i >= len(args) {
			return false
		}
		v := g.VarOf(args[i])
		return v != nil && v.Kind() == types.LocalVar
	})
}

// reach marks what handlers lead to. Hooks count as handlers, since a request's statement calls them.
func (g *Graph) reach() {
	g.markLate()
	var queue []*Func
	visit := func(f, via *Func, supplied bool) {
		if ForTests(f.File) || f.Reached && (f.Supplied || !supplied) {
			return
		}
		f.Reached, f.Supplied, f.Via = true, supplied, via
		queue = append(queue, f)
	}
	for _, f := range g.Funcs {
		if g.requestSource(f).Var != nil && !f.late || g.ownSource(f).Path != "" {
			visit(f, nil, true)
		}
	}
	for ; len(queue) > 0; queue = queue[1:] {
		f := queue[0]
		call := func(target *Func) {
			visit(target, f, f.Supplied && (target.Family().Pinned == "" || g.ownSource(target).Var != nil))
		}
		for _, c := range f.calls {
			for _, target := range c.Targets() {
				// These literals belong to the function around them, whoever calls them.
				if follows := target.Parent != nil && target.Timing <= Spawned || c.static != nil && target.Parent != nil; !follows && !g.StartsWorker(c) {
					call(target)
				}
			}
		}
		for _, lit := range f.literals {
			if lit.Timing != Shared {
				visit(lit, f, f.Supplied)
			}
		}
		for _, h := range f.handoffs {
			if h.Timing != Shared {
				for _, target := range g.familyOf(h.target).Funcs {
					call(target)
				}
			}
		}
	}
}

// SupplyJobs marks what can be given the context of a job. A job is a function that no request leads
// to, and whose context parameter is decided: somebody has said there who acts.
func (g *Graph) SupplyJobs(decided func(ctx *types.Var) bool) {
	var visit func(f, via *Func)
	visit = func(f, via *Func) {
		if f.Reached || f.Supplied || ForTests(f.File) {
			return
		}
		f.Supplied, f.Via = true, via
		for _, c := range f.calls {
			for _, target := range c.Targets() {
				if target.Parent == nil && target.Family().Pinned == "" && g.ownSource(target).Var == nil && !g.StartsWorker(c) {
					visit(target, f)
				}
			}
		}
		for _, lit := range f.literals {
			if g.SourceOf(lit).Captured {
				visit(lit, f)
			}
		}
	}
	for _, f := range g.Funcs {
		if source := g.ownSource(f); !f.Reached && source.Var != nil && source.Path == "" && decided(source.Var) {
			visit(f, nil)
		}
	}
}

// StartsWorker reports whether c starts a goroutine that goes on to serve other requests.
func (g *Graph) StartsWorker(c *Call) bool {
	return c.Go && slices.ContainsFunc(c.Targets(), g.serves)
}

// markLate finds the functions that a goroutine calls with an Echo context. Echo may have given
// that to another user's request by then, so they need a context.Context of their own.
func (g *Graph) markLate() {
	var mark func(f *Func)
	calledFrom := func(f *Func) {
		for _, c := range f.calls {
			if t := c.static; t != nil && t.Parent == nil && t.Family().Pinned == "" && len(t.Family().Handoffs) == 0 &&
				g.requestSource(t).Var != nil && (f.late || c.Go && !g.serves(t)) {
				mark(t)
			}
		}
	}
	mark = func(f *Func) {
		if f.late {
			return
		}
		f.late = true
		calledFrom(f)
		for _, lit := range f.literals {
			if g.requestSource(lit).Var == nil {
				mark(lit)
			}
		}
	}
	for _, f := range g.Funcs {
		for _, h := range f.handoffs {
			h.Timing = g.timing(h.Expr)
		}
		if ForTests(f.File) || !g.inHandler(f) {
			continue
		}
		calledFrom(f)
		if f.Parent != nil && g.inHandler(f.Parent) && (f.Timing == Spawned || f.Timing == Stored && g.requestSource(f).Var == nil) {
			mark(f)
		}
	}
}

func (g *Graph) inHandler(f *Func) bool {
	return f != nil && (g.requestSource(f).Var != nil || g.inHandler(f.Parent))
}

// Callers returns the calls that may lead to f, outside tests.
func (g *Graph) Callers(f *Func) []*Call {
	var calls []*Call
	for _, c := range f.Family().Calls {
		if c.mayCall(f) && !ForTests(c.In.File) {
			calls = append(calls, c)
		}
	}
	return calls
}
