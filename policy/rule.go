package policy

import "slices"

// Rule gives permissions on every row of an entity that meets its conditions.
// An entity's rules are ORed. Start one with [Allow]; each method returns a
// changed copy. Its JSON form is stable.
type Rule struct {
	// Name identifies the rule in explanations. A stored rule must have one.
	Name        string       `json:"name,omitempty"`
	Permissions []Permission `json:"permissions"`
	Principals  []Principal  `json:"principals"`
	// Conditions on different fields are ANDed; conditions on one field are ORed.
	Conditions   []Condition `json:"conditions,omitempty"`
	IsTransition bool        `json:"transition,omitempty"`
}

// Allow starts a rule that gives the permissions. Follow it with [Rule.To].
func Allow(permissions ...Permission) Rule {
	return Rule{Permissions: slices.Clone(permissions)}
}

// To adds principals. The rule applies to a subject that has any of them.
func (r Rule) To(principals ...Principal) Rule {
	r.Principals = slices.Concat(r.Principals, principals)
	return r
}

// When adds conditions on the row. Conditions on different fields must all
// hold; of those on the same field one is enough, so a range is [Between].
func (r Rule) When(conditions ...Condition) Rule {
	r.Conditions = slices.Concat(r.Conditions, conditions)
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
