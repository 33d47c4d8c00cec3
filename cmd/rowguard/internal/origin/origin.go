// Package origin tells which context a GORM handle or a context.Context carries, by following it
// back through variables, fields, arguments and results.
package origin

import (
	"go/ast"
	"go/types"

	"github.com/rowguard/rowguard/cmd/rowguard/internal/graph"
)

// Kind is a set of the things that a value may be.
type Kind uint

const (
	// Plain is a handle that was never given a context.
	Plain Kind = 1 << iota
	// Blank comes from context.Background or context.TODO.
	Blank
	// Request is a request's context, which ends with the request.
	Request
	// Detached is a request's context after context.WithoutCancel.
	Detached
	// Chosen comes from policy.WithSubject.
	Chosen
	// System comes from policy.AsSystem.
	System
	// KeptSystem is System, by way of a field or a package's variable.
	KeptSystem
	// Opaque is a context that another module has made, or one of the application's own type.
	Opaque
	// Built is a handle in the middle of a statement. GORM's methods change such a handle in place.
	Built
)

// Has reports whether k has any of the others.
func (k Kind) Has(others Kind) bool { return k&others != 0 }

// Lacks reports whether a value needs a context. One that is blank only for some callers does not:
// those callers do.
func (k Kind) Lacks() bool {
	return k.Has(Plain) || k.Has(Blank) && !k.Has(Request|Detached)
}

// Tracer answers questions about the values of one program.
type Tracer struct {
	*graph.Graph
	known map[node]Kind
	keyed map[string][]graph.Value
}

// node is a value, or else everything that a variable is given.
type node struct {
	value graph.Value
	v     *types.Var
}

// New returns a tracer for g.
func New(g *graph.Graph) *Tracer {
	t := &Tracer{Graph: g, known: map[node]Kind{}, keyed: map[string][]graph.Value{}}
	for _, f := range g.Files {
		for n := range ast.Preorder(f.Syntax) {
			if call, ok := n.(*ast.CallExpr); ok && !f.Test {
				if key := t.echoKey(call, "Set"); key != "" && graph.IsHandle(g.Info.TypeOf(call.Args[1])) {
					t.keyed[key] = append(t.keyed[key], graph.Value{Expr: call.Args[1]})
				}
			}
		}
	}
	return t
}

// Of returns what e may be.
func (t *Tracer) Of(e ast.Expr) Kind { return t.search(node{value: graph.Value{Expr: e}}) }

// OfValue returns what v may be.
func (t *Tracer) OfValue(v graph.Value) Kind { return t.search(node{value: v}) }

// OfVar returns what a parameter, a result or a field may be given.
func (t *Tracer) OfVar(v *types.Var) Kind { return t.search(node{v: v}) }

func (t *Tracer) search(start node) Kind {
	type state struct {
		node
		kept, detached bool
	}
	var kind Kind
	seen := map[state]bool{}
	var visit func(s state)
	visit = func(s state) {
		if seen[s] {
			return
		}
		seen[s] = true
		found, known := t.known[s.node]
		if !known {
			var next []node
			found, next = t.expand(s.node)
			for _, n := range next {
				visit(state{n, s.kept || n.v != nil && t.Owner(n.v) == nil, s.detached || found.Has(Detached)})
			}
			found &^= Detached // it describes what lies behind
		}
		if s.kept && found.Has(System) {
			found |= KeptSystem
		}
		if s.detached && found.Has(Request) {
			found = found&^Request | Detached
		}
		kind |= found
	}
	visit(state{node: start})
	t.known[start] = kind
	return kind
}

// expand returns what n is by itself, and what else it may be.
func (t *Tracer) expand(n node) (Kind, []node) {
	var next []node
	add := func(values ...graph.Value) {
		for _, v := range values {
			if !graph.ForTests(t.FuncOf(v.Expr).File) {
				next = append(next, node{value: v})
			}
		}
	}
	if n.v != nil {
		kind := Kind(0)
		if t.IsParam(n.v) {
			args, others := t.Arguments(n.v)
			kind = others
			add(args...)
		} else {
			for _, s := range t.Stores(n.v) {
				add(s.Value)
			}
		}
		if len(next) == 0 && kind == 0 {
			kind = unknown(n.v.Type())
		}
		return kind, next
	}
	step := t.Step(n.value)
	add(step.From...)
	switch {
	case step.Var != nil && t.Owner(step.Var) != nil:
		stores, initial := t.Reaching(n.value.Expr, step.Var)
		for _, s := range stores {
			add(s.Value)
		}
		if initial && t.IsParam(step.Var) || len(stores) == 0 {
			next = append(next, node{v: step.Var})
		}
	case step.Var != nil:
		next = append(next, node{v: step.Var})
	}
	for _, result := range step.Results {
		next = append(next, node{v: result})
	}
	return step.Kind, next
}

// unknown is the kind of a value whose origin cannot be seen.
func unknown(t types.Type) Kind {
	if graph.IsContext(t) {
		return Opaque
	}
	return Plain
}
