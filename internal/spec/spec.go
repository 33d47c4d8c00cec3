// Package spec is the inside of a policy.Entity. It lives here so that the model
// can read an entity without that becoming part of the public API. Its type
// parameters stand for policy's own types, which it cannot import.
package spec

// Entity hides a definition from all who cannot import this package.
type Entity[Permission, Rule, Check, SQLCheck any] struct {
	def Definition[Permission, Rule, Check, SQLCheck]
}

// Definition is what an entity declares.
type Definition[Permission, Rule, Check, SQLCheck any] struct {
	Model         any
	InstanceLevel bool
	Actions       []Permission
	Rules         []Rule
	Propagations  []Propagation[Permission]
	Checks        []Check
	SQLChecks     []SQLCheck
	Tenants       []Tenant
}

// Tenant is one call of Tenant.
type Tenant struct {
	Field string
	Value any
}

// ValueForms words, for a message, what a condition's value can be in JSON.
const ValueForms = `text, a number, true, false, {"attr": "name"}, {"subject": "id"} (or "groups" or "roles"), {"field": "Name"} or {"now": "-24h"}`

// Propagation is one call of Propagate or InheritFrom.
type Propagation[Permission any] struct {
	Association string
	// Inherit is set when rights come from the association instead of going to it.
	Inherit bool
	Only    []Permission
}

// Definition returns what has been declared, for reading or changing.
func (e *Entity[P, R, C, S]) Definition() *Definition[P, R, C, S] { return &e.def }
