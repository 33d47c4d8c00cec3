package write_test

import (
	"cmp"
	"os"
	"testing"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/conn"
	f "github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/internal/write"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

// host sends SQL that no GORM has built, in a transaction of its own.
type host struct{}

func (host) Protect(*conn.Conn) error  { return nil }
func (host) Translate(err error) error { return err }
func (host) MeansUpsert() bool         { return false }
func (host) OnlyLinks() bool           { return false }
func (host) ChangesRelated() bool      { return false }

func send(w *f.World, user string, needs policy.Permission, text string) error {
	c := f.Connection{Session: w.Session(policy.Subject{ID: user})}
	return c.DB.Atomic(func() error {
		s, err := c.Filtered(text, sqlscan.Insert, sqlscan.Update, sqlscan.Delete)
		if err != nil {
			return err
		}
		call := &write.Call{Host: host{}, Needs: needs, Undoable: true}
		call.Unit = call
		_, err = call.Run(s)
		return cmp.Or(err, call.Settle())
	})
}

func TestEachKindOfWriteIsCheckedWhoeverBuiltIt(t *testing.T) {
	f.Each(t, func(t *testing.T, w *f.World) {
		w.Must(send(w, "alice", policy.Create, "INSERT INTO projects (id) VALUES (1), (2)"))
		w.Must(send(w, "bob", policy.Create, "INSERT INTO projects (id) VALUES (3)"))
		w.Must(acl.AddPermission(w.As("alice"), &f.Project{ID: 1}, policy.User("bob"), policy.Read))
		for _, step := range []struct {
			needs policy.Permission
			text  string
			// after is what alice then sees: the title of each document, and its project.
			after []string
		}{
			{policy.Create, "INSERT INTO documents (id, title, project_id) VALUES (1, 'new', 1)", []string{"new1"}},
			{policy.Update, "UPDATE documents SET title = 'direct'", []string{"direct1"}},
			{policy.Create, "INSERT INTO documents (id, title, project_id) VALUES (1, 'met', 1), (2, 'too', 1) ON CONFLICT (id) DO UPDATE SET title = excluded.title", []string{"met1", "too1"}},
			{policy.Update, "UPDATE documents SET project_id = 2 WHERE id = 1", []string{"met2", "too1"}},
			{policy.Delete, "DELETE FROM documents WHERE id = 2", []string{"met2"}},
		} {
			w.Denied(func() error { return send(w, "bob", step.needs, step.text) })
			w.Must(send(w, "alice", step.needs, step.text))
			w.Sees(w.As("alice").Model(&f.Document{}), "title || project_id", step.after...)
		}
		// Only the review can tell that the new parent is hidden, so this one is sent and then undone.
		w.Denied(func() error {
			return send(w, "alice", policy.Update, "UPDATE documents SET project_id = project_id + 1")
		})
		w.Unchanged(nil, func() error { return send(w, "bob", policy.Delete, "DELETE FROM documents") })
	})
}
