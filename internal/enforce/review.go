package enforce

import (
	"fmt"
	"slices"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// review judges what a statement has done, on the rows as stored. A denial makes the call undo it.
func (w *write) review(rows *rowSet, inserted []conn.Row) error {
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
	return w.checkStillHeld(rows)
}

func linkReason(l *model.Link) string {
	return fmt.Sprintf("linking an existing %s through %s needs %v on it", l.Child.Label, l.Name, l.Needs())
}

// checkNewLinks covers the links that the rows make as parents, or as the rows of a join table.
func (w *write) checkNewLinks(rows *rowSet, inserted []conn.Row) error {
	t, fresh := w.t, w.call.unit.fresh
	made := &compile.Overlay{Parents: map[*model.Link][]conn.Row{}, JoinRows: map[*model.Table][]conn.Row{}}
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
			func(row compile.Row) expr { return sqltext.Not(t.Live(row.Alias)) })
		if err != nil {
			return err
		}
		made.JoinRows[t] = append(rows.newOrChanged(inserted, columns), live...)
	}
	for _, l := range t.Children {
		err := w.require(made.Parents[l], w.permission(), linkReason(l), func(row compile.Row) expr {
			return sqltext.Not(w.Captures(l, row, fresh, made))
		})
		if err != nil {
			return err
		}
	}
	return w.require(made.JoinRows[t], w.permission(), unknownRelative, func(row compile.Row) expr {
		return w.Without(made).MayJoin(t, row, fresh)
	})
}

// checkMoves covers existing rows that got another parent by a change of their own.
func (w *write) checkMoves(rows *rowSet) error {
	t, fresh := w.t, w.call.unit.fresh
	for i, l := range t.Parents {
		moved := func(r *changedRow) bool { return rows.changed(r, l.OnChildRow()...) }
		lacking := rows.keysWhere(func(r *changedRow) bool { return moved(r) && !r.mayLink[i] })
		err := w.require(lacking, policy.Update, linkReason(l), func(row compile.Row) expr {
			return sqltext.Or(compile.In(w.Engine.Dialect, t, row.Alias, fresh[t.Name]), sqltext.Not(w.HasParent(l, row.Alias)))
		})
		if err != nil {
			return err
		}
		if l.Holder != model.OnChild {
			continue
		}
		linked, _, err := w.split(rows.keysWhere(moved), func(row compile.Row) expr { return w.Names(l, row.Alias) })
		if err == nil {
			err = w.require(linked, policy.Update, unknownRelative, func(row compile.Row) expr {
				return sqltext.And(w.Placed(l, row, fresh), w.Admits(t, row, false))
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
			err = w.deny(policy.Update, metNotAllowed)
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
	suspects := rows.keysWhere(func(r *changedRow) bool {
		return r.after != nil && r.mayWrite && !r.inTransition && (t.Custom() || rows.changed(r, rows.watched...))
	})
	_, lost, err := w.split(suspects, func(row compile.Row) expr { return w.StillUpdates(t, row) })
	if err != nil {
		return err
	}
	for _, key := range lost {
		r := rows.byID[key.ID()]
		if w.released(rows, r) {
			continue
		}
		reason := "the change would take that permission away"
		if links := slices.DeleteFunc(t.Naming(), func(c *model.Column) bool { return !rows.changed(r, c) }); len(links) > 0 {
			reason += fmt.Sprintf(", since it changes %s; if that was not meant, load the row before Save, or use Updates", links)
		} else {
			reason += "; if a rule should allow this, mark it with Transition"
		}
		return w.deny(policy.Update, reason)
	}
	return nil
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
