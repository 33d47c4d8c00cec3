package sqlscan

import (
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/internal/testdb"
)

func TestStatementsBuiltByGORMParse(t *testing.T) {
	type Note struct {
		gorm.Model
		Title string
	}
	where := clause.Where{Exprs: []clause.Expression{clause.Eq{Column: "title", Value: "x"}}}
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		db := d.Open(t, &gorm.Config{DryRun: true, SkipDefaultTransaction: true})
		dialect, modifier := SQLite, "OR IGNORE"
		if d.Name == "postgres" {
			dialect, modifier = Postgres, "ONLY"
		}
		note := func() *Note { return &Note{Model: gorm.Model{ID: 1}} }
		for kind, calls := range map[Kind][]*gorm.DB{
			Select: {
				db.Clauses(clause.Locking{Strength: "UPDATE", Table: clause.Table{Name: "notes"}, Options: "NOWAIT"}).First(note()),
				db.Distinct("title").Group("title").Having("count(*) > ?", 1).Offset(3).Find(&[]Note{}),
			},
			Insert: {
				db.Create(&[]*Note{note(), {}}),
				db.Save(&[]*Note{note()}),
				db.Table("notes").Create(map[string]any{}),
				db.Clauses(clause.OnConflict{OnConstraint: "pk", DoNothing: true}).Create(note()),
				db.Clauses(clause.Returning{}, clause.OnConflict{
					Columns: []clause.Column{{Name: "id"}}, TargetWhere: where, Where: where,
					DoUpdates: clause.Set{{Column: clause.Column{Table: "notes", Name: "title"}, Value: gorm.Expr("lower(?)", "x")}},
				}).Create(note()),
			},
			Update: {
				db.Save(note()),
				db.Delete(note()),
				db.Clauses(clause.Update{Modifier: modifier}, clause.Returning{}).Model(note()).Update("title", nil),
				db.Table("notes AS n").Where("n.id IN ?", []int{}).Update("title", db.Table("tags").Select("name")),
				db.Model(note()).Clauses(clause.From{Tables: []clause.Table{{Name: "tags", Alias: "g"}}}).Update("title", "x"),
			},
			Delete: {
				db.Unscoped().Clauses(clause.Returning{}).Delete(&[]*Note{note(), note()}),
				db.Unscoped().Table("notes AS n").Where("n.id = ?", 1).Delete(&Note{}),
			},
		} {
			for _, call := range calls {
				s := mustParse(t, dialect, call.Statement.SQL.String())
				if s.Kind != kind || len(s.Params) != len(call.Statement.Vars) {
					t.Errorf("%q (%v): kind %d with %d placeholders", s.SQL, call.Error, s.Kind, len(s.Params))
				} else if kind != Select && s.Write.Target.Name.Table != "notes" {
					t.Errorf("%q: target %v", s.SQL, s.Write.Target.Name)
				}
			}
		}
	})
}
