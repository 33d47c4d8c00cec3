package policy

import (
	"slices"

	"github.com/rowguard/rowguard/internal/spec"
)

// Entity is the policy of one model. Start one with [Protect]; each method
// returns the entity, so calls chain. Mistakes are reported by db.Use.
type Entity spec.Entity[Permission, Rule, CheckFunc, SQLCheckFunc]

func (e *Entity) def() *spec.Definition[Permission, Rule, CheckFunc, SQLCheckFunc] {
	return (*spec.Entity[Permission, Rule, CheckFunc, SQLCheckFunc])(e).Definition()
}

// Protect starts the policy of a model, given as a pointer to its struct. With
// nothing added, every access to the model's table is denied.
func Protect(model any) *Entity {
	e := new(Entity)
	e.def().Model = model
	return e
}

// InstanceLevel turns on per-row grants. The user who inserts a row becomes its owner.
func (e *Entity) InstanceLevel() *Entity {
	e.def().InstanceLevel = true
	return e
}

// Rules adds rules. Stored rules apply as well.
func (e *Entity) Rules(rules ...Rule) *Entity {
	e.def().Rules = slices.Concat(e.def().Rules, rules)
	return e
}

// Tenant keeps each subject to the rows whose field equals value, whatever else would give them access:
//
//	policy.Protect(&Invoice{}).Tenant("OrgID", policy.Attr("org"))
//
// It is Deny(FullControl).Unless(Eq(field, value)). Besides, the field cannot change, and an
// insert that leaves it zero gets the subject's value, in the struct too. It gives no access by itself.
func (e *Entity) Tenant(field string, value any) *Entity {
	e.def().Tenants = append(slices.Clip(e.def().Tenants), spec.Tenant{Field: field, Value: value})
	return e
}

// Actions declares application-defined permissions, such as "approve", for use
// in rules, grants, propagation, annotations and scopes. [Owner] includes them.
func (e *Entity) Actions(actions ...Permission) *Entity {
	e.def().Actions = slices.Concat(e.def().Actions, actions)
	return e
}

// Propagate makes rights on a row hold on the rows of the named association.
// If only is given, it caps what passes to those permissions and what they include.
func (e *Entity) Propagate(association string, only ...Permission) *Entity {
	return e.link(association, false, only)
}

// InheritFrom is [Entity.Propagate] declared from the receiving end: rights on
// the rows of the named association hold on this entity's row.
func (e *Entity) InheritFrom(association string, only ...Permission) *Entity {
	return e.link(association, true, only)
}

func (e *Entity) link(association string, inherit bool, only []Permission) *Entity {
	p := spec.Propagation[Permission]{Association: association, Inherit: inherit, Only: slices.Clone(only)}
	e.def().Propagations = append(e.def().Propagations, p)
	return e
}

// Custom lets a Go function change the answer for each row. It runs over every row
// that a statement could match, so it suits small sets; [Entity.CustomSQL] works
// at any size. An entity has at most one custom check, of either form.
func (e *Entity) Custom(check CheckFunc) *Entity {
	e.def().Checks = append(e.def().Checks, check)
	return e
}

// CustomSQL lets a condition that runs inside the query change the answer for each row.
func (e *Entity) CustomSQL(check SQLCheckFunc) *Entity {
	e.def().SQLChecks = append(e.def().SQLChecks, check)
	return e
}
