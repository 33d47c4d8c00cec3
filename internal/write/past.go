package write

import (
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/tree"
)

// Has can read the very table that is written, as when a rule for members looks at the team's other
// members. The review must find those rows as they were, so the write notes what it has changed.

// looksBack reports whether a review can read rows of the written table as related ones.
func (w *write) looksBack() bool { return w.RelatesAny() || w.Denies(w.t) }

func (w *write) noteChanges(rows *rowSet, inserted []conn.Row) {
	if !w.looksBack() {
		return
	}
	w.changes = &tree.Changes{Table: w.t, Inserted: inserted}
	for _, c := range rows.noted {
		if slices.ContainsFunc(rows.all, func(r *changedRow) bool { return rows.changed(r, c) }) {
			w.changes.Columns = append(w.changes.Columns, c)
		}
	}
	for _, r := range rows.all {
		if rows.changed(r, w.changes.Columns...) {
			old := slices.Clone(r.key)
			for _, c := range w.changes.Columns {
				old = append(old, r.before[slices.Index(rows.noted, c)])
			}
			w.changes.Updated = append(w.changes.Updated, old)
		}
	}
}

// past is what the statement has changed, with the rows of earlier ones that are yet to be admitted.
func (w *write) past() (past tree.Past) {
	add := func(changes tree.Changes) {
		if past == nil {
			past = tree.Past{}
		}
		if known := past[changes.Table.Name]; known != nil {
			known.Inserted = slices.Concat(known.Inserted, changes.Inserted)
		} else {
			past[changes.Table.Name] = &changes
		}
	}
	if c := w.changes; c != nil && len(c.Inserted)+len(c.Updated) > 0 {
		add(*c)
	}
	for _, p := range w.call.Unit.pending {
		if p.w != w && p.w.changes != nil && len(p.keys) > 0 {
			add(tree.Changes{Table: p.w.t, Inserted: p.keys})
		}
	}
	return past
}
