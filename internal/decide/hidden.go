package decide

import (
	"slices"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// Hidden is some columns that the same rules can hide from the subject.
type Hidden struct {
	Columns model.Columns
	rules   []*model.Rule
}

// Hides lists the columns of t that a rule may hide from the subject, in groups that are hidden together.
func (d *Decider) Hides(t *model.Table) (groups []Hidden) {
	var (
		rules   []*model.Rule
		columns model.Columns
	)
	for _, r := range d.Addressed(t) {
		if r.Restricts(policy.Read) && d.canMatch(r) {
			rules, columns = append(rules, r), columns.With(r.Columns...)
		}
	}
	for _, c := range columns {
		own := slices.DeleteFunc(slices.Clone(rules), func(r *model.Rule) bool { return !r.Covers(c) })
		i := slices.IndexFunc(groups, func(g Hidden) bool { return slices.Equal(g.rules, own) })
		if i < 0 {
			i, groups = len(groups), append(groups, Hidden{rules: own})
		}
		groups[i].Columns = append(groups[i].Columns, c)
	}
	return groups
}

// Shows holds for the rows in which no rule hides a column.
func (d *Decider) Shows(t *model.Table, c *model.Column) tree.Node {
	return d.Spared(t, func(r *model.Rule) bool { return r.Restricts(policy.Read) && r.Covers(c) })
}

// MayHide reports whether one of the columns of t is hidden from the subject in some rows.
func (d *Decider) MayHide(t *model.Table, columns ...*model.Column) bool {
	return slices.ContainsFunc(d.Hides(t), func(g Hidden) bool { return g.Columns.Has(columns...) })
}

// HidingReads reports whether the values of some columns of a row can decide which of its fields are hidden.
func (d *Decider) HidingReads(t *model.Table, columns model.Columns) bool {
	return slices.ContainsFunc(d.Addressed(t), func(r *model.Rule) bool {
		return r.Restricts(policy.Read) && (r.Varies || r.Reads().Has(columns...))
	})
}
