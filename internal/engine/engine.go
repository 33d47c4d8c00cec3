// Package engine is one guard's state on one database: the resolved policy, and
// sessions in which a subject meets it. The plugin and package acl share it.
package engine

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/check"
	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/observe"
	"github.com/rowguard/rowguard/internal/store"
	"github.com/rowguard/rowguard/policy"
)

// pluginName is the key under which an engine is found from any handle on its database.
const pluginName = "rowguard:engine"

// Config is what an engine is made from.
type Config struct {
	Policy model.Policy
	// Administrators may edit rules and memberships, and see who has access.
	Administrators []policy.Principal
	MaxCandidates  int
	Logger         *slog.Logger
	// OnRefusal is told of each denial or refusal, with its call site.
	OnRefusal func(ctx context.Context, err error, site string, observed bool)
	// Recorder keeps what observe mode finds.
	Recorder *observe.Recorder
}

// Engine is safe for concurrent use.
type Engine struct {
	Config
	Dialect dialect.Dialect
	Env     *compile.Env
	Replay  *conn.Replayer
	// Root is a handle on the primary database, outside any transaction.
	Root *gorm.DB

	// catalog is the latest resolved policy. ready is set while it is known to match the database.
	catalog atomic.Pointer[model.Catalog]
	ready   atomic.Pointer[state]
	changes changes
	// inTransaction is the dialect's method, bound once and not for each statement.
	inTransaction func(*conn.Conn) (bool, error)
	sites         sites
	started       time.Time
}

// state is a catalog that matches the database, with the stored rules resolved against it.
type state struct {
	catalog *model.Catalog
	rules   atomic.Pointer[ruleSet]
	// mismatch is set in a provisional state, which is for the system alone. It says what does not match.
	mismatch error
}

// New checks the policy against the models.
func New(db *gorm.DB, cfg Config) (*Engine, error) {
	d, err := dialect.For(db.Name())
	if err != nil {
		return nil, err
	}
	for _, p := range cfg.Administrators {
		if err := p.Validate(); err != nil {
			return nil, err
		}
		if p.Kind() == "" {
			return nil, fmt.Errorf("%w: %s cannot be the administrator; name a role, a group or a user", policy.ErrInvalid, p)
		}
	}
	e := &Engine{Config: cfg, Dialect: d, Replay: conn.NewReplayer(), Root: db.Session(&gorm.Session{NewDB: true}), inTransaction: d.InTransaction}
	e.started = db.NowFunc()
	e.Env = &compile.Env{Env: check.Env{Dialect: d, MaxCandidates: cfg.MaxCandidates, Scan: e.scan}}
	catalog, err := e.Resolve()
	if err != nil {
		return nil, err
	}
	e.catalog.Store(catalog)
	return e, nil
}

// Name makes the engine a plugin, which is how [Of] finds it.
func (*Engine) Name() string { return pluginName }

// Initialize does nothing: the guard registers the callbacks.
func (*Engine) Initialize(*gorm.DB) error { return nil }

// Of returns the engine of the guard that db uses.
func Of(db *gorm.DB) (*Engine, error) {
	if db != nil {
		if e, ok := db.Plugins[pluginName].(*Engine); ok {
			return e, nil
		}
	}
	return nil, fmt.Errorf("%w: this database handle has no guard; call db.Use(guard) first", policy.ErrInvalid)
}

// Catalog returns the latest resolved policy, which may not have been inspected.
func (e *Engine) Catalog() *model.Catalog { return e.catalog.Load() }

// Resolve makes a new catalog from the models as GORM knows them now.
func (e *Engine) Resolve() (*model.Catalog, error) { return model.Resolve(e.Root, e.Dialect, e.Policy) }

// Conn runs statements on pool with the settings of db.
func (e *Engine) Conn(ctx context.Context, db *gorm.DB, pool gorm.ConnPool) *conn.Conn {
	return &conn.Conn{Ctx: ctx, Pool: pool, Config: db.Config, Style: e.Dialect.Style(), AskInTransaction: e.inTransaction}
}

// Migrate creates or repairs rowguard's tables.
func (e *Engine) Migrate(ctx context.Context) error {
	_, err := e.load(e.Conn(ctx, e.Root, e.Root.ConnPool), store.Migrate)
	if errors.Is(err, policy.ErrInvalid) {
		e.ready.Store(nil) // what statements were relying on has been found untrue
	}
	return err
}

// Ready returns the catalog once it is known to match the database. It holds no
// lock while it finds out, so it cannot deadlock with a caller that has the only connection.
func (e *Engine) Ready(ctx context.Context, db *gorm.DB, pool gorm.ConnPool) (*model.Catalog, error) {
	if s := e.ready.Load(); s != nil {
		return s.catalog, nil
	}
	s, err := e.state(e.Conn(ctx, db, pool))
	if err != nil {
		return nil, err
	}
	return s.catalog, nil
}

func (e *Engine) state(db *conn.Conn) (*state, error) {
	if s := e.ready.Load(); s != nil {
		return s, nil
	}
	return e.load(db, store.Verify)
}

// provisional is a state for the system while the tables do not match the policy. An
// old data migration runs before later ones have added what today's policy names, and
// granting rights decides nothing, so it needs only the tables that it writes.
func (e *Engine) provisional(db *conn.Conn, mismatch error) (*state, error) {
	db = db.Unprepared()
	db.BeforeRead = nil
	catalog, err := e.Resolve()
	if err == nil {
		err = e.Dialect.Check(db)
	}
	if err != nil {
		return nil, err
	}
	if err := catalog.Inspect(db); err != nil && !errors.Is(err, policy.ErrInvalid) {
		return nil, err
	}
	if err := store.VerifyShared(db, catalog); err != nil {
		return nil, err
	}
	for _, t := range catalog.Entities {
		if t.MakeDo(); t.Unusable == nil {
			t.Unusable = store.VerifyGrants(db, e.Dialect, t)
		}
		if conn.IsFailure(t.Unusable) {
			return nil, t.Unusable
		}
	}
	return &state{catalog: catalog, mismatch: mismatch}, nil
}

// Forget makes the next statement look at the tables again, after one was altered.
func (e *Engine) Forget() { e.ready.Store(nil) }

// Refresh is Forget, and also learns at once of any new name for guarded rows. It
// is for a change that succeeded on db, which may yet be rolled back.
func (e *Engine) Refresh(db *conn.Conn) error {
	e.Forget()
	if _, err := e.inspect(db.Unprepared()); !errors.Is(err, policy.ErrInvalid) {
		return err
	}
	return nil // in the middle of a migration, tables need not match the policy
}

func (e *Engine) inspect(db *conn.Conn) (*model.Catalog, error) {
	catalog, err := e.Resolve()
	if err != nil {
		return nil, err
	}
	if err = catalog.Inspect(db); err == nil || errors.Is(err, policy.ErrInvalid) {
		e.catalog.Store(catalog) // even with mistakes it knows partitions, whose names must be recognised
	}
	return catalog, err
}

func (e *Engine) load(db *conn.Conn, prepare func(*conn.Conn, *model.Catalog) error) (*state, error) {
	db = db.Unprepared()
	db.BeforeRead = nil // it may need the tables that are being looked for
	catalog, err := e.inspect(db)
	if err != nil {
		return nil, err
	}
	if err := prepare(db, catalog); err != nil {
		return nil, err
	}
	for _, warning := range catalog.Warnings() {
		e.warn(db.Ctx, warning)
	}
	s := &state{catalog: catalog}
	s.rules.Store(&ruleSet{})
	e.ready.Store(s)
	return s, nil
}

func (e *Engine) scan(db *conn.Conn, res *conn.Result, dest any) error {
	rows, err := e.Replay.Rows(res)
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }() // replayed rows hold nothing that could fail
	if !rows.Next() {
		return rows.Err()
	}
	return e.Root.WithContext(db.Ctx).ScanRows(rows, dest)
}
