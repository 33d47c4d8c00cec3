package columns

import (
	"errors"
	"testing"
	"time"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

type (
	handle = *gorm.DB
	fields = map[string]any
)

func allowed(name, then string, rows int64, run func(handle) handle) change {
	return change{name: name, run: run, then: then, rows: rows}
}

func denied(name, word string, run func(handle) handle) change {
	return change{name: name, run: run, deniedFor: word}
}

func setting(id int64, values fields) func(handle) handle {
	return func(db handle) handle { return post(db, id).Updates(values) }
}

func saving(id int64, change func(*Post)) func(handle) handle {
	return func(db handle) handle { return db.Save(loaded(db, id, change)) }
}

func savingBoth(change func(*Post)) func(handle) handle {
	return func(db handle) handle { return db.Save([]*Post{loaded(db, 1, func(*Post) {}), loaded(db, 2, change)}) }
}

func inBulk(column string, value any) func(handle) handle {
	return func(db handle) handle { return db.Model(&Post{}).Where("id > 0").Update(column, value) }
}

var oneMore = gorm.Expr("likes + ?", 1)

var likes = []change{
	allowed("a like", "likes = 2 AND updated_at > '2021-01-01'", 1, setting(1, fields{"likes": oneMore})),
	allowed("UpdateColumn", "likes = 7", 1, func(db handle) handle { return post(db, 1).UpdateColumn("Likes", 7) }),
	allowed("a struct", "likes = 7", 1, func(db handle) handle { return db.Updates(&Post{ID: 1, Likes: 7}) }),
	allowed("Save", "likes = 7", 1, saving(1, func(p *Post) { p.Likes = 7 })),
	allowed("Save of a row from today", "likes = 7", 1, saving(2, func(p *Post) { p.Likes = 7 })),
	allowed("Save of a slice", "likes = 7", 1, savingBoth(func(p *Post) { p.Likes = 7 })),
	allowed("Save with preloaded rows", "likes = 7", 1, func(db handle) handle {
		return db.Save(loaded(db.Preload(clause.Associations), 1, func(p *Post) { p.Likes = 7 }))
	}),
	allowed("an equal value", "likes = 7", 1, setting(1, fields{"likes": 7, "status": "public", "title": gorm.Expr("title || ''")})),
	allowed("in bulk", "likes = 7", 3, inBulk("likes", 7)),
	allowed("a post that cannot be read", "likes = 7", 0, setting(4, fields{"likes": 7})),
	denied("another field", "Title", setting(1, fields{"likes": 7, "title": "x"})),
	denied("by an expression", "Title", setting(1, fields{"title": gorm.Expr("title || 'x'")})),
	denied("to NULL", "Title", setting(1, fields{"title": nil})),
	denied("by Save", "Words", saving(1, func(p *Post) { p.Words = nil })),
	denied("by Save of a slice", "Title", savingBoth(func(p *Post) { p.Title = "x" })),
	denied("one row of many", "Title", inBulk("title", "x")),
	denied("an old UpdatedAt", "UpdatedAt", func(db handle) handle {
		return post(db, 2).UpdateColumns(fields{"likes": 7, "updated_at": longAgo})
	}),
	denied("CreatedAt", "CreatedAt", setting(1, fields{"created_at": longAgo})),
	denied("a column that the model lacks", "legacy", setting(1, fields{"legacy": "x"})),
	denied("the soft-delete column", "delete", func(db handle) handle { return post(db, 1).Updates(fields{"likes": 7, "deleted_at": longAgo}) }),
	denied("Delete", "delete", func(db handle) handle { return db.Delete(&Post{ID: 1}) }),
	denied("a child", "Reply", func(db handle) handle { return db.Model(&Reply{ID: 1}).Update("text", "x") }),
	denied("a new link", "post_topics", func(db handle) handle { return &gorm.DB{Error: post(db, 1).Association("Topics").Append(&Topic{2})} }),
	denied("an old link", "post_topics", func(db handle) handle { return &gorm.DB{Error: post(db, 1).Association("Topics").Clear()} }),
}

var drafts = []change{
	allowed("editing", "title = 'x'", 1, setting(3, fields{"title": "x"})),
	allowed("submitting", "status = 'submitted'", 1, saving(3, func(p *Post) { p.Title, p.Status = "x", "submitted" })),
	allowed("two rules together", "status = 'submitted' AND likes = 7", 1, setting(3, fields{"status": "submitted", "likes": 7})),
	denied("publishing", "Status", setting(3, fields{"status": "public"})),
	denied("publishing by an expression", "Status", setting(3, fields{"status": gorm.Expr("'pub' || 'lic'")})),
	denied("publishing by an upsert", "Status", func(db handle) handle {
		return db.Clauses(onID(clause.AssignmentColumns([]string{"status"}))).Create(&Post{ID: 3, AuthorID: "ann", Status: "public"})
	}),
	denied("giving it away", "AuthorID", setting(3, fields{"author_id": "bob"})),
}

var frozen = []change{
	allowed("Save", "title = 'x'", 1, saving(1, func(p *Post) { p.Title = "x" })),
	allowed("Save of a slice", "title = 'x'", 1, savingBoth(func(p *Post) { p.Title = "x" })),
	allowed("an equal value", "title = 'x'", 1, setting(1, fields{"title": "x", "pinned": true, "rank": gorm.Expr("rank + 0")})),
	allowed("a column that the model lacks", "legacy = 'x'", 1, setting(1, fields{"legacy": "x"})),
	denied("a flag", "Pinned", setting(2, fields{"pinned": true})),
	denied("by Save", "Pinned", saving(1, func(p *Post) { p.Pinned = false })),
	denied("a time", "ShownAt", saving(1, func(p *Post) { p.ShownAt = new(longAgo.Add(time.Microsecond)) })),
	denied("by Save of a slice", "Rank", savingBoth(func(p *Post) { p.Rank = 9 })),
	denied("one row of many", "Pinned", inBulk("pinned", false)),
	denied("under both its names", "Pinned", func(db handle) handle {
		if db.Name() == "postgres" { // it takes each column only once
			return setting(2, fields{"Pinned": true})(db)
		}
		return setting(2, fields{"Pinned": false, "pinned": true})(db)
	}),
}

var outcomes = []change{
	allowed("down to zero", "likes = 0", 4, setting(1, fields{"likes": gorm.Expr("likes - 1")})),
	denied("below zero", "Likes", setting(1, fields{"likes": -1})),
	denied("some rows below zero", "Likes", inBulk("likes", gorm.Expr("likes - 1"))),
	denied("by an upsert", "Likes", savingBoth(func(p *Post) { p.Likes = -1 })),
}

func creating[T any](value func() T) func(handle) handle {
	return func(db handle) handle { return db.Model(&Post{}).Create(value()) }
}

func newPost(change func(*Post)) func() *Post {
	return func() *Post {
		p := &Post{ID: 9, AuthorID: "ann"}
		change(p)
		return p
	}
}

func newMap(column string, value any) func() fields {
	return func() fields { return fields{"id": 9, "author_id": "ann", column: value} }
}

var inserts = []change{
	allowed("zero", "id = 9 AND rank = 5 AND slug = 'new'", 1, creating(newPost(func(*Post) {}))),
	allowed("the default", "id = 9", 1, creating(newPost(func(p *Post) { p.Rank = 5 }))),
	allowed("zero in a map", "id = 9", 1, creating(newMap("pinned", false))),
	allowed("NULL in a map", "id = 9", 1, creating(newMap("shown_at", nil))),
	allowed("Omit", "id = 9 AND pinned IS NULL", 1, func(db handle) handle {
		return db.Omit("Pinned").Create(&Post{ID: 9, AuthorID: "ann", Pinned: true})
	}),
	allowed("a batch with a row that exists", "id = 9", 1, func(db handle) handle {
		return db.Clauses(clause.OnConflict{DoNothing: true}).Create([]Post{{ID: 1, Pinned: true}, {ID: 9, AuthorID: "ann"}})
	}),
	denied("a flag", "Pinned", creating(newPost(func(p *Post) { p.Pinned = true }))),
	denied("not the default", "Rank", creating(newPost(func(p *Post) { p.Rank = 6 }))),
	denied("not the database's default", "Slug", creating(newPost(func(p *Post) { p.Slug = "mine" }))),
	denied("a time", "ShownAt", creating(newPost(func(p *Post) { p.ShownAt = &longAgo }))),
	denied("a map", "Pinned", creating(newMap("Pinned", true))),
	denied("an expression", "Rank", creating(newMap("rank", gorm.Expr("5 + 1")))),
	denied("one row of a batch", "Pinned", creating(func() []Post { return []Post{{ID: 8, AuthorID: "ann"}, {ID: 9, AuthorID: "ann", Pinned: true}} })),
	denied("Save of a new key", "Pinned", func(db handle) handle { return db.Save(&Post{ID: 9, AuthorID: "ann", Pinned: true}) }),
	denied("an upsert", "Pinned", func(db handle) handle { return db.Save([]Post{{ID: 9, AuthorID: "ann", Pinned: true}}) }),
}

func TestLimitsOnWrites(t *testing.T) {
	eachBlog(t, nil, func(t *testing.T, w *fixture.World) {
		ann, editor, admin := w.As("ann"), w.As("ed", "editor"), w.As("root", "admin")
		t.Run("Allow with Columns", func(t *testing.T) { judges(t, w, ann, admin, likes) })
		t.Run("Allow with After", func(t *testing.T) { judges(t, w, ann, admin, drafts) })
		t.Run("Deny with Columns", func(t *testing.T) { judges(t, w, editor, admin, frozen) })
		t.Run("Deny with After", func(t *testing.T) { judges(t, w, admin, w.System, outcomes) })
		t.Run("Deny of Create", func(t *testing.T) { judges(t, w, ann, admin, inserts) })
		t.Run("an insert that names a column twice", func(t *testing.T) {
			for _, first := range []bool{false, true} {
				undone(t, ann, func(tx handle) {
					var pinned int64
					if tx.Model(&Post{}).Create(fields{"id": 9, "author_id": "ann", "Pinned": first, "pinned": !first}).Error == nil {
						must(t, tx.Model(&Post{}).Where("id = 9 AND pinned").Count(&pinned).Error)
					}
					same(t, "pinned posts", pinned, 0)
				})
			}
		})
	})
}

func TestUpdatedAtGoesAlongByGORMsClock(t *testing.T) {
	eachBlog(t, &gorm.Config{NowFunc: func() time.Time { return today }}, func(t *testing.T, w *fixture.World) {
		judges(t, w, w.As("ann"), w.System, likes[:1])
	})
}

func TestGuardListsColumns(t *testing.T) {
	eachBlog(t, nil, func(t *testing.T, w *fixture.World) {
		list := func(id int64, user string, roles ...string) []string {
			names, err := w.Guard.Columns(fixture.Context(user, roles...), policy.Update, &Post{ID: id})
			w.Must(err)
			return names
		}
		same(t, "a reader", list(1, "ann"), []string{"Likes"})
		same(t, "an author", list(3, "ann"), []string{"Title", "Status", "Likes"})
		same(t, "an editor", list(1, "ed", "editor"), []string{"AuthorID", "Title", "Status", "Likes", "Rating", "Words", "CreatedAt", "UpdatedAt", "DeletedAt"})
		same(t, "a hidden and an absent row", len(list(4, "ann"))+len(list(99, "ann")), 0)
		can, err := w.Guard.Can(fixture.Context("ann"), policy.Update, &Post{ID: 1})
		w.Must(err)
		same(t, "Can(Update)", can, true)
		if _, err := w.Guard.Columns(fixture.Context("ann"), policy.Delete, &Post{ID: 1}); !errors.Is(err, policy.ErrInvalid) {
			t.Errorf("Columns for Delete: error = %v, want ErrInvalid", err)
		}
	})
	eachHiding(t, func(t *testing.T, w *fixture.World, h hiding) {
		plain := []string{"ID", "Name", "Login", "UserID", "Level", "TeamID", "UpdatedAt", "DeletedAt"}
		for id, shown := range map[int64]bool{1: !h.all, 2: false} {
			names, err := w.Guard.Columns(fixture.Context("ann"), policy.Read, &Person{ID: id})
			if w.Must(err); shown {
				same(t, "readable fields", len(names), len(plain)+len(hiddenFields))
			} else {
				same(t, "readable fields", names, plain)
			}
		}
	})
}
