package enforce

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"strings"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/store"
	"github.com/rowguard/rowguard/policy"
)

func startsWith(text, keyword string) bool {
	text = strings.TrimLeft(text, " \t\r\n")
	return len(text) > len(keyword) && strings.EqualFold(text[:len(keyword)], keyword)
}

func isDDL(text string) bool {
	return startsWith(text, "CREATE") || startsWith(text, "ALTER") || startsWith(text, "DROP")
}

// alter runs a schema change, and keeps grants right if it makes a protected table appear.
func (g *gate) alter(ctx context.Context, q query) (sql.Result, error) {
	if _, hit := g.x.Catalog().Index.Hits(q.text); !hit || !policy.IsSystem(ctx) && !g.x.Policy.Observe {
		return g.pool.ExecContext(ctx, q.text, q.args...)
	}
	defer g.x.Forget()
	catalog, err := g.x.Resolve()
	if err != nil {
		return nil, err
	}
	db := g.x.Conn(ctx, g.db, g.pool).Unprepared()
	if done, err := store.Reties(db, catalog, q.text); done || err != nil {
		return driver.RowsAffected(0), err
	}
	named, _ := catalog.Index.Hits(q.text)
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
	res, err := g.pool.ExecContext(ctx, q.text, q.args...)
	for _, t := range missing {
		if err == nil {
			err = catalog.Describe(db, t)
		}
		if err == nil && t.Stored != nil {
			err = store.Appeared(db, g.x.Dialect, t, startsWith(q.text, "CREATE"))
		}
	}
	if err == nil && mayNameRows(q.text) {
		err = g.x.Refresh(db)
	}
	return res, err
}

// mayNameRows reports whether a schema change could give guarded rows another table name.
func mayNameRows(text string) bool {
	text = strings.ToLower(text)
	return strings.Contains(text, "partition") || strings.Contains(text, "inherit") || strings.Contains(text, "rename")
}
