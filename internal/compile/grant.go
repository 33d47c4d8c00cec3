package compile

import (
	"slices"
	"strings"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// crowd classes a subject by the number of its principals.
type crowd int

const (
	fewPrincipals crowd = iota
	// From manyPrincipals it is cheaper to read a row's few grants than to look up each principal.
	manyPrincipals
	// From vastPrincipals it is cheaper to read a small grant table once than for each principal.
	vastPrincipals
)

func (a *Actor) crowd() crowd {
	switch n := len(a.Principals); {
	case n > 64:
		return vastPrincipals
	case n > 16:
		return manyPrincipals
	}
	return fewPrincipals
}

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

// isPrincipal holds when column is one of the actor's principals.
func (c *Compiler) isPrincipal(column expr) expr {
	return c.env.Dialect.InTexts(column, c.principals())
}

// grants returns the grant table under a new alias, its principal column, and the
// condition for the grants that give p.
func (c *Compiler) grants(t *model.Table, p policy.Permission) (g, from, principal, gives expr) {
	g = c.Alias()
	from = sqltext.F("{} {}", sqltext.Raw(c.env.Dialect.Quote(t.Grants.Name)), g)
	return g, from, sqltext.F("{}.principal", g), sqltext.And(Giving(c.env.Dialect, t, p, g), Unexpired(g, c.now()))
}

func (c *Compiler) byGrant(t *model.Table, p policy.Permission, row Row) expr {
	switch {
	case !t.InstanceLevel:
		return sqltext.False()
	case row.listsGrants():
		return c.member(t.Key, row, c.granted(t, p))
	}
	return c.grantOn(t, p, t.Key.Of(row.Alias))
}

// grantOn holds when a grant on the row of t with this key gives the actor p.
func (c *Compiler) grantOn(t *model.Table, p policy.Permission, key []expr) expr {
	g, from, principal, gives := c.grants(t, p)
	if c.crowd() > fewPrincipals {
		principal = c.env.Dialect.Unindexed(principal)
	}
	return c.exists(from, sqltext.And(equal(KeyColumns(t, g), key), c.isPrincipal(principal), gives))
}

// granted selects the keys of the rows on which a grant gives the actor p.
func (c *Compiler) granted(t *model.Table, p policy.Permission) set {
	if !t.InstanceLevel {
		return nil
	}
	g, from, principal, gives := c.grants(t, p)
	search := dialect.Step{Select: sqltext.List(KeyColumns(t, g)...), From: from, Where: gives}
	return set{c.env.Dialect.Seek(search, principal, c.principals(), c.crowd() == vastPrincipals)}
}

// grantsProve reports whether a grant's key can stand for its row's: the row is sure
// to exist, and the two compare alike.
func (c *Compiler) grantsProve(t *model.Table) bool {
	return t.InstanceLevel && c.env.Dialect.EnforcesTies() && !slices.ContainsFunc(t.Key, func(k *model.Column) bool {
		return k.Type.Kind != dialect.Int && k.Type.Kind != dialect.UUID
	})
}
