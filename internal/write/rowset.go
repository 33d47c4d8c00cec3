package write

import (
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/decide"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// rowSet is the existing rows that a statement is about to change.
type rowSet struct {
	// needs is the permission that the statement needs on each.
	needs policy.Permission
	// watched are the columns on which the row's own rights depend. noted starts with them,
	// and has the others whose changes must be known. assigned are those that the statement sets.
	watched, noted, assigned model.Columns
	all                      []*changedRow
	byID                     map[string]*changedRow
}

// changedRow is one of them, with what the subject held on it before.
type changedRow struct {
	key conn.Row
	// before and after are the noted columns. after is nil if the row was not written.
	before, after conn.Row

	mayWrite, mayRead, mayDelete, inTransition bool
	// mayLink has an entry for each of the table's Parents.
	mayLink []bool
	// overwritten lists the hidden fields to which the statement writes. Each counts as changed.
	overwritten model.Columns
	// free is set if Update came from a source without limits, and matches has an entry for each of the write's limits.
	free    bool
	matches []bool
	// waived and released are set once the subject is found to need no Update afterwards: for some change, or for all.
	waived, released bool
}

func (w *write) newRowSet(needs policy.Permission, watched, assigned model.Columns) *rowSet {
	noted := slices.Clone(watched)
	for _, c := range assigned {
		if len(w.limits) > 0 || w.looksBack() && (w.IsRead(w.t, c) || w.t.Custom()) {
			noted = noted.With(c)
		}
	}
	if w.rowsMove() { // all that a decision on the row can depend on
		noted = noted.With(w.Tested(w.t)...)
	}
	return &rowSet{needs: needs, watched: watched, noted: noted, assigned: assigned, byID: map[string]*changedRow{}}
}

func (rs *rowSet) keys() []conn.Row { return rs.keysWhere(func(*changedRow) bool { return true }) }

func (rs *rowSet) keysWhere(test func(*changedRow) bool) []conn.Row {
	var keys []conn.Row
	for _, r := range rs.all {
		if test(r) {
			keys = append(keys, r.key)
		}
	}
	return keys
}

// changed reports whether the write gave one of the columns another value.
func (rs *rowSet) changed(r *changedRow, columns ...*model.Column) bool {
	return r.after != nil && slices.ContainsFunc(columns, func(c *model.Column) bool {
		i := slices.Index(rs.noted, c)
		return i >= 0 && (r.before[i:i+1].ID() != r.after[i:i+1].ID() || r.overwritten.Has(c))
	})
}

// newOrChanged adds to the inserted keys those of the rows in which one of the columns changed.
func (rs *rowSet) newOrChanged(inserted []conn.Row, columns model.Columns) []conn.Row {
	return slices.Concat(inserted, rs.keysWhere(func(r *changedRow) bool { return rs.changed(r, columns...) }))
}

// lock adds the rows of m that meet where to the set, and keeps others from changing them.
func (w *write) lock(rs *rowSet, m *match, where expr) error {
	if ledger := w.call.Unit.ledgers[w.Subject.ID]; ledger != nil {
		defer w.judgeAs(decide.Hindsight{Ledger: ledger})()
	}
	t, d := w.t, w.Engine.Dialect
	rows := m.lookedUp()
	rows.Rechecked = w.s.Rechecks(w.outline.Target)
	flag := func(n tree.Node) expr { return sqltext.Flag(w.Test(n, rows)) }
	// ifAssigned spares the database a question whose answer cannot matter.
	ifAssigned := func(columns model.Columns, cond func() tree.Node) expr {
		if rs.assigned.Has(columns...) {
			return flag(cond())
		}
		return sqltext.Int(0)
	}
	mayRead := tree.Node(tree.True)
	if w.outline.Conflict != nil {
		mayRead = w.Allowed(t, policy.Read)
	}
	flags := []expr{
		flag(w.Allowed(t, rs.needs)),
		flag(mayRead),
		ifAssigned(append(t.Naming(), t.SoftDelete), func() tree.Node { return w.Allowed(t, policy.Delete) }),
		flag(w.InTransition(t)),
	}
	fixed := len(flags)
	for _, l := range t.Parents {
		movable := slices.DeleteFunc(slices.Clone(l.OnChildRow()), func(c *model.Column) bool { return t.Key.Has(c) }) // a key cannot change
		flags = append(flags, ifAssigned(movable, func() tree.Node { return w.MayLink(l) }))
	}
	hidden := slices.DeleteFunc(slices.Clone(rs.noted), func(c *model.Column) bool { _, may := w.hidden[c]; return !may })
	for _, c := range hidden {
		flags = append(flags, sqltext.Flag(w.overwritten(c)))
	}
	res, err := w.DB.Query(sqltext.F("SELECT {}, {} FROM {} WHERE {}{}",
		sqltext.List(flags...), render.Plain(d, rs.noted.Of(w.ref)), m.from, where, d.LockRows(w.ref)))
	if err != nil {
		return err
	}
	values := res.Cut(len(rs.noted))
	keys, err := w.keysOf(values)
	if err != nil {
		return err
	}
	seen, known := make(map[string]bool, len(keys)), len(rs.all)
	for i, f := range res.Rows {
		id := keys[i].ID()
		if seen[id] {
			return w.sharedKey()
		}
		if seen[id] = true; rs.byID[id] != nil {
			continue
		}
		r := &changedRow{key: keys[i], before: values[i], mayWrite: f.Flag(0), mayRead: f.Flag(1), mayDelete: f.Flag(2), inTransition: f.Flag(3)}
		for j := range t.Parents {
			r.mayLink = append(r.mayLink, f.Flag(fixed+j))
		}
		for j, c := range hidden {
			if f.Flag(fixed + len(t.Parents) + j) {
				r.overwritten = append(r.overwritten, c)
			}
		}
		rs.all, rs.byID[id] = append(rs.all, r), r
	}
	return w.noteLimits(rs, rs.all[known:])
}

// record notes how the written rows look now, and returns the keys that are not in the set.
func (w *write) record(rs *rowSet, written []conn.Row) (others []conn.Row, err error) {
	keys, err := w.keysOf(written)
	for i, key := range keys {
		if r := rs.byID[key.ID()]; r != nil {
			r.after = written[i]
		} else {
			others = append(others, key)
		}
	}
	return others, err
}
