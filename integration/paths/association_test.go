package paths_test

import (
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/policy"
)

func TestAssociationsAreSavedWithTheirParent(t *testing.T) {
	checkWrites(t, []write{
		{"a whole tree", anyone, anyone, func(db *gorm.DB) result {
			return with(db.Create, Project{
				Notes:     []Note{{Text: "n"}},
				Folders:   []Folder{{Children: []Folder{{Documents: []Document{{Title: "deep"}}}}}},
				Documents: []Document{{Cover: &Cover{}, Comments: []Comment{{ID: [16]byte{9}}}, Tags: []Tag{{ID: 1}, {Name: "t"}}}},
			})
		}},
		{"in batches", anyone, anyone, func(db *gorm.DB) result {
			return with(db.Session(&gorm.Session{CreateBatchSize: 1}).Create, []Team{
				{Slug: "x", Sponsor: &Sponsor{}, Tasks: []Task{{}, {}}, Skills: []Skill{{}, {}}}, {Slug: "y"},
			})
		}},
		{"a new parent", anyone, anyone, func(db *gorm.DB) result { return with(db.Create, Document{Project: &Project{Name: "new"}}) }},
		{"an existing parent", denied, denied, func(db *gorm.DB) result { return with(db.Create, Document{Project: &Project{ID: 1}}) }},
		{"an existing child", denied, denied, func(db *gorm.DB) result { return with(db.Create, Project{Documents: []Document{{ID: 4}}}) }},
		{"an existing far end", denied, denied, func(db *gorm.DB) result { return with(db.Create, Student{Courses: []Course{{Code: "a-geo"}}}) }},
		{"a reference that passes read", anyone, denied, func(db *gorm.DB) result { return with(db.Create, Student{Major: &Course{Code: "a-geo"}}) }},
		{"links only", denied, denied, func(db *gorm.DB) result { return with(db.Omit("Skills.*").Create, Team{Skills: []Skill{{ID: 3}}}) }},
		{"Updates", denied, absent, func(db *gorm.DB) result {
			return with(db.Updates, Team{ID: 1, Name: "x", Sponsor: &Sponsor{}, Tasks: []Task{{}}})
		}},
		{"Updates with unprotected rows", denied, absent, func(db *gorm.DB) result {
			return with(db.Updates, Document{ID: 1, Title: "x", Tags: []Tag{{Name: "new"}}})
		}},
		{"another struct for the table", denied, absent, func(db *gorm.DB) result {
			return with(db.Updates, taggedDocument{Title: "x", ID: 1, Tags: []Tag{{Name: "new"}}})
		}},
		{"generic", denied, denied, func(db *gorm.DB) result {
			p := Project{Documents: []Document{{ID: 4}, {Title: "new"}}}
			return failed(gorm.G[Project](db).Create(ctx(db), &p), &p)
		}},
	})
}

// taggedDocument is a second model of the documents table, with its key in another place.
type taggedDocument struct {
	Title string
	Tags  []Tag `gorm:"many2many:document_tags;joinForeignKey:DocumentID"`
	ID    int64
}

func (taggedDocument) TableName() string { return "documents" }

// relation is one of Alice's associations, with a row that is in it, one that could be, and a new one.
type relation struct {
	name, association         string
	parent                    func() any
	linked, unlinked, created func() any
}

func a[T any](value T) func() any { return func() any { return new(value) } }

func TestAssociationModeObeysTheLinkRules(t *testing.T) {
	var writes []write
	for _, r := range []relation{
		{"has-many", "Documents", a(Project{ID: 1}), a(Document{ID: 8}), a(Document{ID: 4}), a(Document{Title: "new"})},
		{"has-many with hooks", "Tasks", a(Team{ID: 1}), a(Task{ID: 1}), nil, a(Task{Name: "new"})},
		{"has-one", "Cover", a(Document{ID: 1}), a(Cover{ID: 1}), a(Cover{ID: 3}), a(Cover{Colour: "new"})},
		{"polymorphic", "Notes", a(Project{ID: 1}), a(Note{ID: 1}), a(Note{ID: 2}), a(Note{Text: "new"})},
		{"self-referential", "Children", a(Folder{ID: 1}), a(Folder{ID: 2}), nil, a(Folder{Name: "new"})},
		{"belongs-to a parent", "Project", a(Document{ID: 8, ProjectID: id(1)}), a(Project{ID: 1}), a(Project{ID: 3}), a(Project{Name: "new"})},
		{"belongs-to a child", "Major", a(Student{ID: 1}), a(Course{Code: "a-law"}), a(Course{Code: "a-geo"}), nil},
		{"belongs-to neither", "Sponsor", a(Team{ID: 1}), a(Sponsor{ID: 1}), nil, a(Sponsor{Name: "new"})},
		{"many-to-many", "Courses", a(Student{ID: 1}), a(Course{Code: "a-art"}), a(Course{Code: "a-geo"}), a(Course{Code: "new"})},
		{"unprotected far end", "Tags", a(Document{ID: 1}), a(Tag{ID: 1}), a(Tag{ID: 3}), a(Tag{Name: "new"})},
		{"join model", "Skills", a(Team{ID: 1}), a(Skill{ID: 1}), a(Skill{ID: 3}), a(Skill{Name: "new"})},
	} {
		add := func(name string, dave verdict, value func() any, do func(*gorm.Association, ...any) error) {
			if value != nil {
				writes = append(writes, write{r.name + " " + name, denied, dave, func(db *gorm.DB) result {
					parent, v := r.parent(), value()
					return failed(do(db.Model(parent).Association(r.association), v), parent, v)
				}})
			}
		}
		add("Append new", denied, r.created, (*gorm.Association).Append)
		add("Append existing", denied, r.unlinked, (*gorm.Association).Append)
		add("Replace new", denied, r.created, (*gorm.Association).Replace)
		add("Replace existing", denied, r.unlinked, (*gorm.Association).Replace)
		add("Delete", absent, r.linked, (*gorm.Association).Delete)
		add("Clear", absent, r.linked, func(a *gorm.Association, _ ...any) error { return a.Clear() })
	}
	checkWrites(t, writes)
}

func TestAssociationModeInItsOtherForms(t *testing.T) {
	tasks := func(db *gorm.DB) *gorm.Association { return db.Model(&Team{ID: 1}).Association("Tasks") }
	both := func(db *gorm.DB, name string) *gorm.Association {
		return db.Model(&[]Document{{ID: 1}, {ID: 2}}).Association(name)
	}
	checkWrites(t, []write{
		{"Unscoped Delete", denied, absent, func(db *gorm.DB) result { return failed(tasks(db).Unscoped().Delete(&Task{ID: 1})) }},
		{"Unscoped Clear", denied, absent, func(db *gorm.DB) result { return failed(tasks(db).Unscoped().Clear()) }},
		{"Unscoped Replace", denied, denied, func(db *gorm.DB) result { return failed(tasks(db).Unscoped().Replace(&Task{ID: 1}, &Task{})) }},
		{"Unscoped join model", denied, absent, func(db *gorm.DB) result {
			return failed(db.Unscoped().Model(&Team{ID: 1}).Association("Skills").Clear())
		}},
		{"restoring a join row", denied, absent, func(db *gorm.DB) result {
			return done(db.Unscoped().Model(&TeamSkill{TeamID: 1, SkillID: 2}).Update("deleted_at", nil))
		}},
		{"Append to loaded rows", denied, denied, func(db *gorm.DB) result {
			return failed(db.Model(&Team{ID: 1, Tasks: []Task{{ID: 1}, {ID: 2}}}).Association("Tasks").Append([]Task{{}, {}}))
		}},
		{"Append with FullSaveAssociations", denied, denied, func(db *gorm.DB) result {
			return failed(tasks(db.Session(&gorm.Session{FullSaveAssociations: true})).Append(&Task{ID: 1, Name: "x"}))
		}},
		{"Append to parents", denied, denied, func(db *gorm.DB) result { return failed(both(db, "Tags").Append(&Tag{ID: 3}, &Tag{Name: "new"})) }},
		{"Replace in parents", denied, denied, func(db *gorm.DB) result { return failed(both(db, "Cover").Replace(&Cover{}, &Cover{})) }},
		{"Delete from parents", denied, absent, func(db *gorm.DB) result { return failed(both(db, "Tags").Delete(&Tag{ID: 1})) }},
		{"Clear parents", denied, absent, func(db *gorm.DB) result { return failed(both(db, "Cover").Clear()) }},
	})
}

func TestAssociationModeGainsNoRight(t *testing.T) {
	mode := func(parent func() any, association string, do func(*gorm.Association, ...any) error, values ...func() any) call {
		return func(db *gorm.DB) result {
			args := make([]any, len(values))
			for i, value := range values {
				args[i] = value()
			}
			return failed(do(db.Model(parent()).Association(association), args...))
		}
	}
	appendTo, replace := (*gorm.Association).Append, (*gorm.Association).Replace
	checkStopped(t, policy.ErrForbidden, map[string]call{
		"a hidden child":             mode(a(Project{ID: 1}), "Documents", appendTo, a(Document{}), a(Document{ID: 3})),
		"a hidden has-one":           mode(a(Document{ID: 1}), "Cover", replace, a(Cover{ID: 2})),
		"a hidden polymorphic child": mode(a(Project{ID: 1}), "Notes", replace, a(Note{ID: 3})),
		"a hidden far end":           mode(a(Team{ID: 1}), "Skills", replace, a(Skill{}), a(Skill{ID: 4})),
		"a hidden parent":            mode(a(Project{ID: 2}), "Documents", appendTo, a(Document{ID: 4})),
		"a hidden belongs-to":        mode(a(Document{ID: 4}), "Project", appendTo, a(Project{ID: 2})),
		"a hidden declaring end":     mode(a(Document{ID: 3}), "Tags", appendTo, a(Tag{Name: "new"})),
	})
}

func TestDeletingWithAssociationsJudgesTheTableThatIsWritten(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		// Bob may delete the document with this key, but not the project.
		w.changed(t, as(w.db, "bob").Table("projects").Select("Cover").Delete(&Document{ID: 3}).Error)
	})
}

func TestCreateOnAParentIsEnoughToAppend(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		w.exec(t, grantSQL("projects", "1", "carol", policy.Create))
		documents := func() *gorm.Association { return as(w.db, "carol").Model(&Project{ID: 1}).Association("Documents") }
		before := w.content(t)
		if err := documents().Replace(&Document{Title: "new"}); !isDenial(err) || len(w.content(t).without(before)) > 0 {
			t.Errorf("Replace needs update on the old rows; error = %v, changes = %q", err, w.changes(t))
		}
		must(t, documents().Append(&Document{Title: "new"}))
		sees(t, docs(as(w.db, "alice")).Select("title").Where("id >= ?", firstKey), "new")
	})
}

func TestReplaceIsDeniedBeforeItAddsAnything(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		replace := func(db *gorm.DB, held policy.Permission) error {
			w.exec(t, grantSQL("teams", "1", "dave", policy.Create)+grantSQL("teams", "1", "dave", held))
			err := as(db, "dave").Model(&Team{ID: 1}).Association("Tasks").Replace(&Task{Name: "new"})
			w.exec(t, "DELETE FROM "+grantsOf+"teams WHERE principal LIKE '%dave'")
			return err
		}
		w.unchanged(t, replace(w.db, policy.Delete), policy.ErrForbidden)
		w.unchanged(t, replace(w.db.Unscoped(), policy.Update), policy.ErrForbidden)
		if !w.plain.Unscoped().Model(&Team{}).Association("Tasks").Unscope { // GORM before v1.31 unlinks the old rows
			w.unchanged(t, replace(w.db.Unscoped(), policy.Delete), policy.ErrForbidden)
			w.changed(t, replace(w.db.Unscoped(), policy.Owner), "-tasks|1|1|", "-tasks|2|1|", "+tasks|", "+tasks|1|NULL|", "+tasks|2|NULL|")
			return
		}
		w.changed(t, replace(w.db.Unscoped(), policy.Delete), "-tasks|1|", "-tasks|2|", "+tasks|")
	})
}
