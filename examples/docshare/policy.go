package main

import (
	"context"
	"time"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/policy"
)

// newGuard is the whole access policy. It uses all four kinds of permission:
// Rules (service level), InstanceLevel (sharing), Propagate and InheritFrom,
// and custom checks.
func newGuard() *gormplugin.Guard {
	return gormplugin.NewWithConfig(
		gormplugin.Config{Administrators: []policy.Principal{policy.Role("admin")}},

		policy.Protect(&Organisation{}).
			InstanceLevel().
			Propagate("Projects").
			Rules(
				policy.Allow(policy.Create).To(policy.Authenticated).Named("anyone-may-found"),
				policy.Allow(policy.Owner).To(policy.Role("admin")).Named("administrators"),
			),

		policy.Protect(&Project{}).
			InstanceLevel().
			Propagate("Folders"),

		policy.Protect(&Folder{}).
			InstanceLevel().
			Propagate("Subfolders").
			Propagate("Documents"),

		policy.Protect(&Document{}).
			InstanceLevel().
			Rules(policy.Allow(policy.Read).To(policy.Role("auditor")).Named("regional-audit").When(
				policy.Eq("Status", "final"),
				policy.Eq("Region", policy.Attr("region")),
			)).
			CustomSQL(retention),

		// A new row's parent must be readable, so it is a document's readers who may comment.
		policy.Protect(&Comment{}).
			InheritFrom("Document").
			Rules(policy.Allow(policy.Create, policy.Update, policy.Delete).To(policy.Authenticated).Named("own-comments").When(
				policy.Eq("AuthorID", policy.CurrentUser),
			)).
			Custom(onlyTheAuthorRewrites),
	)
}

// retention stops everyone, owners included, from deleting a retained document, and
// so also other people's comments on it, since comments inherit the result.
// As SQL, it suits a table of any size.
func retention(_ context.Context, r policy.SQLRequest) (policy.SQLCheck, error) {
	if r.Permission != policy.Delete {
		return policy.SQLCheck{}, nil
	}
	return policy.SQLCheck{
		Narrow: policy.SQL("{row}.retain_until IS NULL OR {row}.retain_until < ?", time.Now().UTC()),
	}, nil
}

// onlyTheAuthorRewrites takes back the update that a document's editors would
// inherit on its comments. As Go, it suits the few comments of one document.
func onlyTheAuthorRewrites(ctx context.Context, r policy.Request) (bool, error) {
	if r.Permission == policy.Update && r.Row.(*Comment).AuthorID != r.Subject.ID {
		return false, nil
	}
	return r.BuiltIn(ctx)
}
