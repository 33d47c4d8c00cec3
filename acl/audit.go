package acl

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/store"
	"github.com/rowguard/rowguard/policy"
)

// AuditAction is a kind of change. Later releases may add kinds.
type AuditAction string

// The kinds of change. GrantAdded also records a new expiry.
const (
	GrantAdded       AuditAction = "grant.added"
	GrantRemoved     AuditAction = "grant.removed"
	GrantsPruned     AuditAction = "grants.pruned"
	OwnersBackfilled AuditAction = "owners.backfilled"
	MemberAdded      AuditAction = "member.added"
	MemberRemoved    AuditAction = "member.removed"
	RuleAdded        AuditAction = "rule.added"
	RuleUpdated      AuditAction = "rule.updated"
	RuleRemoved      AuditAction = "rule.removed"
	AuditPruned      AuditAction = "audit.pruned"
)

// AuditEntry records one change. Fields that do not apply to its action are empty.
type AuditEntry struct {
	ID int64     `json:"id"`
	At time.Time `json:"at"`
	// Actor is the ID of the user who made the change. It is empty for the system,
	// and for the anonymous subject, which Detail tells apart.
	Actor  string      `json:"actor"`
	Action AuditAction `json:"action"`
	Entity string      `json:"entity,omitempty"`
	Key    []string    `json:"key,omitempty"`
	// Principal is the one whose grant or membership changed.
	Principal  policy.Principal  `json:"principal,omitempty"`
	Permission policy.Permission `json:"permission,omitempty"`
	Detail     AuditDetail       `json:"detail"`
}

// AuditDetail is the rest of an entry.
type AuditDetail struct {
	// Anonymous is set when the actor was the anonymous subject.
	Anonymous bool `json:"anonymous,omitempty"`
	// ExpiresAt is the expiry of the grant that was added or removed.
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	// Container is the group or role that was joined or left.
	Container policy.Principal `json:"container,omitempty"`
	// Before and After are a rule as it was and as it became.
	Before *policy.Rule `json:"before,omitempty"`
	After  *policy.Rule `json:"after,omitempty"`
	// Count is the number of grants or entries that were pruned or backfilled.
	Count int64 `json:"count,omitempty"`
}

// AuditQuery selects audit entries. Every field that is set must match.
type AuditQuery struct {
	// Model selects the entries about one entity, and Row those about one row,
	// which need not exist any more.
	Model, Row any
	// Actor is a user's ID. System selects the entries without one.
	Actor     string
	System    bool
	Action    AuditAction
	Principal policy.Principal
	// Since is inclusive and Before exclusive.
	Since, Before time.Time
	// After is the Next of the previous [Page], and Limit the size of this one.
	After string
	Limit int
}

// AuditLog lists changes, the newest first. It is for administrators and the system.
func AuditLog(tx *gorm.DB, q AuditQuery) (Page[AuditEntry], error) {
	return listAudit(tx, q, sqltext.True(), nil)
}

// History is [AuditLog] for one user, group or role: its own grants and memberships, and the members that have joined or left it.
func History(tx *gorm.DB, who policy.Principal, q AuditQuery) (Page[AuditEntry], error) {
	about := []expr{sqltext.F("principal = {}", text(who))}
	for _, anonymous := range []bool{false, true} {
		detail, _ := json.Marshal(AuditDetail{Anonymous: anonymous, Container: who}) // without a rule it always marshals
		about = append(about, sqltext.F("detail = {}", text(string(detail))))
	}
	return listAudit(tx, q, sqltext.Or(about...), who.Validate())
}

// listAudit pages the entries that meet both q and about. mistake is what is wrong with the call's arguments, if anything.
func listAudit(tx *gorm.DB, q AuditQuery, about expr, mistake error) (Page[AuditEntry], error) {
	return read(tx, func(s *session) (page Page[AuditEntry], err error) {
		if err := cmp.Or(s.mustAdminister("read the audit log"), mistake); err != nil {
			return page, err
		}
		position, size, err := paging(q.After, q.Limit, 1)
		if err != nil {
			return page, err
		}
		where, err := s.auditFilter(q)
		if err != nil {
			return page, err
		}
		if position != nil {
			id, err := strconv.ParseInt(position[0], 10, 64)
			if err != nil {
				return page, errCursor
			}
			where = sqltext.And(where, sqltext.F("id < {}", bigint(id)))
		}
		res, err := s.DB.Query(sqltext.F("SELECT id, at, actor, action, entity, row_key, principal, permission, detail FROM "+store.Audit+
			" WHERE {} ORDER BY id DESC LIMIT {}", sqltext.And(where, about), sqltext.Int(size+1)))
		if err != nil {
			return page, err
		}
		entries := make([]AuditEntry, len(res.Rows))
		for i, r := range res.Rows {
			if entries[i], err = auditEntry(r); err != nil {
				return page, fmt.Errorf("rowguard: audit entry %d is damaged: %w", r.Int(0), err)
			}
		}
		return pageOf(entries, size, func(e AuditEntry) []string { return []string{strconv.FormatInt(e.ID, 10)} }), nil
	})
}

func (s *session) auditFilter(q AuditQuery) (expr, error) {
	if !storable(q.Actor, string(q.Action)) {
		return expr{}, fmt.Errorf("%w: the actor and the action must be UTF-8 text without NUL", policy.ErrInvalid)
	}
	var conds []expr
	match := func(set bool, column, value string) {
		if set {
			conds = append(conds, sqltext.F("{} = {}", sqltext.Raw(column), text(value)))
		}
	}
	if q.Model != nil {
		t, err := s.Catalog.Entity(q.Model)
		if err != nil {
			return expr{}, err
		}
		match(true, "entity", t.Name)
	}
	if q.Row != nil {
		t, key, err := s.row(q.Row)
		if err != nil || key == nil {
			return sqltext.False(), err
		}
		match(true, "entity", t.Name)
		match(true, "row_key", storedKey(t.Key.Texts(key)))
	}
	if q.Principal != "" {
		if err := q.Principal.Validate(); err != nil {
			return expr{}, err
		}
		match(true, "principal", string(q.Principal))
	}
	match(q.Actor != "", "actor", q.Actor)
	match(q.System, "actor", "")
	match(q.Action != "", "action", string(q.Action))
	if !q.Since.IsZero() {
		conds = append(conds, sqltext.F("at >= {}", bigint(q.Since.UnixMilli())))
	}
	if !q.Before.IsZero() {
		conds = append(conds, sqltext.F("at < {}", bigint(q.Before.UnixMilli())))
	}
	return sqltext.And(conds...), nil
}

func auditEntry(r conn.Row) (AuditEntry, error) {
	e := AuditEntry{
		ID: r.Int(0), At: timeOf(r.Int(1)), Actor: r.Text(2), Action: AuditAction(r.Text(3)), Entity: r.Text(4),
		Principal: policy.Principal(r.Text(6)), Permission: policy.Permission(r.Text(7)),
	}
	if r.Text(5) != storedKey(nil) {
		if err := json.Unmarshal([]byte(r.Text(5)), &e.Key); err != nil {
			return e, err
		}
	}
	err := json.Unmarshal([]byte(r.Text(8)), &e.Detail)
	return e, err
}

// PruneAuditLog deletes the entries made before a time, records that it did, and
// returns how many. It is for administrators and the system.
func PruneAuditLog(tx *gorm.DB, before time.Time) (int64, error) {
	return write(tx, func(s *session) (int64, error) {
		if err := s.mustAdminister("prune the audit log"); err != nil {
			return 0, err
		}
		n, err := s.DB.Exec(sqltext.F("DELETE FROM "+store.Audit+" WHERE at < {}", bigint(before.UnixMilli())))
		if err != nil || n == 0 {
			return 0, err
		}
		return n, s.record(AuditEntry{Action: AuditPruned, Detail: AuditDetail{Count: n}})
	})
}

// record writes entries, as made now by the session's actor, in one statement.
func (s *session) record(entries ...AuditEntry) error {
	if len(entries) == 0 {
		return nil
	}
	rows := make([]conn.Row, len(entries))
	for i, e := range entries {
		e.Detail.Anonymous = !s.System() && s.Subject.Anonymous()
		detail, err := json.Marshal(e.Detail)
		if err != nil {
			return err
		}
		rows[i] = conn.Row{string(e.Action), e.Entity, storedKey(e.Key), string(e.Principal), string(e.Permission), string(detail)}
	}
	_, err := s.DB.Exec(sqltext.F("INSERT INTO "+store.Audit+" (at, actor, action, entity, row_key, principal, permission, detail) "+
		"SELECT {}, {}, key1, key2, key3, key4, key5, key6 FROM {} k ORDER BY n",
		s.now(), text(s.actor()), s.Engine.Dialect.KeyTable(slices.Repeat([]string{"text"}, len(rows[0])), rows)))
	return err
}

func storedKey(key []string) string {
	data, _ := json.Marshal(append([]string{}, key...)) // a list of strings always marshals
	return string(data)
}
