package paths_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/policy"
)

// verdict is what becomes of a write by someone other than Alice.
type verdict int

const (
	absent verdict = iota // no error, no rows, no change
	denied                // ErrForbidden, no change
	anyone                // anyone may do it
)

// write is a call that Alice may make. Carol may read her rows, and Dave has no rights at all.
type write struct {
	name        string
	carol, dave verdict
	call        call
}

// effect is what an application can observe of a call.
type effect struct {
	result          string
	hooks           []string
	changes, grants []string
}

func (e effect) String() string {
	return fmt.Sprintf("%s\n     hooks %q\n     changes %q", e.result, e.hooks, e.changes)
}

// observe runs a call, and undoes it.
func (w *world) observe(t *testing.T, db *gorm.DB, c call) effect {
	t.Helper()
	var e effect
	e.result = c(withHook(db, func(name string, _ *gorm.DB) error { e.hooks = append(e.hooks, name); return nil })).String()
	for _, line := range w.changes(t) {
		if strings.HasPrefix(line, "+"+grantsOf) {
			e.grants = append(e.grants, line)
		} else if !strings.HasPrefix(line, "-"+grantsOf) {
			e.changes = append(e.changes, line)
		}
	}
	w.reset(t)
	return e
}

// owners returns the start of the grant that each inserted row must get.
func (e effect) owners(user string) []string {
	var grants []string
	for _, line := range e.changes {
		fields := strings.Split(line[1:], "|")
		key := strings.Join(fields[:2], "|") + "|"
		if fields[0] == "seats" {
			key += fields[2] + "|"
		}
		existed := slices.ContainsFunc(e.changes, func(other string) bool { return strings.HasPrefix(other, "-"+key) })
		if !existed && slices.Contains(strings.Fields("projects folders documents students courses seats teams sponsors skills"), fields[0]) {
			grants = append(grants, "+"+grantsOf+key+string(policy.User(user))+"|owner|")
		}
	}
	slices.Sort(grants)
	return grants
}

// checkWrites holds a permitted write to what plain GORM does, with a grant for
// each inserted row and no other, and any other write to its verdict.
func checkWrites(t *testing.T, writes []write) {
	t.Helper()
	each(t, func(t *testing.T, w *world) {
		for _, c := range writes {
			if w.skips(c.name) {
				continue
			}
			t.Run(c.name, func(t *testing.T) {
				want := w.observe(t, w.plain, c.call)
				if len(want.changes) == 0 || !strings.HasSuffix(want.result, "error <nil>") {
					t.Fatalf("the case proves nothing: without the plugin it gives %v", want)
				}
				users := []string{"alice"}
				if !w.config.PrepareStmt && !w.config.SkipDefaultTransaction {
					users = append(users, "root")
				}
				for _, user := range users {
					e := w.observe(t, as(w.db, user, user), c.call)
					same(t, user, e.String(), want.String())
					if owners := want.owners(user); !slices.EqualFunc(e.grants, owners, strings.HasPrefix) {
						t.Errorf("for %s, new grants = %q, want %q", user, e.grants, owners)
					}
				}
				t.Run("carol", func(t *testing.T) { w.judge(t, as(w.db, "carol"), c.call, c.carol) })
				t.Run("dave", func(t *testing.T) { w.judge(t, as(w.db, "dave"), c.call, c.dave) })
				w.unchanged(t, c.call(w.db).err, policy.ErrNoSubject)
				w.exec(t, w.keysSQL) // a rollback does not give PostgreSQL's keys back
			})
		}
	})
}

func (w *world) judge(t *testing.T, db *gorm.DB, c call, v verdict) {
	t.Helper()
	switch v {
	case absent:
		r := c(db)
		if w.unchanged(t, r.err, nil); r.rows != 0 {
			t.Errorf("RowsAffected = %d", r.rows)
		}
	case denied:
		w.stopped(t, db, c, policy.ErrForbidden)
	case anyone:
		must(t, c(db).err)
		w.reset(t)
	}
}

// stopped fails the test unless a call fails with want and changes nothing, by
// itself and in a transaction. That must stay usable, and keep its earlier work.
func (w *world) stopped(t *testing.T, db *gorm.DB, c call, want error) {
	t.Helper()
	r := c(db)
	if w.unchanged(t, r.err, want); r.rows > 0 {
		t.Errorf("RowsAffected = %d", r.rows)
	}
	must(t, db.Transaction(func(tx *gorm.DB) error {
		earlier := Entry{Text: "earlier"}
		must(t, tx.Create(&earlier).Error)
		r = c(tx)
		if tx = tx.Delete(&earlier); tx.RowsAffected != 1 {
			return errors.Join(errors.New("the transaction lost its earlier work"), tx.Error)
		}
		return nil
	}))
	w.unchanged(t, r.err, want)
}

// checkStopped holds that Alice's calls fail with want, though plain GORM carries them out.
func checkStopped(t *testing.T, want error, calls map[string]call) {
	t.Helper()
	each(t, func(t *testing.T, w *world) {
		for name, c := range calls {
			if w.skips(name) {
				continue
			}
			t.Run(name, func(t *testing.T) {
				w.stopped(t, as(w.db, "alice"), c, want)
				w.exec(t, w.keysSQL)
				plain := w.observe(t, w.plain, c)
				if len(plain.changes)+len(plain.grants) == 0 {
					t.Errorf("the case proves nothing: without the plugin it gives %v", plain)
				}
				same(t, "the system", w.observe(t, system(w.db), c).String(), plain.String())
			})
		}
	})
}

func id(n int64) *int64 { return &n }

func TestInsertsNeedCreateAndGiveOwnership(t *testing.T) {
	child := func() Document { return Document{Title: "new", ProjectID: id(1)} }
	batch := func() []Document { return []Document{child(), child(), child()} }
	row := func() map[string]any { return map[string]any{"title": "new", "project_id": 1} }
	checkWrites(t, []write{
		{"by rule", anyone, anyone, func(db *gorm.DB) result { return with(db.Create, Project{Name: "new"}) }},
		{"under a parent", denied, denied, func(db *gorm.DB) result { return with(db.Create, child()) }},
		{"composite key", anyone, anyone, func(db *gorm.DB) result { return with(db.Create, Seat{Hall: "new", Number: 1}) }},
		{"slice", denied, denied, func(db *gorm.DB) result { return with(db.Create, []Document{{Title: "free"}, child()}) }},
		{"array of pointers", denied, denied, func(db *gorm.DB) result { return with(db.Create, [2]*Document{new(child()), {Title: "free"}}) }},
		{"map", denied, denied, func(db *gorm.DB) result { return with(docs(db).Create, row()) }},
		{"maps", denied, denied, func(db *gorm.DB) result { return done(db.Table("documents").Create([]map[string]any{row(), row()})) }},
		{"map into a table", denied, denied, func(db *gorm.DB) result { return with(db.Table("documents").Create, row()) }},
		{"Select", denied, denied, func(db *gorm.DB) result { return with(db.Select("Title", "ProjectID").Create, child()) }},
		{"Omit of a foreign key's value", denied, denied, func(db *gorm.DB) result {
			return with(db.Omit("id").Create, Document{ID: 3, ProjectID: id(1)})
		}},
		{"Returning without the key", denied, denied, func(db *gorm.DB) result {
			return with(db.Clauses(clause.Returning{Columns: []clause.Column{{Name: "status"}}}).Create, child())
		}},
		{"Returning all", denied, denied, func(db *gorm.DB) result { return with(db.Clauses(clause.Returning{}).Create, batch()) }},
		{"expression", denied, denied, func(db *gorm.DB) result {
			return done(docs(db).Create(map[string]any{"title": gorm.Expr("upper(?)", "new"), "project_id": gorm.Expr("0 + 1")}))
		}},
		{"clause.Insert", denied, denied, func(db *gorm.DB) result {
			return done(db.Table("tags").Clauses(clause.Insert{Table: clause.Table{Name: "documents"}}).Create(row()))
		}},
		{"sqlite: OR IGNORE", denied, denied, func(db *gorm.DB) result {
			return done(db.Clauses(clause.Insert{Modifier: "OR IGNORE"}).Create(&[]Document{{ID: 3}, {ID: 50, ProjectID: id(1)}}))
		}},
		{"CreateInBatches", denied, denied, func(db *gorm.DB) result { d := batch(); return done(db.CreateInBatches(&d, 2), d) }},
		{"CreateBatchSize", denied, denied, func(db *gorm.DB) result { return with(db.Session(&gorm.Session{CreateBatchSize: 2}).Create, batch()) }},
		{"FirstOrCreate", denied, denied, func(db *gorm.DB) result { var d Document; return done(db.FirstOrCreate(&d, child()), &d) }},
		{"generic", denied, denied, func(db *gorm.DB) result { d := child(); return failed(gorm.G[Document](db).Create(ctx(db), &d), &d) }},
		{"generic batches", denied, denied, func(db *gorm.DB) result {
			d := batch()
			return failed(gorm.G[Document](db).CreateInBatches(ctx(db), &d, 2), &d)
		}},
		{"generic WithResult", denied, denied, func(db *gorm.DB) result {
			res := gorm.WithResult()
			err := gorm.G[Note](db, res).Create(ctx(db), &Note{AboutID: 1, AboutType: "projects"})
			return affected(int(res.RowsAffected), err)
		}},
	})
}

func TestUpdatesNeedUpdate(t *testing.T) {
	one := func(db *gorm.DB) *gorm.DB { return db.Model(&Document{ID: 1}) }
	checkWrites(t, []write{
		{"Update", denied, absent, func(db *gorm.DB) result { return done(one(db).Update("title", "x")) }},
		{"Updates", denied, absent, func(db *gorm.DB) result { return with(db.Updates, Document{ID: 1, Title: "x", Status: "final"}) }},
		{"map", denied, absent, func(db *gorm.DB) result { return done(one(db).Updates(map[string]any{"id": 1, "title": "x"})) }},
		{"UpdateColumn", denied, absent, func(db *gorm.DB) result { return done(one(db).UpdateColumn("pages", gorm.Expr("pages + ?", 1))) }},
		{"UpdateColumns", denied, absent, func(db *gorm.DB) result { return done(one(db).UpdateColumns(Document{Title: "x"})) }},
		{"Select all", denied, absent, func(db *gorm.DB) result { return with(db.Select("*").Updates, Document{ID: 1, ProjectID: id(1)}) }},
		{"hooks", denied, absent, func(db *gorm.DB) result { return with(db.Updates, Team{ID: 1, Name: "x"}) }},
		{"slice model", denied, absent, func(db *gorm.DB) result { return done(db.Model(&[]Document{{ID: 1}, {ID: 2}}).Update("title", "x")) }},
		{"composite key", denied, absent, func(db *gorm.DB) result { return with(db.Updates, Seat{Hall: "a-hall", Number: 2, Holder: "x"}) }},
		{"Or", denied, absent, func(db *gorm.DB) result { return done(docs(db).Where("id = 1").Or("id = 2").Update("title", "x")) }},
		{"trailing comment", denied, absent, func(db *gorm.DB) result { return done(docs(db).Where("id = 1 --").Update("title", "x")) }},
		{"Table", denied, absent, func(db *gorm.DB) result { return done(db.Table("documents").Where("id = 1").Update("title", "x")) }},
		{"alias", denied, absent, func(db *gorm.DB) result {
			return done(db.Table("documents AS d").Where("d.id = 1").Update("project_id", 3))
		}},
		{"clause.Update", denied, absent, func(db *gorm.DB) result {
			return done(db.Table("tags").Clauses(clause.Update{Table: clause.Table{Name: "documents"}}).Where("id = 1").Update("title", "x"))
		}},
		{"Returning", denied, absent, func(db *gorm.DB) result {
			var d []Document
			return done(db.Model(&d).Clauses(clause.Returning{}).Where("id = 1").Update("title", "x"), &d)
		}},
		{"Returning from a move", denied, absent, func(db *gorm.DB) result {
			d := Document{ID: 1}
			return done(db.Model(&d).Clauses(clause.Returning{Columns: []clause.Column{{Name: "title"}}}).Update("project_id", 3), &d)
		}},
		{"subquery as a value", denied, absent, func(db *gorm.DB) result {
			return done(one(db).Update("title", db.Model(&Project{}).Select("name").Where("projects.id = documents.project_id")))
		}},
		{"FROM", denied, absent, func(db *gorm.DB) result {
			return done(docs(db).Clauses(clause.From{Tables: []clause.Table{{Name: "projects"}}}).
				Where("projects.id = project_id AND projects.id = 1").Update("title", gorm.Expr("projects.name")))
		}},
		{"unprotected, FROM a protected table", anyone, absent, func(db *gorm.DB) result {
			return done(db.Model(&Tag{}).Clauses(clause.From{Tables: []clause.Table{{Name: "documents"}}}).
				Where("documents.id = tags.id AND tags.id = 1").Update("name", gorm.Expr("documents.title")))
		}},
		{"restore", denied, absent, func(db *gorm.DB) result { return done(db.Unscoped().Model(&Document{ID: 6}).Update("deleted_at", nil)) }},
		{"FirstOrCreate with Assign", denied, anyone, func(db *gorm.DB) result {
			var d Document
			return done(db.Where(Document{Title: "a-loose"}).Assign(Document{Pages: 3}).FirstOrCreate(&d), &d)
		}},
		{"in FindInBatches", denied, absent, func(db *gorm.DB) result {
			var batch []Document
			return failed(db.Where("project_id = 1").FindInBatches(&batch, 2, func(tx *gorm.DB, _ int) error {
				batch[0].Pages++
				return tx.Save(&batch).Error
			}).Error)
		}},
		{"generic Update", denied, absent, func(db *gorm.DB) result {
			return affected(gorm.G[Document](db).Where("id = 1").Update(ctx(db), "title", "x"))
		}},
		{"generic Updates", denied, absent, func(db *gorm.DB) result {
			return affected(gorm.G[Document](db).Where("id = 1").Updates(ctx(db), Document{ProjectID: id(3)}))
		}},
	})
}

func TestDeletesNeedDelete(t *testing.T) {
	checkWrites(t, []write{
		{"soft", denied, absent, func(db *gorm.DB) result { return done(db.Delete(&Document{ID: 1})) }},
		{"hard", denied, absent, func(db *gorm.DB) result { return done(db.Unscoped().Delete(&Document{}, 4)) }},
		{"keys", denied, absent, func(db *gorm.DB) result { return done(db.Delete(&Task{}, []int{1, 2})) }},
		{"composite keys", denied, absent, func(db *gorm.DB) result {
			return done(db.Delete([]Seat{{Hall: "a-hall", Number: 1}, {Hall: "a-hall", Number: 2}}))
		}},
		{"Or", denied, absent, func(db *gorm.DB) result { return done(db.Where("id = 1").Or("id = 2").Delete(&Document{})) }},
		{"Table", denied, absent, func(db *gorm.DB) result { return done(db.Table("covers").Where("id = 1").Delete(nil)) }},
		{"Returning", denied, absent, func(db *gorm.DB) result { var c []Cover; return done(db.Clauses(clause.Returning{}).Delete(&c, 1), &c) }},
		{"subquery", denied, absent, func(db *gorm.DB) result {
			return done(db.Where("document_id IN (?)", docs(db).Select("id").Where("project_id = ?", 1)).Delete(&Cover{}))
		}},
		{"with all associations", denied, absent, func(db *gorm.DB) result { return done(db.Select(clause.Associations).Delete(&Document{ID: 1})) }},
		{"with nested associations", denied, absent, func(db *gorm.DB) result {
			return done(db.Select("Documents", "Documents.Cover").Delete(&Project{ID: 1}))
		}},
		{"with a join model", denied, absent, func(db *gorm.DB) result {
			return done(db.Session(&gorm.Session{PropagateUnscoped: true}).Unscoped().Select("Tasks", "Skills").Delete(&[]Team{{ID: 1}}))
		}},
		{"generic", denied, absent, func(db *gorm.DB) result { return affected(gorm.G[Document](db).Where("id = ?", 1).Delete(ctx(db))) }},
	})
}

func TestNoWriteGainsARight(t *testing.T) {
	one := func(db *gorm.DB) *gorm.DB { return db.Model(&Document{ID: 8}) }
	checkStopped(t, policy.ErrForbidden, map[string]call{
		"new key":                 func(db *gorm.DB) result { return done(one(db).Update("id", 50)) },
		"computed key":            func(db *gorm.DB) result { return done(one(db).UpdateColumn("id", gorm.Expr("id + 50"))) },
		"sqlite: rowid":           func(db *gorm.DB) result { return done(db.Table("documents").Where("id = 8").Update("rowid", 50)) },
		"move to a hidden parent": func(db *gorm.DB) result { return done(one(db).UpdateColumns(map[string]any{"project_id": 2})) },
		"move by an expression":   func(db *gorm.DB) result { return done(one(db).Update("project_id", gorm.Expr("project_id + 1"))) },
		"polymorphic move":        func(db *gorm.DB) result { return done(db.Model(&Note{ID: 2}).Update("about_type", "projects")) },
		"name a foreign child":    func(db *gorm.DB) result { return done(db.Create(&Team{Skills: []Skill{{ID: 4}}})) },
		"adopt a hidden child":    func(db *gorm.DB) result { return done(db.Create(&Project{Documents: []Document{{ID: 3}}})) },
		"join row":                func(db *gorm.DB) result { return done(db.Create(&TeamSkill{TeamID: 1, SkillID: 4})) },
		"join row of a hidden parent": func(db *gorm.DB) result {
			return done(db.Table("document_tags").Create(map[string]any{"document_id": 3, "tag_id": 2}))
		},
		"repoint a join row": func(db *gorm.DB) result {
			return done(db.Model(&TeamSkill{}).Where("team_id = 1 AND skill_id = 1").Update("skill_id", 4))
		},
		"rule against the row as stored": func(db *gorm.DB) result {
			return done(db.Model(&Team{}).Create(map[string]any{"name": gorm.Expr("lower('BANNED')")}))
		},
		"generic move": func(db *gorm.DB) result {
			return affected(gorm.G[Document](db).Where("id = 8").Update(ctx(db), "project_id", 2))
		},
	})
}
