package main

import (
	"time"

	"gorm.io/gorm"
)

// Organisation is a customer. Every other row belongs to one, and names it in OrgID.
type Organisation struct {
	ID   int64  `json:"id"`
	Name string `json:"name"`
}

// User is a person's profile. IsAdmin makes them an administrator of their organisation's profiles.
type User struct {
	ID      string `json:"id"`
	OrgID   int64  `json:"org_id" gorm:"not null;index"`
	Name    string `json:"name"`
	Phone   string `json:"phone,omitempty"`
	IsAdmin bool   `json:"is_admin"`
}

// Team is a group of users who write reports together.
type Team struct {
	ID          int64          `json:"id"`
	OrgID       int64          `json:"org_id" gorm:"not null;index"`
	Name        string         `json:"name"`
	Members     []Member       `json:"-"`
	Invitations []Invitation   `json:"-"`
	Blocks      []Block        `json:"-"`
	Reports     []Report       `json:"-"`
	DeletedAt   gorm.DeletedAt `json:"-"`
}

// These are the roles that a member can have in a team.
const (
	viewer = "viewer"
	editor = "editor"
	lead   = "lead"
)

// Member gives a user a role in a team.
type Member struct {
	TeamID int64  `json:"team_id" gorm:"primaryKey;autoIncrement:false"`
	UserID string `json:"user_id" gorm:"primaryKey;index"`
	OrgID  int64  `json:"org_id" gorm:"not null"`
	Role   string `json:"role"`
	// Invitations are those for this very team, user and role. The association exists for the policy to follow.
	Invitations []Invitation `json:"-" gorm:"foreignKey:TeamID,UserID,Role;references:TeamID,UserID,Role;constraint:-"`
}

// AfterCreate uses up the invitation, so that a member who is removed cannot come back with it.
func (m *Member) AfterCreate(tx *gorm.DB) error {
	return tx.Where("team_id = ? AND user_id = ?", m.TeamID, m.UserID).Delete(&Invitation{}).Error
}

// Invitation lets a user join a team in one role, until it expires.
type Invitation struct {
	ID        int64     `json:"id"`
	OrgID     int64     `json:"org_id" gorm:"not null"`
	TeamID    int64     `json:"team_id" gorm:"not null;index"`
	Team      *Team     `json:"-"`
	UserID    string    `json:"user_id" gorm:"index"`
	Role      string    `json:"role"`
	ExpiresAt time.Time `json:"expires_at"`
}

// Block shuts a user out of a team, whatever else they hold.
type Block struct {
	TeamID int64  `json:"team_id" gorm:"primaryKey;autoIncrement:false"`
	UserID string `json:"user_id" gorm:"primaryKey;index"`
	OrgID  int64  `json:"org_id" gorm:"not null"`
	Team   *Team  `json:"-"`
}

// A report goes through these states, in this order.
const (
	draft     = "draft"
	submitted = "submitted"
	approved  = "approved"
)

// Report is written by one member of a team, and approved by another.
type Report struct {
	ID         int64  `json:"id"`
	OrgID      int64  `json:"org_id" gorm:"not null"`
	TeamID     int64  `json:"team_id" gorm:"not null;index"`
	Team       *Team  `json:"-"`
	AuthorID   string `json:"author_id"`
	Title      string `json:"title"`
	Status     string `json:"status"`
	ApproverID string `json:"approver_id,omitempty"`
	// LinkToken is the secret of the report's share link. It is empty when there is no link.
	LinkToken string         `json:"link_token,omitempty" gorm:"index"`
	DeletedAt gorm.DeletedAt `json:"-"`
}

func models() []any {
	return []any{&Organisation{}, &User{}, &Team{}, &Member{}, &Invitation{}, &Block{}, &Report{}}
}
