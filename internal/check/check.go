// Package check calls the application's custom checks. It gives package decide the conditions
// of SQL checks, and [Runner.Resolve] replaces each Go check in a tree by the keys that it allows.
package check

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/decide"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/memo"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

type expr = sqltext.Expr

// Env is what all of one guard's runners share.
type Env struct {
	Dialect dialect.Dialect
	// MaxCandidates is the most rows that a Go check runs over for one question.
	MaxCandidates int
	// Scan fills dest, a pointer to a slice of pointers to a model, from res.
	Scan func(db *conn.Conn, res *conn.Result, dest any) error

	plain    memo.Map[plainKey, bool]
	readings memo.Map[string, reading]
}

// Runner calls the checks for one subject, in one statement or call.
type Runner struct {
	Env      *Env
	DB       *conn.Series
	Actor    *decide.Actor
	Planner  *plan.Planner
	Renderer *render.Renderer
}

// Failure is a denial that follows from another error, such as that of a custom check.
type Failure struct {
	Denial *policy.Denial
	Cause  error
}

// Error leaves the cause out, since it may tell of rows that the subject cannot see.
func (e *Failure) Error() string { return e.Denial.Error() }

// Unwrap returns the denial and its cause.
func (e *Failure) Unwrap() []error { return []error{e.Denial, e.Cause} }

// checking marks the context of a custom check that is running.
type checking struct {
	table *model.Table
	pool  gorm.ConnPool
	outer *checking
	over  atomic.Bool
	// watch is set if what the check reads must be known.
	watch *watch
}

type checkingKey struct{ env *Env }

func (e *Env) checking(ctx context.Context) *checking {
	if run, ok := ctx.Value(checkingKey{e}).(*checking); ok && !run.over.Load() {
		return run
	}
	return nil
}

// CallerPool returns the pool or transaction of the statement whose custom check
// was given ctx, or nil outside a check.
func (e *Env) CallerPool(ctx context.Context) gorm.ConnPool {
	if run := e.checking(ctx); run != nil {
		return run.pool
	}
	return nil
}

// Applies reports whether t's check has a say on this statement, which it has unless it made the statement itself.
func (r *Runner) Applies(t *model.Table) bool {
	for run := r.Env.checking(r.DB.Ctx); run != nil; run = run.outer {
		if run.table.Name == t.Name {
			return false
		}
	}
	return true
}

// consult calls the application's check, and turns its error or panic into a denial. A failure of the
// database fails the statement as itself, so that it can be retried. The check must not read what is written.
func consult[T any](r *Runner, q tree.Question, written []*model.Table, check func(context.Context, policy.Permission) (T, error)) (answer T, err error) {
	run := &checking{table: q.Table, pool: conn.Unshared(r.DB.Pool), outer: r.Env.checking(r.DB.Ctx)}
	if len(written) > 0 {
		run.watch = &watch{}
	}
	defer func() {
		run.over.Store(true)
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %v", p)
		}
		if conn.IsFailure(err) {
			return
		}
		if err != nil {
			err = &Failure{r.Actor.Deny(q.Table, q.Permission, "its custom check failed"), err}
		}
		if w := run.watch; w != nil {
			w.mu.Lock()
			defer w.mu.Unlock()
			err = cmp.Or(r.refuseOwnWrite(w.reading, written), err)
		}
	}()
	ctx := context.WithValue(r.DB.Ctx, checkingKey{r.Env}, run)
	return conn.Attempt(r.DB, func() (T, error) { return check(ctx, decide.AskedAs(q.Table, q.Permission)) })
}

// Ask calls a SQL check.
func (r *Runner) Ask(q tree.Question, written []*model.Table) (policy.SQLCheck, error) {
	return consult(r, q, written, func(ctx context.Context, p policy.Permission) (policy.SQLCheck, error) {
		return q.Table.SQLCheck(ctx, policy.SQLRequest{Subject: r.Actor.Subject, Permission: p, Inserting: q.Inserting})
	})
}

// Condition returns the node for a SQL check's condition, once it is known to be well formed and not to read what is written.
func (r *Runner) Condition(t *model.Table, p policy.Predicate, written []*model.Table) tree.Node {
	marks, err := sqlscan.Condition(r.Env.Dialect.Syntax(), p.Text)
	if err != nil {
		return tree.Failed{Err: t.Mistake("the condition of its custom check: %v", err)}
	}
	places := 0
	for _, mark := range marks {
		if p.Text[mark.Start] == '?' {
			places++
		}
	}
	if places != len(p.Args) {
		return tree.Failed{Err: t.Mistake("the condition of its custom check has %d placeholders and %d arguments; write one ? for each", places, len(p.Args))}
	}
	if err := r.watchCondition(p.Text, marks, written); err != nil {
		return tree.Failed{Err: err}
	}
	return tree.SQLCheck{Predicate: p, Marks: marks}
}
