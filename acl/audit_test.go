package acl_test

import (
	"testing"
	"time"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/policy"
)

func TestAuditLogRecordsFiltersPagesAndPrunes(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		doc, later := w.document(), start.Add(time.Hour)
		w.Must(acl.AddPermission(w.alice, doc, bob, policy.Read, acl.Until(later)))
		w.Must(acl.AddMember(w.System, eng, bob))
		w.wait(time.Hour)
		must(acl.AddRule(w.admin, doc, readFinal))
		want := []acl.AuditEntry{
			{ID: 3, At: later, Actor: "root", Action: acl.RuleAdded, Entity: "documents", Detail: acl.AuditDetail{After: &readFinal}},
			{ID: 2, At: start, Action: acl.MemberAdded, Principal: bob, Detail: acl.AuditDetail{Container: eng}},
			{ID: 1, At: start, Actor: "alice", Action: acl.GrantAdded, Entity: "documents", Key: []string{"1"}, Principal: bob, Permission: policy.Read, Detail: acl.AuditDetail{ExpiresAt: later}},
		}
		w.Must(w.alice.Unscoped().Delete(doc).Error)
		for _, c := range []struct {
			query acl.AuditQuery
			want  []acl.AuditEntry
		}{
			{acl.AuditQuery{}, want},
			{acl.AuditQuery{Row: doc}, want[2:]},
			{acl.AuditQuery{Model: "Document", Since: later}, want[:1]},
			{acl.AuditQuery{Model: "projects"}, nil},
			{acl.AuditQuery{Before: later}, want[1:]},
			{acl.AuditQuery{Principal: bob}, want[1:]},
			{acl.AuditQuery{Actor: "alice"}, want[2:]},
			{acl.AuditQuery{System: true}, want[1:2]},
			{acl.AuditQuery{Action: acl.RuleAdded}, want[:1]},
		} {
			equal(t, all(func(after string) (acl.Page[acl.AuditEntry], error) {
				c.query.After, c.query.Limit = after, 2
				return acl.AuditLog(w.admin, c.query)
			}), c.want)
		}
		equal(t, must(acl.PruneAuditLog(w.admin, later)), 2)
		equal(t, must(acl.AuditLog(w.admin, acl.AuditQuery{})).Items,
			[]acl.AuditEntry{{ID: 4, At: later, Actor: "root", Action: acl.AuditPruned, Detail: acl.AuditDetail{Count: 2}}, want[0]})
	})
}

func TestChangeThatCannotBeAuditedIsUndone(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		doc := w.document()
		w.Must(errOf(must(w.DB.DB()).Exec("DROP TABLE rowguard_audit")))
		before := w.Dump()
		for _, err := range []error{acl.AddPermission(w.alice, doc, bob, policy.Read), acl.AddMember(w.admin, eng, bob), errOf(acl.AddRule(w.admin, doc, readFinal))} {
			equal(t, err != nil, true)
		}
		equal(t, w.Dump(), before)
	})
}

func TestAuditTellsTheAnonymousSubjectFromTheSystem(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		doc := w.document()
		w.Must(acl.AddPermission(w.System, doc, policy.Everyone, policy.Owner))
		w.Must(acl.AddPermission(w.As(""), doc, bob, policy.Read))
		log := must(acl.AuditLog(w.admin, acl.AuditQuery{})).Items
		equal(t, []bool{log[0].Detail.Anonymous, log[1].Detail.Anonymous}, []bool{true, false})
	})
}
