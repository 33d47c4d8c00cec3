package meaning_test

import (
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	f "github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

func TestRightsPassDownEveryKindOfAssociation(t *testing.T) {
	f.Each(t, func(t *testing.T, w *f.World) {
		doc := f.Document{Title: "deep", Cover: &f.Cover{Colour: "red"}, Comments: []f.Comment{{Body: "hello"}}, Notes: []f.Note{{Text: "on the document"}}}
		project := f.Project{Notes: []f.Note{{Text: "on the project"}},
			Folders: []f.Folder{{Name: "top", Children: []f.Folder{{Name: "middle", Children: []f.Folder{{Name: "bottom", Documents: []f.Document{doc}}}}}}}}
		alice, bob := w.As("alice"), w.As("bob")
		w.Must(alice.Create(&project).Error)
		middle := &project.Folders[0].Children[0]
		w.Must(acl.AddPermission(alice, middle, policy.User("bob"), policy.Update))

		seesInEveryShape(w, bob.Model(&f.Project{}), "id")
		seesInEveryShape(w, bob.Model(&f.Folder{}), "name", "middle", "bottom")
		seesInEveryShape(w, bob.Model(&f.Cover{}), "colour", "red")
		seesInEveryShape(w, bob.Model(&f.Comment{}), "body", "hello")
		seesInEveryShape(w, bob.Model(&f.Note{}), "text", "on the document") // the project has the same ID
		holds(w, "bob", middle.Children[0].Documents[0].Cover, policy.Read, policy.Update)

		w.Must(alice.Delete(&middle.Children[0]).Error)
		seesInEveryShape(w, bob.Unscoped().Model(&f.Folder{}), "name", "middle", "bottom")
		seesInEveryShape(w, bob.Model(&f.Document{}), "title")
	})
}

func TestACycleInTheDataGivesNothingByItself(t *testing.T) {
	f.Each(t, func(t *testing.T, w *f.World) {
		ring := func() []f.Folder {
			return []f.Folder{{ID: 1, Name: "a", ParentID: new(int64(2))}, {ID: 2, Name: "b", ParentID: new(int64(1))}}
		}
		w.Denied(func() error { return w.As("bob").Create(ring()).Error })
		w.Must(w.System.Create(ring()).Error)
		seesInEveryShape(w, w.As("bob").Model(&f.Folder{}), "name")
		w.Must(acl.AddPermission(w.System, &f.Folder{ID: 1}, policy.User("bob"), policy.Read))
		seesInEveryShape(w, w.As("bob").Model(&f.Folder{}), "name", "a", "b")
	})
}

func TestAParentMayBeTheSideWithTheForeignKey(t *testing.T) {
	f.Each(t, func(t *testing.T, w *f.World) {
		teacher, alice := w.As("teacher", "teacher"), w.As("alice")
		w.Must(teacher.Create([]f.Course{{Code: "major"}, {Code: "taken"}, {Code: "other"}}).Error)
		w.Denied(func() error { return alice.Create(&f.Student{MajorCode: new("major")}).Error })
		w.Denied(func() error { return alice.Create(&f.Student{MajorCode: new("not yet offered")}).Error })
		w.Denied(func() error { return alice.Create(&f.Student{Courses: []f.Course{{Code: "taken"}}}).Error })

		student := f.Student{MajorCode: new("major"), Courses: []f.Course{{Code: "taken"}}}
		w.Must(teacher.Create(&student).Error)
		w.Must(acl.AddPermission(teacher, &student, policy.User("alice"), policy.Owner))
		seesInEveryShape(w, alice.Model(&f.Course{}), "code", "major", "taken")
		holds(w, "alice", &f.Course{Code: "major"}, policy.Read)
		holds(w, "alice", &f.Course{Code: "taken"}, everything()...)

		w.Denied(func() error { return alice.Model(&f.Student{ID: student.ID}).Update("major_code", "other").Error })
		w.Denied(func() error {
			return alice.Model(&f.Student{ID: student.ID}).Association("Courses").Append(&f.Course{Code: "major"})
		})
		w.Must(alice.Model(&f.Student{ID: student.ID}).Update("major_code", "taken").Error)
		w.Must(alice.Model(&f.Student{ID: student.ID}).Association("Courses").Append(&f.Course{Code: "her own"}))
		w.Sees(alice.Model(&f.Course{}), "code", "taken", "her own")
	})
}

func TestMovingARowNeedsOwnerOnItAndCreateAtItsNewPlace(t *testing.T) {
	f.Each(t, func(t *testing.T, w *f.World) {
		alice, bob := w.As("alice"), w.As("bob")
		hers, his := f.Project{Documents: []f.Document{{Title: "d"}}}, f.Project{}
		w.Must(alice.Create(&hers).Error)
		w.Must(bob.Create(&his).Error)
		doc := &f.Document{ID: hers.Documents[0].ID}
		move := func(tx *gorm.DB) func() error {
			return func() error { return tx.Model(&f.Document{ID: doc.ID}).Update("project_id", his.ID).Error }
		}
		w.Must(acl.AddPermission(alice, doc, policy.User("bob"), policy.FullControl))
		w.Denied(move(bob))
		w.Denied(move(alice))
		w.Must(acl.AddPermission(bob, &his, policy.User("alice"), policy.Read))
		w.Denied(move(alice))
		w.Must(acl.AddPermission(bob, &his, policy.User("alice"), policy.Create))
		w.Must(move(alice)())
		holds(w, "bob", doc, everything()...)
	})
}

func TestTakingARowFromItsOnlySourceOfRightsNeedsDelete(t *testing.T) {
	f.Each(t, func(t *testing.T, w *f.World) {
		project := f.Project{Documents: []f.Document{{Title: "d"}}}
		w.Must(w.As("alice").Create(&project).Error)
		w.Must(acl.AddPermission(w.System, &project, policy.User("editor"), policy.Update))
		w.Must(acl.AddPermission(w.System, &project, policy.User("manager"), policy.FullControl))
		w.Denied(func() error { return w.As("editor").Model(&f.Project{ID: project.ID}).Association("Documents").Clear() })
		w.Must(w.As("manager").Model(&f.Project{ID: project.ID}).Association("Documents").Clear())
		w.Sees(w.System.Model(&f.Document{}).Where("project_id IS NULL"), "title", "d")
	})
}

func TestANewParentCannotAdoptOrphans(t *testing.T) {
	f.EachWith(t, f.Options{GORM: &gorm.Config{DisableForeignKeyConstraintWhenMigrating: true}}, func(t *testing.T, w *f.World) {
		w.Must(w.System.Create(&f.Document{ID: 1, ProjectID: new(int64(7))}).Error)
		adopt := func() error { return w.As("bob").Create(&f.Project{ID: 7}).Error }
		w.Denied(adopt)
		w.Must(acl.AddPermission(w.System, &f.Document{ID: 1}, policy.User("bob"), policy.Owner))
		w.Must(adopt())
	})
}

func TestAnActionPassesFromOwnersOnly(t *testing.T) {
	f.Each(t, func(t *testing.T, w *f.World) {
		project := f.Project{Documents: []f.Document{{Title: "a"}, {Title: "b"}}}
		w.Must(w.As("alice").Create(&project).Error)
		w.Must(acl.AddPermission(w.System, &project, policy.User("heir"), policy.Owner))
		w.Must(acl.AddPermission(w.System, &project, policy.User("bob"), policy.FullControl))
		w.Must(acl.AddPermission(w.System, &project.Documents[1], policy.User("bob"), f.Approve))
		w.Must(acl.AddPermission(w.System, &project.Documents[1], policy.User("blind"), f.Approve))
		approvable := func(user string) *gorm.DB {
			return w.As(user).Model(&f.Document{}).Clauses(gormplugin.PermittedClause(f.Approve))
		}
		seesInEveryShape(w, approvable("heir"), "title", "a", "b")
		seesInEveryShape(w, approvable("bob"), "title", "b")
		seesInEveryShape(w, approvable("blind"), "title")
	})
}

type Shelf struct {
	Room  string `gorm:"primaryKey"`
	Slot  int    `gorm:"primaryKey;autoIncrement:false"`
	Boxes []Box  `gorm:"foreignKey:ShelfRoom,ShelfSlot;constraint:-"`
}

type Box struct {
	ID        int
	ShelfRoom string
	ShelfSlot int
}

func TestACompositeLinkMatchesAllItsColumnsAndItsZeroValueNamesNoParent(t *testing.T) {
	options := f.Options{Models: []any{&Shelf{}, &Box{}}, Policy: []*policy.Entity{
		policy.Protect(&Shelf{}).InstanceLevel().Rules(anyoneCreates()).Propagate("Boxes"),
		policy.Protect(&Box{}).Rules(anyoneCreates()),
	}}
	f.EachWith(t, options, func(t *testing.T, w *f.World) {
		w.Must(w.As("alice").Create(&Shelf{"a", 1, []Box{{ID: 1}}}).Error)
		w.Must(w.As("bob").Create([]Shelf{{"a", 2, []Box{{ID: 2}}}, {"b", 1, []Box{{ID: 3}}}}).Error)
		w.Must(w.As("bob").Create(&Box{ID: 4}).Error)
		w.Denied(func() error { return w.As("bob").Create(&Box{5, "a", 1}).Error })
		w.Denied(func() error { return w.As("bob").Create(&Shelf{}).Error })
		seesInEveryShape(w, w.As("alice").Model(&Box{}), "id", "1")
		seesInEveryShape(w, w.As("bob").Model(&Box{}), "id", "2", "3")
	})
}
