package acl_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

func TestOwnersOfEverySourceManageGrants(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		project := &fixture.Project{Documents: []fixture.Document{{}}}
		w.Must(w.As("heir").Create(project).Error)
		doc := &project.Documents[0]
		w.Must(acl.TransferOwnership(w.System, doc, policy.User("heir"), alice))
		must(acl.AddRule(w.System, doc, policy.Allow(policy.Owner).To(policy.Role("keeper")).Named("keep")))
		for _, tx := range []*gorm.DB{w.alice, w.As("heir"), w.As("kim", "keeper"), w.admin, w.System} {
			w.Must(acl.AddPermission(tx, doc, bob, policy.Update))
			equal(t, w.can("bob", policy.Update, doc), true)
			equal(t, must(acl.Principals(tx, doc, policy.Read)), []policy.Principal{alice, bob})
			w.Must(acl.RemovePermission(tx, doc, bob, policy.Update))
			equal(t, w.can("bob", policy.Read, doc), false)
		}
	})
}

// ownerCalls are the calls that need ownership of row.
func ownerCalls(tx *gorm.DB, row any) []func() error {
	return []func() error{
		func() error { return acl.AddPermission(tx, row, bob, policy.Owner) },
		func() error { return acl.RemovePermission(tx, row, alice, policy.Owner) },
		func() error { return acl.TransferOwnership(tx, row, alice, bob) },
		func() error { return errOf(acl.Principals(tx, row, policy.Read)) },
		func() error { return errOf(acl.Grants(tx, row)) },
		func() error { return errOf(acl.Holders(tx, row, acl.HolderQuery{})) },
		func() error { return errOf(acl.Explain(tx, policy.Subject{ID: "bob"}, policy.Read, row)) },
	}
}

func TestOthersAreDeniedAndReportedEvenInObserveMode(t *testing.T) {
	var events []gormplugin.Event
	o := fixture.Options{Guard: gormplugin.Config{Observe: true, OnDenial: func(_ context.Context, e gormplugin.Event) { events = append(events, e) }}}
	eachWith(t, o, func(t *testing.T, w world) {
		doc := w.document()
		w.Must(acl.AddPermission(w.alice, doc, bob, policy.FullControl))
		for _, call := range ownerCalls(w.bob, doc) {
			events = nil
			w.Denied(call)
			if len(events) != 1 || events[0].Observed || errors.Is(events[0].Err, policy.ErrNotFound) || !strings.Contains(events[0].Site, "grant_test.go") {
				t.Fatalf("events = %+v, want one enforced denial from this file", events)
			}
		}
		for _, call := range ownerCalls(w.DB, doc) {
			w.Unchanged(policy.ErrNoSubject, call)
		}
	})
}

func TestHiddenAbsentAndMalformedRowsGiveOneDenial(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		doc, messages := w.document(), map[string]bool{}
		for _, row := range []any{doc, &fixture.Document{ID: 99}, (*fixture.Document)(nil), acl.Ref{Entity: "documents", Key: []string{"1 OR 1"}}} {
			for _, call := range ownerCalls(w.bob, row) {
				err := call()
				if denial, ok := errors.AsType[*policy.Denial](err); !ok || !denial.Hidden {
					t.Fatalf("%v: error = %v, want a hidden denial", row, err)
				}
				messages[err.Error()] = true
			}
		}
		equal(t, len(messages), 1)
		equal(t, w.grants(doc), "user:alice owner")
		for _, tx := range []*gorm.DB{w.admin, w.System} {
			w.Unchanged(policy.ErrNotFound, func() error { return acl.AddPermission(tx, &fixture.Document{ID: 99}, bob, policy.Read) })
		}
	})
}

func TestRepeatingAChangeWritesNothing(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		doc := w.document()
		for _, call := range []func() error{
			func() error { return acl.AddPermission(w.alice, doc, bob, policy.Read) },
			func() error {
				return acl.AddPermission(w.alice, doc, bob, policy.Read, acl.Until(start.Add(time.Hour)))
			},
			func() error { return acl.RemovePermission(w.alice, doc, bob, policy.Read) },
			func() error { return acl.TransferOwnership(w.admin, doc, alice, bob) },
			func() error { return acl.AddMember(w.admin, eng, bob) },
			func() error { return acl.RemoveMember(w.admin, eng, bob) },
			func() error { return errOf(acl.AddRule(w.admin, doc, readFinal)) },
			func() error { return errOf(acl.RemoveUser(w.admin, "bob", carol)) },
		} {
			before := w.Dump()
			w.Must(call())
			equal(t, w.Dump() != before, true)
			w.wait(time.Second)
			w.Unchanged(nil, call)
		}
	})
}

func TestGrantsExpireAndArePruned(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		doc, until := w.document(), start.Add(time.Hour)
		w.Must(acl.AddPermission(w.alice, doc, bob, policy.Read, acl.Until(until)))
		w.Must(acl.AddPermission(w.alice, doc, carol, policy.Read, acl.Until(until)))
		w.Must(acl.AddPermission(w.alice, doc, carol, policy.Read))
		w.Must(acl.AddPermission(w.alice, doc, carol, policy.Delete))
		w.Must(acl.AddPermission(w.alice, doc, eng, fixture.Approve))
		equal(t, must(acl.Principals(w.alice, doc, policy.Read)), []policy.Principal{alice, bob, carol})
		equal(t, must(acl.PruneGrants(w.admin)), 0)
		w.wait(time.Hour)
		equal(t, w.can("bob", policy.Read, doc), false)
		equal(t, must(acl.Principals(w.alice, doc, policy.Read)), []policy.Principal{alice, carol})
		equal(t, must(acl.Grants(w.alice, doc))[2],
			acl.Grant{Principal: bob, Permission: policy.Read, ExpiresAt: until, Expired: true, GrantedBy: "alice", GrantedAt: start})
		w.Denied(func() error { return errOf(acl.PruneGrants(w.alice)) })
		equal(t, must(acl.PruneGrants(w.admin)), 1)
		equal(t, w.grants(doc), "group:eng approve, user:alice owner, user:carol delete, user:carol read")
	})
}

func TestOnlyTheSystemRemovesTheLastLastingOwner(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		doc, soon := w.document(), acl.Until(start.Add(time.Hour))
		w.Must(acl.AddPermission(w.alice, doc, bob, policy.Owner, soon))
		for _, tx := range []*gorm.DB{w.alice, w.bob, w.admin} {
			w.Denied(func() error { return acl.RemovePermission(tx, doc, alice, policy.Owner) })
			w.Denied(func() error { return acl.AddPermission(tx, doc, alice, policy.Owner, soon) })
		}
		w.Must(acl.AddPermission(w.alice, doc, bob, policy.Owner))
		w.Must(acl.RemovePermission(w.alice, doc, alice, policy.Owner))
		w.Must(acl.RemovePermission(w.System, doc, bob, policy.Owner))
		equal(t, w.grants(doc), "")
	})
}

func TestTransferNeedsADirectOwner(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		doc := w.document()
		w.invalid("user:carol is not a direct owner of documents(1)", func() error { return acl.TransferOwnership(w.alice, doc, carol, bob) })
		w.Must(acl.TransferOwnership(w.alice, doc, alice, eng))
		equal(t, w.grants(doc), "group:eng owner")
	})
}

type statementCounter struct {
	logger.Interface
	n int
}

func (c *statementCounter) Trace(context.Context, time.Time, func() (string, int64), error) { c.n++ }

func TestBulkCallsAreAllOrNothingInAFixedNumberOfStatements(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		seats := make([]fixture.Seat, 12000) // with their principals and permissions, past SQLite's parameter limit
		for i := range seats {
			seats[i] = fixture.Seat{Hall: "north", Number: i + 1}
		}
		w.Must(w.alice.CreateInBatches(seats, 4000).Error)
		statements := func(rows []fixture.Seat) int {
			counter := &statementCounter{Interface: logger.Discard}
			tx := w.As("alice").Session(&gorm.Session{Logger: counter})
			w.Must(acl.AddPermission(tx, rows, bob, policy.Read))
			var seen int64
			w.Must(w.bob.Model(&fixture.Seat{}).Count(&seen).Error)
			equal(t, int(seen), len(rows))
			w.Must(acl.RemovePermission(tx, rows, bob, policy.Read))
			w.Sees(w.bob.Model(&fixture.Seat{}), "hall")
			return counter.n
		}
		if few, many := statements(seats[:2]), statements(seats); many > few+1 { // memberships may be read again
			t.Errorf("%d statements for %d rows, and %d for two", many, len(seats), few)
		}
		foreign := fixture.Seat{Hall: "south", Number: 1}
		w.Must(w.bob.Create(&foreign).Error)
		equal(t, errors.Is(acl.AddPermission(w.alice, []fixture.Seat{seats[0], foreign}, carol, policy.Read), policy.ErrNotFound), true)
		equal(t, w.grants(&seats[0]), "user:alice owner")
		w.Must(acl.AddPermission(w.alice, []*fixture.Seat{&seats[0], &seats[0]}, carol, policy.Read))
		equal(t, w.grants(&seats[0]), "user:alice owner, user:carol read")
		w.Must(acl.AddPermission(w.alice, []fixture.Seat{}, carol, policy.Read))
		w.Must(acl.AddPermission(w.alice, []acl.Ref{}, carol, policy.Read))
	})
}

func TestChangesJoinTheCallersTransactionOnOneConnection(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		doc, undo := w.document(), errors.New("undo")
		must(w.DB.DB()).SetMaxOpenConns(1)
		w.Unchanged(undo, func() error {
			return w.admin.Transaction(func(tx *gorm.DB) error {
				w.Must(acl.AddMember(tx, eng, policy.User("root")))
				equal(t, errors.Is(acl.RemovePermission(tx, doc, alice, policy.Owner), policy.ErrForbidden), true)
				w.Must(acl.AddPermission(tx, doc, eng, policy.Read))
				w.Sees(tx.Model(&fixture.Document{}), "title", "plan")
				return undo
			})
		})
		equal(t, must(w.Guard.Is(w.admin.Statement.Context, eng)), false)
	})
}

func TestDryRunChecksAndChangesNothing(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		doc, dry := w.document(), w.admin.Session(&gorm.Session{DryRun: true})
		w.Must(w.System.Create(&fixture.Document{Region: "bob"}).Error)
		w.Must(acl.AddMember(w.admin, staff, alice))
		w.Unchanged(nil, func() error {
			return errors.Join(
				acl.AddPermission(dry, doc, bob, policy.Read), acl.AddMember(dry, eng, bob), errOf(acl.AddRule(dry, doc, readFinal)),
				errOf(acl.RemoveUser(dry, "alice", bob)), errOf(acl.PruneAuditLog(dry, start.Add(time.Hour))),
				errOf(acl.BackfillOwners(dry, doc, "Region", acl.BackfillOptions{BatchSize: 1})),
			)
		})
		w.Denied(func() error { return acl.RemovePermission(dry, doc, alice, policy.Owner) })
	})
}

func TestGrantOfARetiredActionCanBeRemoved(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		doc := w.document()
		w.Must(acl.AddPermission(w.alice, doc, bob, fixture.Approve))
		later := newWorld(t, w.Database, fixture.Options{Policy: []*policy.Entity{policy.Protect(doc).InstanceLevel()}})
		later.Must(acl.RemovePermission(later.alice, doc, bob, fixture.Approve))
		equal(t, w.grants(doc), "user:alice owner")
	})
}

func TestMistakesInArgumentsNameTheFix(t *testing.T) {
	each(t, func(_ *testing.T, w world) {
		doc := w.document()
		add := func(row any) error { return acl.AddPermission(w.admin, row, bob, policy.Read) }
		for text, call := range map[string]func() error{
			"write user:NAME":            func() error { return acl.AddPermission(w.alice, doc, "bob", policy.Read) },
			"without NUL":                func() error { return acl.AddPermission(w.alice, doc, policy.User("a\x00"), policy.Read) },
			`"write" is not one of its`:  func() error { return acl.AddPermission(w.alice, doc, bob, "write") },
			`"raed" is not one of its`:   func() error { return acl.RemovePermission(w.alice, doc, bob, "raed") },
			`"x'" is not one of its`:     func() error { return errOf(acl.Principals(w.alice, doc, "x'")) },
			"a time in the future":       func() error { return acl.AddPermission(w.alice, doc, bob, policy.Read, acl.Until(time.Time{})) },
			"declare it with InstanceLe": func() error { return add(&fixture.Cover{ID: 1}) },
			"not a protected model":      func() error { return add(nil) },
			"there is no entity":         func() error { return add(acl.Ref{Entity: "docs", Key: []string{"1"}}) },
			"give 2 value(s), not 1":     func() error { return add(acl.Ref{Entity: "Seat", Key: []string{"1"}}) },
			"one call for each entity":   func() error { return add([]acl.Ref{{"Document", []string{"1"}}, {"Project", []string{"1"}}}) },
			"takes one row":              func() error { return errOf(acl.Grants(w.alice, []fixture.Document{})) },
			"call db.Use(guard)":         func() error { return acl.AddMember(nil, eng, bob) },
			"give a Limit of 1 to 1000":  func() error { return errOf(acl.Holders(w.alice, doc, acl.HolderQuery{Limit: -1})) },
			"pass the Next":              func() error { return errOf(acl.Rights(w.alice, doc, bob, acl.RightsQuery{After: "WyJ4Il0"})) },
		} {
			w.invalid(text, call)
		}
	})
}
