package property

import (
	"fmt"
	"maps"
	"reflect"
	"slices"

	"gorm.io/gorm"
)

// The model's side of each call here repeats the statements that GORM sends for it.

func (a association) String() string { return a.owner().name + "." + a.field() }

func (d dice) related(s *state, a association, owner row) []row {
	t := a.target()
	linked := slices.DeleteFunc(s.all(t), func(r row) bool { return !a.ties(s, owner, r) })
	rows := several(d, 1, either(a.single(), 1, 2), func() row {
		if len(linked) > 0 && d.oneIn(4) {
			return pick(d, linked...)
		}
		return d.someRow(s, t)
	})
	// A row that is in the call twice is written twice, in an order that is GORM's affair.
	if rows = distinct(t, append([]row{either(t == a.owner(), owner, row{})}, rows...))[1:]; len(rows) == 0 {
		return d.related(s, a, owner)
	}
	return rows
}

// attach returns the owner's struct with the association filled in.
func (a association) attach(owner row, related []row) any {
	model := a.owner().build(owner)
	field := reflect.ValueOf(model).Elem().FieldByName(a.field())
	if a.single() {
		field.Set(reflect.ValueOf(a.target().build(related[0])))
	} else {
		field.Set(reflect.ValueOf(a.target().buildAll(related)).Elem())
	}
	return model
}

// save writes the related rows, and calls writeOwner, with the columns that name
// them, at the point where GORM writes the owner.
func (a association) save(c *call, owner row, related []row, writeOwner func(naming row)) {
	via := &saving{a, a.owner().ref(owner)}
	if a.belongsTo() {
		finish := c.insert(a.target(), related, conflict{skip: true}, via)
		writeOwner(a.naming(related[0]))
		finish()
		return
	}
	writeOwner(row{})
	var named, joins []row
	for _, r := range related {
		if a.join == nil {
			named = append(named, r.with(a.naming(owner)))
		} else {
			joins = append(joins, a.joining(either(a.ofA, owner, r), either(a.ofA, r, owner)))
		}
	}
	if a.join == nil {
		c.insert(a.target(), named, conflict{updates: sortedColumns(a.naming(owner))}, via)()
		return
	}
	c.insert(a.target(), related, conflict{skip: true}, via)()
	c.insert(a.join, joins, conflict{skip: true}, nil)()
}

// attached matches the rows of the relation's holder that tie something to owner.
func (a association) attached(owner row) row {
	switch {
	case a.ofA:
		return a.naming(owner)
	case a.join != nil:
		return row{a.toB[0]: owner[a.b.key[0]]}
	}
	return owner.only(a.b.key...)
}

// tying matches the row of the relation's holder that ties related to owner.
func (a association) tying(owner, related row) row {
	return a.attached(owner).with(association{a.relation, !a.ofA}.attached(related))
}

func (a association) ties(s *state, owner, related row) bool {
	tying := a.tying(owner, related)
	stored := s.rows[a.holder().ref(tying)]
	return stored != nil && maps.Equal(stored.only(sortedColumns(tying)...), tying)
}

func (a association) untie(c *call, where filter) {
	if a.join != nil {
		c.delete(a.join, where)
	} else {
		c.update(a.b, where, row{}.only(a.toA...))
	}
}

func drawCreateWithAssociation(d dice, v *view) write {
	a := pick(d, associations()...)
	owner := d.row(v.state, a.owner(), d.freeKey(v.state, a.owner()), 8)
	related := d.related(v.state, a, owner)
	return write{
		fmt.Sprintf("Create %v with %v %v", owner, a, related),
		func(c *call) {
			a.save(c, owner, related, func(naming row) { c.insert(a.owner(), []row{owner.with(naming)}, conflict{}, nil)() })
		},
		func(_ *world, db *gorm.DB) (int64, error) {
			return uncounted, db.Create(a.attach(owner, related)).Error
		},
	}
}

func (d dice) owned(s *state) (association, row) {
	a := pick(d, associations()...)
	// Half of the time, an owner that has something to lose.
	if x, y, tied := a.ends(d.stored(s, a.holder())); tied && d.oneIn(2) && s.rows[either(a.ofA, x, y)] != nil {
		return a, s.rows[either(a.ofA, x, y)].only(a.owner().key...)
	}
	return a, d.stored(s, a.owner()).only(a.owner().key...)
}

func drawUpdateWithAssociation(d dice, v *view) write {
	a, owner := d.owned(v.state)
	related, set := d.related(v.state, a, owner), row{"body": d.body()}
	return write{
		fmt.Sprintf("Updates %v set %v with %v %v", owner, set, a, related),
		func(c *call) {
			if c.reaches(a.owner(), owner) {
				a.save(c, owner, related, func(naming row) { c.update(a.owner(), byKey(a.owner(), owner), set.with(naming)) })
			}
		},
		func(_ *world, db *gorm.DB) (int64, error) {
			return uncounted, db.Updates(a.attach(owner.with(set), related)).Error
		},
	}
}

func drawDeleteWithAssociation(d dice, v *view) write {
	a, owner := d.owned(v.state)
	if a.belongsTo() {
		return drawDeleteWithAssociation(d, v)
	}
	unscoped := d.oneIn(3)
	return write{
		fmt.Sprintf("Delete %v with %v, unscoped=%v", owner, a, unscoped),
		func(c *call) {
			start, held := c.view, c.held(a.owner().ref(owner))
			if !held.has(canRead) {
				return
			}
			c.require("delete", held.has(canDelete))
			// GORM passes Unscoped on to rows that name the owner, but not to join rows.
			if a.join != nil {
				c.deleteJoinRows(a.join, a.attached(owner))
			} else {
				dependents := filter{anyOf: []row{a.attached(owner)}, unscoped: unscoped}
				c.require("no hidden row is left without its parent", len(dependents.apply(start, a.b)) == len(dependents.apply(start.holding(everything), a.b)))
				c.delete(a.b, dependents)
			}
			c.deleteAsOf(start, a.owner(), filter{anyOf: []row{owner}, unscoped: unscoped})
		},
		func(_ *world, db *gorm.DB) (int64, error) {
			return uncounted, filter{unscoped: unscoped}.options(db).Select(a.field()).Delete(a.owner().build(owner)).Error
		},
	}
}

func (a association) mode(db *gorm.DB, owner row) *gorm.Association {
	return db.Model(a.owner().build(owner)).Association(a.field())
}

func (a association) arguments(related []row) (out []any) {
	for _, r := range related {
		out = append(out, a.target().build(r))
	}
	return out
}

func (a association) append(c *call, owner row, related []row) {
	c.require("the owner of an association is not hidden", c.reaches(a.owner(), owner))
	a.save(c, owner, related, func(naming row) {
		if a.belongsTo() {
			c.update(a.owner(), byKey(a.owner(), owner), naming)
		}
	})
}

func drawAppend(d dice, v *view) write {
	a, owner := d.owned(v.state)
	if a.single() && !a.belongsTo() {
		return drawAppend(d, v) // it is Replace
	}
	related := d.related(v.state, a, owner)
	return write{
		fmt.Sprintf("Append to %v of %v: %v", a, owner, related),
		func(c *call) { a.append(c, owner, related) },
		func(_ *world, db *gorm.DB) (int64, error) {
			return uncounted, a.mode(db, owner).Append(a.arguments(related)...)
		},
	}
}

// onlyRemovalDenied is what a Replace lacks that may add its rows, but not remove the others.
const onlyRemovalDenied = "leave to remove what Replace replaces"

// drawReplace often searches for a call that is denied halfway, since those are rare.
func drawReplace(d dice, v *view) write {
	for _, a := range either(d.oneIn(2), associations(), nil) {
		if !a.ofA || a.join != nil {
			continue
		}
		for _, child := range v.visible(a.b, false) {
			owner, at, tied := a.ends(child)
			for range either(tied && v.rows[owner] != nil && !v.held(at).has(canUpdate|canDelete), 4, 0) {
				out, c := replace(d, v, a, v.rows[owner].only(a.a.key...)), newCall(v)
				if out.model(c); slices.Contains(c.unmet, onlyRemovalDenied) {
					return out
				}
			}
		}
	}
	a, owner := d.owned(v.state)
	return replace(d, v, a, owner)
}

func replace(d dice, v *view, a association, owner row) write {
	related := either(d.oneIn(3), nil, d.related(v.state, a, owner))
	return write{
		fmt.Sprintf("Replace %v of %v: %v", a, owner, related),
		func(c *call) {
			others := filter{anyOf: []row{a.attached(owner)}}
			for _, r := range related {
				others.except = append(others.except, a.tying(owner, r))
			}
			if related != nil {
				a.append(c, owner, related)
				c.nextCall()
			}
			if added := len(c.unmet) == 0 && !c.sameAs(v.state); related == nil || !a.belongsTo() {
				if a.untie(c, others); added && len(c.unmet) > 0 {
					c.unmet = []string{onlyRemovalDenied}
				}
			}
		},
		func(_ *world, db *gorm.DB) (int64, error) {
			return uncounted, a.mode(db, owner).Replace(a.arguments(related)...)
		},
	}
}

func drawUnlink(d dice, v *view) write {
	a := pick(d, associations()...)
	owner, related := d.anyKey(a.owner()), d.anyKey(a.target())
	if x, y, tied := a.ends(d.stored(v.state, a.holder())); tied && v.rows[x] != nil && v.rows[y] != nil {
		owner, related = v.rows[either(a.ofA, x, y)].only(a.owner().key...), v.rows[either(a.ofA, y, x)]
	}
	return write{
		fmt.Sprintf("Delete from %v of %v: %v", a, owner, related),
		func(c *call) { a.untie(c, filter{anyOf: []row{a.tying(owner, related)}}) },
		func(_ *world, db *gorm.DB) (int64, error) {
			return uncounted, a.mode(db, owner).Delete(a.target().build(related))
		},
	}
}
