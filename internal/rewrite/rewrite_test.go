package rewrite_test

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/internal/conn"
	f "github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

// eachConnection runs test as a subject whose filter on seats is short: a rule gives them the numbers above 1.
func eachConnection(t *testing.T, test func(t *testing.T, w *f.World, c f.Connection)) {
	seats := policy.Protect(&f.Seat{}).Rules(policy.Allow(policy.Read).To(policy.Authenticated).When(policy.Gt("Number", 1)))
	f.EachWith(t, f.Options{Models: []any{&f.Seat{}, &f.Tag{}}, Policy: []*policy.Entity{seats}}, func(t *testing.T, w *f.World) {
		w.Must(w.System.Create(&[]f.Seat{{Hall: "a", Number: 1}, {Hall: "a", Number: 2}}).Error)
		w.Must(w.System.Create(&[]f.Tag{{ID: 1}, {ID: 2}}).Error)
		test(t, w, f.Connection{Session: w.Session(policy.Subject{ID: "alice"})})
	})
}

func TestAFilterGoesWhereItRemovesExactlyTheHiddenRows(t *testing.T) {
	filter := regexp.MustCompile(`(\w+)\..number. > (\?|\$\d+::bigint)`)
	eachConnection(t, func(t *testing.T, w *f.World, c f.Connection) {
		for _, q := range []struct{ in, out, rows string }{
			{"SELECT id FROM tags WHERE id = 1", "SELECT id FROM tags WHERE id = 1", "[[1]]"},
			{"SELECT number FROM seats", "SELECT number FROM seats WHERE <seats>", "[[2]]"},
			{"SELECT number FROM seats s WHERE hall = 'b' OR hall = 'a'", "SELECT number FROM seats s WHERE (hall = 'b' OR hall = 'a') AND <s>", "[[2]]"},
			{"SELECT number FROM tags LEFT JOIN seats s ON number = id ORDER BY id", "SELECT number FROM tags LEFT JOIN seats s ON (number = id) AND <s> ORDER BY id", "[[<nil>] [2]]"},
			{"SELECT id FROM tags WHERE id NOT IN (SELECT number FROM seats)", "SELECT id FROM tags WHERE id NOT IN (SELECT number FROM seats WHERE <seats> )", "[[1]]"},
		} {
			s, err := c.Filtered(q.in)
			w.Must(err)
			res, err := conn.Read(c.DB.Pool.QueryContext(t.Context(), s.Out.Text, s.Out.Args...))
			w.Must(err)
			if out := strings.Join(strings.Fields(filter.ReplaceAllString(s.Out.Text, "<$1>")), " "); out != q.out || fmt.Sprint(res.Rows) != q.rows {
				t.Errorf("%s\n gives %v, want %s\n sends %s\n want  %s", q.in, res.Rows, q.rows, out, q.out)
			}
		}
	})
}

func TestWhatCannotBeFilteredIsRefused(t *testing.T) {
	eachConnection(t, func(t *testing.T, w *f.World, c f.Connection) {
		for _, text := range []string{"TRUNCATE seats", "SELECT 1; SELECT * FROM seats", "SELECT * FROM rowguard_meta", "SELECT * FROM seats WHERE (", "DROP TABLE seats"} {
			if _, err := c.Filtered(text, sqlscan.Update); !errors.Is(err, policy.ErrUnsupportedSQL) {
				t.Errorf("%s: error = %v", text, err)
			}
		}
		for _, built := range []sqlscan.Kind{sqlscan.Delete, sqlscan.Update} {
			if s, err := c.Filtered("DELETE FROM seats", built); err != nil || s.Target == nil || s.HandWritten() != (built != sqlscan.Delete) {
				t.Errorf("a delete from a sender that builds kind %d: error = %v", built, err)
			}
		}
	})
}
