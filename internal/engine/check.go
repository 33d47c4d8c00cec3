package engine

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/rowguard/rowguard/internal/check"
	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// Verdict is what a session holds on one row. It is zero for an absent row.
type Verdict struct {
	Exists, Live bool
	// Held lists those of the permissions asked for that are held.
	Held policy.Permissions
}

// KeysOf returns the entity of a row or slice of rows, and their keys. The key
// is nil where no stored row can have it.
func (s *Session) KeysOf(rows any) (*model.Table, []conn.Row, error) {
	if _, name := rows.(string); name {
		return nil, nil, fmt.Errorf("%w: pass a value of the model, with its primary key set", policy.ErrInvalid)
	}
	t, err := s.Catalog.Entity(rows)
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
		key, _ := t.KeyOf(s.DB.Ctx, v)
		return t, []conn.Row{key}, nil
	}
	keys := make([]conn.Row, v.Len())
	for i := range keys {
		keys[i], _ = t.KeyOf(s.DB.Ctx, v.Index(i))
	}
	return t, keys, nil
}

// Judge returns, in one query, a verdict for each key on the given permissions.
func (s *Session) Judge(t *model.Table, keys []conn.Row, permissions ...policy.Permission) ([]Verdict, error) {
	verdicts := make([]Verdict, len(keys))
	var (
		places []int
		valid  []conn.Row
	)
	for i, key := range keys {
		if key != nil && t.Fits(key) {
			places, valid = append(places, i), append(valid, key)
		}
	}
	if len(valid) == 0 {
		return verdicts, nil
	}
	d := s.Engine.Dialect
	row := compile.RowsOf(t, sqltext.Raw("rg_0"))
	row.Scope = check.NewScope(func(alias sqltext.Expr) sqltext.Expr { return render.In(d, t, alias, valid) })
	parts := partsOf(permissions)
	flags := []sqltext.Expr{sqltext.Flag(t.Live(row.Alias))}
	for _, p := range parts {
		held := sqltext.True()
		if !s.System() {
			held = s.Test(s.Allowed(t, p), row)
		}
		flags = append(flags, sqltext.Flag(held))
	}
	query := sqltext.F("SELECT 1, {} FROM {} WHERE {}", sqltext.List(flags...), t.As(row.Alias), render.In(d, t, row.Alias, valid[:1]))
	if len(valid) > 1 {
		k := sqltext.Raw("rg_keys")
		query = sqltext.F("SELECT {}.n, {} FROM {} {} JOIN {} ON {}",
			k, sqltext.List(flags...), d.KeyTable(t.Key.Types(), valid), k, t.As(row.Alias), render.SameKey(t, row.Alias, k))
	}
	res, err := s.DB.Query(query)
	if err != nil {
		return nil, err
	}
	for _, r := range res.Rows {
		v := Verdict{Exists: true, Live: r.Flag(1), Held: policy.Permissions{}}
		lacks := func(p policy.Permission) bool { return !r.Flag(2 + slices.Index(parts, p)) }
		for _, p := range permissions {
			if !slices.ContainsFunc(partsOf([]policy.Permission{p}), lacks) {
				v.Held = append(v.Held, p)
			}
		}
		verdicts[places[r.Int(0)-1]] = v
	}
	return verdicts, nil
}

// partsOf replaces FullControl by what it consists of, so that nothing is computed twice.
func partsOf(permissions []policy.Permission) []policy.Permission {
	var parts []policy.Permission
	for _, p := range permissions {
		parts = append(parts, model.Parts(p)...)
	}
	slices.Sort(parts)
	return slices.Compact(parts)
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
