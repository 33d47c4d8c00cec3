package compile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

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

// insideCheckOf reports whether this statement was made by t's own custom check,
// which then does not apply to it.
func (c *Compiler) insideCheckOf(t *model.Table) bool {
	for run := c.env.checking(c.db.Ctx); run != nil; run = run.outer {
		if run.table.Name == t.Name {
			return true
		}
	}
	return false
}

// askedAs is what t's custom check decides on for p. A child's action is something that only an owner has here.
func askedAs(t *model.Table, p policy.Permission) policy.Permission {
	if t.Knows(p) != nil {
		return policy.Owner
	}
	return p
}

// consult calls the application's check, and turns its error or panic into a denial.
// A failure of the database fails the statement as itself, so that it can be retried.
func consult[T any](c *Compiler, q question, check func(context.Context, policy.Permission) (T, error)) (answer T, err error) {
	run := &checking{table: q.table, pool: conn.Unshared(c.db.Pool), outer: c.env.checking(c.db.Ctx)}
	if c.watching() {
		run.watch = &watch{}
	}
	defer func() {
		run.over.Store(true)
		if r := recover(); r != nil {
			err = fmt.Errorf("panic: %v", r)
		}
		if conn.IsFailure(err) {
			return
		}
		if err != nil {
			err = &CausedDenial{c.Deny(q.table, q.permission, "its custom check failed"), err}
		}
		if w := run.watch; w != nil {
			w.mu.Lock()
			defer w.mu.Unlock()
			err = cmp.Or(c.refuseOwnWrite(w.reading), err)
		}
	}()
	asked := askedAs(q.table, q.permission)
	return attempt(c, func() (T, error) { return check(context.WithValue(c.db.Ctx, checkingKey{c.env}, run), asked) })
}

func isDenial(err error) bool { return errors.Is(err, policy.ErrForbidden) }
