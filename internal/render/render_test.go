package render_test

import (
	"errors"
	"os"
	"testing"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/conn"
	f "github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

func TestEachKindOfNodeSelectsWhatItMeans(t *testing.T) {
	f.Each(t, func(t *testing.T, w *f.World) {
		w.Must(w.System.Create(&[]f.Folder{{ID: 1, Name: "top"}, {ID: 2, Name: "it's", ParentID: new(int64(1))}, {ID: 3, ParentID: new(int64(2))}, {ID: 4, ParentID: new(int64(3))}}).Error)
		w.Must(acl.AddPermission(w.System, &f.Folder{ID: 1}, policy.User("alice"), policy.Update))
		w.Must(w.System.Delete(&f.Folder{ID: 3}).Error)
		s := w.Session(policy.Subject{ID: "alice"})
		folders, d := s.Catalog.Table("folders"), s.Engine.Dialect
		var (
			edge    = tree.Edge{Link: folders.Children[0]}
			cut     = tree.Edge{Link: edge.Link, NewParents: []conn.Row{{int64(2)}}}
			named   = tree.Node(tree.Compare{Column: folders.Column("name"), Op: policy.OpEq, Values: []any{"it's"}})
			granted = tree.Granted{Table: folders, Key: folders.Key, Permission: policy.Read}
			down    = func(gate tree.Node) tree.Node {
				return tree.Decide(folders, policy.Read, gate, []tree.Node{granted, tree.Parent{Edge: edge, Where: tree.Again{}}})
			}
		)
		renderer := render.Renderer{Dialect: d, Subject: render.NewSubject(d.TextList([]string{"user:alice"})), Now: s.Now}
		row := sqltext.Raw("t")
		for _, c := range []struct {
			node tree.Node
			want string
		}{
			{named, "2"},
			{tree.Rules{Where: &named}, "2"},
			{tree.Not{Of: tree.Compare{Column: folders.Column("parent_id"), Op: policy.OpGt, Values: []any{int64(1)}}}, "1 2"},
			{tree.If{Cond: named, Then: tree.False, Else: tree.OneOf(folders, []conn.Row{{int64(2)}, {int64(4)}})}, "4"},
			{tree.Or{named, tree.Deleted{Table: folders}}, "2 3"},
			{tree.And{tree.Rare{Table: folders}, tree.Discounted{Of: granted}}, "1"},
			{tree.Granted{Table: folders, Key: folders.Key, Permission: policy.Delete}, ""},
			{tree.Parent{Edge: edge, Where: tree.True}, "2 3"},
			{tree.Parent{Edge: edge, Where: tree.True, EvenDeleted: true}, "2 3 4"},
			{tree.Parent{Edge: cut, Where: tree.True}, "2"},
			{tree.Child{Edge: edge, Where: tree.True}, "1 2 3"},
			{down(tree.True), "1 2 3"},
			{down(tree.Negate(named)), "1"},
			{tree.SQLCheck{Predicate: policy.SQL("{row}.id IN ?", []int{1, 4}), Marks: []sqlscan.Span{{End: 5}, {Start: 12, End: 13}}}, "1 4"},
		} {
			if got := w.Keys(s, folders, row, renderer.Test(c.node, row)); got != c.want {
				t.Errorf("%sselects %q, want %q", f.Outline(c.node), got, c.want)
			}
		}
		// A node that an earlier stage should have replaced must never become SQL, even where it would not matter.
		for _, n := range []tree.Node{tree.GoCheck{}, tree.Again{}, tree.Failed{Err: errors.New("broken")}, tree.Compare{Column: folders.Key[0], Op: "near"}} {
			if renderer.Test(tree.Or{tree.True, tree.Not{Of: n}}, row).Err() == nil {
				t.Errorf("%T has SQL", n)
			}
		}
	})
}
