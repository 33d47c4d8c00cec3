package acl

import (
	"fmt"
	"slices"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// Effect is what a change of rules would do.
type Effect struct {
	// Warnings say what the new rules do that is unlikely to be meant.
	Warnings []string `json:"warnings,omitempty"`
	// Shifts has an entry for each entity and permission in which some row differs for the subject.
	Shifts []Shift `json:"shifts"`
	// Uncounted tells of the changed rules that also govern rows which do not exist yet: inserts, and the results of updates.
	Uncounted []string `json:"uncounted,omitempty"`
}

// Shift is the rows of an entity on which a subject would gain or lose a permission. Soft-deleted rows are left out.
type Shift struct {
	Entity string `json:"entity"`
	// Permission is held on existing rows, so Create means putting children under them.
	Permission policy.Permission `json:"permission"`
	// Fields is set when the entry is about reading or updating just these fields. Such
	// entries follow that of the whole row, if the fields do not all fare as the row does.
	Fields []string `json:"fields,omitempty"`
	Gained RowCount `json:"gained"`
	Lost   RowCount `json:"lost"`
}

// RowCount is a number of rows.
type RowCount struct {
	Count int64 `json:"count"`
	// Examples are the first five of them, in key order, that the one who asks may read. There are
	// none if the entity has no primary key, or the subject's rules test a field that is hidden from the one who asks.
	Examples []Ref `json:"examples,omitempty"`
}

// comparison is one subject under the stored rules and under proposed ones.
type comparison struct {
	asker, before, after *session
	// changed has the rules for the subject that come or go.
	changed map[*model.Table][]*model.Rule
}

func (c comparison) note(r *ruleRecord) {
	if r != nil && r.resolved != nil && c.after.Addresses(r.resolved) {
		c.changed[r.table] = append(c.changed[r.table], r.resolved)
	}
}

func (c comparison) effect() (Effect, error) {
	e := Effect{Shifts: []Shift{}}
	for _, t := range c.asker.Catalog.Entities {
		for _, p := range rowPermissions(t) {
			if !c.mayShift(t, p) {
				continue
			}
			shifts, err := c.shifts(t, p)
			if err != nil {
				return e, err
			}
			e.Shifts = append(e.Shifts, shifts...)
		}
		for _, r := range c.changed[t] {
			if r.Admits() || r.Bars() || r.Restricts(policy.Create) {
				e.Uncounted = append(e.Uncounted, fmt.Sprintf("%s: %s has a say in which rows may be inserted", t.Label, r.Title()))
			}
			if r.After != nil || r.IsTransition {
				e.Uncounted = append(e.Uncounted, fmt.Sprintf("%s: %s has a say in what an update may make of a row", t.Label, r.Title()))
			}
		}
	}
	e.Uncounted = slices.Compact(slices.Sorted(slices.Values(e.Uncounted)))
	return e, nil
}

// rowPermissions are those that mean something on an existing row of t, without FullControl, which is their sum.
func rowPermissions(t *model.Table) []policy.Permission {
	return slices.DeleteFunc(t.Permissions(), func(p policy.Permission) bool {
		return p == policy.FullControl || p == policy.Create && len(t.Children) == 0
	})
}

// deciding lists t and every table whose rules count for its rows.
func deciding(t *model.Table, books ...*model.Book) []*model.Table {
	tables := []*model.Table{t}
	for i := 0; i < len(tables); i++ {
		next := tables[i].Givers()
		for _, book := range books {
			for _, q := range book.Consulted(tables[i]) {
				next = append(next, q.Table)
			}
		}
		for _, other := range next {
			if !slices.Contains(tables, other) {
				tables = append(tables, other)
			}
		}
	}
	return tables
}

// mayShift spares the queries that cannot find a difference. Through Holds, a custom
// check or the ends of a join row, one permission can depend on any other.
func (c comparison) mayShift(t *model.Table, p policy.Permission) bool {
	indirect := c.before.Relates(t) || c.after.Relates(t) || c.after.Customised(t) || len(t.Ends) > 0
	return slices.ContainsFunc(deciding(t, c.before.Book, c.after.Book), func(other *model.Table) bool {
		return slices.ContainsFunc(c.changed[other], func(r *model.Rule) bool { return indirect || r.Offers(p) || r.Takes(p) || r.Restricts(p) })
	})
}

// shifts compares p on the rows of t, and then on the fields that rules single out.
func (c comparison) shifts(t *model.Table, p policy.Permission) ([]Shift, error) {
	row, err := c.compare(t, func(s *session) tree.Node { return s.Allowed(t, p) })
	if err != nil {
		return nil, err
	}
	all, alike := []Shift{row}, true
	for _, columns := range c.fieldGroups(t, p) {
		fields, err := c.compare(t, func(s *session) tree.Node {
			if p == policy.Read {
				return tree.All(s.Allowed(t, p), s.Shows(t, columns[0]))
			}
			return tree.All(s.Allowed(t, p), s.MayChange(t, columns[0], false))
		})
		if err != nil {
			return nil, err
		}
		fields.Fields = columns.Fields()
		all, alike = append(all, fields), alike && fields.Gained.Count == row.Gained.Count && fields.Lost.Count == row.Lost.Count
	}
	if alike {
		all = all[:1]
	}
	revealing := c.testsHidden(t)
	for i := range all {
		if all[i].Entity, all[i].Permission = t.Name, p; revealing {
			all[i].Gained.Examples, all[i].Lost.Examples = nil, nil
		}
	}
	return slices.DeleteFunc(all, func(s Shift) bool { return s.Gained.Count+s.Lost.Count == 0 }), nil
}

// testsHidden reports whether naming rows of t could tell the asker which of them meet a condition on a hidden field.
func (c comparison) testsHidden(t *model.Table) bool {
	return slices.ContainsFunc(deciding(t, c.before.Book, c.after.Book), func(other *model.Table) bool {
		return slices.ContainsFunc(slices.Concat(c.before.Addressed(other), c.after.Addressed(other)), func(r *model.Rule) bool {
			_, hidden := c.asker.hiddenIn(other, r)
			return hidden != nil
		})
	})
}

// fieldGroups sorts the fields of t into those that the subject's rules for p treat alike. There are none unless a rule names fields.
func (c comparison) fieldGroups(t *model.Table, p policy.Permission) (groups []model.Columns) {
	rules := slices.DeleteFunc(slices.Concat(c.before.Addressed(t), c.after.Addressed(t)), func(r *model.Rule) bool {
		confined := r.Restricts(p) || p == policy.Update && r.Partial()
		return r.Columns == nil || !confined
	})
	if len(rules) == 0 || p != policy.Read && p != policy.Update {
		return nil
	}
	for _, name := range t.Schema.DBNames {
		column := t.Column(name)
		if !t.Has(column) || t.Key.Has(column) || column == t.SoftDelete || p == policy.Update && (column.Generated || !column.Field.Updatable) {
			continue
		}
		i := slices.IndexFunc(groups, func(g model.Columns) bool {
			return !slices.ContainsFunc(rules, func(r *model.Rule) bool { return r.Covers(column) != r.Covers(g[0]) })
		})
		if i < 0 {
			i, groups = len(groups), append(groups, nil)
		}
		groups[i] = append(groups[i], column)
	}
	return groups
}
