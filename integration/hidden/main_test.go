package hidden

import (
	"context"
	"database/sql"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.LongMain(m)) }

// Memo is protected. In Bob's, every text is one that some function cannot take.
type Memo struct {
	ID                                           int64
	Name, Zone, Terms, Pattern, Path, Code, Data string
	Pages                                        int64
}

// Pin is not protected.
type Pin struct{ ID, MemoID int64 }

// Label has a key that is not SQLite's row ID.
type Label struct {
	Code string `gorm:"primaryKey"`
	ID   int64
}

func owned(model any) *policy.Entity {
	return policy.Protect(model).InstanceLevel().Rules(policy.Allow(policy.Create).To(policy.Authenticated))
}

// memos gives Alice the memos 1 and 3, and Bob the memo 2. entity is the memos' policy.
func memos(t *testing.T, d testdb.Database, entity *policy.Entity) *fixture.World {
	w := fixture.New(t, d, fixture.Options{Models: []any{&Memo{}, &Pin{}, &Label{}}, Policy: []*policy.Entity{entity, owned(&Label{})}})
	sound := func(id int64, name string) Memo {
		return Memo{ID: id, Name: name, Zone: "UTC", Terms: "cat", Pattern: "^c", Path: "$.a", Code: fmt.Sprint(id), Data: `{"a": [1]}`, Pages: id}
	}
	w.Must(w.As("bob").Create(&Memo{ID: 2, Name: "secret name", Zone: "secret", Terms: "secret & & x", Pattern: "secret(", Path: "secret[", Code: "secret", Data: "{secret"}).Error)
	w.Must(w.As("alice").Create([]Memo{sound(1, "one"), sound(3, "three")}).Error)
	w.Must(w.As("bob").Create(&Label{Code: "secret", ID: 2}).Error)
	w.Must(w.As("alice").Create(&Label{Code: "mine", ID: 1}).Error)
	w.Must(w.DB.Create([]Pin{{1, 1}, {2, 2}, {3, 3}, {4, 1}}).Error)
	w.Must(w.System.Exec("ANALYZE memos").Error)
	return w
}

// builtInOnly is a Go check that changes no decision.
func builtInOnly(ctx context.Context, r policy.Request) (bool, error) { return r.BuiltIn(ctx) }

// inEachShape runs test with the compiler's own choice of SQL, and then with each of its shapes.
func inEachShape(w *fixture.World, test func(shape string)) {
	test("chosen")
	e, err := engine.Of(w.DB)
	w.Must(err)
	for _, shape := range plan.Shapes() {
		e.Env.Force(shape)
		test(shape.String())
	}
}

// answer is a query's column names and sorted rows, or its error.
func answer(rows *sql.Rows, err error) string {
	if err != nil {
		return "error: " + err.Error()
	}
	defer rows.Close()
	columns, err := rows.Columns()
	var lines []string
	for err == nil && rows.Next() {
		values, pointers := make([]sql.NullString, len(columns)), make([]any, len(columns))
		for i := range values {
			pointers[i] = &values[i]
		}
		err, lines = rows.Scan(pointers...), append(lines, fmt.Sprint(values))
	}
	if err != nil || rows.Err() != nil {
		return fmt.Sprint("error: ", err, rows.Err())
	}
	slices.Sort(lines)
	return fmt.Sprintf("%q %v", columns, lines)
}

// withoutHidden is the answer that the system gets once Bob's rows are gone.
func withoutHidden(w *fixture.World, query func(*gorm.DB) *gorm.DB) string {
	tx := w.System.Begin()
	defer tx.Rollback()
	w.Must(tx.Exec("DELETE FROM memos WHERE id = 2").Error)
	w.Must(tx.Exec("DELETE FROM labels WHERE id = 2").Error)
	return answer(query(tx).Rows())
}

func failed(answer string) bool { return strings.HasPrefix(answer, "error: ") }
