package columns

import (
	"encoding/json"
	"errors"
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/fixture"
)

// call is one use of GORM. It returns, as text, all that its caller gets.
type call struct {
	name string
	run  func(db *gorm.DB) (string, error)
	// only is the one database that understands it, if there is one.
	only string
	// fails is set if it is meant to fail, and refused if the guard is to refuse it where fields are hidden.
	fails, refused bool
}

func (c call) on(database string) call { c.only = database; return c }
func (c call) failing() call           { c.fails = true; return c }
func (c call) refusing() call          { c.refused = true; return c }

// into is a call that fills a T.
func into[T any](name string, run func(db *gorm.DB, dest *T) *gorm.DB) call {
	return call{name: name, run: func(db *gorm.DB) (string, error) {
		var dest T
		res := run(db, &dest)
		text, err := json.Marshal(dest)
		return fmt.Sprint(res.RowsAffected, " rows: ", string(text)), errors.Join(res.Error, err)
	}}
}

type (
	people = []Person
	maps   = []map[string]any
)

func raw(query string) call {
	return into(query, func(db *gorm.DB, dest *maps) *gorm.DB { return db.Raw(query).Scan(dest) })
}

// answer is what a call returned, and what the same subject can read afterwards.
type answer struct {
	text string
	err  error
}

func answers(t *testing.T, w *fixture.World, db *gorm.DB, calls []call, writes bool) []answer {
	all := make([]answer, len(calls))
	for i, c := range calls {
		if c.only != "" && c.only != w.Database.Name {
			continue
		}
		undone(t, db, func(tx *gorm.DB) {
			a := &all[i]
			if a.text, a.err = c.run(tx); a.err != nil {
				a.text = a.err.Error()
			} else if writes {
				for _, query := range []string{"SELECT * FROM people ORDER BY id", "SELECT * FROM offers ORDER BY id"} {
					after, err := raw(query).run(tx)
					must(t, err)
					a.text += "\n" + after
				}
			}
		})
	}
	return all
}

// fields is all that PostgreSQL's driver tells of an error.
func (a answer) fields() string {
	if cause, ok := errors.AsType[*pgconn.PgError](a.err); ok {
		return fmt.Sprintf("%+v", *cause)
	}
	return ""
}

// hides holds each call to three things. Ann's answer is the same for two sets of hidden values.
// It is the one that the system gets when those values are NULL. And HR gets what the system gets.
func hides(t *testing.T, calls []call, writes bool) {
	eachHiding(t, func(t *testing.T, w *fixture.World, h hiding) {
		ask := func(db *gorm.DB) []answer { return answers(t, w, db, calls, writes) }
		first, hr, system := ask(w.As("ann")), ask(w.As("hanna", "hr")), ask(w.System)
		seed(w, h, 6, 9, 8)
		second := ask(w.As("ann"))
		blank(w, h)
		blanked := ask(w.System)
		for i, c := range calls {
			switch {
			case c.only != "" && c.only != w.Database.Name:
			case (system[i].err != nil) != c.fails:
				t.Errorf("%s: the system got %s", c.name, system[i].text)
			case first[i].text != second[i].text || first[i].fields() != second[i].fields():
				t.Errorf("%s shows a hidden value:\n%s %s\n%s %s", c.name, first[i].text, first[i].fields(), second[i].text, second[i].fields())
			case hr[i].text != system[i].text:
				t.Errorf("%s: HR got\n%s\nand the system\n%s", c.name, hr[i].text, system[i].text)
			case c.refused != refused(first[i].err):
				t.Errorf("%s: refused = %v, want %v: %s", c.name, !c.refused, c.refused, first[i].text)
			case !c.refused && first[i].text != blanked[i].text:
				t.Errorf("%s: Ann got\n%s\nand with NULL stored the system gets\n%s", c.name, first[i].text, blanked[i].text)
			}
		}
	})
}
