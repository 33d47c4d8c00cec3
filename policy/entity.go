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

// Custom gives a Go function the last word on each row. It runs over every row
// that a statement could match, so it suits small sets; [Entity.CustomSQL] works
// at any size. An entity has at most one custom check, of either form.
func (e *Entity) Custom(check CheckFunc) *Entity {
	e.def().Checks = append(e.def().Checks, check)
	return e
}

// CustomSQL gives a condition that runs inside the query the last word on each row.
func (e *Entity) CustomSQL(check SQLCheckFunc) *Entity {
	e.def().SQLChecks = append(e.def().SQLChecks, check)
	return e
}
