package compile_test

import (
	"os"
	"strings"
	"testing"

	"gorm.io/gorm"

	f "github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

type (
	Project struct {
		ID        int64
		Documents []Document
	}
	Document struct {
		ID, ProjectID int64
		Status        string
	}
)

func TestTheArchitecturePageShowsWhatEachStageGives(t *testing.T) {
	w := f.New(t, testdb.Postgres(t), f.Options{Models: []any{&Project{}, &Document{}}, Policy: []*policy.Entity{
		policy.Protect(&Project{}).InstanceLevel().Propagate("Documents"),
		policy.Protect(&Document{}).Rules(policy.Allow(policy.Read).To(policy.Role("auditor")).When(policy.Eq("Status", "final"))),
	}})
	page, err := os.ReadFile("../../docs/architecture.md")
	w.Must(err)
	sql := func(db *gorm.DB) string {
		return db.Session(&gorm.Session{DryRun: true}).Find(&Document{}, 7).Statement.SQL.String()
	}
	s := w.Session(policy.Subject{ID: "ann", Roles: []string{"auditor"}})
	documents := s.Catalog.Table("documents")
	decided := s.Allowed(documents, policy.Read)
	planner := plan.Planner{Memory: &plan.Memory{}, Dialect: s.Engine.Dialect}
	planned := planner.Fastest(decided, plan.Rows{Table: documents, Given: map[*model.Column][]sqltext.Expr{documents.Key[0]: {sqltext.Int(7)}}})
	squeeze := func(text string) string { return strings.Join(strings.Fields(text), "") }
	for _, shown := range []string{sql(w.System), f.Outline(decided), f.Outline(planned), sql(w.As("ann", "auditor"))} {
		if !strings.Contains(squeeze(string(page)), squeeze(shown)+"```") {
			t.Errorf("docs/architecture.md does not show\n%s", shown)
		}
	}
}
