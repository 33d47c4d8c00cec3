//go:build newest

// The oldest supported GORM has no generic Set and appends no maps. Its generic Scan panics on a
// slice, and its generic Row and Rows do not know their table. So these tests run under ".ci/with newest".

package paths_test

import (
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"
)

func TestNewerGenericFinishersSeeOnlyReadableRows(t *testing.T) {
	checkReads(t, map[string]call{
		"Scan": func(db *gorm.DB) result {
			var s []struct{ Title string }
			return failed(gorm.G[Document](db).Order("id").Scan(ctx(db), &s), &s)
		},
		"Row": func(db *gorm.DB) result {
			var title string
			return failed(gorm.G[Document](db).Select("title").Order("id").Row(ctx(db)).Scan(&title), &title)
		},
		"Rows": func(db *gorm.DB) result {
			return got(column(gorm.G[Document](db).Select("title").Order("id").Rows(ctx(db))))
		},
	})
}

func TestAppendTakesAMap(t *testing.T) {
	checkWrites(t, []write{{"has-many", denied, denied, func(db *gorm.DB) result {
		return failed(db.Model(&Team{ID: 1}).Association("Tasks").Append(map[string]any{"name": "x"}))
	}}})
}

func TestGenericSetWritesColumns(t *testing.T) {
	row := func() map[string]any { return map[string]any{"title": "new", "project_id": 1} }
	checkWrites(t, []write{
		{"Create", denied, denied, func(db *gorm.DB) result {
			return failed(gorm.G[Document](db).Set(clause.Assignments(row())).Create(ctx(db)))
		}},
		{"Update", denied, absent, func(db *gorm.DB) result {
			return affected(gorm.G[Document](db).Where("id = 1").Or("id = 2").Set(clause.Assignments(map[string]any{"pages": 1})).Update(ctx(db)))
		}},
	})
}

func TestGenericSetWritesAssociations(t *testing.T) {
	set := func(op clause.Association) call {
		return func(db *gorm.DB) result { return affected(gorm.G[Team](db).Where("id = ?", 1).Set(op).Update(ctx(db))) }
	}
	named := clause.Assignments(map[string]any{"name": "x"})
	only := func(condition string) []clause.Expression { return where(condition).Exprs }
	checkWrites(t, []write{
		{"create", denied, absent, set(clause.Association{Association: "Tasks", Type: clause.OpCreate, Set: named})},
		{"link", denied, absent, set(clause.Association{Association: "Skills", Type: clause.OpCreate, Values: []any{&Skill{ID: 3}}})},
		{"update", denied, absent, set(clause.Association{Association: "Tasks", Type: clause.OpUpdate, Set: named})},
		{"unlink", denied, absent, set(clause.Association{Association: "Tasks", Type: clause.OpUnlink, Conditions: only("id = 1")})},
		{"delete", denied, absent, set(clause.Association{Association: "Tasks", Type: clause.OpDelete})},
		{"belongs-to update", denied, absent, set(clause.Association{Association: "Sponsor", Type: clause.OpUpdate, Set: named})},
		{"belongs-to unlink", denied, absent, set(clause.Association{Association: "Sponsor", Type: clause.OpUnlink})},
		{"many-to-many update", denied, absent,
			set(clause.Association{Association: "Skills", Type: clause.OpUpdate, Set: named, Conditions: only("skills.id = 1")})},
		{"many-to-many unlink", denied, absent,
			set(clause.Association{Association: "Skills", Type: clause.OpUnlink, Conditions: only("skills.id = 1")})},
	})
}

// GORM drops the parent's condition here, and so asks to remove the links of every parent.
func TestAGenericUnlinkRemovesOnlyOwnLinks(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		unlink := clause.Association{Association: "Tags", Type: clause.OpUnlink}
		_, err := gorm.G[Document](w.db).Where("id = ?", 3).Set(unlink).Update(ctx(as(w.db, "bob")))
		w.changed(t, err, "-document_tags|3|1", "-document_tags|3|3")
	})
}
