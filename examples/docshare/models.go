package main

import (
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm"
)

// Organisation is the top of the tree.
type Organisation struct {
	ID       int64     `json:"id"`
	Name     string    `json:"name"`
	Projects []Project `json:"-"`
}

// Project belongs to an organisation.
type Project struct {
	ID             int64    `json:"id"`
	OrganisationID int64    `json:"organisation_id" gorm:"not null;index"`
	Name           string   `json:"name"`
	Folders        []Folder `json:"-"`
}

// Folder is directly in a project, or else in another folder.
type Folder struct {
	ID         int64      `json:"id"`
	ProjectID  *int64     `json:"project_id,omitempty" gorm:"index"`
	ParentID   *int64     `json:"parent_id,omitempty" gorm:"index"`
	Name       string     `json:"name"`
	Subfolders []Folder   `json:"-" gorm:"foreignKey:ParentID"`
	Documents  []Document `json:"-"`
}

// Document is in a folder.
type Document struct {
	ID       uuid.UUID `json:"id" gorm:"type:uuid;primaryKey"`
	FolderID int64     `json:"folder_id" gorm:"not null;index"`
	Title    string    `json:"title"`
	Body     string    `json:"body"`
	Status   string    `json:"status"` // "draft" or "final"
	Region   string    `json:"region"`
	// RetainUntil is in UTC, and is set only when the document is created.
	RetainUntil *time.Time     `json:"retain_until,omitempty"`
	CreatedAt   time.Time      `json:"created_at"`
	DeletedAt   gorm.DeletedAt `json:"-"`
}

// Comment is on a document.
type Comment struct {
	ID         int64     `json:"id"`
	DocumentID uuid.UUID `json:"document_id" gorm:"type:uuid;not null;index"`
	Document   *Document `json:"-"`
	AuthorID   string    `json:"author_id"`
	Text       string    `json:"text"`
}
