// Package policy is rowguard's vocabulary: who asks ([Subject], [Principal]),
// for what ([Permission]), and what allows it ([Entity], [Rule]). It imports
// neither GORM nor a web framework.
//
// A policy is a list of entities, each made by [Protect]. A subject holds a
// permission on a row when a rule matches, when the row has a grant for one of
// the subject's principals, or when a parent row passes the permission on. The
// entity's custom check, if it has one, may change that answer, and a [Deny]
// rule has the last word. When nothing matches, the answer is no.
//
// The subject travels on the context. HTTP middleware puts it there; elsewhere
// call [WithSubject], or [AsSystem] for work that no check should apply to.
package policy
