package store

import (
	"time"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// GrantTable is the quoted name of an instance-level entity's grant table.
func GrantTable(d dialect.Dialect, t *model.Table) sqltext.Expr {
	return sqltext.Raw(d.Quote(t.Grants.Name))
}

// Own makes a user the owner of the rows of t, called alias, that meet where and
// are not yet theirs. It returns how many those were.
func Own(db *conn.Conn, d dialect.Dialect, t *model.Table, alias, where sqltext.Expr, userID string, now time.Time) (int, error) {
	owner := sqltext.Val(string(policy.User(userID)))
	n, err := db.Exec(sqltext.F("INSERT INTO {} ({}, principal, permission, granted_by, granted_at) SELECT {}, {}, 'owner', {}, {} FROM {} WHERE {} ON CONFLICT DO NOTHING",
		GrantTable(d, t), sqltext.List(compile.KeyColumns(t, sqltext.Expr{})...),
		sqltext.List(t.Key.Of(alias)...), owner, sqltext.Val(userID), sqltext.Val(now.UnixMilli()), t.As(alias), where))
	return int(n), err
}
