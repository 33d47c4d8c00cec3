package main

import (
	"context"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/policy"
)

// newGuard is the whole access policy. It uses all four kinds of permission:
// Rules (service level), InstanceLevel (sharing), Propagate and InheritFrom,
// and a custom check.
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
			Rules(
				policy.Allow(policy.Read).To(policy.Role("auditor")).Named("regional-audit").When(
					policy.Eq("Status", "final"),
					policy.Eq("Region", policy.Attr("region")),
				),
				// This binds owners too, and keeps them from deleting other people's comments on the document.
				policy.Deny(policy.Delete).Named("retention").When(policy.Gt("RetainUntil", policy.Now)),
			),

		// A new row's parent must be readable, so it is a document's readers who may comment.
		policy.Protect(&Comment{}).
			InheritFrom("Document").
			Rules(
				policy.Allow(policy.Create, policy.Update, policy.Delete).To(policy.Authenticated).Named("own-comments").When(
					policy.Eq("AuthorID", policy.CurrentUser),
				),
				// Without this, a document's editors would inherit the right to rewrite its comments.
				policy.Deny(policy.Update).Named("only-the-author").Unless(policy.Eq("AuthorID", policy.CurrentUser)),
			).
			Custom(withholdCardNumbers),
	)
}

// withholdCardNumbers keeps a comment that quotes a payment card from all but its author.
// No rule can compute a checksum, so this takes code. As Go, it suits the few comments of one document.
func withholdCardNumbers(ctx context.Context, r policy.Request) (bool, error) {
	if comment := r.Row.(*Comment); comment.AuthorID != r.Subject.ID && hasCardNumber(comment.Text) {
		return false, nil
	}
	return r.BuiltIn(ctx)
}
