package check_test

import (
	"context"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/decide"
	f "github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

func TestAGoCheckRunsOnlyOverTheRowsThatTheScopeReaches(t *testing.T) {
	var (
		asked  []int64
		broken = errors.New("broken")
	)
	entities := f.Policy()
	entities[0].Custom(func(_ context.Context, r policy.Request) (bool, error) {
		project, _ := r.Row.(*f.Project)
		if asked = append(asked, project.ID); project.ID == 4 {
			return true, broken
		}
		return project.ID == 1, nil
	})
	f.EachWith(t, f.Options{Policy: entities}, func(t *testing.T, w *f.World) {
		for id := int64(1); id <= 4; id++ {
			w.Must(w.System.Create(&f.Project{ID: id, Documents: []f.Document{{ID: id}}}).Error)
		}
		s := w.Session(policy.Subject{ID: "alice"})
		documents := s.Catalog.Table("documents")
		rows, _ := s.Keyed(documents, []conn.Row{{int64(1)}, {int64(2)}})
		asked = nil
		for range 2 { // the scope keeps the answers
			resolved := s.Checks.Resolve(s.Allowed(documents, policy.Read), rows.Scope)
			if got := w.Keys(s, documents, rows.Alias, s.Test(resolved, rows)); got != "1" || tree.Contains[tree.GoCheck](resolved) {
				t.Errorf("%sselects %q", f.Outline(resolved), got)
			}
		}
		if slices.Sort(asked); !slices.Equal(asked, []int64{1, 2}) {
			t.Errorf("the check was asked about the projects %v", asked)
		}
		err := s.Test(tree.Negate(s.Allowed(documents, policy.Read)), compile.RowsOf(documents, rows.Alias)).Err()
		if !errors.Is(err, policy.ErrForbidden) || !errors.Is(err, broken) || strings.Contains(err.Error(), "broken") {
			t.Errorf("a check that fails gives %v", err)
		}
	})
}

func TestAConditionIsRefusedIfItIsMalformedOrMayReadTheWrite(t *testing.T) {
	f.Each(t, func(t *testing.T, w *f.World) {
		w.Must(w.System.Exec("CREATE VIEW all_seats AS SELECT * FROM seats").Error)
		s := w.Session(policy.Subject{ID: "alice"})
		seats := s.Catalog.Table("seats")
		for text, want := range map[string]error{
			"{row}.holder IN (SELECT name FROM tags)":        nil,
			"{row}.holder IN (SELECT holder FROM seats)":     decide.ErrOwnWrite,
			"{row}.holder IN (SELECT holder FROM all_seats)": decide.ErrOwnWrite,
			"may_sit({row}.holder)":                          decide.ErrOwnWrite,
			"{row}.holder = ?":                               policy.ErrInvalid,
			"1 = 1) OR (1 = 1":                               policy.ErrInvalid,
		} {
			failed, _ := s.Checks.Condition(seats, policy.SQL(text), []*model.Table{seats}).(tree.Failed)
			if !errors.Is(failed.Err, want) {
				t.Errorf("%s: error = %v, want %v", text, failed.Err, want)
			}
		}
	})
}
