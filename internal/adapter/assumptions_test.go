package adapter

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

type (
	shelf struct {
		ID        int64
		Books     []book
		DeletedAt gorm.DeletedAt
	}
	book struct {
		ID      int64
		ShelfID *int64
	}
)

// witness records what GORM's callbacks do on a handle without a guard.
type witness struct {
	gorm.ConnPool
	origins *origins
	// steps are the callbacks that have run on shelves, and calls a line for each statement.
	steps, calls []string
	// sent is the text that has come through the pool during the main callback.
	sent string
	// refuses is the table whose statements fail.
	refuses string
}

type stepKey struct{}

func (w *witness) ExecContext(ctx context.Context, text string, args ...any) (sql.Result, error) {
	w.sent = text
	return w.ConnPool.ExecContext(ctx, text, args...)
}

func (w *witness) QueryContext(ctx context.Context, text string, args ...any) (*sql.Rows, error) {
	w.sent = text
	return w.ConnPool.QueryContext(ctx, text, args...)
}

func (w *witness) watch(t *testing.T, p processor, main string, others ...string) {
	for _, name := range slices.Compact(append(others, main)) {
		next := p.Get(name)
		if next == nil {
			t.Fatalf("GORM has no callback %s", name)
		}
		if err := p.Replace(name, func(db *gorm.DB) {
			stmt, ctx := db.Statement, db.Statement.Context
			if stmt.Table == "shelves" {
				w.steps = append(w.steps, name)
			}
			if name == main {
				w.send(t, db, next)
				return
			}
			stmt.Context = context.WithValue(ctx, stepKey{}, name)
			next(db)
			stmt.Context = ctx
		}); err != nil {
			t.Fatal(err)
		}
	}
}

func (w *witness) send(t *testing.T, db *gorm.DB, next func(*gorm.DB)) {
	stmt, given := db.Statement, len(db.Statement.Vars)
	if stmt.Table == w.refuses {
		_ = db.AddError(errUnknownGORM)
	}
	w.ConnPool, w.sent, stmt.ConnPool = stmt.ConnPool, "", w
	next(db)
	if stmt.ConnPool = w.ConnPool; !db.DryRun && db.Error == nil && w.sent != stmt.SQL.String() {
		t.Errorf("GORM sent %q, and built %q", w.sent, stmt.SQL.String())
	}
	conflict, _ := stmt.Clauses["ON CONFLICT"].Expression.(clause.OnConflict)
	_, set := stmt.Settings.Load("set")
	verb, _, _ := strings.Cut(stmt.SQL.String(), " ")
	line := []string{verb, stmt.Table, fmt.Sprint(stmt.Selects)}
	for fact, holds := range map[string]bool{
		fmt.Sprint("in ", stmt.Context.Value(stepKey{})): stmt.Context.Value(stepKey{}) != nil,
		fmt.Sprint("after ", given, " arguments"):        given > 0,
		"set":        set,
		"no hooks":   stmt.SkipHooks,
		"UpdateAll":  conflict.UpdateAll,
		"DO NOTHING": strings.Contains(w.sent, "DO NOTHING"),
		"dry":        db.DryRun,
		[...]string{saving: "Save", appending: "Append", replacing: "Replace", subquery: "subquery"}[w.origins.current()]: w.origins.current() != plain,
	} {
		if holds {
			line = append(line, fact)
		}
	}
	slices.Sort(line[3:])
	w.calls = append(w.calls, strings.TrimSpace(strings.Join(line, " ")))
}

func TestWhatIsAssumedOfGORM(t *testing.T) {
	known, err := learnOrigins()
	db, w := testdb.SQLite(t).Open(t, nil), &witness{origins: known}
	if err := errors.Join(err, db.AutoMigrate(&shelf{}, &book{})); err != nil {
		t.Fatal(err)
	}
	cb := db.Callback()
	w.watch(t, cb.Query(), queryStep, preloadStep)
	w.watch(t, cb.Create(), createSteps.main, beginStep, createSteps.before, saveReferencedStep, createSteps.next, createSteps.after, commitStep)
	w.watch(t, cb.Update(), updateSteps.main, updateSteps.first, updateSteps.before, saveReferencedStep, updateSteps.next, updateSteps.after)
	w.watch(t, cb.Delete(), deleteSteps.main, deleteSteps.before, deleteDependentsStep, deleteSteps.after)
	if cb.Row().Get(rowStep) == nil || cb.Raw().Get(rawStep) == nil {
		t.Error("GORM has no callback for Row or for Exec")
	}
	type onlyKey struct{ ID int64 }
	for _, c := range []struct {
		point        string
		call         func() error
		steps, calls []string
	}{
		{
			"1 to 4, for a create", func() error { return db.Set("set", 1).Create(&shelf{ID: 1, Books: []book{{ID: 1}}}).Error },
			[]string{beginStep, createSteps.first, saveReferencedStep, createSteps.main, createSteps.next, createSteps.after, commitStep},
			[]string{"INSERT shelves [] set", "INSERT books [] in " + saveDependentsStep + " set"},
		},
		{
			"1, 6 and 10, for Append", func() error { return db.Model(&shelf{ID: 1}).Association("Books").Append(&book{ID: 2}) },
			[]string{updateSteps.first, updateSteps.before, saveReferencedStep, updateSteps.main, updateSteps.next, updateSteps.after},
			[]string{"shelves [Books] Append", "INSERT books [] in " + saveDependentsStep},
		},
		{
			"6 and 10, for Replace", func() error { return db.Model(&shelf{ID: 1}).Association("Books").Replace(&book{ID: 2}) }, nil,
			[]string{"shelves [Books] Replace", "INSERT books [] in " + saveDependentsStep, "UPDATE books [] Replace no hooks"},
		},
		{"5 and 10", func() error { return db.Save(&shelf{ID: 2}).Error }, nil, []string{"UPDATE shelves [*] Save", "INSERT shelves [*] Save UpdateAll no hooks"}},
		{
			"1, 3 and 8, for a delete", func() error { return db.Select("Books").Delete(&shelf{ID: 1}).Error },
			[]string{deleteSteps.first, deleteDependentsStep, deleteSteps.main, deleteSteps.next},
			[]string{"DELETE books [] in " + deleteDependentsStep, "UPDATE shelves [Books]"},
		},
		{
			"9", func() error {
				return db.Table("books").Clauses(clause.OnConflict{UpdateAll: true}).Create(&onlyKey{ID: 1}).Error
			}, nil,
			[]string{"INSERT books [] DO NOTHING UpdateAll"},
		},
		{
			"7 and 10", func() error {
				w.refuses = "books"
				return db.Where("id > ?", 0).Where("id IN (?)", db.Model(&book{}).Select("id")).Find(&[]shelf{}).Error
			},
			[]string{queryStep, preloadStep}, []string{"books [id] after 1 arguments dry subquery", "SELECT shelves []"},
		},
	} {
		w.steps, w.calls = nil, nil
		if err := c.call(); err != nil || !slices.Equal(w.calls, c.calls) || c.steps != nil && !slices.Equal(w.steps, c.steps) {
			t.Errorf("point %s: error = %v\ncalls %q\n want %q\nsteps %q\n want %q", c.point, err, w.calls, c.calls, w.steps, c.steps)
		}
	}
	if err := db.Create(&shelf{ID: 3, Books: []book{{ID: 3}}}).Error; !errors.Is(err, errUnknownGORM) {
		t.Errorf("point 3: the error of an association became %v", err)
	}
}

func TestAGORMWhoseStackTellsNothingIsRefused(t *testing.T) {
	for name, changed := range map[string]trial{
		"Replace looks like Append":    {replacing, trials[1].call},
		"Save looks like Updates":      {saving, func(db *gorm.DB) { db.Select("*").Updates(&trialRow{ID: 1}) }},
		"a subquery looks like Find":   {subquery, func(db *gorm.DB) { db.Find(&[]trialRow{}) }},
		"a subquery runs no callbacks": {subquery, func(*gorm.DB) {}},
	} {
		if _, err := learn(append(slices.Clone(trials), changed)); !errors.Is(err, policy.ErrInvalid) {
			t.Errorf("%s: error = %v", name, err)
		}
	}
}
