package render

import (
	"slices"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
)

func (r *Renderer) earlier(n tree.Earlier, row expr) expr {
	outer := r.past
	defer func() { r.past = outer }()
	r.past = n.Past
	return r.Test(n.Of, row)
}

// from is a table with an alias, for a FROM list. Within a [tree.Earlier] it has the rows from before the write:
//
//	(SELECT id, role FROM members WHERE id NOT IN <written> UNION ALL SELECT id, <old role> FROM <updated>) alias
func (r *Renderer) from(t *model.Table, alias expr) expr {
	changes := r.past[t.Name]
	if changes == nil {
		return t.As(alias)
	}
	d, written, stored, old := r.Dialect, changes.Table, r.Alias(), r.Alias()
	keys := slices.Clone(changes.Inserted)
	for _, row := range changes.Updated {
		keys = append(keys, row[:len(written.Key)])
	}
	untouched := sqltext.Not(In(d, written, stored, keys))
	var address []expr // which * leaves out
	if t.Keyless {
		for _, c := range t.Key {
			address = append(address, sqltext.F("{} AS {}", c.Of(stored), c.Quoted))
		}
	}
	if len(changes.Updated) == 0 {
		return sqltext.F("(SELECT {} FROM {} WHERE {}) {}", sqltext.List(append(address, sqltext.Raw("*"))...), t.As(stored), untouched, alias)
	}
	now, before := slices.Clone(address), slices.Clone(address)
	for _, name := range t.Schema.DBNames {
		c := t.Column(name)
		if !t.Has(c) {
			continue
		}
		value := c.Of(stored)
		now = append(now, value)
		if i := slices.Index(changes.Columns, written.Column(name)); i >= 0 {
			value = d.FromPlain(sqltext.F("{}.{}", old, sqltext.Raw(dialect.KeyColumn(len(written.Key)+i))), c.Type)
		}
		before = append(before, value)
	}
	types := append(written.Key.Types(), slices.Repeat([]string{"text"}, len(changes.Columns))...)
	return sqltext.F("(SELECT {} FROM {} WHERE {} UNION ALL SELECT {} FROM {} {} JOIN {} ON {}) {}",
		sqltext.List(now...), t.As(stored), untouched,
		sqltext.List(before...), d.KeyTable(types, changes.Updated), old, t.As(stored), SameKey(written, stored, old), alias)
}
