package acl

import (
	"cmp"
	"fmt"
	"slices"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/store"
	"github.com/rowguard/rowguard/policy"
)

// Removal is what [RemoveUser] did.
type Removal struct {
	// Grants and Memberships count those that were removed.
	Grants      int64 `json:"grants"`
	Memberships int64 `json:"memberships"`
	// Transferred counts the rows that the user owned and the successor now does.
	Transferred int64 `json:"transferred"`
	// Rules still name the user. They are left for someone to edit.
	Rules []StoredRule `json:"rules,omitempty"`
}

// RemoveUser removes all grants and stored memberships of the user with this ID.
// successor becomes an owner of each row that the user owned directly, for as
// long as the user would have. It may be empty, but only the system may leave a
// row without its last direct owner. It is for administrators and the system.
func RemoveUser(tx *gorm.DB, id string, successor policy.Principal) (Removal, error) {
	user := policy.User(id)
	return write(tx, func(s *session) (done Removal, err error) {
		if err := cmp.Or(s.mustAdminister("remove a user"), user.Validate(), cmp.Or(successor, user).Validate()); err != nil {
			return done, err
		}
		if successor == user {
			return done, fmt.Errorf("%w: %s cannot be their own successor; name another principal", policy.ErrInvalid, user)
		}
		for _, t := range s.instanceLevel() {
			if t.Unusable != nil {
				return done, t.Unusable
			}
			if err := s.removeGrantsOf(t, user, successor, &done); err != nil {
				return done, err
			}
		}
		if done.Memberships, err = s.removeMemberships(user); err != nil {
			return done, err
		}
		rules, err := s.listRules(nil)
		done.Rules = slices.DeleteFunc(rules, func(r StoredRule) bool {
			return !slices.Contains(r.Rule.Principals, user) && !slices.Contains(r.Rule.Exempt, user)
		})
		return done, err
	})
}

func (s *session) removeGrantsOf(t *model.Table, user, successor policy.Principal, done *Removal) error {
	granted := sqltext.F("{} IN (SELECT {} FROM {} g WHERE g.principal = {})", sqltext.Tuple(t.Key.Of(sqltext.Raw("r"))...),
		sqltext.List(render.KeyColumns(t, sqltext.Raw("g"))...), s.grantTable(t), text(user))
	rows, err := s.lockGrants(t, granted, []policy.Principal{user, successor})
	if err != nil {
		return err
	}
	for _, r := range rows {
		for g, expires := range r.before {
			if g.principal != user {
				continue
			}
			delete(r.after, g)
			done.Grants++
			if heir := (right{successor, policy.Owner}); successor != "" && g.permission == policy.Owner && expires > s.Now.UnixMilli() {
				r.after[heir] = max(r.after[heir], expires)
				done.Transferred++
			}
		}
	}
	return s.saveGrants(t, rows)
}

func (s *session) removeMemberships(user policy.Principal) (int64, error) {
	res, err := s.DB.Query(sqltext.F("DELETE FROM "+store.Members+" WHERE member = {} RETURNING container", text(user)))
	if err != nil || len(res.Rows) == 0 {
		return 0, err
	}
	s.standingChanged()
	entries := make([]AuditEntry, len(res.Rows))
	for i, r := range res.Rows {
		entries[i] = AuditEntry{Action: MemberRemoved, Principal: user, Detail: AuditDetail{Container: policy.Principal(r.Text(0))}}
	}
	return int64(len(entries)), s.record(entries...)
}
