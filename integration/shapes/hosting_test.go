package shapes_test

import (
	"testing"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

// These models are shaped like GitHub's.
type (
	Org struct {
		ID      int64
		OwnerID string
		Teams   []Team
		Repos   []Repo
		Blocks  []Block
	}
	Block struct {
		ID, OrgID int64
		UserID    string
	}
	Team struct {
		ID, OrgID int64
		ParentID  *int64
		Subteams  []Team `gorm:"foreignKey:ParentID"`
		Seats     []Seat
	}
	// Seat is a user's place in a team.
	Seat struct {
		ID, TeamID int64
		Team       *Team
		UserID     string
		Maintainer bool
	}
	Repo struct {
		ID, OrgID int64
		Org       *Org
		Name      string
		Public    bool
		Accesses  []Access
	}
	// Access gives a role in a repository to a team, or to one outside collaborator.
	Access struct {
		ID, RepoID int64
		Repo       *Repo
		TeamID     *int64
		Team       *Team
		UserID     string
		Role       string
	}
	Branch struct {
		ID, RepoID int64
		Repo       *Repo
		Head       string
		Protected  bool
	}
	Issue struct {
		ID, RepoID             int64
		Repo                   *Repo
		AuthorID, Title, Label string
	}
)

func hosting() fixture.Options {
	const belong, triage, push policy.Permission = "belong", "triage", "push"
	role := func(roles ...string) policy.Condition {
		return policy.Has("Accesses", policy.In("Role", roles), policy.Any(me("UserID"), via("Team", belong)))
	}
	return fixture.Options{
		Models: []any{&Org{}, &Block{}, &Team{}, &Seat{}, &Repo{}, &Access{}, &Branch{}, &Issue{}},
		Policy: []*policy.Entity{
			policy.Protect(&Org{}).Propagate("Teams").Propagate("Repos").Propagate("Blocks").Rules(allow(policy.Owner).When(me("OwnerID"))),
			policy.Protect(&Block{}),
			// Whoever belongs to a team belongs to the teams above it, so the action passes upwards.
			policy.Protect(&Team{}).Actions(belong).InheritFrom("Subteams", belong).Rules(
				allow(belong, policy.Read).When(policy.Has("Seats", me("UserID"))),
				allow(policy.Update).When(policy.Has("Seats", me("UserID"), policy.Eq("Maintainer", true))),
			),
			policy.Protect(&Seat{}).Rules(allow(policy.FullControl).When(via("Team", policy.Update))),
			policy.Protect(&Repo{}).Actions(triage, push).Rules(
				policy.Allow(policy.Read).To(policy.Everyone).When(policy.Eq("Public", true)),
				allow(policy.Read).When(role("read")),
				allow(policy.Read, triage).When(role("triage")),
				allow(policy.Read, triage, push).When(role("write")),
				allow(policy.Update, policy.Delete, triage, push).When(role("admin")),
			),
			policy.Protect(&Access{}).Rules(allow(policy.FullControl).When(via("Repo", policy.Update))),
			policy.Protect(&Branch{}).Rules(
				allow(policy.Update).When(via("Repo", push)).Columns("Head"),
				allow(policy.FullControl).When(via("Repo", policy.Update)),
				policy.Deny(policy.Update).When(policy.Eq("Protected", true)).Unless(via("Repo", policy.Update)),
			),
			policy.Protect(&Issue{}).Rules(
				policy.Allow(policy.Read).To(policy.Everyone).When(via("Repo", policy.Read)),
				allow(policy.Create).When(me("AuthorID"), via("Repo", policy.Read)),
				allow(policy.Update).When(me("AuthorID"), via("Repo", policy.Read)).Columns("Title"),
				allow(policy.Update).When(via("Repo", triage)).Columns("Label"),
				policy.Deny(policy.Create).Columns("Label").Unless(via("Repo", triage)),
				policy.Deny(policy.Create, policy.Update).When(policy.Has("Repo.Org.Blocks", me("UserID"))),
			),
		},
	}
}

func TestCodeHosting(t *testing.T) {
	const engineering, backend, storage, private, public = 101, 102, 103, 101, 102
	fixture.EachWith(t, hosting(), func(_ *testing.T, w *fixture.World) {
		w.Must(w.System.Create(&Org{ID: 1, OwnerID: "owner", Blocks: []Block{{UserID: "troll"}}}).Error)
		w.Must(w.System.Create([]Team{
			{ID: engineering, OrgID: 1, Seats: []Seat{{UserID: "engineer"}}},
			{ID: backend, OrgID: 1, ParentID: new(int64(engineering)), Seats: []Seat{{UserID: "maintainer", Maintainer: true}}},
			{ID: storage, OrgID: 1, ParentID: new(int64(backend)), Seats: []Seat{{UserID: "nested"}}},
		}).Error)
		w.Must(w.System.Create([]Repo{
			{ID: private, OrgID: 1, Accesses: []Access{
				{TeamID: new(int64(engineering)), Role: "read"},
				{TeamID: new(int64(backend)), Role: "write"},
				{UserID: "outsider", Role: "triage"},
				{UserID: "admin", Role: "admin"},
			}},
			{ID: public, OrgID: 1, Public: true},
		}).Error)
		w.Must(w.System.Create([]Branch{{ID: 101, RepoID: private}, {ID: 102, RepoID: private, Protected: true}}).Error)
		w.Must(w.System.Create([]Issue{{ID: 101, RepoID: private, AuthorID: "engineer"}, {ID: 102, RepoID: public, AuthorID: "troll"}}).Error)
		c := newCast(w, "owner", "admin", "engineer", "maintainer", "nested", "outsider", "stranger", "troll")
		c.add("anonymous", policy.Subject{})

		c.only("reading a private repository", reading(Repo{ID: private}), "owner", "admin", "engineer", "maintainer", "nested", "outsider")
		c.only("reading a public issue", reading(Issue{ID: 102}),
			"owner", "admin", "engineer", "maintainer", "nested", "outsider", "stranger", "troll", "anonymous")
		c.only("pushing", updating(Branch{ID: 101, Head: "abc"}), "owner", "admin", "maintainer", "nested")
		c.only("pushing to a protected branch", updating(Branch{ID: 102, Head: "abc"}), "owner", "admin")
		c.only("protecting a branch", updating(Branch{ID: 101, Protected: true}), "owner", "admin")
		c.only("publishing a repository", updating(Repo{ID: private, Public: true}), "owner", "admin")

		c.only("opening a public issue", asThemselves(func(user string) call { return inserting(Issue{RepoID: public, AuthorID: user}) }),
			"owner", "admin", "engineer", "maintainer", "nested", "outsider", "stranger")
		c.only("opening an issue with a label",
			asThemselves(func(user string) call { return inserting(Issue{RepoID: private, AuthorID: user, Label: "bug"}) }),
			"owner", "admin", "maintainer", "nested", "outsider")
		c.only("labelling an issue", updating(Issue{ID: 101, Label: "bug"}), "owner", "admin", "maintainer", "nested", "outsider")
		c.only("retitling an issue", updating(Issue{ID: 101, Title: "New"}), "engineer")
		c.only("retitling a blocked user's issue", updating(Issue{ID: 102, Title: "New"}))
		c.only("lifting a block", deleting(Block{ID: 1}), "owner")

		c.only("making oneself an administrator",
			asThemselves(func(user string) call { return inserting(Access{RepoID: private, UserID: user, Role: "admin"}) }), "owner", "admin")
		c.only("taking a seat in a team",
			asThemselves(func(user string) call { return inserting(Seat{TeamID: backend, UserID: user}) }), "owner", "maintainer")
		c.only("moving a team to another parent", updating(Team{ID: storage, ParentID: new(int64(engineering))}), "owner")
		c.only("moving one's own team under another", updating(Team{ID: backend, ParentID: new(int64(storage))}), "owner")

		w.Must(c.people["owner"].Model(&Team{ID: storage}).Update("parent_id", nil).Error)
		c.only("pushing, once the nested team stands alone", updating(Branch{ID: 101, Head: "abc"}), "owner", "admin", "maintainer")
	})
}
