package depth_test

import (
	"strings"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// The parser's stack is fixed, and statements are flattened, only before SQLite 3.46.

func TestADeepPolicyFitsSQLitesParserInEveryShape(t *testing.T) {
	fixed := testdb.FixedParser(t)
	eachVariant(t, func(t *testing.T, v variant) {
		// The newest SQLite takes only 1,000 tables in a statement that has a WITH, and SQL checks on the lower levels need more.
		within := func(level int, e *policy.Entity) {
			if level <= 1 || fixed {
				v(level, e)
			}
		}
		w := newWorld(t, testdb.SQLite(t).Open(t, nil), within, 40)
		calls := func() {
			read(w, 11)
			write(w)
			// Five levels of the application's own, each with a filter.
			nested := "SELECT id FROM level11"
			for range 5 {
				nested = "SELECT id FROM level11 WHERE id IN (" + nested + ")"
			}
			alice := w.As("alice")
			w.Sees(alice.Raw(nested), "id", "1", "2")
			w.Sees(alice.Raw("WITH mine AS (SELECT id FROM level11) SELECT a.id FROM mine a JOIN mine b ON a.id = b.id"), "id", "1", "2")
		}
		calls()
		explain(w)
		for _, shape := range plan.Shapes() {
			force(w, shape)
			calls()
		}
	})
}

func TestDeepLookupsStillUseIndexes(t *testing.T) {
	d := testdb.SQLite(t)
	w, plain := newWorld(t, d.Open(t, nil), grantsOnly, 3), d.Open(t, nil)
	for _, index := range []string{"links1 (level2_id)", "links6 (level7_id)", "level2 (next_id)", "level4 (next_id)", "level5 (next_id)"} {
		w.Must(plain.Exec("CREATE INDEX up_" + index[:6] + " ON " + index).Error)
	}
	filtered := w.As("alice").Session(&gorm.Session{DryRun: true}).Take(&level11{ID: 1})
	w.Must(filtered.Error)
	text := filtered.Statement.SQL.String()
	if flat := strings.HasPrefix(text, "WITH rg_flat_"); flat != testdb.FixedParser(t) {
		t.Fatalf("flattened: %t; %s", flat, text)
	}
	var plan []struct{ Detail string }
	w.Must(plain.Raw("EXPLAIN QUERY PLAN "+text, filtered.Statement.Vars...).Scan(&plan).Error)
	walks, searches := map[string]bool{"CONSTANT": true}, 0
	for _, step := range plan {
		verb, rest, _ := strings.Cut(step.Detail, " ")
		name, _, _ := strings.Cut(rest, " ")
		switch {
		case verb == "CO-ROUTINE" && !strings.HasPrefix(name, "rg_flat_"):
			walks[name] = true // a walk up a tree reads its own rows
		case verb == "MATERIALIZE", verb == "CO-ROUTINE", verb == "SCAN" && !walks[name], strings.Contains(rest, "AUTOMATIC"):
			t.Errorf("the plan has the step %s", step.Detail)
		case verb == "SEARCH":
			searches++
		}
	}
	if searches < 24 {
		t.Errorf("%d index searches, want at least one for each table and its grants", searches)
	}
}
