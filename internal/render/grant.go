package render

import (
	"strings"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// Giving holds for the grants, under alias g, whose permission includes p.
func Giving(d dialect.Dialect, t *model.Table, p policy.Permission, g expr) expr {
	var names []string
	for _, q := range t.Permissions() {
		if q.Includes(p) {
			names = append(names, "'"+string(q)+"'") // the catalog admits no quote in an action
		}
	}
	return sqltext.F("{} IN ({})", d.Sifted(sqltext.F("{}.permission", g)), sqltext.Raw(strings.Join(names, ", ")))
}

// Unexpired holds for the grants, under alias g, that still count at now, in Unix milliseconds.
func Unexpired(g, now expr) expr {
	return sqltext.F("({}.expires_at IS NULL OR {}.expires_at > {})", g, g, now)
}

// Unexpired holds for the grants, under alias g, that still count.
func (r *Renderer) Unexpired(g expr) expr { return Unexpired(g, r.now()) }

func (r *Renderer) now() expr {
	if r.clock.Empty() {
		r.clock = sqltext.Val(&sqltext.Shared{Value: r.Now.UnixMilli()})
	}
	return r.clock
}

// IsPrincipal holds when column is one of the subject's principals.
func (r *Renderer) IsPrincipal(column expr) expr {
	return r.Dialect.InTexts(column, r.Subject.principals)
}

// grants returns the grant table under a new alias, its principal column, and the condition for the grants that count.
func (r *Renderer) grants(n tree.Granted) (g, from, principal, gives expr) {
	g = r.Alias()
	from = sqltext.F("{} {}", sqltext.Raw(r.Dialect.Quote(n.Table.Grants.Name)), g)
	return g, from, sqltext.F("{}.principal", g), sqltext.And(Giving(r.Dialect, n.Table, n.Permission, g), r.Unexpired(g))
}

func (r *Renderer) granted(n tree.Granted, row expr) expr {
	if n.Shape.Method != tree.LookUp {
		return r.member(n.Key, row, n.Shape, r.grantedKeys(n))
	}
	return r.grantOn(n, n.Key.Of(row))
}

// grantOn looks for a grant on the row that has this key.
func (r *Renderer) grantOn(n tree.Granted, key []expr) expr {
	g, from, principal, gives := r.grants(n)
	if n.Shape.Crowd > tree.Few {
		principal = r.Dialect.Unindexed(principal)
	}
	return r.exists(from, sqltext.And(Equal(KeyColumns(n.Table, g), key), r.IsPrincipal(principal), gives))
}

// grantedKeys selects the keys of the rows that have a grant.
func (r *Renderer) grantedKeys(n tree.Granted) list {
	g, from, principal, gives := r.grants(n)
	search := dialect.Step{Select: sqltext.List(KeyColumns(n.Table, g)...), From: from, Where: gives}
	return list{r.Dialect.Seek(search, principal, r.Subject.principals, n.Shape.Crowd == tree.Vast)}
}
