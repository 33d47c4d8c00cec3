package property

import (
	"fmt"
	"maps"
	"reflect"
	"slices"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"
)

// write is one call that may change something.
type write struct {
	text  string
	model func(c *call)
	// run returns RowsAffected, or uncounted for a call that does not tell.
	run func(w *world, db *gorm.DB) (int64, error)
}

const uncounted = -1

func counted(db *gorm.DB) (int64, error) { return db.RowsAffected, db.Error }

type writeKind struct {
	name string
	draw func(d dice, v *view) write
}

var writeKinds = []writeKind{
	{"create", drawCreate},
	{"create a batch", drawCreateBatch},
	{"create with a generated key", drawCreateGenerated},
	{"update by key", drawUpdateByKey},
	{"update by condition", drawUpdateByCondition},
	{"move", drawMove},
	{"save", drawSave},
	{"upsert", drawUpsert},
	{"delete", drawDelete},
	{"set or clear deleted_at", drawRestore},
	{"create a join row", drawCreateJoinRow},
	{"create with associations", drawCreateWithAssociation},
	{"update with associations", drawUpdateWithAssociation},
	{"delete with associations", drawDeleteWithAssociation},
	{"association append", drawAppend},
	{"association replace", drawReplace},
	{"association delete", drawUnlink},
	{"raw insert", drawRawInsert},
	{"raw upsert", drawRawUpsert},
	{"raw update", drawRawUpdate},
	{"raw delete", drawRawDelete},
	{"acl grant", drawGrant},
	{"acl revoke", drawRevoke},
	{"acl membership", drawMembership},
	{"acl rule", drawStoredRule},
}

func (d dice) newRow(s *state, t *table) row {
	r := d.row(s, t, d.freeKey(s, t), 3)
	if !t.join && d.oneIn(4) {
		r["tag"] = "" // the default applies
	}
	return r
}

// someRow is a row that exists, or a new one.
func (d dice) someRow(s *state, t *table) row {
	if r := s.rows[t.ref(d.stored(s, t))]; r != nil && !d.oneIn(3) {
		return r
	}
	return d.newRow(s, t)
}

func distinct(t *table, rows []row) (out []row) {
	for _, r := range rows {
		if !slices.ContainsFunc(out, func(seen row) bool { return t.ref(seen) == t.ref(r) }) {
			out = append(out, r)
		}
	}
	return out
}

func create(t *table, r row, fromMap bool) write {
	return write{
		fmt.Sprintf("Create %v %v, from a map: %v", t, r, fromMap),
		func(c *call) { c.insert(t, []row{r}, conflict{}, nil)() },
		func(_ *world, db *gorm.DB) (int64, error) {
			if !fromMap {
				return counted(db.Create(t.build(r)))
			}
			values := arguments(r)
			maps.DeleteFunc(values, func(_ string, v any) bool { return v == "" })
			return counted(db.Model(t.empty()).Create(values))
		},
	}
}

func drawCreate(d dice, v *view) write {
	t := pick(d, entities...)
	return create(t, d.newRow(v.state, t), d.oneIn(4))
}

// drawJoinClub inserts a row that makes the subject a member of the scheme's club.
func drawJoinClub(d dice, v *view) write {
	t := v.club.b
	r := d.row(v.state, t, d.freeKey(v.state, t), 8).with(v.club.naming(d.stored(v.state, v.club.a))).with(row{"author": either[any](v.who.Anonymous(), nil, v.who.ID)})
	if d.oneIn(3) {
		return d.insertingByHand(t, []row{r}, d.oneIn(2))
	}
	return create(t, r, d.oneIn(4))
}

func drawCreateJoinRow(d dice, v *view) write {
	t := pick(d, joinTables...)
	r, fromMap := d.newRow(v.state, t), d.oneIn(4)
	if wrong := v.enrolmentFromTheWrongEnd(); wrong != nil {
		t, r = enrolments, wrong
	}
	return create(t, r, fromMap)
}

// enrolmentFromTheWrongEnd finds a join row that a Has reads, of whose ends the subject may update only the other one. Such rows are rare.
func (v *view) enrolmentFromTheWrongEnd() row {
	byDoc, byCourse, _ := v.readers(relationOf(enrolments))
	if byDoc == byCourse {
		return nil
	}
	for _, doc := range v.visible(docs, false) {
		for _, course := range v.visible(courses, false) {
			r := row{"doc_id": doc["id"], "course_id": course["id"]}
			if v.held(docs.ref(doc)).has(canUpdate) == byCourse && v.held(courses.ref(course)).has(canUpdate) == byDoc && v.rows[enrolments.ref(r)] == nil {
				return r
			}
		}
	}
	return nil
}

func drawCreateGenerated(d dice, v *view) write {
	t, id := pick(d, folders, docs, notes), int64(1)
	for _, r := range v.all(t) {
		id = max(id, r["id"].(int64)+1)
	}
	r := d.row(v.state, t, row{"id": id}, 3)
	out := create(t, r, false)
	out.run = func(w *world, db *gorm.DB) (int64, error) {
		if err := w.generateNext(w.conn(), t, id); err != nil {
			return 0, err
		}
		model := t.build(r.with(row{"id": nil}))
		n, err := counted(db.Create(model))
		if got := t.rowsIn(reflect.ValueOf(model))[0]["id"]; err == nil && got != id {
			err = fmt.Errorf("the struct got the key %v, want %d", got, id)
		}
		return n, err
	}
	return out
}

func drawCreateBatch(d dice, v *view) write {
	t, oneByOne := d.table(), d.oneIn(3)
	rows := distinct(t, several(d, 2, 3, func() row { return d.newRow(v.state, t) }))
	return write{
		fmt.Sprintf("Create %v %v, in batches of one: %v", t, rows, oneByOne),
		func(c *call) {
			for batch := range slices.Chunk(rows, either(oneByOne, 1, len(rows))) {
				c.insert(t, batch, conflict{}, nil)()
				c.nextCall()
			}
			c.affected = int64(len(rows))
		},
		func(_ *world, db *gorm.DB) (int64, error) {
			if !oneByOne {
				return counted(db.Create(t.buildAll(rows)))
			}
			db = db.Session(&gorm.Session{})
			db.SkipDefaultTransaction = false // or GORM makes each batch a call of its own
			return counted(db.CreateInBatches(t.buildAll(rows), 1))
		},
	}
}

func (d dice) factChange() row {
	return d.facts().only(pick(d, "tag", "level", "level", "author", "due", "open", "body"))
}

func (d dice) linkChange(s *state, t *table) row {
	if len(heldIn(t)) == 0 {
		return d.factChange()
	}
	rel := pick(d, heldIn(t)...)
	set := rel.naming(d.stored(s, rel.a))
	switch d.IntN(8) {
	case 0, 1:
		return row{}.only(rel.toA...)
	case 2:
		return set.only(pick(d, sortedColumns(set)...))
	}
	return set
}

func (d dice) change(s *state, t *table) row {
	set := either(d.oneIn(3), d.linkChange(s, t), d.factChange())
	if d.oneIn(4) {
		maps.Copy(set, pick(d, d.linkChange(s, t), d.factChange()))
	}
	return set
}

func update(d dice, t *table, where filter, set row) write {
	form := d.IntN(3)
	return write{
		fmt.Sprintf("Update (form %d) %v set %v %v", form, t, set, where),
		func(c *call) { c.update(t, where, set) },
		func(_ *world, db *gorm.DB) (int64, error) {
			switch form {
			case 0:
				return counted(where.scope(db.Model(t.empty())).UpdateColumns(arguments(set)))
			case 1:
				return counted(where.scope(db.Model(t.empty())).Select(sortedColumns(set)).Updates(t.build(set)))
			}
			if len(where.anyOf) == 1 && slices.Equal(sortedColumns(where.anyOf[0]), slices.Sorted(slices.Values(t.key))) {
				return counted(where.options(db.Model(t.build(where.anyOf[0]))).Updates(arguments(set)))
			}
			return counted(where.scope(db.Model(t.empty())).Updates(arguments(set)))
		},
	}
}

func drawUpdateByKey(d dice, v *view) write {
	t := pick(d, entities...)
	where := byKey(t, d.stored(v.state, t))
	where.unscoped = d.oneIn(4)
	if free := d.freeKey(v.state, t); d.oneIn(20) && v.entities[t] != nil && v.rows[t.ref(free)] == nil {
		return write{
			fmt.Sprintf("Update the key of %v to %v %v", t, free, where),
			func(c *call) { c.require("the key stays", len(c.matching(c.view, t, where)) == 0) },
			func(_ *world, db *gorm.DB) (int64, error) {
				return counted(where.scope(db.Model(t.empty())).Updates(arguments(free)))
			},
		}
	}
	return update(d, t, where, d.factChange())
}

func drawUpdateByCondition(d dice, v *view) write {
	t := pick(d, entities...)
	return update(d, t, d.filter(v, t), d.change(v.state, t))
}

func drawMove(d dice, v *view) write {
	t := pick(d, folders, folders, docs, docs, seats, notes)
	return update(d, t, byKey(t, d.stored(v.state, t)), d.linkChange(v.state, t))
}

func drawRestore(d dice, v *view) write {
	t := pick(d, orgs, folders, docs, enrolments, enrolments)
	r := d.stored(v.state, t)
	where := byKey(t, r)
	where.unscoped = true
	set := row{"deleted_at": either[any](r.live(), v.now, nil)}
	if !t.join && d.oneIn(2) {
		set["body"] = d.body()
	}
	return update(d, t, where, set)
}

// edited is a row with a change, or a new row.
func (d dice) edited(s *state, t *table) row {
	r := d.someRow(s, t)
	if t.soft && d.oneIn(either(t.join, 2, 8)) {
		r = r.with(row{"deleted_at": nil})
	}
	if t.join {
		return r
	}
	return r.with(row{"tag": either[any](r["tag"] == "", "b", r["tag"])}).with(d.change(s, t))
}

func (t *table) outsideKey() []string { return t.columns()[len(t.key):] }

func drawSave(d dice, v *view) write {
	t := pick(d, entities...)
	r := d.edited(v.state, t)
	return write{
		fmt.Sprintf("Save %v %v", t, r),
		func(c *call) {
			if c.update(t, byKey(t, r), r.only(t.outsideKey()...)); c.affected == 0 {
				c.insert(t, []row{r}, conflict{updates: t.outsideKey()}, nil)()
			}
		},
		func(_ *world, db *gorm.DB) (int64, error) { return counted(db.Save(t.build(r))) },
	}
}

func drawUpsert(d dice, v *view) write {
	t := d.table()
	rows := distinct(t, several(d, 1, 2, func() row { return d.edited(v.state, t) }))
	on, onConflict := conflict{updates: t.outsideKey()}, clause.OnConflict{UpdateAll: true}
	switch form := d.IntN(4); {
	case form == 0 || len(on.updates) == 0:
		on, onConflict = conflict{skip: true}, clause.OnConflict{DoNothing: true}
	case form == 1:
		on.updates = []string{pick(d, on.updates...)}
		onConflict = clause.OnConflict{DoUpdates: clause.AssignmentColumns(on.updates)}
		for _, column := range t.key {
			onConflict.Columns = append(onConflict.Columns, clause.Column{Name: column})
		}
	}
	return write{
		fmt.Sprintf("Create %v %v on conflict %+v", t, rows, on),
		func(c *call) { c.insert(t, rows, on, nil)() },
		func(_ *world, db *gorm.DB) (int64, error) {
			// GORM does not count rows that DO NOTHING leaves out in the same way for every key.
			n, err := counted(db.Clauses(onConflict).Create(t.buildAll(rows)))
			return either(on.skip, uncounted, n), err
		},
	}
}

func drawDelete(d dice, v *view) write {
	t := d.table()
	r, where, keyed := d.stored(v.state, t), d.filter(v, t), d.oneIn(2)
	if keyed {
		where.anyOf = byKey(t, r).anyOf
	}
	return write{
		fmt.Sprintf("Delete %v %v", t, where),
		func(c *call) { c.delete(t, where) },
		func(_ *world, db *gorm.DB) (int64, error) {
			if keyed {
				return counted(where.options(db).Delete(t.build(r.only(t.key...))))
			}
			return counted(where.scope(db).Delete(t.empty()))
		},
	}
}
