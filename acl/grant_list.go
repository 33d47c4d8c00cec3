package acl

import (
	"cmp"
	"slices"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// Principals lists, sorted and each once, those whose direct, unexpired grants
// on row give p. For rights from rules and parents too, use [Holders].
func Principals(tx *gorm.DB, row any, p policy.Permission) ([]policy.Principal, error) {
	return read(tx, func(s *session) ([]policy.Principal, error) {
		grants, err := s.grantsOn(row, grantFilter{giving: &p})
		principals := make([]policy.Principal, len(grants))
		for i, g := range grants {
			principals[i] = g.Principal
		}
		return slices.Compact(principals), err
	})
}

// Grants lists the direct grants on row, expired ones included, by principal and permission.
// For a row that may have many, use [PageOfGrants].
func Grants(tx *gorm.DB, row any) ([]Grant, error) {
	return read(tx, func(s *session) ([]Grant, error) { return s.grantsOn(row, grantFilter{}) })
}

// GrantQuery pages the grants on a row.
type GrantQuery struct {
	// After is the Next of the previous [Page], and Limit the size of this one.
	After string
	Limit int
}

// PageOfGrants is one page of what [Grants] lists.
func PageOfGrants(tx *gorm.DB, row any, q GrantQuery) (Page[Grant], error) {
	return read(tx, func(s *session) (Page[Grant], error) {
		position, size, err := paging(q.After, q.Limit, 2)
		if err != nil {
			return Page[Grant]{}, err
		}
		grants, err := s.grantsOn(row, grantFilter{after: position, limit: size + 1})
		return pageOf(grants, size, func(g Grant) []string { return []string{string(g.Principal), string(g.Permission)} }), err
	})
}

// grantFilter selects among a row's grants. Its zero value selects all.
type grantFilter struct {
	// giving keeps those that now give a permission.
	giving *policy.Permission
	// after is a principal and a permission.
	after []string
	limit int
}

func (s *session) grantsOn(row any, f grantFilter) ([]Grant, error) {
	t, key, err := s.row(row)
	if err != nil {
		return nil, err
	}
	d, g := s.Engine.Dialect, sqltext.Raw("g")
	order := sqltext.List(dialect.ByBytes(d, sqltext.Raw("principal")), dialect.ByBytes(d, sqltext.Raw("permission")))
	where, limit := sqltext.True(), expr{}
	if f.giving != nil {
		where, err = sqltext.And(render.Giving(d, t, *f.giving, g), render.Unexpired(g, s.now())), t.Knows(*f.giving)
	}
	if f.after != nil {
		where = sqltext.And(where, sqltext.F("({}) > ({}, {})", order, text(f.after[0]), text(f.after[1])))
	}
	if f.limit > 0 {
		limit = sqltext.F(" LIMIT {}", sqltext.Int(f.limit))
	}
	if err = cmp.Or(hasGrants(t), err); err != nil {
		return nil, err
	}
	if err := s.mustOwn(t, one(key)); err != nil {
		return nil, err
	}
	res, err := s.DB.Query(sqltext.F("SELECT principal, permission, expires_at, granted_by, granted_at, {} FROM {} g WHERE {} ORDER BY {}{}",
		sqltext.Flag(render.Unexpired(g, s.now())), s.grantTable(t), sqltext.And(s.grantsOf(t, one(key)), where), order, limit))
	if err != nil {
		return nil, err
	}
	grants := make([]Grant, len(res.Rows))
	for i, r := range res.Rows {
		grants[i] = Grant{
			Principal: policy.Principal(r.Text(0)), Permission: policy.Permission(r.Text(1)),
			ExpiresAt: timeOf(r.Int(2)), Expired: !r.Flag(5), GrantedBy: r.Text(3), GrantedAt: timeOf(r.Int(4)),
		}
	}
	return grants, nil
}
