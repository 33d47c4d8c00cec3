// Package store keeps users, their notes and the comments on those.
package store

import (
	"strings"

	"github.com/glebarez/sqlite"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"
)

var DB *gorm.DB

type User struct {
	gorm.Model
	Name string
}

type Note struct {
	gorm.Model
	UserID   uint `gorm:"index"`
	User     User
	Text     string
	Comments []Comment
}

type Comment struct {
	gorm.Model
	NoteID uint `gorm:"index"`
	Text   string
}

// Open connects to the database, and makes the tables.
func Open(dsn string) (err error) {
	dialector := postgres.Open(dsn)
	if strings.Contains(dsn, ".db?") {
		dialector = sqlite.Open(dsn)
	}
	if DB, err = gorm.Open(dialector, &gorm.Config{Logger: logger.Discard}); err != nil {
		return err
	}
	return DB.AutoMigrate(&User{}, &Note{}, &Comment{})
}

// SignIn returns the user with a name, who is made if need be.
func SignIn(name string) (user User, err error) {
	err = DB.FirstOrCreate(&user, User{Name: name}).Error
	return user, err
}

func NotesOf(user uint) (notes []Note, err error) {
	err = DB.Preload("User").Where("user_id = ?", user).Order("id").Find(&notes).Error
	return notes, err
}

func NoteByID(id string) (*Note, error) {
	note := new(Note)
	return note, DB.Preload("Comments").First(note, "id = ?", id).Error
}

// Total counts everybody's notes, for the front page.
func Total() (n int64, err error) {
	err = DB.Model(&Note{}).Count(&n).Error
	return n, err
}

func (n *Note) Create() error { return DB.Create(n).Error }

// Comment adds a comment, and marks the note as changed.
func (n *Note) Comment(text string) error {
	return DB.Transaction(func(tx *gorm.DB) error {
		if err := tx.Create(&Comment{NoteID: n.ID, Text: text}).Error; err != nil {
			return err
		}
		return tx.Model(&Note{}).Where("id = ?", n.ID).Update("updated_at", tx.NowFunc()).Error
	})
}

func (n *Note) Delete() error { return DB.Select("Comments").Delete(n).Error }
