package main

import (
	"time"

	"github.com/google/uuid"

	"github.com/rowguard/rowguard/policy"
)

// There is a model for each kind of key.
type (
	Report struct {
		ID       int64
		Title    string
		Author   *string
		Pages    int
		Score    float64
		Final    bool
		Due      time.Time
		Chapters []Chapter
	}
	// Chapter has no grants of its own, and receives from its report.
	Chapter struct {
		ID       uint
		ReportID int64 `gorm:"index"`
		Title    string
	}
	Floor struct {
		Number int16 `gorm:"primaryKey;autoIncrement:false"`
		Title  string
	}
	Topic struct {
		Code  string `gorm:"primaryKey"`
		Title string
	}
	Ticket struct {
		ID    uuid.UUID `gorm:"type:uuid"`
		Title string
	}
	Desk struct {
		Hall   string `gorm:"primaryKey"`
		Number int    `gorm:"primaryKey;autoIncrement:false"`
		Title  string
	}
	Upload struct {
		Digest []byte `gorm:"primaryKey"`
		Title  string
	}
	Shift struct {
		Start time.Time `gorm:"primaryKey"`
		Title string
	}
	Channel struct {
		Frequency float64 `gorm:"primaryKey"`
		Title     string
	}
	Switch struct {
		Enabled bool `gorm:"primaryKey"`
		Title   string
	}
	// Host has a key of a type that rowguard does not know.
	Host struct {
		Address string `gorm:"primaryKey;type:inet"`
		Title   string
	}
)

// TableName is one from which the grant table's name is hashed.
func (Upload) TableName() string { return "Uploads-2020" }

const approve policy.Permission = "approve"

var (
	day    = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)
	expiry = day.Add(time.Hour)
)

// sharedRows returns one row of each instance-level model.
func sharedRows() []any {
	return []any{
		&Report{ID: 1 << 40, Title: "shared", Due: day},
		&Floor{-3, "shared"},
		&Topic{"o'brien: 鲍勃", "shared"},
		&Ticket{uuid.MustParse("abcdef01-2345-6789-abcd-ef0123456789"), "shared"},
		&Desk{"north", 12, "shared"},
		&Upload{[]byte{0, 1, 0xff}, "shared"},
		&Shift{day.Add(1500 * time.Millisecond), "shared"},
		&Channel{101.25, "shared"},
		&Switch{true, "shared"},
		&Host{"127.0.0.1", "shared"},
	}
}

func entities() []*policy.Entity {
	list := []*policy.Entity{policy.Protect(&Chapter{})}
	for _, row := range sharedRows() {
		entity := policy.Protect(row).InstanceLevel().Actions(approve).Rules(policy.Allow(policy.Create).To(policy.Authenticated))
		if _, isReport := row.(*Report); isReport {
			entity = entity.Propagate("Chapters")
		}
		list = append(list, entity)
	}
	return list
}
