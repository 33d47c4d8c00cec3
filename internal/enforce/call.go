package enforce

import (
	"context"
	"sync/atomic"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// call is one Create, Update or Delete, from before its transaction to after it.
// It rides on the context, where the calls that it causes find it.
type call struct {
	x  *enforcer
	db *gorm.DB
	op operation
	// outer is the call that caused this one, through a hook or an association.
	// unit is the call that stands or falls with it: itself, or the one whose associations it saves.
	outer, unit *call

	// What to put back on the statement.
	ctx        context.Context
	pool, home gorm.ConnPool

	undo *conn.Undo
	// undoable is set once a failure will undo all that the call writes.
	undoable, locked bool
	over             atomic.Bool

	associations
	fresh   compile.Fresh
	pending []pending
}

type callKey struct{ e *engine.Engine }

func running(ctx context.Context, e *engine.Engine) *call {
	if c, ok := ctx.Value(callKey{e}).(*call); ok && !c.over.Load() {
		return c
	}
	return nil
}

// PoolFor returns the pool for a question asked with ctx: the transaction of the
// hook or custom check that was given it, or else the database's own.
func PoolFor(ctx context.Context, e *engine.Engine) gorm.ConnPool {
	if pool := e.Env.CallerPool(ctx); pool != nil {
		return pool
	}
	if c := running(ctx, e); c != nil {
		return e.PoolOf(c.db)
	}
	return e.Root.ConnPool
}

func (x *enforcer) callOf(db *gorm.DB) *call {
	if c := running(db.Statement.Context, x.Engine); c != nil && c.db.Statement == db.Statement {
		return c
	}
	return nil
}

func (x *enforcer) begin(op operation) func(*gorm.DB) {
	return func(db *gorm.DB) {
		stmt := db.Statement
		c := &call{x: x, db: db, op: op, ctx: stmt.Context, home: stmt.ConnPool, pool: x.PoolOf(db), outer: running(stmt.Context, x.Engine)}
		c.unit = c
		if c.outer != nil && c.outer.saving {
			c.unit = c.outer.unit
		}
		stmt.Context, stmt.ConnPool = context.WithValue(stmt.Context, callKey{x.Engine}, c), c.pool
	}
}

// during runs one of GORM's steps. If that panics, a transaction that the
// application did not ask for must not be left open.
func (x *enforcer) during(db *gorm.DB, next func(*gorm.DB), step func(*call, func(*gorm.DB))) {
	c := x.callOf(db)
	if c == nil {
		next(db)
		return
	}
	returned := false
	defer func() {
		if !returned {
			_ = c.close(false) // the panic is the error to report
			c.restore()
		}
	}()
	step(c, next)
	returned = true
}

func (c *call) run(next func(*gorm.DB)) { next(c.db) }

// checked reports whether the call will really write, and not as the system.
func (c *call) checked() bool {
	return c.db.Error == nil && !c.db.DryRun && c.db.Statement.Schema != nil && !policy.IsSystem(c.ctx)
}

// table returns the guarded table of the call's model, or nil.
func (c *call) table() *model.Table { return c.x.Catalog().Table(c.db.Statement.Schema.Table) }

// beforeHooks prepares to undo what hooks write before a denial.
func (c *call) beforeHooks(next func(*gorm.DB)) {
	if s := c.db.Statement.Schema; c.checked() && !c.db.Statement.SkipHooks && c.table() != nil &&
		(c.op == opCreate && (s.BeforeSave || s.BeforeCreate) || c.op == opUpdate && (s.BeforeSave || s.BeforeUpdate) || c.op == opDelete && s.BeforeDelete) {
		c.fail(c.protect(c.conn()))
	}
	next(c.db)
}

func (c *call) fail(err error) {
	if err != nil {
		_ = c.db.AddError(err) // returns the error that it was given
	}
}

// conn is for the call's own statements.
func (c *call) conn() *conn.Conn {
	db := c.x.Conn(c.db.Statement.Context, c.db, c.x.PoolOf(c.db))
	db.BeforeRead = func() error {
		if c.unit.locked || !conn.InTransaction(db.Pool) {
			return nil
		}
		c.unit.locked = true
		return c.x.LockWrites(db)
	}
	return db
}

// protect makes sure that a failure undoes all that the call writes from here
// on. It moves db, and the statement, into a transaction if they are in none.
func (c *call) protect(db *conn.Conn) (err error) {
	if c.undoable || c.unit.undoable {
		return nil
	}
	if conn.InTransaction(c.pool) || !conn.InTransaction(db.Pool) { // else the transaction is GORM's own, for this call
		if c.undo, err = db.Begin(); err != nil {
			return err
		}
		if g, ok := c.db.Statement.ConnPool.(*gate); ok {
			g.pool, g.home = db.Pool, db.Pool
		} else {
			c.db.Statement.ConnPool = db.Pool
		}
	}
	c.undoable = true
	return nil
}

func (x *enforcer) finish(db *gorm.DB) {
	if c := x.callOf(db); c != nil {
		if db.Error == nil {
			c.fail(c.settle())
		}
		if err := c.close(db.Error == nil); db.Error == nil {
			c.fail(err)
		}
	}
}

func (c *call) close(keep bool) error {
	undo := c.undo
	if c.undo = nil; undo == nil {
		return nil
	}
	return undo.End(keep)
}

func (x *enforcer) end(db *gorm.DB) {
	c := x.callOf(db)
	if c == nil {
		return
	}
	c.restore()
	if db.Error != nil && engine.Refusal(db.Error) != "" {
		db.RowsAffected = 0
		if c.outer == nil {
			x.Report(c.ctx, db.Error, "", false)
		}
	}
}

func (c *call) restore() {
	c.over.Store(true)
	c.db.Statement.Context, c.db.Statement.ConnPool = c.ctx, c.home
}
