package acl_test

import (
	"context"
	"errors"
	"testing"

	"github.com/google/uuid"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

func TestBackfillResumesAndLeavesOwnedRowsAlone(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		docs := []fixture.Document{{Region: "bob"}, {Region: ""}, {Region: "bob"}, {Region: "carol"}, {Region: "0"}}
		w.Must(w.System.Create(docs).Error)
		w.Must(acl.AddPermission(w.System, &docs[2], alice, policy.Owner))
		w.Must(w.System.Delete(&docs[3]).Error)
		ctx, interrupt := context.WithCancel(w.admin.Statement.Context)
		defer interrupt()
		part, err := acl.BackfillOwners(w.DB.WithContext(ctx), &docs, "Region", acl.BackfillOptions{BatchSize: 2, Progress: func(acl.Backfill) { interrupt() }})
		equal(t, errors.Is(err, context.Canceled), true)
		equal(t, part, acl.Backfill{Scanned: 2, Granted: 1, Ownerless: 1, Next: part.Next})
		equal(t, must(acl.BackfillOwners(w.admin, &docs, "region", acl.BackfillOptions{BatchSize: 2, After: part.Next})), acl.Backfill{Scanned: 3, Granted: 2})
		for i, want := range []string{"user:bob owner", "", "user:alice owner", "user:carol owner", "user:0 owner"} {
			equal(t, w.grants(&docs[i]), want)
		}
		w.Unchanged(nil, func() error {
			again, err := acl.BackfillOwners(w.admin, &docs, "Region", acl.BackfillOptions{})
			equal(t, again, acl.Backfill{Scanned: 5, Ownerless: 1})
			return err
		})
		w.invalid("use one of ID, Title", func() error { return errOf(acl.BackfillOwners(w.admin, &docs, "author", acl.BackfillOptions{})) })
		w.invalid("BatchSize of 1 to", func() error {
			return errOf(acl.BackfillOwners(w.admin, &docs, "Region", acl.BackfillOptions{BatchSize: -1}))
		})
	})
}

type legacy struct {
	ID       int64
	Number   uint
	Optional *int64
	Token    uuid.UUID `gorm:"type:uuid"`
}

func TestBackfillReadsColumnsOfAnyType(t *testing.T) {
	token := uuid.New()
	o := fixture.Options{Models: []any{&legacy{}}, Policy: []*policy.Entity{policy.Protect(&legacy{}).InstanceLevel()}}
	eachWith(t, o, func(t *testing.T, w world) {
		w.Must(w.System.Create([]legacy{{1, 70, new(int64(8)), token}, {ID: 2}}).Error)
		w.Must(w.System.Exec("ALTER TABLE legacies ADD COLUMN unmapped varchar(20)").Error)
		w.Must(w.System.Exec("UPDATE legacies SET unmapped = 'bob' WHERE id = 1").Error)
		w.Must(w.Guard.Migrate(t.Context()))
		for column, user := range map[string]string{"Number": "70", "Optional": "8", "Token": token.String(), "unmapped": "bob"} {
			equal(t, must(acl.BackfillOwners(w.System, &legacy{}, column, acl.BackfillOptions{})), acl.Backfill{Scanned: 2, Granted: 1, Ownerless: 1})
			equal(t, w.can(user, policy.Owner, &legacy{ID: 1}), true)
			must(acl.RemoveUser(w.System, user, ""))
		}
	})
}
