package check

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"sync/atomic"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/observe"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// verdicts are a Go check's answers for the rows of a scope.
type verdicts struct {
	rows []*candidate
	byID map[string]*candidate
}

type candidate struct {
	key     conn.Row
	value   any
	builtIn bool
	allowed bool
	// asked is set once the check has answered for the present builtIn.
	asked, settled bool
	// children are the candidates to which this one passes the permission, and
	// waiting counts those from which it may still get it.
	children []*candidate
	waiting  int
}

// Resolve runs each Go check in n over the rows that n can reach from those in
// scope, and puts the keys that it allows in its place. A nil scope is the whole table.
func (r *Runner) Resolve(n tree.Node, scope *Scope) tree.Node {
	if !tree.Contains[tree.GoCheck](n) {
		return n
	}
	if scope == nil {
		scope = NewScope(nil)
	}
	switch n := n.(type) {
	case tree.GoCheck:
		v, err := r.judge(n, scope)
		if err != nil {
			return tree.Failed{Err: err}
		}
		var keys []conn.Row
		for _, c := range v.rows {
			if c.allowed != n.Lenient {
				keys = append(keys, c.key)
			}
		}
		if n.Lenient {
			return tree.All(r.Resolve(n.Candidates, scope), tree.Negate(tree.OneOf(n.Question.Table, keys)))
		}
		return tree.OneOf(n.Question.Table, keys)
	case tree.Parent:
		scope = r.Above(scope, n.Link)
	case tree.Child:
		scope = r.across(scope, n.Link, false)
	case tree.End:
		scope = r.atEnd(scope, n.Join, n.End)
	case tree.Decision:
		if slices.ContainsFunc(n.Sources, tree.IsLoop) {
			scope = r.lineage(scope, n.Table)
		}
	}
	return tree.Map(n, func(part tree.Node) tree.Node { return r.Resolve(part, scope) })
}

// test is SQL for a condition that a Go check needs on its candidates.
func (r *Runner) test(n tree.Node, t *model.Table, row expr, scope *Scope) expr {
	return r.Renderer.Test(r.Planner.As(plan.Correlated, r.Resolve(n, scope), plan.Rows{Table: t, RunsGo: true}), row)
}

func (r *Runner) judge(n tree.GoCheck, scope *Scope) (*verdicts, error) {
	q, t, row := n.Question, n.Question.Table, r.Renderer.Alias()
	asked := asking{q, n.Variant}
	if !q.Inserting { // the answer for a new row changes as its parents are admitted
		if scope = r.lineage(scope, t); scope.verdicts[asked] != nil {
			return scope.verdicts[asked], nil
		}
	}
	v, err := r.candidates(t, row, sqltext.And(scope.among(row), r.test(n.Candidates, t, row, scope)), r.test(n.BuiltIn, t, row, scope))
	for _, e := range n.Loops {
		if err == nil {
			err = r.connect(v, e, scope)
		}
	}
	if err == nil {
		err = r.askAll(n, v)
	}
	if err != nil {
		return nil, err
	}
	if scope.verdicts == nil {
		scope.verdicts = map[asking]*verdicts{}
	}
	scope.verdicts[asked] = v
	return v, nil
}

// TooManyCandidates is the refusal of a Go check that would run over more rows than it may.
type TooManyCandidates struct{ error }

// Unwrap returns the refusal itself.
func (e TooManyCandidates) Unwrap() error { return e.error }

// candidates reads the rows that meet among, each with the built-in decision.
func (r *Runner) candidates(t *model.Table, alias, among, builtIn expr) (*verdicts, error) {
	v := &verdicts{byID: map[string]*candidate{}}
	if among.IsFalse() {
		return v, nil
	}
	limit := r.Env.MaxCandidates
	res, err := r.DB.Query(sqltext.F("SELECT {}.*, {}, {} FROM {} WHERE {} LIMIT {}",
		alias, sqltext.Flag(builtIn), render.Plain(r.Env.Dialect, t.Key.Of(alias)), t.As(alias), among, sqltext.Int(limit+1)))
	if err != nil {
		return nil, err
	}
	if len(res.Rows) > limit {
		return nil, TooManyCandidates{fmt.Errorf("%w: the Go custom check of %s would have to run over more than %d rows; "+
			"add conditions to the statement, write the check in its SQL form with CustomSQL, or raise Config.MaxCandidates",
			policy.ErrUnsupportedSQL, t.Label, limit)}
	}
	extras := res.Cut(1 + len(t.Key))
	values := t.Schema.MakeSlice()
	if err := r.Env.Scan(r.DB.Conn, res, values.Interface()); err != nil {
		return nil, &Failure{r.Actor.Deny(t, policy.Read, "a row could not be loaded for its custom check"), err}
	}
	for i, extra := range extras {
		c := &candidate{key: extra[1:], builtIn: extra.Flag(0), value: reflect.Indirect(values).Index(i).Interface()}
		if v.byID[c.key.ID()] != nil {
			return nil, t.Mistake("two of its rows have one primary key, so a Go custom check cannot tell them apart; fix the key or use CustomSQL")
		}
		v.rows, v.byID[c.key.ID()] = append(v.rows, c), c
	}
	return v, nil
}

// connect reads which candidates pass rights to which along an edge.
func (r *Runner) connect(v *verdicts, e tree.Edge, scope *Scope) error {
	t, d, child := e.Child, r.Env.Dialect, r.Renderer.Alias()
	parent, from, where := r.Renderer.Parents(e, child)
	res, err := r.DB.Query(sqltext.F("SELECT {}, {} FROM {}, {} WHERE {}",
		render.Plain(d, t.Key.Of(parent)), render.Plain(d, t.Key.Of(child)), t.As(child), from, sqltext.And(where, scope.among(child))))
	if err != nil {
		return err
	}
	for _, pair := range res.Rows {
		giver, taker := v.byID[pair[:len(t.Key)].ID()], v.byID[pair[len(t.Key):].ID()]
		if giver != nil && taker != nil {
			giver.children = append(giver.children, taker)
			taker.waiting++
		}
	}
	return nil
}

// askAll puts the question for each candidate, parents before children so that BuiltIn
// includes the parents' whole decision. Rows on or below a cycle are asked
// last, and again if a parent is then allowed.
func (r *Runner) askAll(n tree.GoCheck, v *verdicts) error {
	var ready []*candidate
	for _, c := range v.rows {
		if c.builtIn || c.waiting == 0 {
			ready = append(ready, c)
		}
	}
	for _, start := range append(ready, v.rows...) {
		for queue := []*candidate{start}; len(queue) > 0; queue = queue[1:] {
			c := queue[0]
			if c.asked {
				continue
			}
			var err error
			if c.allowed, _, err = r.askOne(n.Question, n.Written, c.value, c.builtIn); err != nil {
				return err
			}
			c.asked = true
			for _, child := range c.children {
				if !c.settled {
					child.waiting--
				}
				if c.allowed && !child.builtIn {
					child.builtIn, child.asked = true, false
				}
				if child.builtIn || child.waiting == 0 {
					queue = append(queue, child)
				}
			}
			c.settled = true
		}
	}
	return nil
}

// askOne calls the check for one row. looked tells whether it asked for the built-in decision.
func (r *Runner) askOne(q tree.Question, written []*model.Table, row any, builtIn bool) (allowed, looked bool, err error) {
	if err := observe.Spent(r.DB.Ctx); err != nil {
		return false, false, err
	}
	var asked atomic.Bool // the check may hand the function to a goroutine
	allowed, err = consult(r, q, written, func(ctx context.Context, p policy.Permission) (bool, error) {
		return q.Table.Check(ctx, policy.Request{
			Subject: r.Actor.Subject, Permission: p, Row: row, Inserting: q.Inserting,
			BuiltIn: func(context.Context) (bool, error) { asked.Store(true); return builtIn, nil },
		})
	})
	return allowed, asked.Load(), err
}
