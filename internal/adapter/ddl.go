package adapter

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"strings"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/rewrite"
	"github.com/rowguard/rowguard/internal/store"
	"github.com/rowguard/rowguard/policy"
)

// alter runs a schema change, and keeps grants right if it makes a protected table appear.
func (g *gate) alter(ctx context.Context, q rewrite.Query) (sql.Result, error) {
	if _, hit := g.x.Catalog().Index.Hits(q.Text); !hit || !policy.IsSystem(ctx) && !g.x.Policy.Observe {
		return g.pool.ExecContext(ctx, q.Text, q.Args...)
	}
	defer g.x.Forget()
	catalog, err := g.x.Resolve()
	if err != nil {
		return nil, err
	}
	db := g.x.Conn(ctx, g.db, g.pool).Unprepared()
	if done, err := store.Reties(db, catalog, q.Text); done || err != nil {
		return driver.RowsAffected(0), err
	}
	named, _ := catalog.Index.Hits(q.Text)
	var missing []*model.Table
	for _, name := range named {
		for _, t := range catalog.Candidates(name) {
			if !t.InstanceLevel {
				continue
			}
			if err := catalog.Describe(db, t); err != nil {
				return nil, err
			}
			if t.Stored == nil {
				missing = append(missing, t)
			}
		}
	}
	res, err := g.pool.ExecContext(ctx, q.Text, q.Args...)
	for _, t := range missing {
		if err == nil {
			err = catalog.Describe(db, t)
		}
		if err == nil && t.Stored != nil {
			err = store.Appeared(db, g.x.Dialect, t, rewrite.StartsWith(q.Text, "CREATE"))
		}
	}
	if err == nil && mayNameRows(q.Text) {
		err = g.x.Refresh(db)
	}
	return res, err
}

// mayNameRows reports whether a schema change could give guarded rows another table name.
func mayNameRows(text string) bool {
	text = strings.ToLower(text)
	return strings.Contains(text, "partition") || strings.Contains(text, "inherit") || strings.Contains(text, "rename")
}
