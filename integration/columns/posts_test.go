package columns

import (
	"testing"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

// Post has the rules on columns. Its table also has the column legacy, which the model lacks.
type Post struct {
	ID        int64
	AuthorID  string
	Title     string
	Status    string `gorm:"default:draft"`
	Likes     int64
	Rating    float64
	Pinned    bool
	Rank      int64    `gorm:"default:5"`
	Slug      string   `gorm:"default:(lower('NEW'))"`
	Words     []string `gorm:"serializer:json"`
	ShownAt   *time.Time
	CreatedAt time.Time
	UpdatedAt time.Time
	DeletedAt gorm.DeletedAt
	Replies   []Reply
	Topics    []Topic `gorm:"many2many:post_topics"`
}

// Reply gets its rights from its post.
type Reply struct {
	ID     int64
	PostID int64 `gorm:"index"`
	Text   string
}

// Topic is not protected.
type Topic struct{ ID int64 }

func postPolicy() []*policy.Entity {
	everyone, admin := policy.Authenticated, policy.Role("admin")
	own := policy.Eq("AuthorID", policy.CurrentUser)
	return []*policy.Entity{policy.Protect(&Reply{}), policy.Protect(&Post{}).Propagate("Replies").Rules(
		policy.Allow(policy.FullControl).To(admin, policy.Role("editor")),
		policy.Allow(policy.Create, policy.Read).To(everyone).When(own),
		policy.Allow(policy.Read).To(everyone).When(policy.Eq("Status", "public")),
		policy.Allow(policy.Update).To(everyone).When(policy.Holds(policy.Read)).Columns("Likes"),
		policy.Allow(policy.Update).To(everyone).When(own, policy.Eq("Status", "draft")).
			After(policy.In("Status", "draft", "submitted")).Columns("Title", "Status"),
		policy.Deny(policy.Update, policy.Create).Columns("Pinned", "Rank", "Slug", "ShownAt").Except(admin),
		policy.Deny(policy.Update).After(policy.Lt("Likes", 0)),
	)}
}

var longAgo = time.Date(2020, 5, 6, 7, 8, 9, 123456000, time.FixedZone("", 2*60*60))

// eachBlog runs test on posts 1 and 2, which are public, Ann's draft 3, and Bob's draft 4.
func eachBlog(t *testing.T, config *gorm.Config, test func(t *testing.T, w *fixture.World)) {
	o := fixture.Options{GORM: config, Models: []any{&Topic{}, &Post{}, &Reply{}}, Policy: postPolicy()}
	fixture.EachWith(t, o, func(t *testing.T, w *fixture.World) {
		w.Must(w.System.Exec("ALTER TABLE posts ADD COLUMN legacy text").Error)
		for _, p := range []Post{
			{ID: 1, AuthorID: "bob", Status: "public", Likes: 1, Rating: 0.1, Pinned: true, Words: []string{"a"}, ShownAt: &longAgo, UpdatedAt: longAgo,
				Replies: []Reply{{ID: 1}}, Topics: []Topic{{1}}},
			{ID: 2, AuthorID: "bob", Status: "public"}, {ID: 3, AuthorID: "ann"}, {ID: 4, AuthorID: "bob"},
		} {
			w.Must(w.System.Create(&p).Error)
		}
		w.Must(w.System.Create(&Topic{2}).Error)
		test(t, w)
	})
}

func post(db *gorm.DB, id int64) *gorm.DB { return db.Model(&Post{ID: id}) }

// loaded is a post as the handle reads it, after change.
func loaded(db *gorm.DB, id int64, change func(*Post)) *Post {
	p := &Post{}
	db.First(p, id)
	change(p)
	return p
}

// change is a write by one user.
type change struct {
	name string
	run  func(db *gorm.DB) *gorm.DB
	// deniedFor is a word of the denial. If it is empty, the write is allowed, and
	// leaves the given number of rows meeting the condition then.
	deniedFor string
	then      string
	rows      int64
}

// judges tries each change as db. One that is denied must work as permitted.
func judges(t *testing.T, w *fixture.World, db, permitted *gorm.DB, changes []change) {
	for _, c := range changes {
		t.Run(c.name, func(t *testing.T) {
			own := *w
			if own.T = t; c.deniedFor != "" {
				deniedFor(&own, c.deniedFor, func() *gorm.DB { return c.run(db) })
				undone(t, permitted, func(tx *gorm.DB) { must(t, c.run(tx).Error) })
				return
			}
			undone(t, db, func(tx *gorm.DB) {
				var n int64
				must(t, c.run(tx).Error)
				must(t, asSystem(tx).Model(&Post{}).Where(c.then).Count(&n).Error)
				same(t, c.then, n, c.rows)
			})
		})
	}
}
