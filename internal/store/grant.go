package store

import (
	"time"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// GrantTable is the quoted name of an instance-level entity's grant table.
func GrantTable(d dialect.Dialect, t *model.Table) sqltext.Expr {
	return sqltext.Raw(d.Quote(t.Grants.Name))
}

// Owner is the user who inserted some rows.
type Owner struct {
	ID    string
	Since time.Time
	// First is set if the rows were inserted by the previous statement, so that only a trigger can have granted anything on them.
	First bool
}

// Own makes a user the owner of the rows of t, called alias, that meet where and
// are not yet theirs. It returns how many those were.
func Own(db *conn.Conn, d dialect.Dialect, t *model.Table, alias, where sqltext.Expr, o Owner) (int, error) {
	conflict := sqltext.Raw(" ON CONFLICT DO NOTHING")
	if o.First && d.EnforcesTies() && t.Stored != nil && t.Stored.Inert {
		conflict = sqltext.Expr{} // looking for one costs a fifth of the statement
	}
	n, err := db.Exec(sqltext.F("INSERT INTO {} ({}, principal, permission, granted_by, granted_at) SELECT {}, {}, 'owner', {}, {} FROM {} WHERE {}{}",
		GrantTable(d, t), sqltext.List(render.KeyColumns(t, sqltext.Expr{})...), sqltext.List(t.Key.Of(alias)...),
		sqltext.Val(string(policy.User(o.ID))), sqltext.Val(o.ID), sqltext.Val(o.Since.UnixMilli()), t.As(alias), where, conflict))
	return int(n), err
}
