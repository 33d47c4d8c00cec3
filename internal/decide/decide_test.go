package decide_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/decide"
	"github.com/rowguard/rowguard/internal/engine"
	f "github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// answering is custom checks that narrow to one condition, or fail.
type answering struct {
	err   error
	asked int
}

func (*answering) Applies(*model.Table) bool { return true }

func (a *answering) Ask(q tree.Question, _ []*model.Table) (policy.SQLCheck, error) {
	a.asked++
	return policy.SQLCheck{Narrow: policy.SQL("may " + string(q.Permission))}, a.err
}

func (*answering) Condition(_ *model.Table, p policy.Predicate, _ []*model.Table) tree.Node {
	return tree.SQLCheck{Predicate: p}
}

// catalog resolves a policy. Deciding needs no tables, so none are made.
func catalog(t *testing.T, entities ...*policy.Entity) *model.Catalog {
	db := testdb.SQLite(t).Open(t, nil)
	if err := db.Use(gormplugin.New(entities...)); err != nil {
		t.Fatal(err)
	}
	e, err := engine.Of(db)
	if err != nil {
		t.Fatal(err)
	}
	return e.Catalog()
}

func decider(t *testing.T, c *model.Catalog, checks decide.Checks, attrs map[string]any, principals ...policy.Principal) *decide.Decider {
	book, err := c.Book(nil, nil)
	if err != nil {
		t.Fatal(err)
	}
	return decide.New(decide.NewActor(policy.Subject{ID: "alice", Attrs: attrs}, append(principals, policy.Authenticated), book), checks, time.Time{})
}

func same(t *testing.T, n tree.Node, want string) {
	t.Helper()
	if got := "\n" + f.Outline(n); got != want {
		t.Errorf("got%swant%s", got, want)
	}
}

func TestADecisionHasARuleAGrantAndEachParent(t *testing.T) {
	c := catalog(t, f.Policy()...)
	d := decider(t, c, nil, map[string]any{"region": "north"}, policy.Role("auditor"))
	same(t, d.Allowed(c.Table("documents"), policy.Read), `
Decision read on Document
  Rules
    And
      region eq [north]
      status eq [final]
  Granted read on Document
  Parent along Project.Documents
    Decision read on Project
      Granted read on Project
  Parent along Folder.Documents
    Decision read on Folder
      Granted read on Folder
      Parent along Project.Folders
        Decision read on Project
          Granted read on Project
      Parent along Folder.Children
        Again
`)
}

func TestWhatCannotGiveIsLeftOut(t *testing.T) {
	c := catalog(t, f.Policy()...)
	if n := decider(t, c, nil, nil, policy.Role("auditor")).Allowed(c.Table("documents"), policy.Read); tree.Contains[tree.Rules](n) {
		t.Errorf("a rule counts without its attribute:\n%s", f.Outline(n))
	}
	// A student passes only Read to their major.
	same(t, decider(t, c, nil, nil).Allowed(c.Table("courses"), policy.Update), `
Decision update on Course
  Granted update on Course
  Parent along Student.Courses
    Decision update on Student
      Granted update on Student
`)
}

func TestASQLCheckBindsEverySourceAndIsAskedOnce(t *testing.T) {
	unused := func(context.Context, policy.SQLRequest) (policy.SQLCheck, error) { return policy.SQLCheck{}, nil }
	c := catalog(t, policy.Protect(&f.Seat{}).InstanceLevel().CustomSQL(unused))
	seats, checks := c.Table("seats"), &answering{}
	same(t, decider(t, c, checks, nil).Allowed(seats, policy.Update), `
Decision update on Seat
  Gate
    And
      SQLCheck may update
      SQLCheck may read
  Granted update on Seat
`)
	if checks.asked != 2 {
		t.Errorf("the check was asked %d times about two permissions", checks.asked)
	}
	same(t, decider(t, c, &answering{err: errors.New("broken")}, nil).Allowed(seats, policy.Read), "\nFailed\n")
}

func TestAnswersFromBeforeAWriteOverruleTheData(t *testing.T) {
	c := catalog(t, f.Policy()...)
	seats, ledger := c.Table("seats"), &decide.Ledger{}
	right := decide.Right{Table: seats, Permission: policy.Read}
	ledger.Note(right, conn.Row{"a", 1}, true)
	ledger.Note(right, conn.Row{"a", 2}, false)
	ledger.Note(right, conn.Row{"a", 2}, true) // the write has given it since
	h := decide.Hindsight{Ledger: ledger, Admitted: func(*model.Table) []conn.Row { return nil }}
	same(t, decider(t, c, nil, nil).With(h).HasRight(right), `
And
  Decision read on Seat
    Granted read on Seat
  Not
    Among [[a 2]]
`)
	h.Closed = true
	same(t, decider(t, c, nil, nil).With(h).HasRight(right), "\nAmong [[a 1]]\n")
}
