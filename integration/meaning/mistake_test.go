package meaning_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/utils/tests"

	"github.com/rowguard/rowguard/gormplugin"
	f "github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	p "github.com/rowguard/rowguard/policy"
)

func wantMistake(t *testing.T, err error, words ...string) {
	t.Helper()
	if !errors.Is(err, p.ErrInvalid) {
		t.Fatalf("error = %v, want ErrInvalid", err)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Errorf("%q does not say %q", err, word)
		}
	}
}

func TestAPolicyMistakeFailsUseAndNamesTheEntityAndTheFix(t *testing.T) {
	type Keyless struct{ Name string }
	doc := func() *p.Entity { return p.Protect(&f.Document{}) }
	when := func(conds ...p.Condition) []*p.Entity {
		return []*p.Entity{doc().Rules(p.Allow(p.Read).To(p.Everyone).Named("mine").When(conds...))}
	}
	allow := func(context.Context, p.Request) (bool, error) { return true, nil }
	cases := map[string]struct {
		entities []*p.Entity
		words    []string
	}{
		"unknown field":       {when(p.Eq("Titel", "x")), []string{"Document", `"mine"`, "Titel", "Title"}},
		"association field":   {when(p.Eq("Project", 1)), []string{"Document", "ProjectID"}},
		"text for a number":   {when(p.Eq("Pages", "7")), []string{"Document", "Pages", "integer"}},
		"number for text":     {when(p.In("Title", "a", 7)), []string{"Document", "Title", "text"}},
		"nil":                 {when(p.Eq("ProjectID", nil)), []string{"Document", "IsNull"}},
		"empty In":            {when(p.In("Title")), []string{"Document", "1 to"}},
		"prefix of a number":  {when(p.HasPrefix("Pages", 1)), []string{"Document", "has_prefix"}},
		"range as two bounds": {when(p.Gt("Pages", 1), p.Lt("Pages", 9)), []string{"Document", "Between"}},
		"adjacent bounds":     {when(p.Le("Pages", 1), p.Ge("Pages", 2)), []string{"Document", "Between"}},
		"range of attributes": {when(p.Gt("Pages", p.Attr("low")), p.Lt("Pages", p.Attr("high"))), []string{"Document", "Between"}},
		"no principal":        {[]*p.Entity{doc().Rules(p.Allow(p.Read))}, []string{"Document", "To"}},
		"bare name":           {[]*p.Entity{doc().Rules(p.Allow(p.Read).To("bob"))}, []string{"Document", "user:NAME"}},
		"undeclared action":   {[]*p.Entity{doc().Rules(p.Allow("publish").To(p.Everyone))}, []string{"Document", "publish", "Actions"}},
		"action named read":   {[]*p.Entity{doc().Actions("read")}, []string{"Document", "new name"}},
		"action with a quote": {[]*p.Entity{doc().Actions("a'b")}, []string{"Document", "letters"}},
		"idle transition":     {[]*p.Entity{doc().Rules(p.Allow(p.Read).To(p.Everyone).Transition())}, []string{"Document", "update"}},
		"unknown association": {[]*p.Entity{doc().Propagate("Coments")}, []string{"Document", "Coments", "Comments"}},
		"unprotected end":     {[]*p.Entity{doc().InheritFrom("Project")}, []string{"Document", "policy.Protect(&Project{})"}},
		"no primary key":      {[]*p.Entity{p.Protect(&Keyless{}).InstanceLevel()}, []string{"Keyless", "primaryKey"}},
		"not a model":         {[]*p.Entity{p.Protect(7)}, []string{"int", "pointer"}},
		"nil model":           {[]*p.Entity{p.Protect(nil)}, []string{"pointer"}},
		"declared twice":      {[]*p.Entity{doc(), doc()}, []string{"Document", "once"}},
		"two checks":          {[]*p.Entity{doc().Custom(allow).Custom(allow)}, []string{"Document", "combine"}},
		"nil check":           {[]*p.Entity{doc().Custom(nil)}, []string{"Document", "function"}},
		"two caps": {[]*p.Entity{p.Protect(&f.Project{}).Propagate("Documents"), doc().InheritFrom("Project", p.Read)},
			[]string{"Project.Documents", "Document.Project", "keep one"}},
		"cycle": {[]*p.Entity{p.Protect(&f.Project{}).Propagate("Documents"), doc().Propagate("Project")},
			[]string{"cycle", "Project.Documents", "Document.Project"}},
	}
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		db := d.Open(t, nil)
		for name, c := range cases {
			t.Run(name, func(t *testing.T) { wantMistake(t, db.Use(gormplugin.New(c.entities...)), c.words...) })
		}
		if err := db.Use(gormplugin.New(p.Protect(&f.Project{}).Propagate("Documents"), doc().InheritFrom("Project"))); err != nil {
			t.Fatalf("one relation declared from both ends: %v", err)
		}
	})
}

func TestNothingRunsUntilBothMigrationsHave(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		db, guard := d.Open(t, nil), gormplugin.New(p.Protect(&f.Seat{}).InstanceLevel().Rules(anyoneCreates()))
		wantMistake(t, guard.Migrate(t.Context()), "db.Use")
		w := &f.World{T: t, DB: db, System: db.WithContext(p.AsSystem(t.Context()))}
		w.Must(db.Use(guard))
		wantMistake(t, d.Open(t, nil).Use(guard), "already in use")
		wantMistake(t, guard.Migrate(t.Context()), "Seat", "application's migrations")

		w.Must(w.System.AutoMigrate(&f.Seat{}))
		insert := func() error { return w.As("alice").Create(&f.Seat{Hall: "a"}).Error }
		w.Unchanged(p.ErrInvalid, insert)
		wantMistake(t, w.As("alice").Find(&[]f.Seat{}).Error, "Seat", "guard.Migrate")

		w.Must(guard.Migrate(t.Context()))
		w.Must(insert())
		w.Unchanged(nil, func() error { return guard.Migrate(t.Context()) })
	})
}

func TestAnotherDialectIsRefusedByName(t *testing.T) {
	db, err := gorm.Open(tests.DummyDialector{})
	if err != nil {
		t.Fatal(err)
	}
	wantMistake(t, db.Use(gormplugin.New()), `"dummy"`, "PostgreSQL or SQLite")
}

func TestStartUpWarnsOfALinkWithoutAnIndex(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		var log bytes.Buffer
		f.New(t, d, f.Options{Guard: gormplugin.Config{Logger: slog.New(slog.NewTextHandler(&log, nil))}})
		if got := log.String(); strings.Count(got, "no index") != 1 || !strings.Contains(got, "enrolments (course_code)") {
			t.Fatalf("want one warning, about enrolments.course_code; got:\n%s", got)
		}
	})
}

func TestAStatementWithoutASubjectNamesItsCallSite(t *testing.T) {
	f.Each(t, func(t *testing.T, w *f.World) {
		err := w.DB.Preload("Documents").Find(&[]f.Project{}).Error
		if !errors.Is(err, p.ErrNoSubject) || !strings.Contains(err.Error(), "mistake_test.go:") || !strings.Contains(err.Error(), "WithContext") {
			t.Fatalf("error = %v", err)
		}
		w.Unchanged(p.ErrNoSubject, func() error { return w.DB.Create(&f.Project{}).Error })
		w.Must(w.DB.Create(&f.Tag{}).Error)

		w.Must(w.DB.WithContext(p.AsSystem(f.Context("alice"))).Create(&f.Project{Name: "nobody's"}).Error)
		w.Sees(w.DB.WithContext(p.WithSubject(p.AsSystem(t.Context()), p.Subject{ID: "alice"})).Model(&f.Project{}), "name")
	})
}
