package main

import "github.com/rowguard/rowguard/policy"

// entities is the whole access policy. It has no custom check, and no handler adds to it.
func entities() []*policy.Entity {
	org, admins := policy.Attr("org"), policy.Role("admin")
	allow := func(p ...policy.Permission) policy.Rule { return policy.Allow(p...).To(policy.Authenticated) }
	me := func(field string) policy.Condition { return policy.Eq(field, policy.CurrentUser) }
	member := func(path string, roles ...string) policy.Condition {
		return policy.Has(path, me("UserID"), policy.In("Role", roles))
	}
	invited := policy.Has("Invitations", me("UserID"), policy.Gt("ExpiresAt", policy.Now))
	leadsTeam := policy.Has("Team", policy.Holds(policy.Update))
	author := policy.All(me("AuthorID"), policy.Has("Team", policy.Holds(policy.Read), member("Members", editor, lead)))

	return []*policy.Entity{
		policy.Protect(&Organisation{}).Tenant("ID", org).Rules(allow(policy.Read)),
		policy.Protect(&User{}).Tenant("OrgID", org).Rules(
			allow(policy.Read),
			allow(policy.Update).When(me("ID")).Columns("Name", "Phone"),
			policy.Allow(policy.Update).To(admins).Columns("Name", "IsAdmin"),
			policy.Deny(policy.Read).Columns("Phone").Unless(me("ID")),
		),
		policy.Protect(&Team{}).Tenant("OrgID", org).Propagate("Members").Rules(
			allow(policy.Create),
			allow(policy.Read).When(policy.Any(member("Members", viewer, editor), invited)),
			allow(policy.FullControl).When(member("Members", lead)),
			policy.Deny(policy.Read).When(policy.Has("Blocks", me("UserID"))),
		),
		policy.Protect(&Member{}).Tenant("OrgID", org).Rules(allow(policy.Create).When(invited), allow(policy.Delete).When(me("UserID"))),
		policy.Protect(&Invitation{}).Tenant("OrgID", org).Rules(
			allow(policy.Create).When(leadsTeam, policy.Not(me("UserID"))),
			allow(policy.Delete).When(policy.Any(leadsTeam, me("UserID"))),
		),
		policy.Protect(&Block{}).Tenant("OrgID", org).Rules(allow(policy.Create, policy.Delete).When(leadsTeam)),
		policy.Protect(&Report{}).Tenant("OrgID", org).Rules(
			allow(policy.Read).When(member("Team.Members", viewer, editor, lead)),
			allow(policy.Read).When(policy.Eq("LinkToken", policy.Attr("link")), policy.Has("Team")), // A deleted team's links end.
			allow(policy.Create).When(author, policy.Eq("Status", draft), policy.Eq("ApproverID", "")),
			allow(policy.Update).When(author, policy.Eq("Status", draft)).After(policy.In("Status", draft, submitted)).Columns("Title", "Status"),
			allow(policy.Update).When(author).Columns("LinkToken"),
			allow(policy.Update).When(leadsTeam, policy.Not(me("AuthorID")), policy.Eq("Status", submitted)).
				After(policy.Eq("Status", approved), me("ApproverID")).Columns("Status", "ApproverID"),
			allow(policy.Delete).When(leadsTeam),
			policy.Deny(policy.Read).When(policy.Has("Team.Blocks", me("UserID"))),
		),
	}
}
