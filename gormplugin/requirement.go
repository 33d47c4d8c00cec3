package gormplugin

import (
	"context"
	"fmt"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// Validate implements [policy.Checker].
func (g *Guard) Validate(r policy.Requirement) error {
	e, err := g.installed()
	if err == nil {
		_, err = entityOf(e.Catalog(), r)
	}
	return err
}

// entityOf returns nil for a requirement of principals.
func entityOf(catalog *model.Catalog, r policy.Requirement) (*model.Table, error) {
	if (r.Model == nil) == (len(r.AnyOf) == 0) {
		return nil, fmt.Errorf("%w: a requirement names either a model or principals", policy.ErrInvalid)
	}
	if r.Model == nil {
		for _, p := range r.AnyOf {
			if err := p.Validate(); err != nil {
				return nil, err
			}
		}
		return nil, nil
	}
	t, err := catalog.Entity(r.Model)
	if err != nil {
		return nil, err
	}
	if len(r.Key) > 0 && t.Keyless {
		return nil, t.NeedsKey("a route that names one of its rows")
	}
	if len(r.Key) > 0 && len(r.Key) != len(t.Key) {
		return nil, t.Mistake("its key is (%s), but %d path parameter(s) are named; give one for each column, in that order", t.Key, len(r.Key))
	}
	return t, t.Knows(r.Permission)
}

// Authorize implements [policy.Checker].
func (g *Guard) Authorize(ctx context.Context, r policy.Requirement) error {
	e, err := g.installed()
	if err != nil {
		return err
	}
	t, err := entityOf(e.Catalog(), r)
	if err != nil {
		return err
	}
	observed := e.Policy.Observe
	if t == nil {
		err = g.requirePrincipal(ctx, r.AnyOf)
	} else {
		observed, err = t.Observed, g.requirePermission(ctx, t, r)
	}
	e.Report(ctx, err, r.Route, observed)
	if observed && engine.Observable(err) {
		return nil
	}
	return err
}

func (g *Guard) requirePrincipal(ctx context.Context, anyOf []policy.Principal) error {
	if met, err := g.isAny(ctx, anyOf); met || err != nil {
		return err
	}
	subject, _ := policy.SubjectFrom(ctx) // isAny has found one
	reason := fmt.Sprintf("one of %v is required", anyOf)
	if subject.Anonymous() {
		reason += "; mark the route Public, or check that the resolver returns an ID"
	}
	return &policy.Denial{SubjectID: subject.ID, Reason: reason}
}

func (g *Guard) requirePermission(ctx context.Context, t *model.Table, r policy.Requirement) error {
	p := r.Permission
	if len(r.Key) == 0 || policy.IsSystem(ctx) {
		s, err := g.open(ctx)
		if err != nil {
			return err
		}
		if met, err := s.HoldsAny(s.Catalog.Table(t.Name), p); met || err != nil {
			return err
		}
		return s.Deny(t, p, "no rule gives it, and it is held on no row")
	}
	verdicts, err := g.answer(ctx, func(catalog *model.Catalog) (engine.Question, error) {
		inspected := catalog.Table(t.Name)
		key, _ := inspected.ParseKey(r.Key) // a malformed key is nil, and names no row
		return engine.Question{Table: inspected, Keys: []conn.Row{key}, Permissions: []policy.Permission{p, policy.Read}}, nil
	})
	if err != nil {
		return err
	}
	v := verdicts[0]
	if present := v.Live || p.Includes(policy.Delete); present && v.Held.Has(p) {
		return nil
	}
	subject, _ := policy.SubjectFrom(ctx) // the answer was for one
	denial := &policy.Denial{Entity: t.Label, Permission: p, SubjectID: subject.ID}
	if !v.Live || !v.Held.Has(policy.Read) {
		denial.Reason, denial.Hidden = "the row does not exist, or is hidden", true
	}
	return denial
}
