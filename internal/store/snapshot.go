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

// FewPrincipals is the most that a subject can have and still save the round trip for its snapshot.
const FewPrincipals = 64

// Snapshot is what must be read about a subject before anything is decided.
type Snapshot struct {
	// Principals are those given, and all that memberships reach from them.
	Principals []policy.Principal
	Format     int64
	Revision   string
	// Rules are all stored rules. They are left out if the caller knew Revision.
	Rules []StoredRule
	// Fingerprint stands for the memberships of all the Principals, if it was asked for.
	Fingerprint string
	// Also has the rows of [Reading.Also].
	Also []conn.Row
}

// StoredRule is a row of the rules table.
type StoredRule struct {
	ID           int64
	Entity, Body string
}

// Reading says what a snapshot is to hold.
type Reading struct {
	Given         []policy.Principal
	KnownRevision string
	// Fingerprint and Also need a [dialect.Remote].
	Fingerprint bool
	// Also is a query of three integers, to be answered in the same round trip. It can use
	// [AllPrincipals], and is not run if the memberships add more than [FewPrincipals].
	Also sqltext.Expr
}

// AllPrincipals is the list of the snapshot's Principals, within its own statement.
func AllPrincipals() sqltext.Expr { return sqltext.Raw("(SELECT list FROM rg_all_principals)") }

// ReadSnapshot reads memberships and rules in one round trip.
func ReadSnapshot(db *conn.Conn, d dialect.Dialect, reading Reading) (*Snapshot, error) {
	counted := map[policy.Principal]bool{}
	for _, p := range reading.Given {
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
	res, err := db.Query(reading.query(d))
	if err != nil {
		return nil, err
	}
	s := &Snapshot{Principals: slices.Clone(reading.Given)}
	for _, r := range res.Rows {
		switch r.Text(0) {
		case "format":
			s.Format, s.Revision, s.Fingerprint = r.Int(1), r.Text(2), r.Text(3)
		case "member":
			p := policy.Principal(r.Text(2))
			s.Principals, counted[p] = append(s.Principals, p), true
		case "also":
			s.Also = append(s.Also, conn.Row{r[1], r[4], r[5]})
		default:
			s.Rules = append(s.Rules, StoredRule{r.Int(1), r.Text(2), r.Text(3)})
		}
	}
	if len(counted) > MaxPrincipals {
		return nil, tooMany()
	}
	return s, KnownFormat(s.Format)
}

// query takes its recursive half from the dialect. For a plain join PostgreSQL
// may scan all memberships once for each level, and sets up for thousands of rows.
func (r Reading) query(d dialect.Dialect) sqltext.Expr {
	given := sqltext.Strings(r.Given)
	step := d.Recur(sqltext.Raw("rg_reached"), []dialect.Step{{
		Select: sqltext.Raw("m.container"), From: sqltext.Raw(Members + " m"), Where: sqltext.Raw("m.member = rg_reached.key1"),
	}})
	with := sqltext.F("rg_reached(key1) AS (SELECT container FROM "+Members+" WHERE {} UNION {})", d.Texts(given)(sqltext.Raw("member")), step)
	reached := sqltext.F("SELECT key1 FROM rg_reached LIMIT {}", sqltext.Int(MaxPrincipals+1))
	fingerprint := sqltext.Raw("''")
	if remote, ok := d.(dialect.Remote); ok && (r.Fingerprint || !r.Also.Empty()) {
		with = sqltext.F("{}, rg_all_principals(list) AS (SELECT {})", with, remote.Extended(d.TextList(given), reached))
		if r.Fingerprint {
			fingerprint = remote.Fingerprint(membershipsOf(d, AllPrincipals()))
		}
	}
	standing := sqltext.F("SELECT 'format', format, rules_revision, {} FROM "+Meta+
		" UNION ALL SELECT 'member', 0, key1, '' FROM ({}) r"+
		" UNION ALL SELECT 'rule', id, entity, body FROM "+Rules+" WHERE (SELECT rules_revision FROM "+Meta+") <> {}", fingerprint, reached, sqltext.Val(r.KnownRevision))
	if !r.Also.Empty() {
		standing = sqltext.F("SELECT *, NULL::bigint, NULL::bigint FROM ({}) s UNION ALL SELECT 'also', a, '', '', b, c FROM ({}) rg_also(a, b, c)"+
			" WHERE (SELECT count(*) FROM ({}) r) <= {}", standing, r.Also, reached, sqltext.Int(FewPrincipals))
	}
	return sqltext.F("WITH RECURSIVE {} {}", with, standing)
}

func membershipsOf(d dialect.Dialect, principals sqltext.Expr) dialect.Step {
	return dialect.Step{Select: sqltext.Raw("member, container"), From: sqltext.Raw(Members), Where: d.InTexts(sqltext.Raw("member"), principals)}
}

// Unchanged selects a row if a snapshot would still have these principals, this revision and this
// fingerprint. If no principal has gained or lost a membership, the given ones reach what they did.
func Unchanged(d dialect.Dialect, remote dialect.Remote, principals sqltext.Expr, revision, fingerprint string) sqltext.Expr {
	return sqltext.F("SELECT 1 FROM "+Meta+" WHERE rules_revision = {} AND format BETWEEN {} AND {} AND {} = {}",
		sqltext.Val(revision), sqltext.Int(firstFormat), sqltext.Int(Format), remote.Fingerprint(membershipsOf(d, principals)), sqltext.Val(fingerprint))
}
