package store

import (
	"fmt"
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// MaxPrincipals is the most groups and roles that one subject can have.
const MaxPrincipals = 10000

// Snapshot is what must be read about a subject before anything is decided.
type Snapshot struct {
	// Principals are those given, and all that memberships reach from them.
	Principals []policy.Principal
	Format     int64
	Revision   string
	// Rules are all stored rules. They are left out if the caller knew Revision.
	Rules []StoredRule
}

// StoredRule is a row of the rules table.
type StoredRule struct {
	ID           int64
	Entity, Body string
}

// standingQuery takes its recursive half from the dialect. For a plain join PostgreSQL
// may scan all memberships once for each level, and sets up for thousands of rows.
const standingQuery = `WITH RECURSIVE reached(key1) AS (SELECT container FROM ` + Members + ` WHERE {} UNION {}) ` +
	`SELECT 'format', format, rules_revision, '' FROM ` + Meta +
	` UNION ALL SELECT 'member', 0, key1, '' FROM (SELECT key1 FROM reached LIMIT {}) r` +
	` UNION ALL SELECT 'rule', id, entity, body FROM ` + Rules + ` WHERE (SELECT rules_revision FROM ` + Meta + `) <> {}`

// ReadSnapshot reads memberships and rules in one round trip.
func ReadSnapshot(db *conn.Conn, d dialect.Dialect, given []policy.Principal, knownRevision string) (*Snapshot, error) {
	counted := map[policy.Principal]bool{}
	for _, p := range given {
		if kind := p.Kind(); kind == policy.KindGroup || kind == policy.KindRole {
			counted[p] = true
		}
	}
	tooMany := func() error {
		return fmt.Errorf("%w: the subject has more than %d groups and roles; remove memberships", policy.ErrInvalid, MaxPrincipals)
	}
	if len(counted) > MaxPrincipals {
		return nil, tooMany()
	}
	step := d.Recur(sqltext.Raw("reached"), []dialect.Step{{
		Select: sqltext.Raw("m.container"), From: sqltext.Raw(Members + " m"), Where: sqltext.Raw("m.member = reached.key1"),
	}})
	res, err := db.Query(sqltext.F(standingQuery, d.Texts(sqltext.Strings(given))(sqltext.Raw("member")), step, sqltext.Int(MaxPrincipals+1), sqltext.Val(knownRevision)))
	if err != nil {
		return nil, err
	}
	s := &Snapshot{Principals: slices.Clip(given)}
	for _, r := range res.Rows {
		switch r.Text(0) {
		case "format":
			s.Format, s.Revision = r.Int(1), r.Text(2)
		case "member":
			p := policy.Principal(r.Text(2))
			s.Principals, counted[p] = append(s.Principals, p), true
		default:
			s.Rules = append(s.Rules, StoredRule{r.Int(1), r.Text(2), r.Text(3)})
		}
	}
	if len(counted) > MaxPrincipals {
		return nil, tooMany()
	}
	return s, KnownFormat(s.Format)
}
