package gormplugin

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/adapter"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/observe"
	"github.com/rowguard/rowguard/internal/store"
	"github.com/rowguard/rowguard/policy"
)

// Config holds a guard's options. The zero value is ready to use.
type Config struct {
	// Administrators may edit stored rules and memberships, manage any row's grants,
	// and see explanations and the audit log. Their own statements are checked like
	// anyone's. Default: none, so that only the system may.
	Administrators []policy.Principal

	// Observe turns enforcement off for every entity. Nothing is blocked or filtered.
	// Each call that would fail, and each read whose answer would change, is logged once
	// for its chain of callers and counted in [Guard.Observations]. [Guard.SampleReads]
	// bounds the cost. Creators still become owners. Default: false.
	Observe bool

	// ObserveModels does the same for these protected models only.
	ObserveModels []any

	// RelatedModels lists unprotected models that declare a many-to-many
	// association with a protected one, and that no protected model's associations
	// lead to. Only then is their join table known, and guarded.
	RelatedModels []any

	// MaxCandidates is the most rows that a Go custom check runs over for one
	// statement. Past it the statement fails. Default: 10,000.
	MaxCandidates int

	// OnDenial is called for each denial and refusal, on the goroutine of the call.
	// Feed logs and metrics from it. An observed read that would succeed with another
	// answer is neither; see [Guard.Observations] for those. Default: none.
	OnDenial func(ctx context.Context, e Event)

	// Logger gets start-up warnings and what observe mode finds. Default: slog.Default().
	Logger *slog.Logger
}

// Event is a call that was stopped, or in observe mode would have been.
type Event struct {
	// Err matches policy.ErrForbidden, ErrNoSubject or ErrUnsupportedSQL. For the
	// first, errors.As gives a *policy.Denial. In observe mode it can also match
	// ErrInvalid, for a call that could not be judged.
	Err error
	// Site is the calling file and line, or the route.
	Site string
	// Observed is set when the call went ahead all the same.
	Observed bool
}

// Guard is the GORM plugin for one database, and its [policy.Checker]. It is safe
// for concurrent use.
type Guard struct {
	config engine.Config
	engine atomic.Pointer[engine.Engine]
	// tx is the handle that WithTx was given.
	tx *gorm.DB
}

var (
	_ gorm.Plugin    = (*Guard)(nil)
	_ policy.Checker = (*Guard)(nil)
)

// New returns a guard for the entities. Pass it to db.Use.
func New(entities ...*policy.Entity) *Guard { return NewWithConfig(Config{}, entities...) }

// NewWithConfig is [New] with options.
func NewWithConfig(cfg Config, entities ...*policy.Entity) *Guard {
	g := &Guard{config: engine.Config{
		Policy:         model.Policy{Related: slices.Clone(cfg.RelatedModels), Observe: cfg.Observe, Observed: slices.Clone(cfg.ObserveModels)},
		Administrators: slices.Clone(cfg.Administrators),
		MaxCandidates:  cmp.Or(cfg.MaxCandidates, 10000),
		Logger:         cmp.Or(cfg.Logger, slog.Default()),
		Recorder:       new(observe.Recorder),
	}}
	for _, e := range entities {
		if e != nil {
			e = new(*e) // so that later calls on the entity cannot change a running guard
		}
		g.config.Policy.Entities = append(g.config.Policy.Entities, e)
	}
	if cfg.OnDenial != nil {
		g.config.OnRefusal = func(ctx context.Context, err error, site string, observed bool) {
			cfg.OnDenial(ctx, Event{err, site, observed})
		}
	}
	return g
}

// Name implements [gorm.Plugin].
func (*Guard) Name() string { return "rowguard" }

// Initialize implements [gorm.Plugin], and is called by db.Use. It checks the
// policy against the models. Its error names each mistake and matches [policy.ErrInvalid].
func (g *Guard) Initialize(db *gorm.DB) error {
	if g.config.MaxCandidates < 0 {
		return fmt.Errorf("%w: Config.MaxCandidates is negative; leave it zero for the default", policy.ErrInvalid)
	}
	if e := g.engine.Load(); e != nil && db.Plugins[e.Name()] == e {
		// A handle opened from this one's configuration, as dbresolver does for each replica.
		return adapter.Register(db, e)
	}
	e, err := engine.New(db, g.config)
	if err != nil {
		return err
	}
	if !g.engine.CompareAndSwap(nil, e) {
		return fmt.Errorf("%w: this guard is already in use; make one for each database handle", policy.ErrInvalid)
	}
	db.Plugins[e.Name()] = e
	// If the tables are there already, learn their partitions before the first
	// statement. If they are not, Migrate or that statement will say so.
	_, _ = e.Ready(context.Background(), db, db.ConnPool)
	return adapter.Register(db, e)
}

func (g *Guard) installed() (*engine.Engine, error) {
	if e := g.engine.Load(); e != nil {
		return e, nil
	}
	return nil, fmt.Errorf("%w: the guard is not installed; call db.Use(guard) first", policy.ErrInvalid)
}

// Migrate creates rowguard's tables, and checks the policy against the
// application's. Call it after each run of the application's own migrations. It is
// safe to repeat, and to run from several processes at once.
func (g *Guard) Migrate(ctx context.Context) error {
	e, err := g.installed()
	if err != nil {
		return err
	}
	return e.Migrate(ctx)
}

// SchemaSQL returns what [Guard.Migrate] would create in an empty database, as a
// script for a migration tool. Running it again is harmless. Grant tables take
// their key types from the application's tables where those exist, and otherwise
// from the models.
func (g *Guard) SchemaSQL(ctx context.Context) (string, error) {
	e, err := g.installed()
	if err != nil {
		return "", err
	}
	catalog, err := e.Resolve()
	if err != nil {
		return "", err
	}
	for _, t := range catalog.Entities {
		if err := catalog.Describe(e.Conn(ctx, e.Root, e.Root.ConnPool), t); err != nil {
			return "", err
		}
	}
	return strings.Join(store.Schema(e.Root.Dialector, catalog), ";\n") + ";\n", nil
}
