package plan_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"testing"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/decide"
	"github.com/rowguard/rowguard/internal/dialect"
	f "github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

// guesses are statistics drawn at random, which lead a planner to every choice that it can make.
type guesses struct{ *rand.Rand }

func (g guesses) number() float64 { return math.Floor(math.Pow(10, 6*g.Float64())) }

func (g guesses) Size(*model.Table) (plan.Size, error) {
	return plan.Size{Rows: 100 * g.number(), Pages: g.number(), Remote: g.Float64()}, nil
}

func (g guesses) Spread(*model.Table, *model.Column) (plan.Spread, error) {
	return plan.Spread{PerValue: g.number(), Scattered: g.Float64()}, nil
}

func (g guesses) Measure(gauges []plan.Gauge) (readings []plan.Reading, _ error) {
	for _, gauge := range gauges {
		readings = append(readings, plan.Reading{Counted: min(g.number()-2, float64(gauge.Limit)), Sampled: g.Float64() * gauge.Rows})
	}
	return readings, nil
}

func (g guesses) Depth(*model.Table, []tree.Edge) (float64, error) { return g.number(), nil }

func (g guesses) Count(plan.Tally) (int64, error) { return int64(g.number()), nil }

func (g guesses) Estimate(sqltext.Expr) (*dialect.Estimate, error) {
	return &dialect.Estimate{Rows: g.number(), Cost: g.number()}, nil
}

const size = 40 // rows in each table

// fill draws rows that name absent and soft-deleted parents, and folders that form cycles.
func fill(w *f.World, r *rand.Rand) {
	some := func() *int64 {
		if r.IntN(4) == 0 {
			return nil
		}
		return new(1 + r.Int64N(size+2))
	}
	deleted := func() gorm.DeletedAt { return gorm.DeletedAt{Time: time.Unix(1, 0), Valid: r.IntN(6) == 0} }
	w.Must(w.System.Transaction(func(tx *gorm.DB) error {
		for id := int64(1); id <= size; id++ {
			code := fmt.Sprint("c", id)
			for _, row := range []any{
				&f.Project{ID: id, DeletedAt: deleted()},
				&f.Folder{ID: id, ProjectID: some(), ParentID: some(), DeletedAt: deleted()},
				&f.Document{ID: id, ProjectID: some(), FolderID: some(), Status: []string{"draft", "final"}[r.IntN(2)], Region: fmt.Sprint(r.IntN(3)), DeletedAt: deleted()},
				&f.Course{Code: code},
				&f.Student{ID: id, MajorCode: new(fmt.Sprint("c", r.IntN(size)))},
				&f.Seat{Hall: code[:2], Number: int(id)},
			} {
				w.Must(tx.Create(row).Error)
				if r.IntN(7) == 0 {
					w.Must(acl.AddPermission(tx, row, policy.Group(fmt.Sprint(r.IntN(3))), []policy.Permission{policy.Read, policy.Update, policy.Owner}[r.IntN(3)]))
				}
			}
			w.Must(tx.Create(&f.Note{ID: id, AboutID: 1 + r.Int64N(size), AboutType: []string{"projects", "documents"}[r.IntN(2)]}).Error)
			w.Must(tx.Exec("INSERT INTO enrolments (student_id, course_code) VALUES (?, ?)", 1+r.IntN(size), code).Error)
			w.Must(tx.Exec("UPDATE folders SET project_id = NULL WHERE id = ? AND id % 3 > 0", id).Error)
		}
		return nil
	}))
}

// drawRows returns what a statement might say of some rows, and the condition that makes it true.
func drawRows(r *rand.Rand, t *model.Table, d dialect.Dialect, alias sqltext.Expr) (plan.Rows, sqltext.Expr) {
	coin := func() bool { return r.IntN(2) == 0 }
	rows := plan.Rows{Table: t, Alone: coin(), Conditioned: coin(), Returned: coin(), OnlyTested: r.IntN(5) == 0, Wanted: r.IntN(2) * 50}
	rows.Rechecked = r.IntN(4) == 0 && !d.RowVersion().Empty()
	if coin() {
		rows.SortedBy, rows.Statement = t.Key[0], sqltext.True
	}
	rows.Part = []plan.Part{{}, {}, {}, {Starts: true}, {Tested: guesses{r}.number()}}[r.IntN(5)]
	var values []sqltext.Expr
	for range 1 + r.IntN(size) {
		values = append(values, sqltext.Int(r.IntN(size)))
	}
	switch kind := r.IntN(4); {
	case len(t.Key) > 1 || t.Key[0].Type.Kind != dialect.Int:
	case kind == 0 && len(t.Parents) > 0:
		column := t.Parents[r.IntN(len(t.Parents))].ChildColumns[0]
		rows.Given = map[*model.Column][]sqltext.Expr{column: values}
		return rows, sqltext.F("{} IN ({})", column.Of(alias), sqltext.List(values...))
	case kind == 2 && len(values) < size/2:
		rows.Given = map[*model.Column][]sqltext.Expr{t.Key[0]: values}
		return rows, sqltext.F("{} IN ({})", t.Key[0].Of(alias), sqltext.List(values...))
	case kind == 1:
		for id := range int64(size - 3) {
			rows.Keys = append(rows.Keys, conn.Row{id + 1})
		}
		return rows, render.In(d, t, alias, rows.Keys)
	}
	return rows, sqltext.True()
}

func TestPlanningNeverChangesTheRows(t *testing.T) {
	options := f.Options{GORM: &gorm.Config{DisableForeignKeyConstraintWhenMigrating: true}, Policy: f.Policy()}
	options.Policy[1].CustomSQL(func(_ context.Context, r policy.SQLRequest) (policy.SQLCheck, error) {
		if r.Subject.ID == "checked" {
			return policy.SQLCheck{Widen: policy.SQL("{row}.id % 11 = 0"), Narrow: policy.SQL("{row}.id % 7 > 0")}, nil
		}
		return policy.SQLCheck{}, nil
	})
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		if d.Name == "postgres" {
			d.DSN += "&jit=off" // a tree that has not been planned would set it off
		}
		w := f.New(t, d, options)
		fill(w, rand.New(rand.NewPCG(1, 0)))
		templates := &render.Templates{}
		plans, partial := map[string]bool{}, 0
		for seed := range uint64(250) {
			r := rand.New(rand.NewPCG(seed, 1))
			s := w.Session(policy.Subject{
				ID: []string{"plain", "checked"}[r.IntN(2)], Groups: []string{fmt.Sprint(r.IntN(3))},
				Roles: []string{"auditor", "editor", "none"}[r.IntN(3):][:1], Attrs: map[string]any{"region": "1"},
			})
			d, alias := s.Engine.Dialect, sqltext.Raw("t")
			table := s.Catalog.Table([]string{"documents", "documents", "folders", "notes", "courses", "seats", "enrolments"}[r.IntN(7)])
			decider := s.Decider
			if len(table.Parents) > 0 && r.IntN(5) == 0 {
				decider = s.Without(decide.NewLinks{Parents: map[*model.Link][]conn.Row{table.Parents[r.IntN(len(table.Parents))]: {{int64(2)}, {int64(5)}}}})
			}
			decided := decider.Allowed(table, []policy.Permission{policy.Read, policy.Read, policy.Update, policy.FullControl}[r.IntN(4)])
			rows, confined := drawRows(r, table, d, alias)
			selected := func(n tree.Node, reuse bool) string {
				renderer := render.Renderer{Dialect: d, Subject: render.NewSubject(d.TextList(sqltext.Strings(s.Principals))), Now: s.Now, Templates: templates}
				if reuse { // all seeds share the templates, so one that is taken for another's shows
					return w.Keys(s, table, alias, sqltext.And(confined, renderer.Condition(table, n, alias)))
				}
				return w.Keys(s, table, alias, sqltext.And(confined, renderer.Test(n, alias)))
			}
			planner := plan.Planner{Memory: &plan.Memory{}, Dialect: d, Statistics: guesses{r}, Principals: r.IntN(100), Digest: func() (none [32]byte) { return none }}
			want := selected(decided, false)
			if want != "" && want != selected(tree.True, false) {
				partial++
			}
			for _, planned := range []tree.Node{planner.Fastest(decided, rows), planner.As(plan.Shapes()[r.IntN(5)], decided, rows)} {
				if got := selected(planned, true); got != want {
					t.Fatalf("seed %d: %s\nselects %s, and %s\nselects %s", seed, f.Outline(decided), want, f.Outline(planned), got)
				}
				plans[f.Outline(planned)] = true
			}
		}
		if len(plans) < 150 || partial < 120 {
			t.Errorf("only %d different plans, and %d conditions that select some rows and not others", len(plans), partial)
		}
	})
}
