// Package acl manages what rowguard stores (grants, memberships, editable rules
// and the audit log) and explains the decisions that follow from it.
//
// Every function takes a GORM handle. It acts as the subject on that handle's
// context and joins its transaction:
//
//	tx := db.WithContext(ctx)
//	err := acl.AddPermission(tx, &doc, policy.User("bob"), policy.Read)
//
// [Explain] tells why a subject has a permission, and [Holders] who has any.
// [PreviewRules] tells what a rule would do before it is stored.
//
// A row is a value of a protected model with its primary key set, or a [Ref].
// A model is a value of its type, or the name of its table or struct.
//
// A row's owners may manage its grants and ask who has access to it. All else is
// for the guard's administrators and the system, who may do that too. These
// checks apply in observe mode as well. A row that is hidden or absent gives a
// [policy.Denial] that matches [policy.ErrNotFound].
//
// Each change is all or nothing, and writes its audit entries in the same
// transaction. Repeating one is harmless and writes none. On a DryRun handle a
// change is checked, and then rolled back.
package acl
