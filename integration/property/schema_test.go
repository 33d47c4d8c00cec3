package property

import (
	"reflect"
	"slices"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm"
)

// Facts are the columns that every entity has. Policies never look at Body.
type Facts struct {
	Tag    string `gorm:"default:draft"`
	Level  *int64
	Author *string
	Due    *time.Time
	Open   bool
	Body   string
}

type Org struct {
	ID string
	Facts
	DeletedAt gorm.DeletedAt
	Folders   []Folder
	Docs      []Doc
	Courses   []Course `gorm:"many2many:sponsors"`
}

type Folder struct {
	ID int64
	Facts
	DeletedAt gorm.DeletedAt
	OrgID     *string
	Org       *Org
	ParentID  *int64
	Children  []Folder `gorm:"foreignKey:ParentID"`
	MirrorID  *int64
	Mirror    *Folder  `gorm:"foreignKey:MirrorID;references:ID;belongsTo"`
	Peers     []Folder `gorm:"many2many:peerings"`
	Docs      []Doc
	Notes     []Note `gorm:"polymorphic:About"`
}

type Doc struct {
	ID int64
	Facts
	DeletedAt gorm.DeletedAt
	OrgID     *string
	FolderID  *int64
	Folder    *Folder
	MajorID   *uuid.UUID `gorm:"type:uuid"`
	Major     *Course
	Courses   []Course `gorm:"many2many:enrolments"`
	Seat      *Seat
	Notes     []Note `gorm:"polymorphic:About"`
}

type Course struct {
	ID uuid.UUID `gorm:"type:uuid"`
	Facts
	Docs []Doc `gorm:"many2many:enrolments"`
}

type Seat struct {
	Hall   string `gorm:"primaryKey"`
	Number int64  `gorm:"primaryKey;autoIncrement:false"`
	Facts
	DocID *int64
	Notes []Note `gorm:"foreignKey:SeatHall,SeatNumber;references:Hall,Number"`
}

type Note struct {
	ID int64
	Facts
	AboutID    *int64
	AboutType  *string
	SeatHall   *string
	SeatNumber *int64
}

// Enrolment is the join model with soft deletes.
type Enrolment struct {
	DocID     int64     `gorm:"primaryKey;autoIncrement:false"`
	CourseID  uuid.UUID `gorm:"primaryKey;type:uuid"`
	DeletedAt gorm.DeletedAt
}

// Sponsor and Peering reach the join tables that GORM makes itself.
type Sponsor struct {
	OrgID    string    `gorm:"primaryKey"`
	CourseID uuid.UUID `gorm:"primaryKey;type:uuid"`
}

type Peering struct {
	FolderID int64 `gorm:"primaryKey;autoIncrement:false"`
	PeerID   int64 `gorm:"primaryKey;autoIncrement:false"`
}

// Mark is never protected. It shows what became of a caller's transaction.
type Mark struct{ ID int64 }

// table describes a model to the reference, which does not use GORM's parser.
type table struct {
	name  string
	model reflect.Type
	key   []string
	// links are the columns outside the key that name other rows.
	links      []string
	soft, join bool
}

var (
	orgs       = &table{name: "orgs", model: reflect.TypeFor[Org](), key: []string{"id"}, soft: true}
	folders    = &table{name: "folders", model: reflect.TypeFor[Folder](), key: []string{"id"}, soft: true, links: []string{"org_id", "parent_id", "mirror_id"}}
	docs       = &table{name: "docs", model: reflect.TypeFor[Doc](), key: []string{"id"}, soft: true, links: []string{"org_id", "folder_id", "major_id"}}
	courses    = &table{name: "courses", model: reflect.TypeFor[Course](), key: []string{"id"}}
	seats      = &table{name: "seats", model: reflect.TypeFor[Seat](), key: []string{"hall", "number"}, links: []string{"doc_id"}}
	notes      = &table{name: "notes", model: reflect.TypeFor[Note](), key: []string{"id"}, links: []string{"about_id", "about_type", "seat_hall", "seat_number"}}
	enrolments = &table{name: "enrolments", model: reflect.TypeFor[Enrolment](), key: []string{"doc_id", "course_id"}, soft: true, join: true}
	sponsors   = &table{name: "sponsors", model: reflect.TypeFor[Sponsor](), key: []string{"org_id", "course_id"}, join: true}
	peerings   = &table{name: "peerings", model: reflect.TypeFor[Peering](), key: []string{"folder_id", "peer_id"}, join: true}

	entities   = []*table{orgs, folders, docs, courses, seats, notes}
	joinTables = []*table{enrolments, sponsors, peerings}
	tables     = slices.Concat(entities, joinTables)

	factColumns = []string{"tag", "level", "author", "due", "open", "body"}
)

func (t *table) String() string { return t.name }

func (t *table) columns() []string {
	columns := slices.Concat(t.key, t.links)
	if !t.join {
		columns = append(columns, factColumns...)
	}
	if t.soft {
		columns = append(columns, "deleted_at")
	}
	return columns
}

func (t *table) empty() any { return reflect.New(t.model).Interface() }

// relation is one way in which rows of a and b are tied. Without a join table,
// b's columns toA name a row of a. With one, its columns toA and toB name both.
type relation struct {
	a, b     *table
	join     *table
	toA, toB []string
	// polymorphic relations also need b's about_type to be a's name.
	polymorphic bool
	// fieldOfA and fieldOfB are the associations, where the models declare them.
	fieldOfA, fieldOfB string
}

var relations = []*relation{
	{a: orgs, b: folders, toA: []string{"org_id"}, fieldOfA: "Folders", fieldOfB: "Org"},
	{a: orgs, b: docs, toA: []string{"org_id"}, fieldOfA: "Docs"},
	{a: folders, b: folders, toA: []string{"parent_id"}, fieldOfA: "Children"},
	{a: folders, b: folders, toA: []string{"mirror_id"}, fieldOfB: "Mirror"},
	{a: folders, b: docs, toA: []string{"folder_id"}, fieldOfA: "Docs", fieldOfB: "Folder"},
	{a: courses, b: docs, toA: []string{"major_id"}, fieldOfB: "Major"},
	{a: docs, b: seats, toA: []string{"doc_id"}, fieldOfA: "Seat"},
	{a: folders, b: notes, toA: []string{"about_id"}, polymorphic: true, fieldOfA: "Notes"},
	{a: docs, b: notes, toA: []string{"about_id"}, polymorphic: true, fieldOfA: "Notes"},
	{a: seats, b: notes, toA: []string{"seat_hall", "seat_number"}, fieldOfA: "Notes"},
	{a: docs, b: courses, join: enrolments, toA: []string{"doc_id"}, toB: []string{"course_id"}, fieldOfA: "Courses", fieldOfB: "Docs"},
	{a: orgs, b: courses, join: sponsors, toA: []string{"org_id"}, toB: []string{"course_id"}, fieldOfA: "Courses"},
	{a: folders, b: folders, join: peerings, toA: []string{"folder_id"}, toB: []string{"peer_id"}, fieldOfA: "Peers"},
}

// holder is the table that stores the relation.
func (r *relation) holder() *table {
	if r.join != nil {
		return r.join
	}
	return r.b
}

func relationOf(join *table) *relation {
	return relations[slices.IndexFunc(relations, func(r *relation) bool { return r.join == join })]
}

// association is a relation as one of its models declares it.
type association struct {
	*relation
	ofA bool
}

func associations() (all []association) {
	for _, r := range relations {
		if r.fieldOfA != "" {
			all = append(all, association{r, true})
		}
		if r.fieldOfB != "" {
			all = append(all, association{r, false})
		}
	}
	return all
}

func (a association) owner() *table  { return either(a.ofA, a.a, a.b) }
func (a association) target() *table { return either(a.ofA, a.b, a.a) }
func (a association) field() string  { return either(a.ofA, a.fieldOfA, a.fieldOfB) }

func (a association) belongsTo() bool { return a.join == nil && !a.ofA }
func (a association) single() bool    { return a.belongsTo() || a.field() == "Seat" }

func either[T any](first bool, a, b T) T {
	if first {
		return a
	}
	return b
}
