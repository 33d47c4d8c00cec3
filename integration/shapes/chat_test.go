package shapes_test

import (
	"testing"
	"time"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

// These models are shaped like Slack's.
type (
	Workspace struct {
		ID       int64
		Accounts []Account
	}
	// Account makes a user an admin, a member or a guest of a workspace.
	Account struct {
		ID, WorkspaceID int64
		Workspace       *Workspace
		UserID, Role    string
	}
	Channel struct {
		ID, WorkspaceID   int64
		Workspace         *Workspace
		Topic             string
		Private, Archived bool
		Participants      []Participant
	}
	Participant struct {
		ID, ChannelID int64
		Channel       *Channel
		UserID        string
	}
	Message struct {
		ID, ChannelID        int64
		Channel              *Channel
		AuthorID, Text       string
		Pinned               bool
		CreatedAt, UpdatedAt time.Time
	}
)

func chat() fixture.Options {
	const post, invite, moderate policy.Permission = "post", "invite", "moderate"
	account := func(roles ...string) policy.Condition {
		return policy.Has("Workspace.Accounts", me("UserID"), policy.In("Role", roles))
	}
	joined, staff := policy.Has("Participants", me("UserID")), account("admin", "member")
	return fixture.Options{
		Models: []any{&Workspace{}, &Account{}, &Channel{}, &Participant{}, &Message{}},
		Policy: []*policy.Entity{
			policy.Protect(&Workspace{}).Rules(allow(policy.Read).When(policy.Has("Accounts", me("UserID")))),
			policy.Protect(&Account{}).Rules(allow(policy.Read).When(staff), allow(policy.FullControl).When(account("admin"))),
			policy.Protect(&Channel{}).Actions(post, invite, moderate).Rules(
				allow(policy.Create).When(staff),
				allow(policy.Read, invite).When(staff, policy.Any(policy.Eq("Private", false), joined)),
				allow(policy.Read, post).When(joined),
				allow(moderate).When(account("admin"), policy.Holds(policy.Read)),
				allow(policy.Update).When(joined, staff, policy.Eq("Archived", false)).Columns("Topic"),
				allow(policy.Update).When(account("admin"), policy.Any(policy.Eq("Private", false), joined)).Columns("Archived"),
				policy.Deny(post, invite, moderate).When(policy.Eq("Archived", true)),
				// People have accounts in several workspaces, so the wall is an account and not an attribute.
				policy.Deny(policy.FullControl).Unless(account("admin", "member", "guest")),
			),
			policy.Protect(&Participant{}).Rules(
				allow(policy.Create).When(via("Channel", invite)),
				allow(policy.Delete).When(me("UserID")),
			),
			policy.Protect(&Message{}).Rules(
				allow(policy.Read).When(via("Channel", policy.Read)),
				allow(policy.Create, policy.Delete).When(me("AuthorID"), via("Channel", post)),
				allow(policy.Update).When(me("AuthorID"), via("Channel", post), policy.Gt("CreatedAt", policy.Now.Add(-time.Hour))).Columns("Text"),
				allow(policy.Update).When(via("Channel", post)).Columns("Pinned"),
				allow(policy.Delete).When(via("Channel", moderate)),
			),
		},
	}
}

func TestTeamChat(t *testing.T) {
	const general, private, archived = 101, 102, 103
	const recent, old, confidential, frozen = 101, 102, 103, 104
	fixture.EachWith(t, chat(), func(_ *testing.T, w *fixture.World) {
		w.Must(w.System.Create([]Workspace{
			{ID: 1, Accounts: []Account{
				{UserID: "guest", Role: "guest"}, {UserID: "admin", Role: "admin"}, {UserID: "author", Role: "member"}, {UserID: "member", Role: "member"},
			}},
			{ID: 2, Accounts: []Account{{UserID: "neighbour", Role: "admin"}, {UserID: "guest", Role: "admin"}}},
		}).Error)
		// The leaver is still listed in a channel, but has no account any more.
		w.Must(w.System.Create([]Channel{
			{ID: general, WorkspaceID: 1, Participants: []Participant{{UserID: "author"}, {UserID: "member"}, {UserID: "leaver"}}},
			{ID: private, WorkspaceID: 1, Private: true, Participants: []Participant{{UserID: "author"}, {UserID: "guest"}}},
			{ID: archived, WorkspaceID: 1, Archived: true, Participants: []Participant{{UserID: "author"}}},
		}).Error)
		w.Must(w.System.Create([]Message{
			{ID: recent, ChannelID: general, AuthorID: "author"},
			{ID: old, ChannelID: general, AuthorID: "author", CreatedAt: time.Now().Add(-2 * time.Hour)},
			{ID: confidential, ChannelID: private, AuthorID: "author"},
			{ID: frozen, ChannelID: archived, AuthorID: "author"},
		}).Error)
		c := newCast(w, "admin", "author", "member", "guest", "leaver", "neighbour")
		posting := func(channel int64) call {
			return asThemselves(func(user string) call { return inserting(Message{ChannelID: channel, AuthorID: user}) })
		}
		joining := func(channel int64) call {
			return asThemselves(func(user string) call { return inserting(Participant{ChannelID: channel, UserID: user}) })
		}

		c.only("reading a public channel", reading(Message{ID: recent}), "admin", "author", "member")
		c.only("reading a private channel", reading(Message{ID: confidential}), "author", "guest")
		c.only("reading an archived channel", reading(Message{ID: frozen}), "admin", "author", "member")
		c.only("posting in a public channel", posting(general), "author", "member")
		c.only("posting in a private channel", posting(private), "author", "guest")
		c.only("posting in an archived channel", posting(archived))
		c.only("posting in the author's name", inserting(Message{ChannelID: general, AuthorID: "author"}), "author")

		c.only("editing a message", updating(Message{ID: recent, Text: "New"}), "author")
		c.only("editing an old message", updating(Message{ID: old, Text: "New"}))
		c.only("making an old message recent", updating(Message{ID: old, CreatedAt: time.Now()}))
		c.only("editing in an archived channel", updating(Message{ID: frozen, Text: "New"}))
		c.only("pinning a message", updating(Message{ID: recent, Pinned: true}), "author", "member")
		c.only("pinning and editing at once", updating(Message{ID: recent, Pinned: true, Text: "New"}), "author")
		c.only("moving a message", updating(Message{ID: confidential, ChannelID: general}))
		c.only("deleting a public message", deleting(Message{ID: recent}), "admin", "author")
		c.only("deleting a private message", deleting(Message{ID: confidential}), "author")

		c.only("joining a public channel", joining(general), "admin", "author", "member")
		c.only("joining an archived channel", joining(archived))
		c.only("adding someone to a private channel", inserting(Participant{ChannelID: private, UserID: "member"}), "author")
		c.only("starting a channel", inserting(Channel{WorkspaceID: 1}), "admin", "author", "member")
		c.only("setting the topic", updating(Channel{ID: private, Topic: "New"}), "author")
		c.only("archiving a channel", updating(Channel{ID: general, Archived: true}), "admin")
		c.only("promoting the guest", updating(Account{ID: 1, Role: "admin"}), "admin")
		c.only("moving the guest's other account here", updating(Account{ID: 6, WorkspaceID: 1}))

		w.Must(c.people["admin"].Model(&Channel{ID: archived}).Update("archived", false).Error)
		c.only("posting in a channel that is open again", posting(archived), "author")
	})
}
