package write

import (
	"errors"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// The checks of an update or delete look at the rows that it matches before it runs. A
// condition such as "id = (SELECT id ... LIMIT 1 FOR UPDATE SKIP LOCKED)" would pick other
// rows each time. So it is evaluated once, and the keys that it gave take its place.

// pickAttempts bounds the repeats of an update that cannot do without its FROM.
const pickAttempts = 5

var errPickedOthers = conn.TakeBack("rowguard: the condition picked other rows")

// pickingOnce runs a write whose condition may vary on the rows that one evaluation gives.
func (w *write) pickingOnce(run func() error) error {
	if !w.outline.Varies || w.s.DryRun || w.t.Observed && w.needsFrom() {
		return run()
	}
	if err := w.protect(); err != nil {
		return err
	}
	once := func() error {
		if err := w.pick(); err != nil {
			return err
		}
		if err := run(); err != nil || w.done == nil || w.done.affected == len(w.chosen) {
			return err
		}
		if w.done.affected > len(w.chosen) {
			return w.sharedKey()
		}
		if w.needsFrom() {
			return errPickedOthers
		}
		return nil
	}
	if !w.needsFrom() {
		return once()
	}
	for range pickAttempts {
		if err := w.DB.Atomic(once); !errors.Is(err, errPickedOthers) {
			return err
		}
		w.done, w.chosen = nil, nil
	}
	return w.s.Unsupported("this update of %s takes values from a FROM that gives other rows each time, so it cannot be checked; "+
		"pick the rows in its WHERE, as in id IN (SELECT ...), or find them first", w.t.Label)
}

// pick evaluates the condition, and locks the rows that it matches.
func (w *write) pick() error {
	m, needed := w.addressed(), append(slices.Clone(w.s.Only), policy.Read)
	from, where := m.from, w.s.OwnCondition()
	if others := w.outline.From; !others.Empty() { // in a subquery, they could be evaluated for each row
		from = sqltext.F("{}, {}", w.s.Edited(others), from) // on SQLite a NATURAL JOIN would take in a table that came first
	}
	if !w.RunsGo(w.t) && !w.t.Observed { // a Go check needs its candidates first, and sorts them out later
		where = sqltext.And(where, w.Permitted(m.rows, needed...))
	}
	d := w.Engine.Dialect
	res, err := w.DB.Query(sqltext.F("{}SELECT {} FROM {} WHERE {}{}", w.s.WithClause(), render.Plain(d, w.t.Key.Of(w.ref)), from, where, d.LockRows(w.ref)))
	if err != nil {
		return err
	}
	seen := map[string]bool{}
	keys, err := w.keysOf(slices.DeleteFunc(res.Rows, func(key conn.Row) (joinedAgain bool) {
		joinedAgain, seen[key.ID()] = seen[key.ID()], true
		return joinedAgain
	}))
	if err == nil && w.RunsGo(w.t) && !w.t.Observed {
		keys, _, err = w.split(keys, func() tree.Node { return w.Allowed(w.t, needed...) })
	}
	w.choose(keys)
	return err
}

// choose confines the write to the rows with these keys, which are locked. Its own
// condition is not evaluated again, unless its values come from the tables that it joins.
func (w *write) choose(keys []conn.Row) {
	if w.chosen = append([]conn.Row{}, keys...); !w.needsFrom() {
		w.s.Confine(w.in(keys))
	}
}

// givenKeys returns the chosen keys in the form that guides the choice of a filter's shape.
func (w *write) givenKeys() map[*model.Column][]expr {
	if len(w.t.Key) > 1 || len(w.chosen) == 0 || len(w.chosen) > plan.MaxGiven {
		return nil
	}
	return map[*model.Column][]expr{w.t.Key[0]: sqltext.Vals(slices.Concat(w.chosen...))}
}

// readsOtherRows reports whether the write's condition depends on more than the row that it is tested on.
func (w *write) readsOtherRows() bool {
	return !w.outline.From.Empty() || slices.ContainsFunc(w.s.Parsed.Sources, func(source *sqlscan.Source) bool {
		return w.outline.Target.Slot.Cond.Contains(source.Table)
	})
}

// needsFrom reports whether the write's values or its RETURNING may use the tables in its FROM.
func (w *write) needsFrom() bool {
	if w.outline.From.Empty() {
		return false
	}
	foreign := func(span sqlscan.Span) bool {
		return slices.ContainsFunc(w.s.Parsed.ColumnsIn(span), func(c sqlscan.ColumnRef) bool {
			_, own := w.t.Stored.Columns[c.Name]
			return c.Source() != w.outline.Target && (c.Table != "" || !own)
		})
	}
	star := w.Engine.Dialect.Traits().ReturnsJoinedTables && slices.ContainsFunc(w.outline.Outputs, func(output sqlscan.Span) bool {
		return strings.HasSuffix(w.text(output), "*") && len(w.s.Parsed.ColumnsIn(output)) != 1 // foreign judges t.*
	})
	return foreign(w.outline.Returning) || star ||
		slices.ContainsFunc(w.outline.Set, func(a sqlscan.Assignment) bool { return foreign(a.Value.Span) })
}

func (w *write) sharedKey() error {
	return w.t.Mistake("two of its rows have one primary key, so changes to them cannot be checked; make (%s) unique", w.t.Key)
}
