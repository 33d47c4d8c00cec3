package engine

import (
	"errors"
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

// Question asks which of some permissions are held on the rows that have these keys. A nil key names no row.
type Question struct {
	Table       *model.Table
	Keys        []conn.Row
	Permissions []policy.Permission
}

// Answer is [Engine.Open] and then [Session.Judge], in one round trip where a [Guess] allows that. ask may be called twice.
func (e *Engine) Answer(db *conn.Conn, ask func(*model.Catalog) (Question, error)) ([]Verdict, error) {
	if st := e.ready.Load(); st != nil && e.MayGuess(db.Ctx, db.Pool) {
		if q, err := ask(st.catalog); err == nil {
			if g := e.Guess(db, true, q.Table); g != nil && g.Sendable() {
				if verdicts, err := g.Session.judge(q, g.query); !errors.Is(err, conn.ErrUnmet) && (err == nil || conn.IsFailure(err)) {
					return verdicts, err
				}
			}
		}
	}
	s, err := e.Open(db, true, "")
	if err != nil {
		return nil, err
	}
	q, err := ask(s.Catalog)
	if err != nil {
		return nil, err
	}
	return s.judge(q, s.DB.Query)
}

// Judge returns, in one query, a verdict for each key on the given permissions.
func (s *Session) Judge(t *model.Table, keys []conn.Row, permissions ...policy.Permission) ([]Verdict, error) {
	return s.judge(Question{t, keys, permissions}, s.DB.Query)
}

func (s *Session) judge(q Question, send func(sqltext.Expr) (*conn.Result, error)) ([]Verdict, error) {
	verdicts := make([]Verdict, len(q.Keys))
	var (
		places []int
		valid  []conn.Row
	)
	for i, key := range q.Keys {
		if key != nil && q.Table.Fits(key) {
			places, valid = append(places, i), append(valid, key)
		}
	}
	if len(valid) == 0 {
		return verdicts, nil
	}
	parts := partsOf(q.Permissions)
	res, err := send(s.flagsOf(q.Table, valid, parts))
	if err != nil {
		return nil, err
	}
	needs := make([][]policy.Permission, len(q.Permissions))
	for i, p := range q.Permissions {
		needs[i] = model.Parts(p)
	}
	for _, r := range res.Rows {
		v := Verdict{Exists: true, Live: r.Flag(1), Held: policy.Permissions{}}
		lacks := func(p policy.Permission) bool { return !r.Flag(2 + slices.Index(parts, p)) }
		for i, p := range q.Permissions {
			if !slices.ContainsFunc(needs[i], lacks) {
				v.Held = append(v.Held, p)
			}
		}
		verdicts[places[r.Int(0)-1]] = v
	}
	return verdicts, nil
}

// flagsOf selects for each row the number of its key, from one, whether it is live, and whether each permission is held.
func (s *Session) flagsOf(t *model.Table, keys []conn.Row, permissions []policy.Permission) sqltext.Expr {
	d := s.Engine.Dialect
	row := compile.RowsOf(t, sqltext.Raw("rg_0"))
	row.Scope = check.NewScope(func(alias sqltext.Expr) sqltext.Expr { return render.In(d, t, alias, keys) })
	held := slices.Repeat([]sqltext.Expr{sqltext.True()}, len(permissions))
	var lookups sqltext.Expr
	if !s.System() {
		conditions := make([]tree.Node, len(permissions))
		for i, p := range permissions {
			conditions[i] = s.Allowed(t, p)
		}
		held, lookups = s.TestEach(conditions, row, len(keys))
	}
	flags := []sqltext.Expr{sqltext.Flag(t.Live(row.Alias))}
	for _, cond := range held {
		flags = append(flags, sqltext.Flag(cond))
	}
	if len(keys) == 1 {
		return sqltext.F("SELECT 1, {} FROM {} WHERE {}", sqltext.List(flags...), t.As(row.Alias), render.In(d, t, row.Alias, keys))
	}
	k := sqltext.Raw("rg_keys")
	return sqltext.F("SELECT {}.n, {} FROM {} {} JOIN {} ON {}{}",
		k, sqltext.List(flags...), d.KeyTable(t.Key.Types(), keys), k, t.As(row.Alias), render.SameKey(t, row.Alias, k), lookups)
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
