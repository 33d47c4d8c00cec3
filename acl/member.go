package acl

import (
	"cmp"
	"fmt"
	"slices"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/store"
	"github.com/rowguard/rowguard/policy"
)

// AddMember puts member, a user or a group, in container, a group or a role.
// Groups and roles need not be created first. It is for administrators and the system.
func AddMember(tx *gorm.DB, container, member policy.Principal) error {
	return editMember(tx, MemberAdded, container, member,
		sqltext.F("INSERT INTO "+store.Members+" (member, container) VALUES ({}, {}) ON CONFLICT DO NOTHING", text(member), text(container)))
}

// AddMembers is [AddMember] for any number of members, all or none. It returns how many were not members yet.
func AddMembers(tx *gorm.DB, container policy.Principal, members ...policy.Principal) (int, error) {
	return write(tx, func(s *session) (int, error) {
		if err := cmp.Or(s.mustAdminister("edit memberships"), canContain(container)); err != nil || len(members) == 0 {
			return 0, err
		}
		var rows []conn.Row
		for _, member := range slices.Compact(slices.Sorted(slices.Values(members))) { // in order, so that two calls cannot deadlock
			if err := canJoin(member); err != nil {
				return 0, err
			}
			rows = append(rows, conn.Row{string(member)})
		}
		res, err := s.DB.Query(sqltext.F("INSERT INTO "+store.Members+" (member, container) SELECT key1, {} FROM {} k ORDER BY n ON CONFLICT DO NOTHING RETURNING member",
			text(container), s.Engine.Dialect.KeyTable([]string{"text"}, rows)))
		if err != nil || len(res.Rows) == 0 {
			return 0, err
		}
		s.standingChanged()
		entries := make([]AuditEntry, len(res.Rows))
		for i, r := range res.Rows {
			entries[i] = AuditEntry{Action: MemberAdded, Principal: policy.Principal(r.Text(0)), Detail: AuditDetail{Container: container}}
		}
		return len(entries), s.record(entries...)
	})
}

// RemoveMember undoes [AddMember]. It cannot take away a group or role that the
// subject brings from authentication.
func RemoveMember(tx *gorm.DB, container, member policy.Principal) error {
	return editMember(tx, MemberRemoved, container, member,
		sqltext.F("DELETE FROM "+store.Members+" WHERE member = {} AND container = {}", text(member), text(container)))
}

func editMember(tx *gorm.DB, action AuditAction, container, member policy.Principal, statement expr) error {
	return change(tx, func(s *session) error {
		if err := cmp.Or(s.mustAdminister("edit memberships"), canContain(container), canJoin(member)); err != nil {
			return err
		}
		if n, err := s.DB.Exec(statement); err != nil || n == 0 {
			return err
		}
		s.standingChanged()
		return s.record(AuditEntry{Action: action, Principal: member, Detail: AuditDetail{Container: container}})
	})
}

func canContain(p policy.Principal) error {
	if err := p.Validate(); err != nil || p.Kind() == policy.KindGroup || p.Kind() == policy.KindRole {
		return err
	}
	return fmt.Errorf("%w: %s cannot have members; name a group or a role first, and then its member", policy.ErrInvalid, p)
}

func canJoin(p policy.Principal) error {
	if err := p.Validate(); err != nil || p.Kind() == policy.KindUser || p.Kind() == policy.KindGroup {
		return err
	}
	return fmt.Errorf("%w: %s cannot be a member; only users and groups can", policy.ErrInvalid, p)
}

// MemberQuery narrows and pages a list of principals, which is in the database's order of text.
type MemberQuery struct {
	// Kind keeps one kind of principal.
	Kind policy.Kind
	// Search keeps the names that contain it. No character is a wildcard, and the
	// case of ASCII letters is ignored.
	Search string
	// After is the Next of the previous [Page], and Limit the size of this one.
	After string
	Limit int
}

// Members lists the direct, stored members of a group or role. It is for
// administrators and the system.
func Members(tx *gorm.DB, container policy.Principal, q MemberQuery) (Page[policy.Principal], error) {
	return listPrincipals(tx, q, canContain(container), sqltext.F("SELECT member AS p FROM "+store.Members+" WHERE container = {}", text(container)))
}

// Memberships lists the groups and roles of which member is a direct, stored
// member. It is for administrators and the system.
func Memberships(tx *gorm.DB, member policy.Principal, q MemberQuery) (Page[policy.Principal], error) {
	return listPrincipals(tx, q, canJoin(member), sqltext.F("SELECT container AS p FROM "+store.Members+" WHERE member = {}", text(member)))
}

// Containers lists the groups and roles that stored memberships name. It is for
// administrators and the system.
func Containers(tx *gorm.DB, q MemberQuery) (Page[policy.Principal], error) {
	return listPrincipals(tx, q, nil,
		sqltext.Raw("SELECT container AS p FROM "+store.Members+" UNION SELECT member FROM "+store.Members+" WHERE member LIKE 'group:%'"))
}

// listPrincipals pages the column p of source. mistake is what is wrong with the call's arguments, if anything.
func listPrincipals(tx *gorm.DB, q MemberQuery, mistake error, source expr) (Page[policy.Principal], error) {
	return read(tx, func(s *session) (page Page[policy.Principal], err error) {
		position, size, err := paging(q.After, q.Limit, 1)
		if err = cmp.Or(s.mustAdminister("list memberships"), mistake, q.validate(), err); err != nil {
			return page, err
		}
		where := sqltext.True()
		if position != nil {
			where = sqltext.F("p > {}", text(position[0]))
		}
		res, err := s.DB.Query(sqltext.F("SELECT p FROM ({}) m WHERE {} ORDER BY p LIMIT {}", source, sqltext.And(where, q.matches()), sqltext.Int(size+1)))
		if err != nil {
			return page, err
		}
		found := make([]policy.Principal, len(res.Rows))
		for i, r := range res.Rows {
			found[i] = policy.Principal(r.Text(0))
		}
		return pageOf(found, size, func(p policy.Principal) []string { return []string{string(p)} }), nil
	})
}

var namedKinds = [...]policy.Kind{policy.KindUser, policy.KindGroup, policy.KindRole}

func (q MemberQuery) validate() error {
	switch {
	case q.Kind != "" && q.Kind != policy.KindUser && q.Kind != policy.KindGroup && q.Kind != policy.KindRole:
		return fmt.Errorf("%w: %.40q is not a kind of principal; use one of %v", policy.ErrInvalid, q.Kind, namedKinds)
	case !storable(q.Search) || len(q.Search) > policy.MaxNameLength:
		return fmt.Errorf("%w: a search must be at most %d bytes of UTF-8 text without NUL", policy.ErrInvalid, policy.MaxNameLength)
	}
	return nil
}

func (q MemberQuery) matches() expr {
	var literal []rune
	for _, r := range q.Search {
		if r == '%' || r == '_' || r == '!' {
			literal = append(literal, '!')
		}
		literal = append(literal, r)
	}
	var patterns []expr
	for _, kind := range namedKinds {
		if q.Kind == "" || q.Kind == kind {
			patterns = append(patterns, sqltext.F("lower(p) LIKE lower({}) ESCAPE '!'", text(string(kind)+":%"+string(literal)+"%")))
		}
	}
	return sqltext.Or(patterns...)
}
