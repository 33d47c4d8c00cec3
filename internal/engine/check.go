package engine

import (
	"context"
	"fmt"
	"reflect"
	"slices"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// KeysOf returns the entity of a row or slice of rows, and their keys. The key
// is nil where no stored row can have it.
func (s *Session) KeysOf(rows any) (*model.Table, []conn.Row, error) {
	return KeysOf(s.DB.Ctx, s.Catalog, rows)
}

// KeysOf is [Session.KeysOf] before there is a session.
func KeysOf(ctx context.Context, catalog *model.Catalog, rows any) (*model.Table, []conn.Row, error) {
	if _, name := rows.(string); name {
		return nil, nil, fmt.Errorf("%w: pass a value of the model, with its primary key set", policy.ErrInvalid)
	}
	t, err := catalog.Entity(rows)
	if err == nil {
		err = t.NeedsKey("a question about one of its rows")
	}
	if err != nil {
		return nil, nil, err
	}
	v := reflect.ValueOf(rows)
	for v.Kind() == reflect.Pointer {
		v = v.Elem()
	}
	if v.Kind() != reflect.Slice && v.Kind() != reflect.Array {
		key, _ := t.KeyOf(ctx, v)
		return t, []conn.Row{key}, nil
	}
	keys := make([]conn.Row, v.Len())
	for i := range keys {
		keys[i], _ = t.KeyOf(ctx, v.Index(i))
	}
	return t, keys, nil
}

// HoldsAny is the check on an entity, as policy.Checker.CanAny describes it.
func (s *Session) HoldsAny(t *model.Table, p policy.Permission) (bool, error) {
	if s.System() {
		return true, nil
	}
	if p != policy.Create {
		if s.HasRule(t, func(r *model.Rule) bool { return r.Offers(p) }) {
			return !s.deniedOutright(t, func(r *model.Rule) bool { return slices.ContainsFunc(model.Parts(p), r.Takes) }), nil
		}
		return s.someRow(t, p)
	}
	if s.deniedOutright(t, (*model.Rule).Bars) {
		return false, nil
	}
	if s.HasRule(t, (*model.Rule).Admits) {
		return true, nil
	}
	for _, l := range t.Parents {
		if !l.Passes(p) {
			continue
		}
		if found, err := s.someRow(l.Parent, p); found || err != nil {
			return found, err
		}
	}
	return false, nil
}

// deniedOutright reports whether the chosen Deny rules leave the subject no row of t, whatever the rows hold.
func (s *Session) deniedOutright(t *model.Table, chosen func(*model.Rule) bool) bool {
	return tree.Is(s.Sketch().Spared(t, chosen), tree.False)
}

func (s *Session) someRow(t *model.Table, p policy.Permission) (bool, error) {
	rows := compile.RowsOf(t, s.Alias())
	rows.Wanted = 1
	return s.DB.Any(t.As(rows.Alias), sqltext.And(t.Live(rows.Alias), s.Permitted(rows, p)))
}
