package adapter

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync/atomic"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/write"
	"github.com/rowguard/rowguard/policy"
)

// call is one Create, Update or Delete, from before its transaction to after it.
// Its callbacks find it on the statement, and the calls that it causes on the context.
type call struct {
	write.Call
	x  *enforcer
	db *gorm.DB
	op operation
	// outer is the call that caused this one, through a hook or an association, and unit is as in [write.Call].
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
	// saving is set while GORM writes the call's associations, and over once the call has ended.
	saving, over atomic.Bool
	// lost is the error of a call within the unit, in case whoever made that call ignores it.
	lost atomic.Pointer[error]
	// failure is the call's error before GORM ends its transaction.
	failure error
	// began is what the call is the beginning of, once that has been found out.
	began origin

	associations
}

type callKey struct{ e *engine.Engine }

// place is what a context says of the call that it was made for.
type place struct {
	call *call
	// saving is set in the context with which GORM writes the call's associations. Hooks get another.
	saving bool
}

func placeOf(ctx context.Context, e *engine.Engine) place {
	p, _ := ctx.Value(callKey{e}).(place)
	return p
}

const callSetting = "rowguard:call"

// running returns the innermost call on ctx that has not ended, or nil.
func running(ctx context.Context, e *engine.Engine) *call {
	c := placeOf(ctx, e).call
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
		if c.unit = c; c.outer != nil {
			if c.Outer = &c.outer.Call; c.isAssociation() {
				c.unit = c.outer.unit
			}
		}
		c.Host, c.Unit = c, &c.unit.Call
		c.Needs = [...]policy.Permission{opCreate: policy.Create, opUpdate: policy.Update, opDelete: policy.Delete}[op]
		stmt.Settings.Store(callSetting, c)
		stmt.ConnPool = c.pool
		c.attach()
	}
}

// attach puts the call on the statement's context, and the statement in the call's
// transaction. A hook or another plugin may have undone either.
func (c *call) attach() {
	stmt := c.db.Statement
	if placeOf(stmt.Context, c.x.Engine).call != c {
		c.unbound, c.bound = stmt.Context, context.WithValue(stmt.Context, callKey{c.x.Engine}, place{call: c})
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

// send wraps the step that builds and sends the statement.
func (c *call) send(next func(*gorm.DB)) {
	if c.db.Error == nil && !policy.IsSystem(c.db.Statement.Context) {
		c.fail(c.fillTenants()) // a hook may have brought the subject, and a map has no hooks
	}
	c.fail(c.keepingHiddenZero(next))
}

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

func (c *call) fail(err error) {
	if err != nil {
		_ = c.db.AddError(err) // returns the error that it was given
	}
}

// conn is for the call's own statements.
func (c *call) conn() *conn.Conn {
	return lockingFirst(c.x.Conn(c.db.Statement.Context, c.db, c.x.PoolOf(c.db)), c.x.Engine, &c.unit.Call)
}

// lockingFirst has db take the write lock before the unit first reads in a transaction.
func lockingFirst(db *conn.Conn, e *engine.Engine, unit *write.Call) *conn.Conn {
	db.BeforeRead = func() error {
		if unit.Locked || !conn.InTransaction(db.Pool) {
			return nil
		}
		unit.Locked = true
		return e.LockWrites(db)
	}
	return db
}

// Protect makes sure that a failure undoes all that the call writes from here
// on. It moves db, and the statement, into a transaction if they are in none.
func (c *call) Protect(db *conn.Conn) (err error) {
	switch inTransaction := conn.InTransaction(db.Pool); {
	case !c.Undoable && !c.unit.Undoable && (conn.InTransaction(c.pool) || !inTransaction):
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
		if open, err := db.CanRollBack(); !open {
			return cmp.Or(err, db.NoRollback())
		}
	}
	c.Undoable, c.proved = true, db.Pool
	return nil
}

func (x *enforcer) finish(db *gorm.DB) {
	if c := x.callOf(db); c != nil {
		if lost := c.lost.Load(); lost != nil && db.Error == nil {
			c.fail(*lost)
		}
		if db.Error == nil {
			c.fail(c.Settle())
		}
		if err := c.close(db.Error == nil); db.Error == nil {
			c.fail(err)
		}
		c.failure = db.Error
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
	if c.failure != nil && errors.Is(db.Error, sql.ErrTxDone) {
		db.Error = c.failure // the transaction had to be ended early, and GORM's complaint about that would hide the cause
	}
	if db.Error != nil && c.unit != c { // only the unit can undo what this call has written
		c.unit.lost.Store(new(db.Error))
	}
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
