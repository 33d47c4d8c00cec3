package enforce

import (
	"context"
	"database/sql"
	"fmt"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/policy"
)

// gate stands in for a statement's pool while GORM sends that statement.
type gate struct {
	x  *enforcer
	db *gorm.DB
	op operation
	// call is the write that the statement belongs to, or nil.
	call *call
	// pool is where the statement goes, and home what to put back afterwards.
	pool, home gorm.ConnPool
	// raw is set for SQL that the application wrote whole.
	raw bool
	// used is set once SQL has come through, and sent is what went out if that differed.
	used bool
	sent *query
}

// query is a statement as a driver takes it.
type query struct {
	text string
	args []any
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
		stmt.SQL.WriteString(g.sent.text)
		stmt.Vars = g.sent.args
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
	s, err := g.read(ctx, query{text: text})
	if err == nil && s.guarded() {
		err = fmt.Errorf("%w: a statement on a protected table cannot be prepared in a callback; use GORM's PrepareStmt option", policy.ErrUnsupportedSQL)
	}
	if err != nil {
		return nil, g.refuse(ctx, err)
	}
	return g.pool.PrepareContext(ctx, text)
}

func (g *gate) ExecContext(ctx context.Context, text string, args ...any) (sql.Result, error) {
	s, done, err := g.pass(ctx, query{text, args}, false)
	switch {
	case err != nil:
		return nil, err
	case done != nil:
		return done.result, nil
	case g.op == opRaw && isDDL(text):
		return g.alter(ctx, s.out)
	}
	return g.pool.ExecContext(ctx, s.out.text, s.out.args...)
}

func (g *gate) QueryContext(ctx context.Context, text string, args ...any) (*sql.Rows, error) {
	s, done, err := g.pass(ctx, query{text, args}, true)
	switch {
	case err != nil:
		return nil, err
	case done != nil:
		return g.x.Replay.Rows(done.rows)
	}
	return g.pool.QueryContext(ctx, s.out.text, s.out.args...)
}

func (g *gate) QueryRowContext(ctx context.Context, text string, args ...any) *sql.Row {
	s, done, err := g.pass(ctx, query{text, args}, true)
	switch {
	case err != nil:
		return g.x.Replay.Row(nil, err)
	case done != nil:
		return g.x.Replay.Row(done.rows, nil)
	}
	return g.pool.QueryRowContext(ctx, s.out.text, s.out.args...)
}

// outcome is what a write returned: rows if the caller wanted them, and a result otherwise.
type outcome struct {
	rows     *conn.Result
	result   sql.Result
	affected int
}

// pass holds one statement to the policy. A write to a guarded table is run, and
// its outcome returned. Anything else is left for the caller to send, as s.out.
func (g *gate) pass(ctx context.Context, q query, wantRows bool) (s *statement, done *outcome, err error) {
	g.used = true
	s, err = g.read(ctx, q)
	if g.x.Env.Watched(ctx) {
		g.x.Env.NoteStatement(ctx, s.in.text, s.touched)
	}
	if err == nil && s.guarded() {
		if err = s.filter(); err == nil && s.target != nil {
			done, err = s.write(wantRows)
		}
	}
	if err = s.tolerate(err, s.observed()); err != nil {
		return nil, nil, g.refuse(ctx, err)
	}
	if s.out.text != q.text {
		g.sent = &s.out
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
	if _, _, err := g.pass(stmt.Context, query{stmt.SQL.String(), stmt.Vars}, false); err != nil {
		g.sent = &query{}
		_ = g.db.AddError(err) // returns the error that it was given
	}
}
