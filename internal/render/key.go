package render

import (
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// In holds when the row of t with this alias has one of keys.
func In(d dialect.Dialect, t *model.Table, alias expr, keys []conn.Row) expr {
	return d.InKeys(t.Key.Of(alias), t.Key.Types(), keys)
}

// Plain selects the columns in the form that [In] takes back.
func Plain(d dialect.Dialect, columns []expr) expr {
	plain := make([]expr, len(columns))
	for i, c := range columns {
		plain[i] = d.Plain(c)
	}
	return sqltext.List(plain...)
}

// Equal holds when each of left equals its partner in right.
func Equal(left, right []expr) expr {
	conds := make([]expr, len(left))
	for i := range left {
		conds[i] = sqltext.F("{} = {}", left[i], right[i])
	}
	return sqltext.And(conds...)
}

// KeyColumns names the key columns of a grant table, key table or CTE about t.
func KeyColumns(t *model.Table, alias expr) []expr {
	columns := make([]expr, len(t.Key))
	for i := range columns {
		columns[i] = sqltext.Raw(dialect.KeyColumn(i))
		if !alias.Empty() {
			columns[i] = sqltext.F("{}.{}", alias, columns[i])
		}
	}
	return columns
}

// SameKey holds when the row of t called row is the one that the key columns of other name.
func SameKey(t *model.Table, row, other expr) expr {
	return Equal(KeyColumns(t, other), t.Key.Of(row))
}
