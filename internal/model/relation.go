package model

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"gorm.io/gorm"
	"gorm.io/gorm/schema"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/policy"
)

// Has can follow any association, also to a model that is not protected. Such a model gets a
// Table that guards nothing, and the database is asked about it only once a rule names it.

// relation is an association as Has follows it, or why it cannot.
type relation struct {
	link *Link
	err  error
}

// relate finds the associations of the entities, and of every model that those lead to.
func (c *Catalog) relate(db *gorm.DB) {
	unguarded, queue := map[*schema.Schema]*Table{}, slices.Clone(c.Entities)
	tableOf := func(s *schema.Schema) *Table {
		if t := c.byName[s.Table]; t != nil && (t.Protected || t.Schema == s) {
			return t
		}
		if unguarded[s] == nil {
			t := newTable(db, c.Dialect, s)
			if t.unguarded = true; len(t.Key) == 0 && len(s.DBNames) > 0 {
				t.Key = Columns{t.Column(s.DBNames[0])} // only for counting its rows
			}
			unguarded[s] = t
		}
		return unguarded[s]
	}
	for ; len(queue) > 0; queue = queue[1:] {
		near := queue[0]
		if near.relations != nil {
			continue
		}
		near.relations = map[string]*relation{}
		for name, rel := range associations(near.Schema) {
			var via *Table
			if rel.JoinTable != nil {
				via = cmp.Or(c.byName[rel.JoinTable.Table], tableOf(rel.JoinTable))
			}
			far := tableOf(rel.FieldSchema)
			l, err := link(near, far, via, rel)
			if err == nil {
				l.reverse()
			}
			near.relations[name], queue = &relation{l, err}, append(queue, far)
		}
	}
}

// relation returns the link from the rows of an association to t's own.
func (t *Table) relation(name string) (*Link, error) {
	r := t.relations[name]
	switch {
	case r == nil:
		return nil, fmt.Errorf("%s has no association %.80q; use one of [%s]", t.Label, name, strings.Join(slices.Sorted(maps.Keys(t.relations)), ", "))
	case r.err != nil:
		return nil, errors.New(Problem(r.err))
	case t.Stored == nil:
		return r.link, nil // the database has not been looked at yet
	}
	l := r.link
	for _, side := range []struct {
		*Table
		columns Columns
	}{{t, l.OnChildRow()}, {l.Parent, l.OnParentRow()}, {l.Via, slices.Concat(l.ViaParent, l.ViaChild)}} {
		switch {
		case side.Table == nil:
			continue
		case side.unguarded && !side.described.Load() || side.Stored == nil:
			return nil, fmt.Errorf("%s needs the table %s, which does not exist; run the application's migrations, then guard.Migrate", l.Name, side.Name)
		case side.Stored.View && side.Table != t:
			return nil, fmt.Errorf("%s reads the view %s, through which a write could authorise itself; use an association to the table behind it", l.Name, side.Name)
		}
		for _, c := range append(slices.Clip(side.columns), side.SoftDelete) {
			if c != nil && !side.Has(c) {
				return nil, fmt.Errorf("the table %s has no column %s; run the application's migrations, then guard.Migrate", side.Name, c.Field.DBName)
			}
		}
	}
	return l, nil
}

// DescribeRelated asks the database about the unguarded tables that a rule of t reads. It must precede [Table.Resolve].
func (c *Catalog) DescribeRelated(db *conn.Conn, t *Table, r policy.Rule) error {
	var (
		err   error
		count int
		visit func(t *Table, cond policy.Condition)
	)
	visit = func(t *Table, cond policy.Condition) {
		if count++; count > MaxNested || cond.Op != policy.OpHas && cond.Field != "" {
			return
		}
		for name := range strings.FieldsFuncSeq(cond.Field, func(r rune) bool { return r == '.' }) {
			step := t.relations[name]
			if step == nil || step.err != nil || err != nil {
				return // Resolve names the mistake
			}
			t = step.link.Parent
			err = cmp.Or(c.describeOnce(db, t), c.describeOnce(db, step.link.Via))
		}
		for _, v := range cond.Values {
			if part, ok := v.(policy.Condition); ok {
				visit(t, part)
			}
		}
	}
	for _, cond := range slices.Concat(r.Conditions, r.UnlessConditions, r.AfterConditions) {
		visit(t, cond)
	}
	return err
}

// describeOnce may change a table of a catalog that is in use, since no rule reads it until it is described.
func (c *Catalog) describeOnce(db *conn.Conn, t *Table) error {
	if t == nil || !t.unguarded || t.described.Load() {
		return nil
	}
	stored, err := c.Dialect.Describe(db.Unprepared(), t.namespace, t.bare)
	if stored == nil {
		return err
	}
	c.describing.Lock()
	defer c.describing.Unlock()
	if !t.described.Load() {
		t.setStored(stored)
		t.described.Store(true)
	}
	return nil
}
