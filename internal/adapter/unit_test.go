package adapter_test

import (
	"os"
	"testing"

	"gorm.io/gorm"

	f "github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

// Another plugin's callback gets the context with which GORM saves an association. A row that it is denied must not stay, even if it ignores that.
func TestADenialThatAPluginIgnoresLeavesNoRow(t *testing.T) {
	f.Each(t, func(t *testing.T, w *f.World) {
		var stray any
		w.Must(w.DB.Callback().Create().Before("*").Register("careless", func(db *gorm.DB) {
			if row := stray; row != nil && db.Statement.Table == "documents" {
				stray = nil
				db.Session(&gorm.Session{NewDB: true}).Create(row)
			}
		}))
		w.Must(w.As("bob").Create(&f.Project{ID: 1}).Error)
		create := func(id int64) error {
			return w.As("alice").Create(&f.Project{ID: id, Documents: []f.Document{{ID: id, Title: "own"}}}).Error
		}

		// A row of an unrelated model is a call of its own, which is undone by itself.
		stray = &f.Cover{Colour: "stray"}
		w.Must(create(2))
		// One of an association's model cannot be told from GORM's, so the whole call is undone.
		stray = &f.Document{ID: 9, Title: "stray", ProjectID: new(int64(1))}
		w.Denied(func() error { return create(3) })

		w.Sees(w.System.Model(&f.Cover{}), "colour")
		w.Sees(w.System.Model(&f.Document{}), "title", "own")
	})
}
