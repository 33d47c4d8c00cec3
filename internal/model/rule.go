package model

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/internal/spec"
	"github.com/rowguard/rowguard/policy"
)

// Limits on rules.
const (
	MaxRules      = 2000 // of one entity, in code and stored
	MaxConditions = 100  // in one list: When, Unless, After, All, Any or Has
	MaxNested     = 1000 // conditions in one rule, at any depth
	MaxDepth      = 16   // of conditions in conditions; each step of a path counts
	MaxValues     = 1000 // in one condition
	MaxPrincipals = 1000 // in one rule
	MaxLookups    = 5000 // of related rows in one entity's rules, with each Holds written out
)

// Rule is a rule checked against its entity.
type Rule struct {
	policy.Rule
	// ID is the key of a stored rule, and zero for one declared in code.
	ID int64
	// When, Unless and After each hold when all their conditions do.
	When, Unless, After []*Condition
	// Columns is nil for a rule about the whole row.
	Columns Columns
	// Varies is set when the rule depends on more than the row and the subject: on other rows, or on the time.
	Varies bool
	// Outgrown is why a stored Deny applies to all rows, or nil.
	Outgrown error
}

// Denies reports whether the rule takes away.
func (r *Rule) Denies() bool { return len(r.Denied) > 0 }

// Gives reports whether the rule gives p on an existing row, and so to its
// children. A bare Create does not, and neither does an Update of some columns.
func (r *Rule) Gives(p policy.Permission) bool {
	if r.Columns != nil && p != policy.Read || p == policy.Read && r.needsRead() {
		return false
	}
	return slices.ContainsFunc(r.Permissions, func(q policy.Permission) bool { return q != policy.Create && q.Includes(p) })
}

// needsRead reports whether the rule is only for those who can read the row already, as
// Allow(Update).When(Holds(Read)) is. It adds nothing to Read, so that is no cycle.
func (r *Rule) needsRead() bool {
	return r.Varies && !slices.Contains(r.Permissions, policy.Read) &&
		slices.ContainsFunc(r.When, func(c *Condition) bool { return c.Op == policy.OpHolds && c.Permission.Includes(policy.Read) })
}

// Offers is Gives, and also true for Update if the rule allows it on some columns.
func (r *Rule) Offers(p policy.Permission) bool {
	return r.Gives(p) || p == policy.Update && r.Partial()
}

// Partial reports whether the rule allows updates of only some columns.
func (r *Rule) Partial() bool { return r.Columns != nil && !r.Denies() }

// Limited reports whether the rule allows only some updates.
func (r *Rule) Limited() bool { return !r.Denies() && (r.Columns != nil || r.After != nil) }

// Covers reports whether the rule is about a column. Nil stands for one that the model lacks.
func (r *Rule) Covers(c *Column) bool { return r.Columns == nil || r.Columns.Has(c) }

// Admits reports whether the rule allows inserting.
func (r *Rule) Admits() bool {
	return slices.ContainsFunc(r.Permissions, func(q policy.Permission) bool { return q.Includes(policy.Create) })
}

// Takes reports whether the rule denies p on the whole of an existing row.
func (r *Rule) Takes(p policy.Permission) bool {
	return r.Columns == nil && r.After == nil &&
		slices.ContainsFunc(r.Denied, func(q policy.Permission) bool { return q == p || q == policy.Read || q == policy.FullControl })
}

// Bars reports whether the rule denies inserting a row.
func (r *Rule) Bars() bool {
	return r.Columns == nil && (slices.Contains(r.Denied, policy.Create) || slices.Contains(r.Denied, policy.FullControl))
}

// Walls reports whether the rule denies everything, so that the subject can neither reach such a row nor make one.
func (r *Rule) Walls() bool { return r.Bars() && r.Takes(policy.Read) }

// Restricts reports whether the rule denies p only for some columns, or some outcomes.
func (r *Rule) Restricts(p policy.Permission) bool {
	return (r.Columns != nil || r.After != nil) && slices.Contains(r.Denied, p)
}

// Title names the rule in a message.
func (r *Rule) Title() string {
	switch {
	case r.Name != "":
		return fmt.Sprintf("rule %.80q", r.Name)
	case r.Denies():
		return fmt.Sprintf("the rule that denies %v", r.Denied)
	}
	return fmt.Sprintf("the rule that allows %v", r.Permissions)
}

// Resolve checks a rule against the entity.
func (t *Table) Resolve(r policy.Rule) (*Rule, error) {
	resolved := &Rule{Rule: r}
	if err := t.resolve(resolved); err != nil {
		return nil, t.Mistake("%s: %v", resolved.Title(), err)
	}
	return resolved, nil
}

func (t *Table) resolve(r *Rule) (err error) {
	if err := cmp.Or(t.checkHead(r.Rule), checkForm(r.Rule)); err != nil {
		return err
	}
	if r.Columns, err = t.resolveColumns(r.Rule); err != nil {
		return err
	}
	var reader conditionReader
	if r.When, err = reader.clause(t, "", r.Conditions); err != nil {
		return err
	}
	if r.Unless, err = reader.clause(t, "Unless ", r.UnlessConditions); err != nil {
		return err
	}
	r.After, err = reader.clause(t, "After ", r.AfterConditions)
	r.Varies = r.Contains(func(c *Condition) bool { return c.Link != nil || c.Op == policy.OpHolds || c.Uses(IsMoment) })
	return err
}

// checkHead checks a rule's name, permissions and principals.
func (t *Table) checkHead(r policy.Rule) error {
	switch named := len(r.Principals) + len(r.Exempt); {
	case len(r.Permissions)+len(r.Denied) == 0:
		return fmt.Errorf("it gives no permission; name one of %v", t.Permissions())
	case len(r.Permissions) > 0 && len(r.Denied) > 0:
		return errors.New("it both allows and denies; write two rules")
	case len(r.Principals) == 0 && len(r.Denied) == 0:
		return fmt.Errorf("it names no principal; add one with To, such as %s", policy.Authenticated)
	case named > MaxPrincipals:
		return fmt.Errorf("it names %d principals; the limit is %d, so use a group", named, MaxPrincipals)
	case r.Name != "" && policy.User(r.Name).Validate() != nil:
		return fmt.Errorf("its name must be at most %d bytes of UTF-8 text without NUL", policy.MaxNameLength)
	}
	for _, p := range slices.Concat(r.Permissions, r.Denied) {
		if t.Knows(p) != nil {
			return fmt.Errorf("%.80q is not one of the permissions %v; declare an action with Actions", p, t.Permissions())
		}
	}
	for _, p := range slices.Concat(r.Principals, r.Exempt) {
		if err := p.Validate(); err != nil {
			return errors.New(Problem(err))
		}
	}
	return nil
}

// Problem is a mistake's text without the name of its sentinel.
func Problem(err error) string {
	return strings.TrimPrefix(err.Error(), policy.ErrInvalid.Error()+": ")
}

// checkForm refuses the parts that mean nothing on this kind of rule.
func checkForm(r policy.Rule) error {
	only := func(named []policy.Permission, allowed ...policy.Permission) bool {
		return !slices.ContainsFunc(named, func(p policy.Permission) bool { return !slices.Contains(allowed, p) })
	}
	allows := len(r.Denied) == 0
	updates := slices.Contains(r.Permissions, policy.Update) && only(r.Permissions, policy.Update, policy.Read)
	switch {
	case allows && len(r.Exempt) > 0:
		return errors.New("only a Deny can have Except; name fewer principals in To, or add a Deny for those to be left out")
	case allows && len(r.UnlessConditions) > 0:
		return errors.New("only a Deny can have Unless; write When(Not(...))")
	case r.IsTransition && !slices.ContainsFunc(r.Permissions, func(p policy.Permission) bool { return p.Includes(policy.Update) }):
		return fmt.Errorf("only a rule that gives %s can be a transition", policy.Update)
	case len(r.AfterConditions) > 0 && (allows && !updates || !only(r.Denied, policy.Update)):
		return errors.New("the method After is for Allow(Update) and Deny(Update); put the other permissions in a rule of their own. When tests the row of an insert")
	case r.Fields == nil:
	case len(r.Fields) == 0:
		return errors.New("Columns needs at least one field; leave it out for a rule about the whole row")
	case allows && !updates:
		return errors.New("an Allow can have Columns only for Update; use Deny(Read).Columns to hide fields, and Deny(Create).Columns to keep them out of inserts")
	case !only(r.Denied, policy.Read, policy.Update, policy.Create):
		return errors.New("a Deny can have Columns only for Read, Update and Create; name those")
	}
	return nil
}

func (t *Table) resolveColumns(r policy.Rule) (columns Columns, _ error) {
	for _, name := range r.Fields {
		c, err := t.field(name)
		switch {
		case err != nil:
			return nil, fmt.Errorf("Columns: %w", err)
		case slices.Contains(r.Denied, policy.Read) && t.Structure().Has(c):
			return nil, fmt.Errorf("%s is a key, a link or the soft-delete column, and cannot be hidden; leave it out, or deny Read on the whole row", c.Field.Name)
		case c == t.SoftDelete && (len(r.Denied) == 0 || slices.Contains(r.Denied, policy.Update)):
			return nil, fmt.Errorf("%s is the soft-delete column, which Delete governs; write a rule for Delete", c.Field.Name)
		}
		columns = columns.With(c)
	}
	return columns, nil
}

// Outgrow returns what stands in for a stored rule that no longer fits, because of problem. That
// is nil for an Allow. A Deny must not lapse, so it denies what it names on all rows.
func (t *Table) Outgrow(r policy.Rule, problem error) *Rule {
	if len(r.Denied) == 0 {
		return nil
	}
	blunt := &Rule{Rule: policy.Rule{Name: r.Name, Denied: r.Denied, Exempt: r.Exempt}, Outgrown: problem}
	if !slices.ContainsFunc(r.Principals, func(p policy.Principal) bool { return p.Validate() != nil }) {
		blunt.Principals = r.Principals
	}
	// If a field is gone, it may live on under another name, so then the whole row is denied.
	if columns, err := t.resolveColumns(r); err == nil && checkForm(r) == nil {
		blunt.Fields, blunt.Columns = r.Fields, columns
	}
	return blunt
}

// tenantRules are the two rules that one call of Tenant stands for.
func tenantRules(tenant spec.Tenant) []policy.Rule {
	return []policy.Rule{
		policy.Deny(policy.FullControl).Unless(policy.Eq(tenant.Field, tenant.Value)).Named("tenant " + tenant.Field),
		policy.Deny(policy.Update).Columns(tenant.Field).Named("tenant " + tenant.Field + " stays"),
	}
}

// Format is the oldest storage format whose readers understand the rule.
func Format(r policy.Rule) int {
	newer := func(c policy.Condition) bool {
		return !slices.Contains(firstOperators, c.Op) || slices.ContainsFunc(c.Values, func(v any) bool {
			items, _ := Elements(v)
			return slices.ContainsFunc(items, func(v any) bool { _, field := v.(policy.Field); return field || IsMoment(v) || IsMembership(v) })
		})
	}
	if len(r.Denied)+len(r.Exempt)+len(r.UnlessConditions)+len(r.AfterConditions) > 0 || r.Fields != nil || slices.ContainsFunc(r.Conditions, newer) {
		return 2
	}
	return 1
}

// firstOperators are those of format 1.
var firstOperators = []policy.Operator{
	policy.OpEq, policy.OpNe, policy.OpLt, policy.OpLe, policy.OpGt, policy.OpGe,
	policy.OpBetween, policy.OpIn, policy.OpHasPrefix, policy.OpIsNull, policy.OpNotNull,
}
