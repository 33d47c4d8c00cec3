package meaning_test

import (
	"fmt"
	"testing"

	f "github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

// long is enough rows for their keys to be read as a range, if they are consecutive.
const long = 600

func documentsIn(project *f.Project, n int) []f.Document {
	docs := make([]f.Document, n)
	for i := range docs {
		docs[i] = f.Document{Title: "new", ProjectID: new(project.ID)}
	}
	return docs
}

func twoProjects(w *f.World) (alices, bobs *f.Project) {
	alices, bobs = &f.Project{}, &f.Project{}
	w.Must(w.As("alice").Create(alices).Error)
	w.Must(w.As("bob").Create(bobs).Error)
	return alices, bobs
}

func wantOwned(w *f.World, user string, want int64) {
	w.T.Helper()
	var n int64
	w.Must(w.System.Table("rowguard_grants_documents").Where("principal = ? AND permission = ?", policy.User(user), policy.Owner).Count(&n).Error)
	if n != want {
		w.T.Errorf("%s owns %d documents, want %d", user, n, want)
	}
}

// afterInsert makes a trigger that runs statement for each new document that meets when.
func afterInsert(w *f.World, when, statement string) {
	action := "BEGIN " + statement + "; END"
	if w.Database.Name == "postgres" {
		w.Must(w.System.Exec("CREATE FUNCTION react() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN " + statement + "; RETURN NULL; END $$").Error)
		action = "EXECUTE FUNCTION react()"
	}
	w.Must(w.System.Exec("CREATE TRIGGER react AFTER INSERT ON documents FOR EACH ROW WHEN (" + when + ") " + action).Error)
}

func TestOneRowUnderAnotherParentDeniesTheWholeBatch(t *testing.T) {
	f.Each(t, func(t *testing.T, w *f.World) {
		alices, bobs := twoProjects(w)
		for _, size := range []int{2, 40, long} {
			for _, stray := range []int{0, size / 2, size - 1} {
				docs := documentsIn(alices, size)
				docs[stray].ProjectID = &bobs.ID
				w.Denied(func() error { return w.As("alice").Create(&docs).Error })
			}
			w.Denied(func() error { return w.As("alice").Create(documentsIn(bobs, size)).Error })
			w.Must(w.As("alice").Create(documentsIn(alices, size)).Error)
		}
		wantOwned(w, "alice", 2+40+long)
	})
}

func TestABatchIsJudgedUnderTheParentThatATriggerGaveIt(t *testing.T) {
	f.Each(t, func(t *testing.T, w *f.World) {
		alices, bobs := twoProjects(w)
		afterInsert(w, "new.title = 'moves'", fmt.Sprintf("UPDATE documents SET project_id = %d WHERE id = new.id", bobs.ID))
		batch := func() []f.Document {
			docs := documentsIn(alices, 3)
			docs[1].Title = "moves"
			return docs
		}
		w.Denied(func() error { return w.As("alice").Create(batch()).Error })

		// The statement names a project on which bob holds nothing, and every row ends up in his own.
		docs := documentsIn(alices, 2)
		docs[0].Title, docs[1].Title = "moves", "moves"
		w.Must(w.As("bob").Create(&docs).Error)
		wantOwned(w, "bob", 2)
	})
}

func TestATriggerMayGiveARowTheOwnerThatItWouldGetAnyway(t *testing.T) {
	f.Each(t, func(t *testing.T, w *f.World) {
		w.Must(w.As("alice").Create(&f.Document{}).Error)
		afterInsert(w, "new.id > 0", "INSERT INTO rowguard_grants_documents VALUES (new.id, 'user:alice', 'owner', NULL, '', 0)")
		_, bobs := twoProjects(w)
		w.Denied(func() error { return w.As("alice").Create(documentsIn(bobs, 2)).Error })
		w.Must(w.As("alice").Create(&f.Document{}).Error)
		wantOwned(w, "alice", 2)
	})
}

func TestABatchOwnsNoRowBetweenItsKeys(t *testing.T) {
	f.Each(t, func(t *testing.T, w *f.World) {
		alices, _ := twoProjects(w)
		for round, keyOf := range []func(i int) int{
			func(i int) int { return i + i/(long/2) },             // leaves a gap in the middle
			func(i int) int { return i + i/(long-1) },             // and before the last
			func(i int) int { return long - i - i/(long/2) },      // counts down
			func(i int) int { return i + (i/2%2)*(i%2)*(long+1) }, // strays from a run now and then
		} {
			base, taken := int64(10_000*(round+1)), map[int64]bool{}
			docs := documentsIn(alices, long)
			for i := range docs {
				docs[i].ID = base + int64(keyOf(i))
				taken[docs[i].ID] = true
			}
			for key := base; key <= base+long; key++ {
				if !taken[key] {
					w.Must(w.System.Create(&f.Document{ID: key, Title: "between", ProjectID: &alices.ID}).Error)
				}
			}
			w.Must(w.As("alice").Create(&docs).Error)
			wantOwned(w, "alice", int64(long*(round+1)))
		}
	})
}
