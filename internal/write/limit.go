package write

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// A rule with Columns or After allows or denies only some updates. Whether it matches a row is noted before
// the write. Afterwards, each column whose stored value has changed must be allowed by some source, and denied by none.

// set is the statement's assignments to existing rows.
func (w *write) set() []sqlscan.Assignment {
	if w.outline.Conflict != nil {
		return w.outline.Conflict.Set
	}
	return w.outline.Set
}

// goesAlong reports whether an assignment is free of limits: Delete governs the soft-delete column, and GORM sets its own time stamp.
func (w *write) goesAlong(a sqlscan.Assignment) bool {
	c := w.t.Column(a.Column)
	if c == nil || c.Field.AutoUpdateTime == 0 {
		return c != nil && c == w.t.SoftDelete
	}
	values := []sqlscan.Value{a.Value}
	if w.copiesInserted(a) {
		values = w.inserting(c)
	}
	return len(values) > 0 && !slices.ContainsFunc(values, func(v sqlscan.Value) bool { return !w.isNow(v) })
}

// withinLimits holds, among the rows that the subject may update, for those on which the
// limits are sure to allow the statement. The others may still pass a review.
func (w *write) withinLimits(m *match) expr {
	if len(w.limits) == 0 {
		return sqltext.True()
	}
	// The columns that the same limits cover are tested together.
	var (
		first   []*model.Column
		covered []string
		stay    = map[string][]expr{}
	)
	for _, a := range w.set() {
		if w.goesAlong(a) {
			continue
		}
		c, same := w.t.Column(a.Column), sqltext.False()
		if c != nil {
			same = w.same(c, a)
		}
		id := w.covering(c)
		if stay[id] == nil {
			first, covered = append(first, c), append(covered, id)
		}
		stay[id] = append(stay[id], same)
	}
	conds := make([]expr, 0, len(first)+1)
	for i, c := range first {
		conds = append(conds, sqltext.Or(sqltext.And(stay[covered[i]]...), w.Test(w.MayChange(w.t, c, true), m.rows)))
	}
	// An After counts even if nothing changes.
	unless := w.Spared(w.t, func(r *model.Rule) bool { return r.Restricts(policy.Update) && r.Columns == nil })
	if slices.ContainsFunc(w.limits, func(r *model.Rule) bool { return r.Limited() && r.After != nil }) {
		unless = tree.All(unless, tree.Any(w.Matching(w.t, func(r *model.Rule) bool { return r.Limited() && r.After == nil }), w.Free(w.t)))
	}
	return sqltext.And(append(conds, w.Test(unless, m.rows))...)
}

// covering is the same text for the columns that the same limits cover.
func (w *write) covering(c *model.Column) string {
	id := make([]byte, len(w.limits))
	for i, r := range w.limits {
		if r.Covers(c) {
			id[i] = 1
		}
	}
	return string(id)
}

// noteLimits finds which limits match each of some locked rows.
func (w *write) noteLimits(rs *rowSet, rows []*changedRow) error {
	if len(w.limits) == 0 || rs.needs != policy.Update {
		return nil
	}
	conditions := []tree.Node{w.Free(w.t)}
	for _, r := range w.limits {
		conditions = append(conditions, w.Matches(r))
	}
	return w.evaluate(rows, conditions, func(r *changedRow, holds []bool) { r.free, r.matches = holds[0], holds[1:] })
}

// evaluate tells of each row which of the conditions it meets now. The database is asked only about those that are not constant.
func (w *write) evaluate(rows []*changedRow, conditions []tree.Node, note func(r *changedRow, holds []bool)) error {
	open := slices.DeleteFunc(slices.Clone(conditions), func(n tree.Node) bool { _, known := n.(tree.Const); return known })
	keys := make([]conn.Row, len(rows))
	for i, r := range rows {
		keys[i] = r.key
	}
	answers, err := w.Evaluate(w.t, keys, open...)
	if err != nil {
		return err
	}
	byID := make(map[string][]bool, len(answers))
	for _, a := range answers {
		byID[a.Key.ID()] = a.Holds
	}
	for _, r := range rows {
		found, holds := byID[r.key.ID()], make([]bool, len(conditions))
		if len(found) < len(open) {
			return w.Deny(w.t, policy.Update, "a row went missing while it was being changed")
		}
		for i, n := range conditions {
			if known, ok := n.(tree.Const); ok {
				holds[i] = bool(known)
			} else {
				holds[i], found = found[0], found[1:]
			}
		}
		note(r, holds)
	}
	return nil
}

// needing is the rows on which the subject must still have Update, from a source without Columns or from one of the partial rules.
type needing struct {
	partial []*model.Rule
	rows    map[*changedRow]bool
}

// checkLimits denies what the limits do not allow, and returns where Update must still be held.
func (w *write) checkLimits(rs *rowSet) (groups []*needing, _ error) {
	written := slices.DeleteFunc(slices.Clone(rs.all), func(r *changedRow) bool {
		return r.after == nil || !r.mayWrite || w.call.OnlyLinks() && !rs.changed(r, rs.noted...)
	})
	need := func(r *changedRow, partial []*model.Rule) {
		i := slices.IndexFunc(groups, func(g *needing) bool { return slices.Equal(g.partial, partial) })
		if i < 0 {
			i, groups = len(groups), append(groups, &needing{partial, map[*changedRow]bool{}})
		}
		groups[i].rows[r] = true
	}
	if len(w.limits) == 0 {
		for _, r := range written {
			need(r, nil)
		}
		return groups, nil
	}
	outcomes := make([]tree.Node, len(w.limits))
	for i, rule := range w.limits {
		if outcomes[i] = tree.False; slices.ContainsFunc(written, func(r *changedRow) bool { return r.matches[i] }) {
			outcomes[i] = w.For(rule).MeetsAll(rule.After)
		}
	}
	var reason string
	err := w.evaluate(written, outcomes, func(r *changedRow, met []bool) {
		reason = cmp.Or(reason, w.judgeChanges(r, w.changedColumns(rs, r), met, need))
	})
	if err == nil && reason != "" {
		err = w.deny(policy.Update, reason)
	}
	return groups, err
}

// change is a column whose stored value has changed. Column is nil if the model lacks it.
type change struct {
	*model.Column
	name string
}

func (w *write) changedColumns(rs *rowSet, r *changedRow) (changes []change) {
	for _, a := range w.set() {
		switch c := w.t.Column(a.Column); {
		case w.goesAlong(a):
		case c == nil:
			changes = append(changes, change{name: a.Column})
		case rs.changed(r, c):
			changes = append(changes, change{c, c.Field.Name})
		}
	}
	for _, c := range rs.noted {
		if c.Generated && rs.changed(r, c) {
			changes = append(changes, change{c, c.Field.Name})
		}
	}
	return changes
}

// judgeChanges returns why the changes to a row are denied, if they are. met tells
// for each limit whether the row now meets its After. It calls need where Update must still be held.
func (w *write) judgeChanges(r *changedRow, changes []change, met []bool, need func(*changedRow, []*model.Rule)) (reason string) {
	for i, rule := range w.limits {
		if !rule.Denies() || !r.matches[i] || !met[i] {
			continue
		}
		if rule.Columns == nil {
			return rule.Title() + " refuses a change that leaves the row with " + model.Describe(rule.After, " and ")
		}
		if at := slices.IndexFunc(changes, func(c change) bool { return rule.Covers(c.Column) }); at >= 0 {
			if reason = fmt.Sprintf("%s does not let %s change", rule.Title(), changes[at].name); len(rule.After) > 0 {
				reason += " if that leaves the row with " + model.Describe(rule.After, " and ")
			}
			return reason
		}
	}
	// covers says which rules count for one change.
	judge := func(what string, covers func(*model.Rule) bool) string {
		var (
			allowed, waived = r.free, false
			partial         []*model.Rule
			missed          *model.Rule
		)
		for i, rule := range w.limits {
			if rule.Denies() || !covers(rule) {
				continue
			}
			if rule.Partial() {
				partial = append(partial, rule)
			}
			if r.matches[i] && met[i] {
				allowed, waived = true, waived || rule.After != nil || rule.IsTransition
			} else if r.matches[i] {
				missed = rule
			}
		}
		switch {
		case waived:
			r.waived = true
		case allowed:
			need(r, partial)
		case missed != nil:
			return fmt.Sprintf("%s allows %s only if the row then has %s", missed.Title(), what, model.Describe(missed.After, " and "))
		default:
			return "no rule that matches the row allows " + what
		}
		return ""
	}
	changes = slices.DeleteFunc(changes, func(c change) bool { return c.Column != nil && c.Generated }) // it follows from others
	if len(changes) == 0 {
		return judge("the update", func(*model.Rule) bool { return true })
	}
	for _, c := range changes {
		reason = cmp.Or(reason, judge("changing "+c.name, func(rule *model.Rule) bool { return rule.Covers(c.Column) }))
	}
	return reason
}

// checkInsertedColumns denies an insert that sets a column which a Deny keeps out of inserts.
func (w *write) checkInsertedColumns(keys []conn.Row) error {
	for _, r := range w.Addressed(w.t) {
		if !r.Restricts(policy.Create) {
			continue
		}
		for _, c := range r.Columns {
			if !w.mayInsert(c) {
				continue
			}
			reason := fmt.Sprintf("%s does not let an insert set %s; leave it zero", r.Title(), c.Field.Name)
			if err := w.require(keys, policy.Create, reason, func() tree.Node { return tree.Negate(w.Sets(r, c)) }); err != nil {
				return err
			}
		}
	}
	return nil
}
