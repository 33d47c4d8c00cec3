// Package gormplugin enforces a policy inside the SQL that GORM sends.
//
//	guard := gormplugin.New(
//		policy.Protect(&Document{}).
//			InstanceLevel().
//			Rules(policy.Allow(policy.Create).To(policy.Authenticated)),
//	)
//	err := db.Use(guard)
//	err = guard.Migrate(ctx) // after the application's own migrations
//
// From then on a statement on a protected table needs a context with a subject
// ([policy.WithSubject]) or [policy.AsSystem]. Rows that the subject cannot read
// do not exist for it. A write that it may not make fails with
// [policy.ErrForbidden] and changes nothing. A statement on which the policy
// cannot be enforced fails with [policy.ErrUnsupportedSQL]. Other tables are
// left alone.
//
// The [Guard] is also a [policy.Checker], for asking before acting.
package gormplugin
