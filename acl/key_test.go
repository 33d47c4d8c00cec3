package acl_test

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

type (
	counted struct {
		ID    int32
		Maker string
	}
	random struct {
		ID    uuid.UUID `gorm:"type:uuid"`
		Maker string
	}
	named struct {
		Name  string `gorm:"primaryKey"`
		Maker string
	}
	paired struct {
		Hall   string `gorm:"primaryKey"`
		Number int    `gorm:"primaryKey;autoIncrement:false"`
		Maker  string
	}
	hashed struct {
		Sum   []byte `gorm:"primaryKey"`
		Maker string
	}
	dated struct {
		At    time.Time `gorm:"primaryKey"`
		Maker string
	}
)

func TestEveryCallWorksWithEveryKindOfKey(t *testing.T) {
	const odd, id1, id2 = `a"b\,{} 'é`, "0a000000-0000-4000-8000-00000000000a", "0b000000-0000-4000-8000-00000000000b"
	cases := []struct {
		entity string
		rows   any
		keys   [2][]string
	}{
		{"counteds", []counted{{9, "alice"}, {10, "alice"}}, [2][]string{{"9"}, {"10"}}},
		{"randoms", []random{{uuid.MustParse(id1), "alice"}, {uuid.MustParse(id2), "alice"}}, [2][]string{{id1}, {id2}}},
		{"nameds", []named{{"007", "alice"}, {odd, "alice"}}, [2][]string{{"007"}, {odd}}},
		{"paireds", []paired{{odd, 9, "alice"}, {odd, 10, "alice"}}, [2][]string{{odd, "9"}, {odd, "10"}}},
		{"hasheds", []hashed{{[]byte{0, 255}, "alice"}, {[]byte{1}, "alice"}}, [2][]string{{"00ff"}, {"01"}}},
		{"dateds", []dated{{start, "alice"}, {start.Add(time.Hour), "alice"}}, [2][]string{{"2030-01-01T00:00:00Z"}, {"2030-01-01T01:00:00Z"}}},
	}
	o := fixture.Options{Models: []any{&counted{}, &random{}, &named{}, &paired{}, &hashed{}, &dated{}}}
	for _, m := range o.Models {
		o.Policy = append(o.Policy, policy.Protect(m).InstanceLevel())
	}
	eachWith(t, o, func(t *testing.T, w world) {
		for _, c := range cases {
			t.Log(c.entity)
			first := reflect.ValueOf(c.rows).Index(0).Addr().Interface()
			refs := []acl.Ref{{Entity: c.entity, Key: c.keys[0]}, {Entity: c.entity, Key: c.keys[1]}}
			w.Must(w.System.Create(c.rows).Error)
			equal(t, must(acl.BackfillOwners(w.admin, c.entity, "maker", acl.BackfillOptions{BatchSize: 1})), acl.Backfill{Scanned: 2, Granted: 2})
			w.Must(acl.AddPermission(w.alice, c.rows, bob, policy.Read))
			equal(t, all(func(after string) (acl.Page[acl.RowRights], error) {
				return acl.Rights(w.alice, c.rows, bob, acl.RightsQuery{After: after, Limit: 1})
			}), []acl.RowRights{{Row: refs[0], Permissions: policy.Permissions{policy.Read}}, {Row: refs[1], Permissions: policy.Permissions{policy.Read}}})
			why := must(acl.Explain(w.alice, policy.Subject{ID: "bob"}, policy.Read, refs[0]))
			equal(t, why.Holds && why.Steps[0].Holds, true)
			equal(t, len(must(acl.Holders(w.alice, &refs[1], acl.HolderQuery{})).Items), 2)
			w.Must(acl.RemovePermission(w.alice, refs, bob, policy.Read))
			equal(t, w.can("bob", policy.Read, first), false)
			log := must(acl.AuditLog(w.admin, acl.AuditQuery{Row: first})).Items
			equal(t, len(log), 2)
			equal(t, log[0].Key, c.keys[0])
			equal(t, must(acl.RemoveUser(w.admin, "alice", carol)).Transferred, 2)
			equal(t, w.grants(refs[1]), "user:carol owner")
		}
		equal(t, w.grants(acl.Ref{Entity: "random", Key: []string{strings.ToUpper(id1)}}), "user:carol owner")
		w.Unchanged(policy.ErrNotFound, func() error {
			return acl.AddPermission(w.admin, acl.Ref{Entity: "counteds", Key: []string{"99999999999"}}, bob, policy.Read)
		})
	})
}
