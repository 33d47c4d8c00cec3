package shapes_test

import (
	"testing"
	"time"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

// These models are shaped like Google Drive's.
type (
	// Item is a folder or a file.
	Item struct {
		ID            int64
		ParentID      *int64
		Parent        *Item
		Children      []Item `gorm:"foreignKey:ParentID"`
		OwnerID, Name string
		Shares        []Share  `gorm:"constraint:OnDelete:CASCADE"`
		Remarks       []Remark `gorm:"constraint:OnDelete:CASCADE"`
	}
	// Share gives a role on an item. Kind says whether Audience is a user, a group, a domain or a link's token.
	Share struct {
		ID, ItemID           int64
		Item                 *Item
		Kind, Audience, Role string
		ExpiresAt            *time.Time
	}
	Remark struct {
		ID, ItemID     int64
		Item           *Item
		AuthorID, Text string
	}
)

func drive() fixture.Options {
	const comment, share policy.Permission = "comment", "share"
	audience := func(kind string, value any) policy.Condition {
		return policy.All(policy.Eq("Kind", kind), policy.Eq("Audience", value))
	}
	shared := func(role string) policy.Condition {
		return policy.Has("Shares", policy.Eq("Role", role),
			policy.Any(policy.IsNull("ExpiresAt"), policy.Gt("ExpiresAt", policy.Now)),
			policy.Any(audience("user", policy.CurrentUser), audience("group", policy.CurrentGroups),
				audience("domain", policy.Attr("domain")), audience("link", policy.Attr("link"))))
	}
	return fixture.Options{
		Models: []any{&Item{}, &Share{}, &Remark{}},
		Policy: []*policy.Entity{
			policy.Protect(&Item{}).Actions(comment, share).Propagate("Children", policy.Update, policy.Delete, comment, share).Rules(
				// Owner would include Create, and so let anyone put an item of theirs in a folder that they can only read.
				allow(policy.Update, policy.Delete, comment, share).When(me("OwnerID")),
				allow(policy.Create).When(me("OwnerID"), policy.Any(policy.IsNull("ParentID"), via("Parent", policy.Update))),
				policy.Allow(policy.Read).To(policy.Everyone).When(shared("viewer")),
				allow(policy.Read, comment).When(shared("commenter")),
				allow(policy.Update, policy.Delete, comment).When(shared("editor")),
				policy.Deny(policy.Update).Columns("OwnerID"),
			),
			policy.Protect(&Share{}).Rules(allow(policy.FullControl).When(via("Item", share))),
			policy.Protect(&Remark{}).Rules(
				allow(policy.Read).When(via("Item", comment)),
				allow(policy.Create, policy.Delete).When(me("AuthorID"), via("Item", comment)),
			),
		},
	}
}

func TestSharedDrive(t *testing.T) {
	const top, inner, file, secret, elsewhere = 101, 102, 103, 104, 105
	fixture.EachWith(t, drive(), func(_ *testing.T, w *fixture.World) {
		w.Must(w.System.Create([]Item{
			{ID: top, OwnerID: "owner", Shares: []Share{
				{Kind: "domain", Audience: "example.com", Role: "viewer"},
				{Kind: "user", Audience: "former", Role: "editor", ExpiresAt: new(time.Now().Add(-time.Minute))},
			}},
			{ID: inner, OwnerID: "owner", ParentID: new(int64(top)), Shares: []Share{
				{Kind: "user", Audience: "editor", Role: "editor", ExpiresAt: new(time.Now().Add(time.Hour))},
				{Kind: "group", Audience: "legal", Role: "commenter"},
			}},
			{ID: file, OwnerID: "owner", ParentID: new(int64(inner)), Shares: []Share{{Kind: "link", Audience: "token", Role: "viewer"}}},
			{ID: secret, OwnerID: "owner"},
			{ID: elsewhere, OwnerID: "editor"},
		}).Error)
		w.Must(w.System.Create(&Remark{ID: 101, ItemID: file, AuthorID: "lawyer"}).Error)
		// The user called legal is not in the group of that name.
		c := newCast(w, "owner", "editor", "former", "legal")
		c.add("lawyer", policy.Subject{ID: "lawyer", Groups: []string{"staff", "legal"}})
		c.add("colleague", policy.Subject{ID: "colleague", Attrs: map[string]any{"domain": "example.com"}})
		c.add("anonymous", policy.Subject{})
		anonymous := c.people["anonymous"].Statement.Context
		c.people["link holder"] = w.DB.WithContext(policy.WithAttr(anonymous, "link", "token"))
		c.people["guesser"] = w.DB.WithContext(policy.WithAttr(anonymous, "link", "example.com"))

		c.only("reading the top folder", reading(Item{ID: top}), "owner", "colleague")
		c.only("reading the file", reading(Item{ID: file}), "owner", "colleague", "editor", "lawyer", "link holder")
		c.only("reading an item that is not shared", reading(Item{ID: secret}), "owner")
		c.only("renaming the file", updating(Item{ID: file, Name: "New"}), "owner", "editor")
		c.only("deleting the file", deleting(Item{ID: file}), "owner", "editor")
		c.only("adding a file", asThemselves(func(user string) call { return inserting(Item{ParentID: new(int64(inner)), OwnerID: user}) }),
			"owner", "editor")
		c.only("commenting", asThemselves(func(user string) call { return inserting(Remark{ItemID: file, AuthorID: user}) }),
			"owner", "editor", "lawyer")
		c.only("reading a comment", reading(Remark{ID: 101}), "owner", "editor", "lawyer")
		c.only("deleting a comment", deleting(Remark{ID: 101}), "lawyer")

		c.only("reading the link's token", reading(Share{ID: 5}), "owner")
		c.only("sharing the file", inserting(Share{ItemID: file, Kind: "user", Audience: "former", Role: "editor"}), "owner")
		c.only("extending a share", updating(Share{ID: 3, ExpiresAt: new(time.Now().AddDate(1, 0, 0))}), "owner")
		c.only("giving the file another owner", updating(Item{ID: file, OwnerID: "editor"}))
		c.only("moving the file into the editor's own folder", updating(Item{ID: file, ParentID: new(int64(elsewhere))}))
		c.only("moving the file into the owner's other folder", updating(Item{ID: file, ParentID: new(int64(secret))}), "owner")

		w.Must(c.people["owner"].Updates(&Share{ID: 3, ExpiresAt: new(time.Now().Add(-time.Second))}).Error)
		c.only("renaming the file, once the share has expired", updating(Item{ID: file, Name: "New"}), "owner")
	})
}
