package acl

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/store"
	"github.com/rowguard/rowguard/policy"
)

// never is the expiry of a grant that lasts. It is stored as NULL.
const never int64 = math.MaxInt64

// right identifies a grant among those of one row.
type right struct {
	principal  policy.Principal
	permission policy.Permission
}

// expiries holds grants with the Unix millisecond at which each expires.
type expiries map[right]int64

func (e expiries) owned() bool {
	for r, expires := range e {
		if r.permission == policy.Owner && expires == never {
			return true
		}
	}
	return false
}

func (e expiries) sorted() []right {
	return slices.SortedFunc(maps.Keys(e), func(a, b right) int {
		return cmp.Or(cmp.Compare(a.principal, b.principal), cmp.Compare(a.permission, b.permission))
	})
}

// rowGrants are a locked row's owner grants, and all those of the principals concerned.
type rowGrants struct {
	key           conn.Row
	ref           *Ref
	before, after expiries
}

func one(key conn.Row) []conn.Row { return []conn.Row{key} }

func (s *session) grantTable(t *model.Table) expr { return store.GrantTable(s.Engine.Dialect, t) }

// grantsOf holds for the grants, under alias g, on the rows with these keys.
func (s *session) grantsOf(t *model.Table, keys []conn.Row) expr {
	return s.Engine.Dialect.InKeys(render.KeyColumns(t, sqltext.Raw("g")), t.Key.Types(), keys)
}

// editGrants lets edit change the grants of each row, if the session may. The
// decision is a later statement than the lock, so it sees all that an earlier
// holder of the lock has done.
func (s *session) editGrants(rows any, p policy.Permission, concerned []policy.Principal, edit func(*rowGrants) error) error {
	for _, who := range concerned {
		if err := who.Validate(); err != nil {
			return err
		}
	}
	t, keys, err := s.rows(rows)
	if err != nil || t == nil {
		return err
	}
	if err := cmp.Or(hasGrants(t), t.Knows(p)); err != nil {
		return err
	}
	if slices.ContainsFunc(keys, func(key conn.Row) bool { return key == nil || !t.Fits(key) }) {
		return s.notFound(t)
	}
	locked, err := s.lockGrants(t, render.In(s.Engine.Dialect, t, sqltext.Raw("r"), keys), concerned)
	if err != nil {
		return err
	}
	if err := s.mustOwn(t, keys); err != nil {
		return err
	}
	if err := s.mustBeUndenied(t, keys); err != nil {
		return err
	}
	if err := s.mustBeLocked(t, keys, len(locked)); err != nil {
		return err
	}
	for _, r := range locked {
		if err := edit(r); err != nil {
			return err
		}
	}
	return s.saveGrants(t, locked)
}

// mustBeUndenied holds an administrator, who needs no Owner to change grants, to the rules that deny it.
func (s *session) mustBeUndenied(t *model.Table, keys []conn.Row) error {
	if s.System() || !s.Administrator() || !s.Denies(t) {
		return nil
	}
	answers, err := s.Evaluate(t, keys, s.Undenied(t, policy.Owner))
	if slices.ContainsFunc(answers, func(a compile.Answer) bool { return !a.Holds[0] }) {
		return s.Deny(t, policy.Owner, "a Deny applies to the row, and binds administrators too")
	}
	return err
}

// mustBeLocked fails if a row came to exist between the lock and the decision,
// and so would be left out. Fewer rows than keys can also mean a repeated key.
func (s *session) mustBeLocked(t *model.Table, keys []conn.Row, locked int) error {
	if locked == len(keys) {
		return nil
	}
	r := sqltext.Raw("r")
	res, err := s.DB.Query(sqltext.F("SELECT count(*) FROM {} WHERE {}", t.As(r), render.In(s.Engine.Dialect, t, r, keys)))
	if err == nil && res.Rows[0].Int(0) != int64(locked) {
		return s.notFound(t)
	}
	return err
}

// lockGrants locks the rows, called r, that meet where, in key order so that two
// calls cannot deadlock. It then locks their grants too: under snapshot isolation
// that is what fails a transaction which counts on an owner who has since gone.
func (s *session) lockGrants(t *model.Table, where expr, concerned []policy.Principal) ([]*rowGrants, error) {
	d, r, g := s.Engine.Dialect, sqltext.Raw("r"), sqltext.Raw("g")
	res, err := s.DB.Query(sqltext.F("SELECT {} FROM {} WHERE {} ORDER BY {}{}",
		render.Plain(d, t.Key.Of(r)), t.As(r), where, sqltext.List(t.Key.Of(r)...), d.LockRows(r)))
	if err != nil || len(res.Rows) == 0 {
		return nil, err
	}
	rows, byKey := make([]*rowGrants, len(res.Rows)), map[string]*rowGrants{}
	for i, key := range res.Rows {
		rows[i] = &rowGrants{key: key, ref: refTo(t, key), before: expiries{}, after: expiries{}}
		byKey[key.ID()] = rows[i]
	}
	wanted := sqltext.Or(sqltext.Raw("g.permission = 'owner'"), d.Texts(sqltext.Strings(concerned))(sqltext.Raw("g.principal")))
	res, err = s.DB.Query(sqltext.F("SELECT g.principal, g.permission, coalesce(g.expires_at, {}), {} FROM {} g WHERE {}{}",
		bigint(never), render.Plain(d, render.KeyColumns(t, g)), s.grantTable(t), sqltext.And(s.grantsOf(t, res.Rows), wanted), d.LockRows(g)))
	if err != nil {
		return nil, err
	}
	for _, grant := range res.Rows {
		row := byKey[grant[3:].ID()]
		if row == nil {
			return nil, t.Mistake("a grant spells its row's key differently from the row; give %s the key's type and collation", t.Grants.Name)
		}
		held := right{policy.Principal(grant.Text(0)), policy.Permission(grant.Text(1))}
		row.before[held], row.after[held] = grant.Int(2), grant.Int(2)
	}
	return rows, nil
}

// saveGrants writes what differs, with its audit entries, in at most three statements.
func (s *session) saveGrants(t *model.Table, rows []*rowGrants) error {
	var (
		put, dropped []conn.Row
		entries      []AuditEntry
	)
	for _, r := range rows {
		if !s.System() && r.before.owned() && !r.after.owned() {
			return s.Deny(t, policy.Owner, "only the system may remove a row's last direct owner or make it expire; name another owner first")
		}
		note := func(action AuditAction, g right, expires int64) conn.Row {
			entries = append(entries, AuditEntry{
				Action: action, Entity: t.Name, Key: r.ref.Key, Principal: g.principal, Permission: g.permission,
				Detail: AuditDetail{ExpiresAt: timeOf(expires)},
			})
			return slices.Concat(r.key, conn.Row{string(g.principal), string(g.permission)})
		}
		for _, g := range r.after.sorted() {
			if expires := r.after[g]; expires != r.before[g] {
				put = append(put, append(note(GrantAdded, g, expires), expires))
			}
		}
		for _, g := range r.before.sorted() {
			if _, kept := r.after[g]; !kept {
				dropped = append(dropped, note(GrantRemoved, g, r.before[g]))
			}
		}
	}
	if err := s.putGrants(t, put); err != nil {
		return err
	}
	if len(dropped) > 0 {
		columns := append(render.KeyColumns(t, expr{}), sqltext.Raw("principal"), sqltext.Raw("permission"))
		where := s.Engine.Dialect.InKeys(columns, append(t.Key.Types(), "text", "text"), dropped)
		if _, err := s.DB.Exec(sqltext.F("DELETE FROM {} WHERE {}", s.grantTable(t), where)); err != nil {
			return err
		}
	}
	return s.record(entries...)
}

// putGrants adds or replaces grants, each a key, a principal, a permission and an expiry.
func (s *session) putGrants(t *model.Table, grants []conn.Row) error {
	if len(grants) == 0 {
		return nil
	}
	key := sqltext.List(render.KeyColumns(t, expr{})...)
	extra := func(i int) expr { return sqltext.Raw(dialect.KeyColumn(len(t.Key) + i)) }
	// Without a WHERE, SQLite would read ON as the start of a join condition.
	_, err := s.DB.Exec(sqltext.F("INSERT INTO {} ({}, principal, permission, expires_at, granted_by, granted_at) "+
		"SELECT {}, {}, {}, nullif({}, {}), {}, {} FROM {} k WHERE 1 = 1 ON CONFLICT ({}, principal, permission) "+
		"DO UPDATE SET expires_at = excluded.expires_at, granted_by = excluded.granted_by, granted_at = excluded.granted_at",
		s.grantTable(t), key, key, extra(0), extra(1), extra(2), bigint(never), text(s.actor()), s.now(),
		s.Engine.Dialect.KeyTable(append(t.Key.Types(), "text", "text", "bigint"), grants), key))
	return err
}
