package acl

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// Grant is a permission given directly on one row.
type Grant struct {
	Principal  policy.Principal  `json:"principal"`
	Permission policy.Permission `json:"permission"`
	// ExpiresAt is zero for a grant that lasts.
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	// Expired is set for a grant that no longer counts, and has not been pruned.
	Expired bool `json:"expired,omitempty"`
	// GrantedBy is a user's ID. It is empty for the system.
	GrantedBy string    `json:"granted_by"`
	GrantedAt time.Time `json:"granted_at"`
}

// GrantOption changes what [AddPermission] gives.
type GrantOption func(*grantOptions)

type grantOptions struct{ until *time.Time }

// Until makes a grant expire at t, which must be in the future. It is kept to the millisecond.
func Until(t time.Time) GrantOption { return func(o *grantOptions) { o.until = &t } }

// AddPermission gives who the permission p on rows: one row, or a slice of rows
// of one entity. The number of statements does not depend on the number of rows.
// If the grant exists, its expiry becomes that of this call: none, without [Until].
func AddPermission(tx *gorm.DB, rows any, who policy.Principal, p policy.Permission, options ...GrantOption) error {
	return AddPermissions(tx, rows, []policy.Principal{who}, p, options...)
}

// AddPermissions is [AddPermission] for several principals, each of which gets p on all the rows.
func AddPermissions(tx *gorm.DB, rows any, who []policy.Principal, p policy.Permission, options ...GrantOption) error {
	var o grantOptions
	for _, option := range options {
		if option != nil {
			option(&o)
		}
	}
	return change(tx, func(s *session) error {
		expires := never
		if o.until != nil {
			if !o.until.After(s.Now) || o.until.UTC().Year() > 9999 {
				return fmt.Errorf("%w: a grant cannot expire at %s; give Until a time in the future, before the year 10000", policy.ErrInvalid, o.until.Format(time.RFC3339))
			}
			expires = o.until.UnixMilli()
		}
		return s.editGrants(rows, p, who, func(r *rowGrants) error {
			for _, principal := range who {
				r.after[right{principal, p}] = expires
			}
			return nil
		})
	})
}

// RemovePermission takes back the grant of exactly p to who on rows: one row, or
// a slice of rows of one entity. Rights from other grants, rules or parents stay.
// Only the system may leave a row without a direct owner that does not expire.
func RemovePermission(tx *gorm.DB, rows any, who policy.Principal, p policy.Permission) error {
	return change(tx, func(s *session) error {
		if t, _, err := s.rows(rows); err == nil && t != nil && t.InstanceLevel && t.Knows(p) != nil {
			return s.removeRetired(t, rows, right{who, p})
		}
		return s.editGrants(rows, p, []policy.Principal{who}, func(r *rowGrants) error {
			delete(r.after, right{who, p})
			return nil
		})
	})
}

// removeRetired removes grants of an action that is no longer declared. If there
// are none, the name is a mistake.
func (s *session) removeRetired(t *model.Table, rows any, retired right) error {
	mistake := t.Knows(retired.permission)
	err := s.editGrants(rows, policy.Owner, []policy.Principal{retired.principal}, func(r *rowGrants) error {
		if _, ok := r.after[retired]; ok {
			delete(r.after, retired)
			mistake = nil
		}
		return nil
	})
	return cmp.Or(err, mistake)
}

// TransferOwnership makes to a lasting owner of rows in place of from, who must
// be a direct owner of each, unless to is one already. Other grants of from stay.
func TransferOwnership(tx *gorm.DB, rows any, from, to policy.Principal) error {
	return change(tx, func(s *session) error {
		if from == to {
			return fmt.Errorf("%w: ownership cannot pass from %.80q to itself; name another principal", policy.ErrInvalid, from)
		}
		old, next := right{from, policy.Owner}, right{to, policy.Owner}
		return s.editGrants(rows, policy.Owner, []policy.Principal{from, to}, func(r *rowGrants) error {
			if r.before[old] <= s.Now.UnixMilli() && r.before[next] != never {
				return fmt.Errorf("%w: %s is not a direct owner of %s; use AddPermission to add an owner", policy.ErrInvalid, from, r.ref)
			}
			delete(r.after, old)
			r.after[next] = never
			return nil
		})
	})
}

// PruneGrants deletes the expired grants of every entity, and returns how many.
// They count for nothing, so this only frees space. It is for administrators and the system.
func PruneGrants(tx *gorm.DB) (int64, error) {
	return write(tx, func(s *session) (int64, error) {
		if err := s.mustAdminister("prune grants"); err != nil {
			return 0, err
		}
		var (
			total   int64
			entries []AuditEntry
		)
		for _, t := range s.instanceLevel() {
			if t.Unusable != nil {
				return 0, t.Unusable
			}
			n, err := s.DB.Exec(sqltext.F("DELETE FROM {} WHERE expires_at <= {}", s.grantTable(t), s.now()))
			if err != nil {
				return 0, err
			}
			if total += n; n > 0 {
				entries = append(entries, AuditEntry{Action: GrantsPruned, Entity: t.Name, Detail: AuditDetail{Count: n}})
			}
		}
		return total, s.record(entries...)
	})
}

func (s *session) instanceLevel() []*model.Table {
	return slices.DeleteFunc(slices.Clone(s.Catalog.Entities), func(t *model.Table) bool { return !t.InstanceLevel })
}

func hasGrants(t *model.Table) error {
	if !t.InstanceLevel {
		return t.Mistake("its rows have no grants; declare it with InstanceLevel, or share a parent")
	}
	return nil
}

// timeOf reads stored milliseconds. NULL and never become the zero time.
func timeOf(millis int64) time.Time {
	if millis == 0 || millis == never {
		return time.Time{}
	}
	return time.UnixMilli(millis).UTC()
}
