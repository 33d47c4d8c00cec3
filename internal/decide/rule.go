package decide

import (
	"slices"

	"github.com/rowguard/rowguard/internal/memo"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// Actor is a subject with its principals and the stored rules, as read for one
// request. Goroutines may share it.
type Actor struct {
	Subject policy.Subject
	// Principals are sorted.
	Principals []policy.Principal

	stored map[*model.Table][]*model.Rule
	bound  memo.Map[*model.Table, []boundRule]
	giving memo.Map[Right, *tree.Node]
}

// boundRule is a rule that can match some row for this subject, with the condition for those rows.
type boundRule struct {
	*model.Rule
	where tree.Node
}

// NewActor takes all the subject's principals, in any order.
func NewActor(s policy.Subject, principals []policy.Principal, stored map[*model.Table][]*model.Rule) *Actor {
	slices.Sort(principals)
	return &Actor{Subject: s, Principals: slices.Compact(principals), stored: stored}
}

// Is reports whether p is one of the actor's principals.
func (a *Actor) Is(p policy.Principal) bool {
	_, found := slices.BinarySearch(a.Principals, p)
	return found
}

// Deny returns the error for p being denied on t.
func (a *Actor) Deny(t *model.Table, p policy.Permission, reason string) *policy.Denial {
	return &policy.Denial{Entity: t.Label, Permission: p, SubjectID: a.Subject.ID, Reason: reason}
}

// Rules lists all of an entity's rules, those in code first.
func (a *Actor) Rules(t *model.Table) []*model.Rule { return slices.Concat(t.Rules, a.stored[t]) }

// Matches holds when the rule names one of the subject's principals, and the row meets its conditions on every field.
func (a *Actor) Matches(r *model.Rule) tree.Node {
	if !slices.ContainsFunc(r.Principals, a.Is) {
		return tree.False
	}
	fields := make([]tree.Node, len(r.Fields))
	for i, f := range r.Fields {
		fields[i] = a.Meets(f)
	}
	return tree.All(fields...)
}

// Meets holds when the row passes one of a rule's tests of one field.
func (a *Actor) Meets(f model.FieldTests) tree.Node {
	var tests []tree.Node
	for _, test := range f.Tests {
		if values, ok := a.values(f.Column, test); ok {
			tests = append(tests, tree.Compare{Column: f.Column, Op: test.Op, Values: values})
		}
	}
	return tree.Any(tests...)
}

// values returns a test's operands for this subject, or false if it cannot hold. A value
// that the subject lacks, or that does not fit the column, matches nothing.
func (a *Actor) values(column *model.Column, test model.Test) ([]any, bool) {
	anyOf := test.Op == policy.OpEq || test.Op == policy.OpIn
	var values []any
	for _, v := range test.Values {
		if !model.FromSubject(v) {
			values = append(values, v)
			continue
		}
		var given []any
		if attr, ok := v.(policy.Attr); ok {
			items, list := model.Elements(a.Subject.Attrs[string(attr)])
			if anyOf || !list {
				given = items
			}
		} else if !a.Subject.Anonymous() {
			given = []any{a.Subject.ID}
		}
		for _, item := range given {
			if fitted, ok := column.Fit(item); ok && (test.Op != policy.OpHasPrefix || fitted != "") {
				values = append(values, fitted)
			}
		}
	}
	if anyOf {
		return values, len(values) > 0
	}
	return values, len(values) == len(test.Values)
}

// applicable lists the rules that can match some row for this subject.
func (a *Actor) applicable(t *model.Table) []boundRule {
	if len(t.Rules)+len(a.stored[t]) == 0 {
		return nil
	}
	return a.bound.Make(t, func() (rules []boundRule) {
		for _, r := range a.Rules(t) {
			if where := a.Matches(r); !tree.Is(where, tree.False) {
				rules = append(rules, boundRule{r, where})
			}
		}
		return rules
	})
}

// matching holds for the rows that one of the chosen rules matches.
func (a *Actor) matching(t *model.Table, chosen func(*model.Rule) bool) tree.Node {
	var alternatives []tree.Node
	for _, r := range a.applicable(t) {
		if chosen(r.Rule) {
			alternatives = append(alternatives, r.where)
		}
	}
	return tree.Merged(alternatives)
}

var noRule tree.Node = tree.False

// byRule holds for the rows on which a rule gives p.
func (a *Actor) byRule(t *model.Table, p policy.Permission) tree.Rules {
	if len(a.applicable(t)) == 0 {
		return tree.Rules{Where: &noRule}
	}
	return tree.Rules{Where: a.giving.Make(Right{Table: t, Permission: p}, func() *tree.Node {
		return new(a.matching(t, func(r *model.Rule) bool { return r.Gives(p) }))
	})}
}

// HasRule reports whether one of the chosen rules can match some row for this subject.
func (a *Actor) HasRule(t *model.Table, chosen func(*model.Rule) bool) bool {
	return slices.ContainsFunc(a.applicable(t), func(r boundRule) bool { return chosen(r.Rule) })
}

// Tested lists the columns on which the subject's rules for t have conditions.
func (a *Actor) Tested(t *model.Table) model.Columns {
	var columns model.Columns
	for _, r := range a.applicable(t) {
		for _, f := range r.Fields {
			columns = columns.With(f.Column)
		}
	}
	return columns
}
