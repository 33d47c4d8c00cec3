package write

import (
	"fmt"
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/decide"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// review judges what a statement has done, on the rows as stored. A denial makes the call undo it.
func (w *write) review(rows *rowSet, inserted []conn.Row) error {
	if err := w.checkInsertedColumns(inserted); err != nil {
		return err
	}
	for _, l := range w.Named(w.t) {
		reason := fmt.Sprintf("rows of %s already name it, and Has on %s would give access to them; use another key, or clear those rows first", l.Child.Label, l.Name)
		if err := w.require(rows.newOrChanged(inserted, l.OnParentRow()), w.call.Needs, reason, func() tree.Node { return tree.Negate(w.Adopts(l, w.call.Unit.fresh)) }); err != nil {
			return err
		}
	}
	changed := slices.ContainsFunc(rows.all, func(r *changedRow) bool { return rows.changed(r, rows.watched...) })
	if !changed && len(inserted) > 0 {
		if settled, err := w.admitPlainly(inserted); err != nil {
			return err
		} else if settled {
			inserted, w.admitted = nil, inserted
		}
	}
	if len(inserted)+len(rows.all) == 0 {
		return nil
	}
	// New links come first: all later checks would count the rights that they give.
	if err := w.checkNewLinks(rows, inserted); err != nil {
		return err
	}
	if err := w.admit(inserted); err != nil {
		return err
	}
	if err := w.checkMoves(rows); err != nil {
		return err
	}
	if err := w.checkRestores(rows); err != nil {
		return err
	}
	return w.checkStillHeld(rows)
}

// checkRestores covers the rows that are no longer soft-deleted.
func (w *write) checkRestores(rows *rowSet) error {
	if !w.Denies(w.t) && !w.Enrols(w.t) {
		return nil
	}
	flipped := rows.keysWhere(func(r *changedRow) bool { return rows.changed(r, w.t.SoftDelete) })
	return w.require(flipped, policy.Create, "restoring the row would put back one that the subject may not insert", func() tree.Node {
		return tree.Any(tree.Deleted{Table: w.t}, w.MayRestore(w.t))
	})
}

func linkReason(l *model.Link) string {
	return fmt.Sprintf("linking an existing %s through %s needs %v on it", l.Child.Label, l.Name, l.Needs())
}

// checkNewLinks covers the links that the rows make as parents, or as the rows of a join table.
func (w *write) checkNewLinks(rows *rowSet, inserted []conn.Row) error {
	t, fresh := w.t, w.call.Unit.fresh
	made := decide.NewLinks{Parents: map[*model.Link][]conn.Row{}, JoinRows: map[*model.Table][]conn.Row{}}
	for _, l := range t.Children {
		made.Parents[l] = rows.newOrChanged(inserted, l.OnParentRow())
	}
	if len(t.Ends) > 0 {
		var columns model.Columns
		for _, e := range t.Ends {
			columns = columns.With(e.Via...)
		}
		// Restoring a join row makes its link anew; deleting one makes none.
		_, live, err := w.split(rows.keysWhere(func(r *changedRow) bool { return rows.changed(r, t.SoftDelete) }),
			func() tree.Node { return tree.Deleted{Table: t} })
		if err != nil {
			return err
		}
		made.JoinRows[t] = append(rows.newOrChanged(inserted, columns), live...)
	}
	for _, l := range t.Children {
		err := w.require(made.Parents[l], w.call.Needs, linkReason(l), func() tree.Node {
			return tree.Negate(w.Captures(l, fresh, made))
		})
		if err == nil && l.Holder == model.OnParent {
			err = w.require(rows.newOrChanged(nil, l.OnParentRow()), policy.Create, "no child may be put under the row", func() tree.Node {
				return tree.Any(w.Undenied(t, policy.Create), w.Childless(l))
			})
		}
		if err != nil {
			return err
		}
	}
	return w.require(made.JoinRows[t], w.call.Needs, unknownRelative, func() tree.Node {
		return w.Without(made).MayJoin(t, fresh)
	})
}

// checkMoves covers existing rows that got another parent by a change of their own.
func (w *write) checkMoves(rows *rowSet) error {
	t, fresh := w.t, w.call.Unit.fresh
	for i, l := range t.Parents {
		moved := func(r *changedRow) bool { return rows.changed(r, l.OnChildRow()...) }
		lacking := rows.keysWhere(func(r *changedRow) bool { return moved(r) && !r.mayLink[i] })
		err := w.require(lacking, policy.Update, linkReason(l), func() tree.Node {
			return tree.Any(tree.OneOf(t, fresh[t.Name]), w.Orphaned(l))
		})
		if err != nil {
			return err
		}
		if l.Holder != model.OnChild {
			continue
		}
		linked, _, err := w.split(rows.keysWhere(moved), func() tree.Node { return w.Names(l) })
		if err == nil {
			err = w.require(linked, policy.Update, unknownRelative, func() tree.Node {
				return tree.All(w.Placed(l, fresh), w.Admits(t, false))
			})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// checkStillHeld covers what an update does to the row itself.
func (w *write) checkStillHeld(rows *rowSet) error {
	t := w.t
	for _, r := range rows.all {
		var err error
		if rows.changed(r, rows.watched...) && !r.mayWrite {
			err = w.deny(policy.Update, MetNotAllowed)
		} else if rows.changed(r, t.SoftDelete) && !r.mayDelete {
			err = w.deny(policy.Delete, "it is needed to set or clear the soft-delete column")
		}
		if err != nil {
			return err
		}
	}
	if rows.needs == policy.Delete {
		return nil
	}
	needing, err := w.checkLimits(rows)
	if err != nil {
		return err
	}
	suspect := func(r *changedRow) bool {
		return r.after != nil && r.mayWrite && (t.Custom() || rows.changed(r, rows.watched...))
	}
	for _, group := range needing {
		keys := rows.keysWhere(func(r *changedRow) bool { return group.rows[r] && !r.inTransition && suspect(r) })
		_, lost, err := w.split(keys, func() tree.Node { return w.StillUpdates(t, group.partial) })
		if err != nil {
			return err
		}
		for _, key := range lost {
			r := rows.byID[key.ID()]
			if r.released = w.released(rows, r); !r.released {
				return w.deny(policy.Update, w.whyLost(rows, r))
			}
		}
	}
	// Whatever lets the subject give a row up, they cannot put it behind a wall.
	gone := rows.keysWhere(func(r *changedRow) bool { return suspect(r) && (r.inTransition || r.released || r.waived) })
	return w.require(gone, policy.Update, "the change would put the row where a Deny of FullControl keeps the subject out", func() tree.Node {
		return w.Spared(t, (*model.Rule).Walls)
	})
}

func (w *write) whyLost(rows *rowSet, r *changedRow) string {
	const reason = "the change would take that permission away"
	if links := slices.DeleteFunc(w.t.Naming(), func(c *model.Column) bool { return !rows.changed(r, c) }); len(links) > 0 {
		return reason + fmt.Sprintf(", since it changes %s; if that was not meant, load the row before Save, or use Updates", links)
	}
	return reason + "; if a rule should allow this, mark it with Transition, or give it an After"
}

// released reports whether the write only took the row away from its parents, and
// the subject could as well have deleted it.
func (w *write) released(rows *rowSet, r *changedRow) bool {
	unlinked := false
	for i, c := range rows.watched {
		if !rows.changed(r, c) {
			continue
		}
		if r.after[i] != nil || !w.t.Naming().Has(c) {
			return false
		}
		unlinked = true
	}
	return unlinked && r.mayDelete
}
