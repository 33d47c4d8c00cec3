package gormplugin

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/adapter"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// WithTx returns a checker that asks inside tx's transaction, and so sees what it
// has written. The guard itself uses a connection of its own, except when it is
// given the context of a hook or a custom check.
func (g *Guard) WithTx(tx *gorm.DB) policy.Checker {
	bound := &Guard{tx: tx}
	bound.engine.Store(g.engine.Load())
	return bound
}

// connection is where a question is asked.
func (g *Guard) connection(ctx context.Context, e *engine.Engine) *conn.Conn {
	if g.tx != nil {
		return e.Conn(ctx, g.tx, e.PoolOf(g.tx))
	}
	return e.Conn(ctx, e.Root, adapter.PoolFor(ctx, e))
}

func (g *Guard) open(ctx context.Context) (*engine.Session, error) {
	e, err := g.installed()
	if err != nil {
		return nil, err
	}
	return e.Open(g.connection(ctx, e), true, "")
}

func (g *Guard) answer(ctx context.Context, ask func(*model.Catalog) (engine.Question, error)) ([]engine.Verdict, error) {
	e, err := g.installed()
	if err != nil {
		return nil, err
	}
	return e.Answer(g.connection(ctx, e), ask)
}

// Can implements [policy.Checker].
func (g *Guard) Can(ctx context.Context, p policy.Permission, row any) (bool, error) {
	if kind := reflect.Indirect(reflect.ValueOf(row)).Kind(); kind == reflect.Slice || kind == reflect.Array {
		return false, fmt.Errorf("%w: Can takes one row; use Permissions for several", policy.ErrInvalid)
	}
	verdicts, err := g.answer(ctx, func(catalog *model.Catalog) (engine.Question, error) {
		t, keys, err := engine.KeysOf(ctx, catalog, row)
		if err == nil {
			err = t.Knows(p)
		}
		return engine.Question{Table: t, Keys: keys, Permissions: []policy.Permission{p}}, err
	})
	return err == nil && len(verdicts) == 1 && verdicts[0].Held.Has(p), err
}

// Columns returns the names of the fields of a stored row that the subject may read, or
// may update, in the model's order. p is Read or Update. It is for building forms:
//
//	editable, err := guard.Columns(ctx, policy.Update, &invoice) // [Status Amount]
//
// The list is empty if the row is absent, or the subject lacks p on it. A listed field may still refuse
// some values, as a rule's After does. To ask inside a transaction, assert the result of WithTx to *Guard.
func (g *Guard) Columns(ctx context.Context, p policy.Permission, row any) ([]string, error) {
	if kind := reflect.Indirect(reflect.ValueOf(row)).Kind(); kind == reflect.Slice || kind == reflect.Array || p != policy.Read && p != policy.Update {
		return nil, fmt.Errorf("%w: Columns takes policy.Read or policy.Update, and one row", policy.ErrInvalid)
	}
	s, err := g.open(ctx)
	if err != nil {
		return nil, err
	}
	t, keys, err := s.KeysOf(row)
	if err != nil {
		return nil, err
	}
	columns, err := s.Columns(t, keys[0], p)
	return columns.Fields(), err
}

// CanAny implements [policy.Checker].
func (g *Guard) CanAny(ctx context.Context, p policy.Permission, model any) (bool, error) {
	s, err := g.open(ctx)
	if err != nil {
		return false, err
	}
	t, err := s.Catalog.Entity(model)
	if err == nil {
		err = t.Knows(p)
	}
	if err != nil {
		return false, err
	}
	return s.HoldsAny(t, p)
}

// Permissions implements [policy.Checker].
func (g *Guard) Permissions(ctx context.Context, rows any) ([]policy.Permissions, error) {
	verdicts, err := g.answer(ctx, func(catalog *model.Catalog) (engine.Question, error) {
		t, keys, err := engine.KeysOf(ctx, catalog, rows)
		if err != nil {
			return engine.Question{}, err
		}
		return engine.Question{Table: t, Keys: keys, Permissions: t.Permissions()}, nil
	})
	if err != nil {
		return nil, err
	}
	held := make([]policy.Permissions, len(verdicts))
	for i, v := range verdicts {
		held[i] = append(policy.Permissions{}, v.Held...)
	}
	return held, nil
}

// Is implements [policy.Checker]. The system is every principal.
func (g *Guard) Is(ctx context.Context, p policy.Principal) (bool, error) {
	if err := p.Validate(); err != nil {
		return false, err
	}
	return g.isAny(ctx, []policy.Principal{p})
}

func (g *Guard) isAny(ctx context.Context, principals []policy.Principal) (bool, error) {
	if subject, err := policy.SubjectFrom(ctx); err == nil && subject.Anonymous() {
		return slices.Contains(principals, policy.Everyone), nil // it has no memberships to read
	}
	s, err := g.open(ctx)
	if err != nil {
		return false, err
	}
	return s.System() || slices.ContainsFunc(principals, s.Is), nil
}

// IsNotFound implements [policy.Checker].
func (*Guard) IsNotFound(err error) bool {
	return errors.Is(err, policy.ErrNotFound) || errors.Is(err, gorm.ErrRecordNotFound) && !errors.Is(err, policy.ErrForbidden)
}
