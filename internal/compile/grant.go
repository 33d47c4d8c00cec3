package compile

import (
	"strings"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// manyPrincipals is where it gets cheaper to read a row's few grants than to
// look up each of the subject's principals in the index.
const manyPrincipals = 16

// Giving holds for the grants, under alias g, whose permission includes p.
func Giving(t *model.Table, p policy.Permission, g expr) expr {
	var names []string
	for _, q := range t.Permissions() {
		if q.Includes(p) {
			names = append(names, "'"+string(q)+"'") // the catalog admits no quote in an action
		}
	}
	return sqltext.F("{}.permission IN ({})", g, sqltext.Raw(strings.Join(names, ", ")))
}

// Unexpired holds for the grants, under alias g, that still count at now, in Unix milliseconds.
func Unexpired(g, now expr) expr {
	return sqltext.F("({}.expires_at IS NULL OR {}.expires_at > {})", g, g, now)
}

// grants returns the grant table under a new alias, and the condition for the
// grants that give the actor p. ofRow says that they will be found by row.
func (c *Compiler) grants(t *model.Table, p policy.Permission, ofRow bool) (g, from, where expr) {
	g = c.Alias()
	principal := sqltext.F("{}.principal", g)
	if ofRow && len(c.Principals) > manyPrincipals {
		principal = c.env.Dialect.Unindexed(principal)
	}
	from = sqltext.F("{} {}", sqltext.Raw(c.env.Dialect.Quote(t.Grants.Name)), g)
	return g, from, sqltext.And(c.isPrincipal(principal), Giving(t, p, g), Unexpired(g, c.now))
}

func (c *Compiler) byGrant(t *model.Table, p policy.Permission, row Row) expr {
	if !t.InstanceLevel {
		return sqltext.False()
	}
	if row.Shape != Correlated {
		return c.member(t.Key, row, c.granted(t, p))
	}
	g, from, where := c.grants(t, p, true)
	return c.exists(from, sqltext.And(SameKey(t, row.Alias, g), where))
}

// granted selects the keys of the rows on which a grant gives the actor p.
func (c *Compiler) granted(t *model.Table, p policy.Permission) set {
	if !t.InstanceLevel {
		return nil
	}
	g, from, where := c.grants(t, p, false)
	return selecting(KeyColumns(t, g), from, where)
}
