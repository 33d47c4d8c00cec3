package paths_test

import (
	"context"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

type (
	Project  = fixture.Project
	Folder   = fixture.Folder
	Document = fixture.Document
	Comment  = fixture.Comment
	Cover    = fixture.Cover
	Note     = fixture.Note
	Tag      = fixture.Tag
	Student  = fixture.Student
	Course   = fixture.Course
	Seat     = fixture.Seat
)

// Team has hooks, unique columns besides its key, and a join model that is soft-deleted.
type Team struct {
	ID        int64
	Slug      string `gorm:"unique"`
	Name      string
	Code      string `gorm:"uniqueIndex:idx_teams_code,where:code <> ''"`
	SponsorID *int64
	Sponsor   *Sponsor
	Tasks     []Task
	Skills    []Skill `gorm:"many2many:team_skills"`
	hooked
}

// Task receives from its team.
type Task struct {
	ID     int64
	TeamID *int64 `gorm:"index"`
	Name   string
	hooked
}

// Sponsor is named by a team, and neither gives nor receives.
type Sponsor struct {
	ID   int64
	Name string
	hooked
}

// Skill receives from its teams.
type Skill struct {
	ID   int64
	Name string
}

// TeamSkill joins them.
type TeamSkill struct {
	TeamID    int64 `gorm:"primaryKey"`
	SkillID   int64 `gorm:"primaryKey;index"`
	DeletedAt gorm.DeletedAt
}

// Shelf is not protected, and nor is anything that it leads to.
type Shelf struct {
	ID        int64
	Name      string
	Documents int // spells a protected table
	DeletedAt gorm.DeletedAt
	Books     []Book
	Tags      []Tag `gorm:"many2many:shelf_tags"`
	hooked
}

// Book is on a shelf.
type Book struct {
	ID      int64
	ShelfID *int64
	Title   string
	hooked
}

// Entry is what hooks write. It is not protected.
type Entry struct {
	ID   int64
	Text string
}

// hook is called for each of GORM's hooks, with a name such as "Team.BeforeCreate".
type hook func(name string, tx *gorm.DB) error

type hookKey struct{}

func withHook(db *gorm.DB, h hook) *gorm.DB {
	return db.WithContext(context.WithValue(ctx(db), hookKey{}, h))
}

// on is withHook for one hook.
func on(db *gorm.DB, name string, do func(tx *gorm.DB) error) *gorm.DB {
	return withHook(db, func(called string, tx *gorm.DB) error {
		if called != name {
			return nil
		}
		return do(tx)
	})
}

// hooked passes a model's hooks to the hook on the context.
type hooked struct{}

func fire(name string, tx *gorm.DB) error {
	if h, ok := ctx(tx).Value(hookKey{}).(hook); ok {
		return h(tx.Statement.Schema.Name+"."+name, tx)
	}
	return nil
}

func (hooked) BeforeSave(tx *gorm.DB) error   { return fire("BeforeSave", tx) }
func (hooked) BeforeCreate(tx *gorm.DB) error { return fire("BeforeCreate", tx) }
func (hooked) AfterCreate(tx *gorm.DB) error  { return fire("AfterCreate", tx) }
func (hooked) BeforeUpdate(tx *gorm.DB) error { return fire("BeforeUpdate", tx) }
func (hooked) AfterUpdate(tx *gorm.DB) error  { return fire("AfterUpdate", tx) }
func (hooked) AfterSave(tx *gorm.DB) error    { return fire("AfterSave", tx) }
func (hooked) BeforeDelete(tx *gorm.DB) error { return fire("BeforeDelete", tx) }
func (hooked) AfterDelete(tx *gorm.DB) error  { return fire("AfterDelete", tx) }
func (hooked) AfterFind(tx *gorm.DB) error    { return fire("AfterFind", tx) }

func models() []any {
	return append(fixture.Models(), &Sponsor{}, &Skill{}, &Team{}, &Task{}, &Shelf{}, &Book{}, &Entry{})
}

// entities adds to the fixture's policy, and lets the role "root" do everything.
func entities() []*policy.Entity {
	anyoneCreates := policy.Allow(policy.Create).To(policy.Authenticated)
	all := append(fixture.Policy(),
		policy.Protect(&Team{}).InstanceLevel().Propagate("Tasks").Propagate("Skills").
			Rules(anyoneCreates.When(policy.Ne("Name", "banned"))),
		policy.Protect(&Task{}),
		policy.Protect(&Sponsor{}).InstanceLevel().Rules(anyoneCreates),
		policy.Protect(&Skill{}).InstanceLevel(),
	)
	for i, e := range all {
		all[i] = e.Rules(policy.Allow(policy.Owner).To(policy.Role("root")))
	}
	return all
}
