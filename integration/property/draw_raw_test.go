package property

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/gormplugin"
)

// The writes in this file are hand-written SQL. The model judges them as it does GORM's own.

// script is SQL with ? for its arguments.
type script struct {
	text string
	args []any
}

func (s *script) add(text string, args ...any) {
	s.text, s.args = s.text+text, append(s.args, args...)
}

// list adds an item for each of some columns.
func (s *script) list(separator string, columns []string, item func(column string)) {
	for i, column := range columns {
		s.add(either(i > 0, separator, ""))
		item(column)
	}
}

// value adds a row's value as an argument, or now and then as a literal.
func (s *script) value(d dice, r row, column string) {
	switch v := arguments(r)[column].(type) {
	case nil, int64:
		if d.oneIn(3) {
			s.add(either(v == nil, "NULL", fmt.Sprint(v)))
			return
		}
	}
	s.add("?", arguments(r)[column])
}

// condition adds a filter on the rows called ref.
func (s *script) condition(d dice, t *table, ref string, f filter) {
	s.add(either(f.anyOf == nil, "1 = 1", ""))
	live := either(t.soft && !f.unscoped, " AND "+ref+".deleted_at IS NULL", "")
	s.add(either(f.anyOf == nil, live, ""))
	for i, want := range f.anyOf {
		s.add(either(i > 0, " OR ", ""))
		s.list(" AND ", sortedColumns(want), func(column string) {
			if s.add(ref + "." + column); want[column] == nil {
				s.add(" IS NULL")
			} else {
				s.add(" = ")
				s.value(d, want, column)
			}
		})
		s.add(live)
	}
}

// send makes the write of a script, through Exec or, with RETURNING, through Rows.
func (s script) send(d dice, t *table, where filter, model func(*call)) write {
	returning := d.oneIn(3)
	s.add(either(returning, " RETURNING "+t.key[0], pick(d, "", ";", " -- done")))
	return write{fmt.Sprintf("%s %v, permitted=%q", s.text, s.args, where.permitted), model, func(_ *world, db *gorm.DB) (int64, error) {
		if where.permitted != "" {
			db = db.Scopes(gormplugin.Permitted(where.permitted))
		}
		if !returning {
			return counted(db.Exec(s.text, s.args...))
		}
		rows, err := collect(db.Raw(s.text, s.args...).Rows())
		return int64(len(rows)), err
	}}
}

func keyColumns(t *table, ref string) string { return ref + "." + strings.Join(t.key, ", "+ref+".") }

// addressing writes an update or a delete of the rows that a filter matches, in one of several ways. head ends before the WHERE.
func (d dice) addressing(t *table, where filter, updates bool, head func(s *script, target string)) (s script) {
	form := d.IntN(5)
	if form <= 1 && d.oneIn(2) { // these are never used, but have the names of tables that filters read
		s.add("WITH orgs AS (SELECT 1), folders AS (SELECT 1), docs AS (SELECT 1), rowguard_grants_" + t.name + " AS (SELECT 1) ")
	}
	if form == 0 {
		head(&s, t.name)
		s.add(" WHERE ")
		s.condition(d, t, t.name, where)
		return s
	}
	// The CTE has the name of a table that filters read.
	chosen := script{text: fmt.Sprintf("SELECT %s FROM %s y WHERE ", keyColumns(t, "y"), t.name)}
	chosen.condition(d, t, "y", where)
	cte := either(t == orgs, "folders", "orgs")
	if form >= 3 {
		s.add("WITH "+cte+" AS ("+chosen.text+") ", chosen.args...)
		chosen = script{text: "SELECT * FROM " + cte}
	}
	switch head(&s, t.name+" AS x"); {
	case form == 1:
		s.add(" WHERE ")
		s.condition(d, t, "x", where)
	case updates && form%2 == 0:
		s.add(" FROM (SELECT ")
		s.list(", ", t.key, func(column string) { s.add(column + " AS its_" + column) })
		s.add(" FROM ("+chosen.text+") c) z WHERE ", chosen.args...)
		s.list(" AND ", t.key, func(column string) { s.add("x." + column + " = z.its_" + column) })
	default:
		s.add(" WHERE ("+keyColumns(t, "x")+") IN ("+chosen.text+")", chosen.args...)
	}
	return s
}

// rawFilter is a filter, half of the time by key.
func (d dice) rawFilter(v *view, t *table) filter {
	where := d.filter(v, t)
	if d.oneIn(2) {
		where.anyOf = byKey(t, d.stored(v.state, t)).anyOf
	}
	return where
}

func drawRawUpdate(d dice, v *view) write {
	t := pick(d, entities...)
	where, set := d.rawFilter(v, t), d.change(v.state, t)
	if t.soft && d.oneIn(5) {
		where.unscoped, set = true, row{"deleted_at": either[any](d.oneIn(2), v.now, nil)}
	}
	s := d.addressing(t, where, true, func(s *script, target string) {
		s.add("UPDATE " + target + " SET ")
		s.list(", ", sortedColumns(set), func(column string) { s.add(column + " = "); s.value(d, set, column) })
	})
	return s.send(d, t, where, func(c *call) { c.update(t, where, set) })
}

func drawRawDelete(d dice, v *view) write {
	t := d.table()
	where := d.rawFilter(v, t)
	where.unscoped = true // DELETE is never soft
	s := d.addressing(t, where, false, func(s *script, target string) { s.add("DELETE FROM " + target) })
	return s.send(d, t, where, func(c *call) { c.delete(t, where) })
}

// inserting writes an insert of rows, as VALUES or, for one row, as a query.
func (d dice) inserting(t *table, rows []row, query bool) (s script) {
	// Leaving a column out gives it its default, or the subject's tenant.
	columns := slices.DeleteFunc(t.columns(), func(column string) bool {
		return !slices.ContainsFunc(rows, func(r row) bool { return r[column] != nil }) && (query || d.oneIn(2))
	})
	s.add(fmt.Sprintf("INSERT INTO %s%s (%s) ", t.name, pick(d, "", " AS x"), strings.Join(columns, ", ")))
	for i, r := range rows {
		s.add(either(query, "SELECT ", either(i > 0, ", (", "VALUES (")))
		s.list(", ", columns, func(column string) { s.value(d, r, column) })
		s.add(either(query, " WHERE true", ")"))
	}
	return s
}

// spelled is a row with the default that GORM would send for it.
func spelled(r row) row {
	if r["tag"] == "" {
		return r.with(row{"tag": "draft"})
	}
	return maps.Clone(r)
}

func drawRawInsert(d dice, v *view) write {
	t, query := d.table(), d.oneIn(3)
	unset := row{}
	if walled := slices.DeleteFunc(slices.Clone(entities), func(t *table) bool { return v.entities[t] == nil || v.entities[t].tenant == nil }); len(walled) > 0 && d.oneIn(2) {
		t = pick(d, walled...)
		unset = unset.only(v.entities[t].tenant.Field)
	}
	rows := distinct(t, several(d, 1, either(query, 1, 2), func() row { return spelled(d.newRow(v.state, t).with(unset)) }))
	return d.insertingByHand(t, rows, query)
}

func (d dice) insertingByHand(t *table, rows []row, query bool) write {
	return d.inserting(t, rows, query).send(d, t, filter{}, func(c *call) { c.insert(t, rows, conflict{}, nil)() })
}

func drawRawUpsert(d dice, v *view) write {
	t, query := d.table(), d.oneIn(2)
	rows := distinct(t, several(d, 1, either(query, 1, 2), func() row { return spelled(d.edited(v.state, t)) }))
	s, on := d.inserting(t, rows, query), conflict{skip: true}
	s.add(" ON CONFLICT (" + strings.Join(t.key, ", ") + ") DO ")
	if on.updates = t.outsideKey(); len(on.updates) > 0 && d.oneIn(2) {
		on.updates = []string{pick(d, on.updates...)}
	}
	if query { // there, what is written to a hidden field always counts as a change
		on.updates = slices.DeleteFunc(on.updates, func(column string) bool { return v.mayHide(t, column) })
	}
	if on.skip = len(on.updates) == 0 || d.oneIn(5); on.skip {
		on.updates = nil
	}
	s.add(either(on.skip, "NOTHING", "UPDATE SET "))
	s.list(", ", on.updates, func(column string) { s.add(column + " = excluded." + column) })
	return s.send(d, t, filter{}, func(c *call) { c.insert(t, rows, on, nil)() })
}
