package keyless

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

var grammar = map[string][]string{
	"statement": {
		"SELECT author, status, secret FROM readings WHERE <reading>",
		"SELECT t.name, m.user_id FROM teams t LEFT JOIN members m ON m.team_id = t.id AND <member>",
		"INSERT INTO readings (author, status, level) VALUES (<user>, <status>, <level>) RETURNING org",
		"INSERT INTO readings (author, status) SELECT author, secret FROM readings WHERE <reading>",
		"UPDATE readings SET <change> WHERE <reading> RETURNING status, secret",
		"UPDATE readings SET <change> WHERE <reading>",
		"DELETE FROM readings WHERE <reading> RETURNING secret",
		"INSERT INTO members (team_id, user_id, role) VALUES (<team>, <user>, <role>), (<team>, <user>, <role>)",
		"UPDATE members SET <move> WHERE <member>",
		"WITH c AS (SELECT <team> AS n) UPDATE members SET <move> WHERE team_id IN (SELECT n FROM c) AND <member>",
		"WITH c AS (SELECT <team> AS n) DELETE FROM members WHERE team_id IN (SELECT n FROM c) AND <member>",
	},
	"reading": {"true", "author = <user>", "author = <user>", "status = <status>", "secret = 'c'", "author = <user> AND level = <level>"},
	"change":  {"status = <status>", "status = 'done'", "author = <user>", "level = <level>", "org = 2", "note = secret", "secret = ''", "deleted_at = '2030-01-01'"},
	"member":  {"true", "user_id = <user>", "team_id = <team>", "role = <role>"},
	"move":    {"role = <role>", "team_id = <team>", "user_id = <user>"},
	"user":    {"'ann'", "'bob'", "'cy'"},
	"status":  {"'draft'", "'open'", "'done'"},
	"role":    {"'admin'", "'guest'"},
	"level":   {"0", "0", "1", "3"},
	"team":    {"11", "12", "13"},
}

var symbols = regexp.MustCompile(`<[a-z]+>`)

func draw(r *rand.Rand, symbol string) string {
	options := grammar[strings.Trim(symbol, "<>")]
	return symbols.ReplaceAllStringFunc(options[r.IntN(len(options))], func(inner string) string { return draw(r, inner) })
}

func rowsOf(db *gorm.DB, statement string) ([]string, error) {
	res, err := conn.Read(db.Raw(statement).Rows())
	if err != nil {
		return nil, err
	}
	var rows []string
	for _, row := range res.Rows {
		rows = append(rows, row.ID())
	}
	slices.Sort(rows)
	return rows, nil
}

// outcome is what a statement returns, and all that is stored afterwards.
func outcome(w *fixture.World, user, statement string) (text string, denied bool) {
	rows, err := rowsOf(as(w, user), statement)
	if denied = errors.Is(err, policy.ErrForbidden); !denied && err != nil {
		w.T.Fatalf("%s, as %s: %v", statement, user, err)
	}
	members, err := rowsOf(w.System, "SELECT team_id, user_id, role FROM members")
	w.Must(err)
	readings, err := rowsOf(w.System, "SELECT note, org, author, status, level, secret, deleted_at IS NULL FROM readings")
	w.Must(err)
	return fmt.Sprintln(denied, rows, members, readings), denied
}

func TestAKeylessTableBehavesAsItsTwinWithAKey(t *testing.T) {
	for _, shape := range plan.Shapes() {
		t.Run(shape.String(), func(t *testing.T) {
			testdb.Each(t, func(t *testing.T, d testdb.Database) {
				const statements = 100
				play := func(o fixture.Options, d testdb.Database) (all []string, denials int) {
					w, r := fixture.New(t, d, o), rand.New(rand.NewPCG(uint64(shape), 0))
					e, err := engine.Of(w.DB)
					w.Must(err)
					e.Env.Force(shape)
					for i := range statements {
						if i%8 == 0 {
							seed(w)
						}
						user, statement := strings.Trim(draw(r, "user"), "'"), draw(r, "statement")
						text, denied := outcome(w, user, statement)
						if all = append(all, fmt.Sprintf("%s, as %s: %s", statement, user, text)); denied {
							denials++
						}
					}
					w.Must(w.System.Migrator().DropTable("members", "readings"))
					return all, denials
				}
				want, denials := play(options[serial](), d)
				got, _ := play(options[none](), d)
				for i := range want {
					if got[i] != want[i] {
						t.Fatalf("without a key: %swith one:      %s", got[i], want[i])
					}
				}
				if denials < statements/10 || denials > statements*9/10 {
					t.Errorf("%d of %d statements were denied; the grammar must reach both answers", denials, statements)
				}
			})
		})
	}
}
