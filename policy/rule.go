package policy

import "slices"

// Rule gives permissions on every row of an entity that meets its conditions, or takes them
// away. Start one with [Allow] or [Deny]; each method returns a changed copy. Its JSON form is stable.
type Rule struct {
	// Name identifies the rule in explanations. A stored rule must have one.
	Name string `json:"name,omitempty"`
	// Permissions are what the rule gives, and Denied what it takes away. It has only one of them.
	Permissions []Permission `json:"permissions,omitempty"`
	Denied      []Permission `json:"deny,omitempty"`
	Principals  []Principal  `json:"principals,omitempty"`
	// Exempt are the principals given to Except.
	Exempt []Principal `json:"except,omitempty"`
	// Conditions are those given to When.
	Conditions       []Condition `json:"conditions,omitempty"`
	UnlessConditions []Condition `json:"unless,omitempty"`
	AfterConditions  []Condition `json:"after,omitempty"`
	// Fields are those given to Columns. They are nil for a rule about the whole row.
	Fields       []string `json:"columns,omitzero"`
	IsTransition bool     `json:"transition,omitempty"`
}

// Allow starts a rule that gives the permissions. Follow it with [Rule.To].
func Allow(permissions ...Permission) Rule {
	return Rule{Permissions: slices.Clone(permissions)}
}

// Deny starts a rule that takes the permissions away, whatever gives them: a rule,
// a grant, a parent or a custom check. Only the system is free of it.
//
//	policy.Deny(policy.Delete).When(policy.Gt("RetainUntil", policy.Now))
//
// It binds everyone on every row, until [Rule.To], [Rule.Except], [Rule.When] or
// [Rule.Unless] narrow it. Denying Read takes all that can be held on the row.
// FullControl takes that and inserting too. Any other permission takes only itself.
func Deny(permissions ...Permission) Rule {
	return Rule{Denied: slices.Clone(permissions)}
}

// To adds principals. The rule applies to a subject that has any of them.
func (r Rule) To(principals ...Principal) Rule {
	r.Principals = slices.Concat(r.Principals, principals)
	return r
}

// Except frees the subjects that have any of the principals from a [Deny].
func (r Rule) Except(principals ...Principal) Rule {
	r.Exempt = slices.Concat(r.Exempt, principals)
	return r
}

// When adds conditions on the row. They must all hold, except that of several plain
// comparisons of one field, one is enough. To demand them all, put them in [All].
func (r Rule) When(conditions ...Condition) Rule {
	r.Conditions = slices.Concat(r.Conditions, conditions)
	return r
}

// Unless frees the rows that meet the conditions from a [Deny]. They combine as in [Rule.When].
func (r Rule) Unless(conditions ...Condition) Rule {
	r.UnlessConditions = slices.Concat(r.UnlessConditions, conditions)
	return r
}

// After adds conditions on the row as an update leaves it. They combine as in [Rule.When].
//
//	policy.Allow(policy.Update).To(policy.Authenticated).
//		When(policy.Eq("Status", "draft")).After(policy.In("Status", "draft", "submitted"))
//
// An Allow then permits only the updates after which they hold, and the subject
// need not keep Update. A [Deny] refuses those updates.
func (r Rule) After(conditions ...Condition) Rule {
	r.AfterConditions = slices.Concat(r.AfterConditions, conditions)
	return r
}

// Columns confines a rule to some fields.
//
//	policy.Allow(policy.Update).To(policy.Authenticated).Columns("Likes") // only this may change
//	policy.Deny(policy.Update).Columns("IsAdmin")                         // this cannot change
//	policy.Deny(policy.Create).Columns("IsAdmin")                         // an insert leaves it zero, or at its default
//	policy.Deny(policy.Read).Columns("PasswordHash")                      // this reads as NULL, inside the SQL
//
// Such an Allow gives Read on the row, and passes no Update to its children.
func (r Rule) Columns(fields ...string) Rule {
	r.Fields = append(append([]string{}, r.Fields...), fields...) // never nil, so that an empty list cannot mean every field
	return r
}

// Named sets the name that explanations and errors show.
func (r Rule) Named(name string) Rule {
	r.Name = name
	return r
}

// Transition lets an update that this rule allows leave the subject without
// [Update] on the row, as when an editor submits a draft and loses it.
func (r Rule) Transition() Rule {
	r.IsTransition = true
	return r
}
