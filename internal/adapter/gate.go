package adapter

import (
	"context"
	"database/sql"
	"fmt"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/rewrite"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/write"
	"github.com/rowguard/rowguard/policy"
)

// gate stands in for a statement's pool while GORM sends that statement.
type gate struct {
	x  *enforcer
	db *gorm.DB
	op operation
	// call is the write that the statement belongs to, or nil.
	call *call
	// byHand is the call that a hand-written write makes by itself, or nil.
	byHand *rawCall
	// pool is where the statement goes, and home what to put back afterwards.
	pool, home gorm.ConnPool
	// raw is set for SQL that the application wrote whole.
	raw bool
	// used is set once SQL has come through, and sent is what went out if that differed.
	used bool
	sent *rewrite.Query
}

// send runs next, which sends the statement, with a gate for its pool.
func (x *enforcer) send(db *gorm.DB, op operation, next func(*gorm.DB)) {
	if g, ok := db.Statement.ConnPool.(*gate); ok && g.db == db && g.op == op {
		next(db)
		return
	}
	g := x.enter(db, op)
	defer func() { db.Statement.ConnPool = g.home }() // also after a panic
	next(db)
	x.leave(db, op)
}

func (x *enforcer) enter(db *gorm.DB, op operation) *gate {
	stmt := db.Statement
	g := &gate{x: x, db: db, op: op, pool: x.PoolOf(db), home: stmt.ConnPool, raw: stmt.SQL.Len() > 0}
	if op.writes() || running(stmt.Context, x.Engine) != nil {
		if g.call = x.callOf(db); g.call != nil {
			g.raw = g.call.raw // since then, a plugin may have had GORM build the SQL early
		}
	}
	stmt.ConnPool = g
	return g
}

func (x *enforcer) leave(db *gorm.DB, op operation) {
	stmt := db.Statement
	g, ok := stmt.ConnPool.(*gate)
	if ok {
		stmt.ConnPool = g.home
	} else {
		g = &gate{x: x, db: db, op: op, call: x.callOf(db), pool: stmt.ConnPool}
	}
	switch {
	case g.used:
	case db.DryRun:
		g.rehearse()
	case db.Error == nil || !ok && stmt.SQL.Len() > 0:
		g.bypassed()
	case op == opQuery:
		stmt.Settings.Store(unsentSetting, stmt)
	}
	if g.sent != nil { // so that the log shows what ran
		stmt.SQL.Reset()
		stmt.SQL.WriteString(g.sent.Text)
		stmt.Vars = g.sent.Args
	}
	if _, answered := stmt.Dest.(*sql.Row); g.op == opRow && db.Error != nil && !answered {
		stmt.Dest = x.Replay.Row(nil, db.Error) // Row() would return nil, and its Scan panic
	}
}

// refuse reports err unless a call will, once its transaction has ended.
func (g *gate) refuse(ctx context.Context, err error) error {
	if running(ctx, g.x.Engine) == nil {
		g.x.Report(ctx, err, "", false)
	}
	return err
}

// onPrimary reports whether the statement is sure not to go to a replica.
func (g *gate) onPrimary() bool {
	if g.db.Plugins["gorm:db_resolver"] == nil || conn.InTransaction(g.pool) {
		return true
	}
	_, forced := g.db.Get("gorm:db_resolver:write")
	id := conn.Identity(g.pool)
	return forced || id != 0 && id == conn.Identity(g.x.Root.ConnPool)
}

// Wrapped implements engine.Wrapper, for statements that inherit the gate as their pool.
func (g *gate) Wrapped() gorm.ConnPool { return g.pool }

// GetDBConn lets db.DB() work in other plugins' callbacks.
func (g *gate) GetDBConn() (*sql.DB, error) {
	return (&gorm.DB{Config: &gorm.Config{ConnPool: g.pool}}).DB()
}

// PrepareContext passes only what needs no check, since the statement would outlive it.
func (g *gate) PrepareContext(ctx context.Context, text string) (*sql.Stmt, error) {
	s, err := g.read(ctx, text, nil)
	if err == nil && s.Guarded() {
		err = fmt.Errorf("%w: a statement on a protected table cannot be prepared in a callback; use GORM's PrepareStmt option", policy.ErrUnsupportedSQL)
	}
	if err != nil {
		return nil, g.refuse(ctx, err)
	}
	return g.pool.PrepareContext(ctx, text)
}

func (g *gate) ExecContext(ctx context.Context, text string, args ...any) (sql.Result, error) {
	s, done, err := g.pass(ctx, text, args)
	switch {
	case err != nil:
		return nil, err
	case done != nil:
		return done.Result, nil
	case g.op == opRaw && rewrite.IsDDL(text):
		return g.alter(ctx, s.Out)
	}
	return g.pool.ExecContext(ctx, s.Out.Text, s.Out.Args...)
}

func (g *gate) QueryContext(ctx context.Context, text string, args ...any) (*sql.Rows, error) {
	if rows, answered, err := g.queryOnGuess(ctx, text, args); answered {
		return rows, err
	}
	s, done, err := g.pass(ctx, text, args)
	switch {
	case err != nil:
		return nil, err
	case done != nil:
		return g.x.Replay.Rows(done.Rows)
	}
	rows, err := g.pool.QueryContext(ctx, s.Out.Text, s.Out.Args...)
	if err != nil {
		return nil, err
	}
	return g.withZeros(s, rows)
}

func (g *gate) QueryRowContext(ctx context.Context, text string, args ...any) *sql.Row {
	s, done, err := g.pass(ctx, text, args)
	switch {
	case err != nil:
		return g.x.Replay.Row(nil, err)
	case done != nil:
		return g.x.Replay.Row(done.Rows, nil)
	}
	return g.pool.QueryRowContext(ctx, s.Out.Text, s.Out.Args...)
}

// request is q with all that GORM knows of it.
func (g *gate) request(ctx context.Context, q rewrite.Query) rewrite.Request {
	stmt := g.db.Statement
	r := rewrite.Request{Query: q, Ctx: ctx, Only: narrowing(stmt), Table: stmt.Table, DryRun: g.db.DryRun, Lookup: stmt.RaiseErrorOnNotFound, Connection: g}
	if !g.raw && q.Text == stmt.SQL.String() { // GORM's own callbacks have built it
		r.Writes = writesOf[g.op]
	}
	return r
}

// writesOf lists the statements that each operation builds. A soft delete is an UPDATE.
var writesOf = [...][]sqlscan.Kind{opCreate: {sqlscan.Insert}, opUpdate: {sqlscan.Update}, opDelete: {sqlscan.Delete, sqlscan.Update}}

func (g *gate) read(ctx context.Context, text string, args []any) (*rewrite.Statement, error) {
	return g.x.Read(g.request(ctx, rewrite.Query{Text: text, Args: args}))
}

// Ready implements [rewrite.Connection].
func (g *gate) Ready(ctx context.Context) (*model.Catalog, error) {
	return g.x.Ready(ctx, g.db, g.pool)
}

// Open implements [rewrite.Connection].
func (g *gate) Open(ctx context.Context, touching string) (*engine.Session, error) {
	if g.byHand != nil {
		return g.x.Open(lockingFirst(g.x.Conn(ctx, g.db, g.pool), g.x.Engine, &g.byHand.Call), true, touching)
	}
	if g.call == nil {
		return g.x.Open(g.x.Conn(ctx, g.db, g.pool), g.onPrimary(), touching)
	}
	db := g.call.conn()
	db.Ctx = ctx
	return g.x.Open(db, true, touching)
}

// pass holds one statement to the policy. A write to a guarded table is run, and
// its outcome returned. Anything else is left for the caller to send, as s.Out.
func (g *gate) pass(ctx context.Context, text string, args []any) (s *rewrite.Statement, done *write.Outcome, err error) {
	g.used = true
	s, err = g.read(ctx, text, args)
	if g.x.Env.Watched(ctx) {
		g.x.Env.NoteStatement(ctx, s.Text, s.Touched)
	}
	if err == nil && s.Guarded() {
		if g.byHand = nil; s.HandWritten() {
			g.byHand = g.newRawCall(s)
		}
		if err = s.Complete(); err == nil {
			err = s.Filter()
		}
		switch {
		case err != nil || s.Target == nil:
		case g.byHand != nil:
			done, err = g.byHand.run(s)
		case g.call == nil:
			err = s.Unsupported("a plugin sent this write outside GORM's own callbacks; have it call Create, Updates or Delete")
		default:
			if done, err = g.call.Run(s); g.call.Sent {
				g.sent = &s.Out
			}
		}
	}
	if err = s.Tolerate(err, s.Observed()); err != nil {
		return nil, nil, g.refuse(ctx, err)
	}
	if s.Out.Text != text {
		g.sent = &s.Out
	}
	return s, done, nil
}

// rehearse gives a dry run the SQL that a real one would send, without the
// checks that only a write can answer.
func (g *gate) rehearse() {
	stmt := g.db.Statement
	if g.seal() || g.db.Error != nil || stmt.SQL.Len() == 0 {
		return
	}
	if _, _, err := g.pass(stmt.Context, stmt.SQL.String(), stmt.Vars); err != nil {
		g.sent = &rewrite.Query{}
		_ = g.db.AddError(err) // returns the error that it was given
	}
}

// seal reports whether the dry run builds a subquery, and if need be puts a sealed argument in its place.
func (g *gate) seal() bool {
	if g.op != opQuery || g.x.origins.current() != subquery {
		return false
	}
	stmt := g.db.Statement
	q := g.request(stmt.Context, rewrite.Query{Text: stmt.SQL.String(), Args: stmt.Vars})
	if mark, args := g.x.Seal(q, g.db.Error, tableOf(stmt, g.x.Catalog()) != nil); mark != "" {
		stmt.Vars = args
		stmt.SQL.Reset()
		stmt.SQL.WriteString(mark)
		g.db.BindVarTo(stmt, stmt, args[len(args)-1])
	}
	return true
}
