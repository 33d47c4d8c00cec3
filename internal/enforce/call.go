package enforce

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// call is one Create, Update or Delete, from before its transaction to after it.
// Its callbacks find it on the statement, and the calls that it causes on the context.
type call struct {
	x  *enforcer
	db *gorm.DB
	op operation
	// outer is the call that caused this one, through a hook or an association.
	// unit is the call that stands or falls with it: itself, or the one whose associations it saves.
	outer, unit *call

	// raw is set if the application gave the SQL.
	raw bool
	// ctx and home are the context and the pool that the statement came with, and pool is where it runs.
	ctx        context.Context
	pool, home gorm.ConnPool
	// bound is unbound with the call on it.
	bound, unbound context.Context

	// undo is the call's own transaction or savepoint, on the pool undone.
	undo   *conn.Undo
	undone gorm.ConnPool
	// proved is the latest pool that was found to be a real transaction.
	proved gorm.ConnPool
	// undoable is set once a failure will undo all that the call writes.
	undoable, locked bool
	over             atomic.Bool

	associations
	standing
	fresh   compile.Fresh
	pending []pending
}

type callKey struct{ e *engine.Engine }

const callSetting = "rowguard:call"

// running returns the innermost call on ctx that has not ended, or nil.
func running(ctx context.Context, e *engine.Engine) *call {
	c, _ := ctx.Value(callKey{e}).(*call)
	for c != nil && c.over.Load() {
		c = c.outer
	}
	return c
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
	setting, _ := db.Statement.Settings.Load(callSetting)
	if c, ok := setting.(*call); ok && c.db.Statement == db.Statement { // GORM copies settings to other statements
		return c
	}
	return nil
}

func (x *enforcer) begin(op operation) func(*gorm.DB) {
	return func(db *gorm.DB) {
		stmt := db.Statement
		c := &call{
			x: x, db: db, op: op, raw: stmt.SQL.Len() > 0,
			ctx: stmt.Context, home: stmt.ConnPool, pool: x.PoolOf(db), outer: running(stmt.Context, x.Engine),
		}
		c.unit = c
		// Hooks, their goroutines and other plugins have the context too, and may ignore a denial.
		if c.outer != nil && calledFrom("gorm/callbacks.") {
			c.unit = c.outer.unit
		}
		stmt.Settings.Store(callSetting, c)
		stmt.ConnPool = c.pool
		c.attach()
	}
}

// attach puts the call on the statement's context, and the statement in the call's
// transaction. A hook or another plugin may have undone either.
func (c *call) attach() {
	stmt := c.db.Statement
	if stmt.Context.Value(callKey{c.x.Engine}) != c {
		c.unbound, c.bound = stmt.Context, context.WithValue(stmt.Context, callKey{c.x.Engine}, c)
		stmt.Context = c.bound
	}
	if id := conn.Identity(stmt.ConnPool); c.undo != nil && id != 0 && id == conn.Identity(c.pool) && !conn.InTransaction(c.pool) {
		stmt.ConnPool = c.undone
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
	c.attach()
	step(c, next)
	returned = true
}

func (c *call) run(next func(*gorm.DB)) { next(c.db) }

// checked reports whether the call will really write, and not as the system.
func (c *call) checked() bool {
	return c.db.Error == nil && !c.db.DryRun && c.db.Statement.Schema != nil && !policy.IsSystem(c.db.Statement.Context)
}

// table returns the guarded table that the call is for, or nil. The gate goes by
// the SQL alone; this only decides what is done before there is any.
func (c *call) table() *model.Table { return tableOf(c.db.Statement, c.x.Catalog()) }

func tableOf(stmt *gorm.Statement, catalog *model.Catalog) *model.Table {
	if stmt.TableExpr == nil {
		return catalog.Table(stmt.Table)
	}
	named, _ := catalog.Index.Hits(stmt.TableExpr.SQL)
	for _, name := range named {
		if t := catalog.Table(name); t != nil {
			return t
		}
	}
	return nil
}

// beforeHooks prepares to undo what hooks write before a denial, and what the call writes
// before a hook meets one. It raises the denials that are known already.
func (c *call) beforeHooks(next func(*gorm.DB)) {
	if c.checked() {
		c.fail(c.prepare())
	}
	next(c.db)
}

func (c *call) prepare() error {
	carries, hooks := c.op != opDelete && c.carries(), c.hasHooks() && c.table() != nil
	if hooks {
		if err := c.protect(c.conn()); err != nil {
			return err
		}
	}
	if carries {
		c.noteMode()
	}
	if err := c.foreseeDenial(carries); err != nil {
		return err
	}
	if c.unit == c && c.op != opDelete && (carries || hooks && c.hasEarlyHooks()) {
		return c.noteStanding(carries)
	}
	return nil
}

// hasEarlyHooks reports whether a hook runs before the call's own statement.
func (c *call) hasEarlyHooks() bool {
	s := c.db.Statement.Schema
	return !c.db.Statement.SkipHooks && [...]bool{
		opCreate: s.BeforeSave || s.BeforeCreate, opUpdate: s.BeforeSave || s.BeforeUpdate, opDelete: s.BeforeDelete,
	}[c.op]
}

func (c *call) hasHooks() bool {
	switch s := c.db.Statement.Schema; {
	case c.db.Statement.SkipHooks:
		return false
	case c.op == opCreate:
		return s.BeforeSave || s.AfterSave || s.BeforeCreate || s.AfterCreate
	case c.op == opUpdate:
		return s.BeforeSave || s.AfterSave || s.BeforeUpdate || s.AfterUpdate
	default:
		return s.BeforeDelete || s.AfterDelete
	}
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
	switch inTransaction := conn.InTransaction(db.Pool); {
	case !c.undoable && !c.unit.undoable && (conn.InTransaction(c.pool) || !inTransaction):
		if c.undo, err = db.Begin(); err != nil {
			return err
		}
		c.undone = db.Pool
		if g, ok := c.db.Statement.ConnPool.(*gate); ok {
			g.pool, g.home = db.Pool, db.Pool
		} else {
			c.db.Statement.ConnPool = db.Pool
		}
	case !inTransaction:
		return fmt.Errorf("%w: another plugin took this write out of its transaction, so a denial could not undo it; "+
			"have that plugin switch pools in a callback registered Before(\"*\")", policy.ErrUnsupportedSQL)
	case c.proved == nil || conn.Identity(db.Pool) == 0 || conn.Identity(db.Pool) != conn.Identity(c.proved):
		// The transaction is GORM's own for this call, or the unit's.
		if real, err := db.CanRollBack(); !real {
			return cmp.Or(err, db.NoRollback())
		}
	}
	c.undoable, c.proved = true, db.Pool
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

// restore ends the call. A context that another plugin put on the statement stays there.
func (c *call) restore() {
	stmt := c.db.Statement
	c.over.Store(true)
	stmt.Settings.Delete(callSetting)
	if stmt.ConnPool = c.home; stmt.Context == c.bound {
		stmt.Context = c.unbound
	}
}
