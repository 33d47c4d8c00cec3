package main

import (
	"crypto/md5"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/rowguard/rowguard/policy"
)

// key is the type of a data set's primary keys.
type key interface{ int64 | uuid.UUID }

// keyOf is the key of a table's nth row.
func keyOf[K key](n int) (k K) {
	switch k := any(&k).(type) {
	case *int64:
		*k = int64(n)
	case *uuid.UUID:
		*k = md5.Sum([]byte(strconv.Itoa(n)))
	}
	return k
}

// Organisation gives to its projects.
type Organisation[K key] struct {
	ID       K
	Name     string
	Projects []Project[K] `gorm:"foreignKey:OrganisationID"`
}

// Project gives to its documents.
type Project[K key] struct {
	ID             K
	OrganisationID K
	Name           string
	Documents      []Document[K] `gorm:"foreignKey:ProjectID"`
}

// Document is what the benchmark lists. Serial is its number, whatever the key's type.
type Document[K key] struct {
	ID        K
	ProjectID K
	Project   *Project[K] `gorm:"foreignKey:ProjectID"`
	Serial    int64
	Title     string
	Region    string
	Pages     int
	CreatedAt time.Time
}

// Setting is not protected.
type Setting struct {
	ID    int64
	Value string
}

// Folder gives to the folders and files in it.
type Folder struct {
	ID       int64
	ParentID *int64
	Children []Folder `gorm:"foreignKey:ParentID"`
	Files    []File
}

// File has no grants of its own.
type File struct {
	ID        int64
	FolderID  int64
	Title     string
	CreatedAt time.Time
}

// TableName is the same for every type of key.
func (Organisation[K]) TableName() string { return "organisations" }

// TableName is the same for every type of key.
func (Project[K]) TableName() string { return "projects" }

// TableName is the same for every type of key.
func (Document[K]) TableName() string { return "documents" }

func documentPolicy[K key]() []*policy.Entity {
	return []*policy.Entity{
		policy.Protect(&Organisation[K]{}).InstanceLevel().Propagate("Projects"),
		policy.Protect(&Project[K]{}).InstanceLevel().Propagate("Documents"),
		policy.Protect(&Document[K]{}).InstanceLevel().Rules(policy.Allow(policy.Read).To(policy.Role("auditor"))),
	}
}

func treePolicy() []*policy.Entity {
	return []*policy.Entity{
		policy.Protect(&Folder{}).InstanceLevel().Propagate("Children").Propagate("Files"),
		policy.Protect(&File{}),
	}
}
