package meaning_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/rowguard/rowguard/acl"
	f "github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// counter counts the statements that are logged, which are all that are sent.
type counter struct {
	logger.Interface
	n *int
}

func (c counter) Trace(context.Context, time.Time, func() (string, int64), error) { *c.n++ }

func TestARequestReadsItsMembershipsOnceAndThenOneStatementAnswers(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		var sent int
		w := f.New(t, d, f.Options{GORM: &gorm.Config{Logger: counter{logger.Discard, &sent}}})
		docs := make([]f.Document, 100)
		w.Must(w.As("alice").Create(&docs).Error)
		ctx := f.Context("alice")
		tx := w.DB.WithContext(ctx)
		firstRead := map[string]int{"sqlite": 2, "postgres": 1} // on PostgreSQL the read itself verifies the memberships
		for _, step := range []struct {
			name string
			want int
			call func() error
		}{
			{"first read", firstRead[d.Name], func() error { return tx.First(&f.Document{}, 1).Error }},
			{"second read", 1, func() error { return tx.First(&f.Document{}, 2).Error }},
			{"update", 1, func() error { return tx.Model(&docs[0]).Update("title", "x").Error }},
			{"save", 1, func() error { return tx.Save(&docs[0]).Error }},
			{"delete", 1, func() error { return tx.Delete(&docs[1]).Error }},
			{"insert", 2, func() error { return tx.Create(make([]f.Document, 1000)).Error }},
			{"permissions", 1, func() error { _, err := w.Guard.Permissions(ctx, docs); return err }},
		} {
			sent = 0
			if w.Must(step.call()); sent != step.want {
				t.Errorf("%s: %d statements, want %d", step.name, sent, step.want)
			}
		}
	})
}

func TestCanJudgesTheStoredRowAndNotTheValueGiven(t *testing.T) {
	f.Each(t, func(t *testing.T, w *f.World) {
		w.Must(w.System.Create([]f.Document{{ID: 1, Status: "final"}, {ID: 2}}).Error)
		held, err := w.Guard.Permissions(f.Context("bob", "editor"), []*f.Document{{ID: 1, Status: "draft"}, nil, {ID: 2, Status: "final"}, {ID: 3, Status: "draft"}})
		want := []policy.Permissions{{}, {}, {policy.Read, policy.Update}, {}}
		if w.Must(err); !slices.EqualFunc(held, want, slices.Equal) {
			t.Fatalf("Permissions = %v, want %v", held, want)
		}
		for _, row := range []any{nil, "documents", &f.Tag{ID: 1}, []f.Document{{ID: 2}}} {
			if ok, err := w.Guard.Can(f.Context("bob", "editor"), policy.Read, row); ok || !errors.Is(err, policy.ErrInvalid) {
				t.Errorf("Can(%#v) = %v, %v", row, ok, err)
			}
		}
		if ok, err := w.Guard.Can(t.Context(), policy.Read, &f.Document{ID: 2}); ok || !errors.Is(err, policy.ErrNoSubject) {
			t.Errorf("Can without a subject = %v, %v", ok, err)
		}
	})
}

func TestCanAnyLooksAtRulesThenRowsThenParents(t *testing.T) {
	f.Each(t, func(t *testing.T, w *f.World) {
		w.Must(w.As("alice").Create(&f.Project{Documents: []f.Document{{}}}).Error)
		for _, c := range []struct {
			ctx   context.Context
			p     policy.Permission
			model any
			want  bool
		}{
			{f.Context("bob"), policy.Create, &f.Project{}, true},
			{f.Context(""), policy.Create, &f.Project{}, false},
			{f.Context("alice"), policy.Create, &f.Folder{}, true},
			{f.Context("bob"), policy.Create, &f.Folder{}, false},
			{f.Context("alice"), policy.Delete, &f.Document{}, true},
			{f.Context("bob", "editor"), policy.Update, &f.Document{}, true},
			{f.Context("bob", "editor"), policy.Delete, &f.Document{}, false},
			{f.Context("bob", "auditor"), policy.Read, &f.Document{}, false}, // it has no region
		} {
			if got, err := w.Guard.CanAny(c.ctx, c.p, c.model); err != nil || got != c.want {
				t.Errorf("CanAny(%s, %T) = %v, %v; want %v", c.p, c.model, got, err, c.want)
			}
		}
	})
}

func TestWithTxSeesWhatItsTransactionWrote(t *testing.T) {
	f.Each(t, func(t *testing.T, w *f.World) {
		tx := w.As("alice").Begin()
		w.Must(tx.Create(&f.Project{ID: 1}).Error)
		if ok, err := w.Guard.WithTx(tx).Can(f.Context("alice"), policy.Owner, &f.Project{ID: 1}); err != nil || !ok {
			t.Errorf("Can = %v, %v", ok, err)
		}
		w.Must(tx.Rollback().Error)
		holds(w, "alice", &f.Project{ID: 1})
	})
}

func TestALongLivedContextFollowsItsOwnChangesAtOnce(t *testing.T) {
	f.Each(t, func(t *testing.T, w *f.World) {
		w.Must(w.System.Create(&f.Document{Title: "draft"}).Error)
		ctx := f.Context("bob")
		bob, system := w.DB.WithContext(ctx), w.DB.WithContext(policy.AsSystem(ctx))
		w.Sees(bob.Model(&f.Document{}), "title")
		w.Must(acl.AddMember(system, policy.Role("editor"), policy.User("bob")))
		w.Sees(bob.Model(&f.Document{}), "title", "draft")
		w.Must(acl.RemoveMember(system, policy.Role("editor"), policy.User("bob")))
		w.Sees(bob.Model(&f.Document{}), "title")
	})
}
