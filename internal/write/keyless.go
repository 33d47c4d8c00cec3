package write

import (
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
)

// The rows of a table without a primary key go through the frame by their addresses. Two things
// set them apart: those of a view have none, and PostgreSQL gives a row a new one when it is updated.

// needsKey refuses a write that cannot be checked without a primary key.
func (w *write) needsKey(why string) error {
	return w.s.Unsupported("%s has no primary key, so %s; %s", w.t.Label, why, model.AddKey)
}

// rowsMove reports whether an updated row comes back with another key.
func (w *write) rowsMove() bool { return w.t.Keyless && w.Engine.Dialect.Traits().MovesUpdatedRows }

// follow gives each row of the set the address that an update has moved it to. The database does not say which
// row became which. So rows are sorted by the values that the update leaves alone, and within one sort any
// pairing will do if the rows were all alike, or are all alike now: the review looks only at the noted columns.
func (w *write) follow(rs *rowSet, written []conn.Row) error {
	if !w.rowsMove() {
		return nil
	}
	n := len(w.t.Key)
	var kept []int
	for i, c := range rs.noted {
		if i >= n && !rs.assigned.Has(c) && !c.Generated {
			kept = append(kept, i)
		}
	}
	sources := pair(rs.all, written, kept, n)
	if sources == nil { // a trigger may have changed one of those values
		sources = pair(rs.all, written, nil, n)
	}
	if sources == nil {
		return w.needsKey("an update that computes different values for several rows cannot be checked")
	}
	for i, r := range sources {
		r.key = slices.Clone(written[i][:n])
		r.before, rs.byID[r.key.ID()] = slices.Concat(r.key, r.before[n:]), r
	}
	return nil
}

// pair returns the row that each written one came from, or nil if that is
// unclear. kept has the places of the values that stay, and the first skip places are the address.
func pair(rows []*changedRow, written []conn.Row, kept []int, skip int) []*changedRow {
	type sort struct {
		rows []*changedRow
		// written has places in the list of that name.
		written []int
	}
	sorts := map[string]*sort{}
	sortOf := func(values conn.Row) *sort {
		same := make(conn.Row, len(kept))
		for i, place := range kept {
			same[i] = values[place]
		}
		id := same.ID()
		if sorts[id] == nil {
			sorts[id] = &sort{}
		}
		return sorts[id]
	}
	for _, r := range rows {
		s := sortOf(r.before)
		s.rows = append(s.rows, r)
	}
	for i, values := range written {
		s := sortOf(values)
		s.written = append(s.written, i)
	}
	differ := func(a, b conn.Row) bool { return a[skip:].ID() != b[skip:].ID() }
	sources := make([]*changedRow, len(written))
	for _, s := range sorts {
		wereAlike := !slices.ContainsFunc(s.rows, func(r *changedRow) bool { return differ(r.before, s.rows[0].before) })
		areAlike := !slices.ContainsFunc(s.written, func(i int) bool { return differ(written[i], written[s.written[0]]) })
		switch {
		case len(s.written) == 0:
		case len(s.written) > len(s.rows), !wereAlike && (!areAlike || len(s.written) < len(s.rows)):
			return nil
		}
		for i, place := range s.written {
			sources[place] = s.rows[i]
		}
	}
	return sources
}
