package thread

import (
	"cmp"
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/cmd/rowguard/internal/graph"
)

// Category sorts findings by who must act, and how.
type Category int

const (
	// Fixable is a call that [Fix] gives the context.
	Fixable Category = iota
	// KeptSystem is a long-lived AsSystem handle or context that a handler reaches.
	KeptSystem
	// Manual is a call that a handler reaches, and that only a person can give the context.
	Manual
	// Rendered is a call that a template or an encoder reaches, most likely while it writes a response.
	Rendered
	// Middleware is a call that was given the context in middleware, where it may run before the caller is known.
	Middleware
	// Job is a call on a path that starts outside any request.
	Job
	// Migration is a migration without a context.
	Migration
	// Unused is a call in code that nothing calls, or only tests do.
	Unused
)

// InRequest reports whether findings of this category are faults on a request's path.
func (c Category) InRequest() bool { return c <= Rendered }

// Finding is something to tell about one place in the source.
type Finding struct {
	Position token.Position
	Category Category
	Message  string
}

func (p *plan) note(n ast.Node, c Category, format string, args ...any) {
	if !p.isIgnored(n) {
		p.findings = append(p.findings, Finding{p.Position(n.Pos()), c, fmt.Sprintf(format, args...)})
	}
}

// sorted leaves one finding of a category for each line.
func sorted(findings []Finding) []Finding {
	compare := func(a, b Finding) int {
		return cmp.Or(cmp.Compare(a.Category, b.Category),
			strings.Compare(a.Position.Filename, b.Position.Filename), cmp.Compare(a.Position.Line, b.Position.Line))
	}
	slices.SortStableFunc(findings, compare)
	return slices.CompactFunc(findings, func(a, b Finding) bool { return compare(a, b) == 0 })
}

func (p *plan) noteKeptSystem(e ast.Expr) {
	p.note(e, KeptSystem, "%s may skip all checks: AsSystem is kept in a field, a global or a closure, and reached from %s; "+
		"call AsSystem at the statement that needs it", text(e), p.handlerOf(p.FuncOf(e)))
}

// noteUnsupplied says why no request's context comes to e.
func (p *plan) noteUnsupplied(e ast.Expr) {
	f := p.FuncOf(e)
	if f.Supplied {
		p.note(e, Job, "%s starts something in %s that may serve other requests too", text(p.callAround(e)), f.Name)
		return
	}
	if f.Reached {
		stop := f
		for stop.Via != nil && !stop.Via.Supplied {
			stop = stop.Via
		}
		p.note(e, Manual, "%s lacks the context of %s; %s cannot take one, because %s",
			text(p.callAround(e)), p.handlerOf(f), stop.Name, stop.Family().Pinned)
		return
	}
	if start := p.rendererOf(f); start != "" {
		p.note(e, Rendered, "%s in %s; the path starts in %s", text(p.callAround(e)), f.Name, start)
	} else if start := p.startOf(f); start != "" {
		p.note(e, Job, "%s in %s; the path starts in %s", text(p.callAround(e)), f.Name, start)
	} else {
		p.note(e, Unused, "%s in %s", text(p.callAround(e)), f.Name)
	}
}

// callAround returns the call that e is the receiver or an argument of, which says more than e does.
func (p *plan) callAround(e ast.Expr) ast.Expr {
	outer := p.Parent(e)
	if sel, ok := outer.(*ast.SelectorExpr); ok {
		outer = p.Parent(sel)
	}
	if call, ok := outer.(*ast.CallExpr); ok {
		if own, isCall := e.(*ast.CallExpr); !isCall || p.CallOf(own) == nil || !p.gains[p.CallOf(own).Family()] {
			return call
		}
	}
	return e
}

// rendererOf describes a template or an encoder from which f is run. It is empty if there is none.
func (p *plan) rendererOf(f *graph.Func) string {
	seen := map[*graph.Func]bool{}
	for queue := []*graph.Func{f}; len(queue) > 0; queue = queue[1:] {
		f := queue[0]
		if seen[f] || f.Reached || graph.ForTests(f.File) {
			continue
		}
		seen[f] = true
		if f.Renders || p.InFuncMap(f.Node) {
			return f.Name + " (" + f.Family().Pinned + ")"
		}
		if slices.ContainsFunc(f.Family().Handoffs, func(h *graph.Handoff) bool { return p.InFuncMap(h.Expr) }) {
			return "a template that is given " + f.Name
		}
		if f.Parent != nil {
			queue = append(queue, f.Parent)
		}
		for _, c := range p.Callers(f) {
			queue = append(queue, c.In)
		}
	}
	return ""
}

// startOf describes the nearest place from which f is run. It is empty if only tests, or nothing, run f.
func (p *plan) startOf(f *graph.Func) string {
	seen := map[*graph.Func]bool{}
	for queue := []*graph.Func{f}; len(queue) > 0; queue = queue[1:] {
		f := queue[0]
		if seen[f] || graph.ForTests(f.File) {
			continue
		}
		seen[f] = true
		callers := p.Callers(f)
		switch family := f.Family(); {
		case f.Reached:
			return "a worker or a one-time step of " + f.Name
		case f.Signature == nil || f.Parent == nil && (f.Name == "main" || f.Name == "init" || strings.HasSuffix(f.Name, ".init")):
			return f.Name
		case f.Parent != nil && (f.Timing != graph.Stored || len(callers) == 0):
			if f.Timing == graph.Shared && family.Pinned != "" && !f.Parent.Reached {
				return f.Name + " (" + family.Pinned + ")"
			}
			queue = append(queue, f.Parent)
		case len(callers) == 0 && family.Pinned != "":
			return f.Name + " (" + family.Pinned + ")"
		case len(family.Handoffs) > 0:
			return "a library or a template that is given " + f.Name + " in " + family.Handoffs[0].In.Name
		}
		for _, c := range callers {
			queue = append(queue, c.In)
		}
	}
	return ""
}

func rootOf(f *graph.Func) *graph.Func {
	for f.Via != nil {
		f = f.Via
	}
	return f
}

func (p *plan) handlerOf(f *graph.Func) string {
	root := rootOf(f)
	if root.Family().ByGORM {
		return "the statement that runs " + root.Name
	}
	if !root.Reached {
		return "the job " + root.Name
	}
	return "the request in " + root.Name
}

// text abbreviates an expression.
func text(e ast.Expr) string {
	switch e := e.(type) {
	case *ast.CallExpr:
		if len(e.Args) > 0 {
			return text(e.Fun) + "(…)"
		}
		return text(e.Fun) + "()"
	case *ast.SelectorExpr:
		return text(e.X) + "." + e.Sel.Name
	}
	return types.ExprString(e)
}

// isIgnored reports whether //rowguard:ignore stands on n's line, alone on the line above, or in
// the comment of n's function.
func (p *plan) isIgnored(n ast.Node) bool {
	file := p.FuncOf(n).File
	lines := p.ignored[file]
	if lines == nil {
		lines = map[int]bool{}
		p.ignored[file] = lines
		isDirective := func(c *ast.Comment) bool { return strings.HasPrefix(c.Text, "//rowguard:ignore") }
		for _, group := range file.Syntax.Comments {
			for _, c := range group.List {
				if at := p.Position(c.Pos()); isDirective(c) {
					lines[at.Line] = true
					if strings.TrimSpace(string(file.Source[at.Offset-at.Column+1:at.Offset])) == "" {
						lines[p.Position(group.End()).Line+1] = true
					}
				}
			}
		}
		for _, decl := range file.Syntax.Decls {
			if fn, ok := decl.(*ast.FuncDecl); ok && fn.Doc != nil && slices.ContainsFunc(fn.Doc.List, isDirective) {
				for line := p.Position(fn.Pos()).Line; line <= p.Position(fn.End()).Line; line++ {
					lines[line] = true
				}
			}
		}
	}
	return len(lines) > 0 && lines[p.Position(n.Pos()).Line]
}
