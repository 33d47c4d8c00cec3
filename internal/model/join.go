package model

import (
	"maps"
	"slices"

	"gorm.io/gorm"
	"gorm.io/gorm/schema"
)

// End is a protected entity that the rows of a join table name.
type End struct {
	Table *Table
	// Columns of Table equal Via, which are the join table's.
	Columns, Via Columns
	// Declares is set when the entity's model has the association.
	Declares bool
}

// findJoins guards the join table of every many-to-many association with a
// protected end, among the models that can be reached from roots.
func (c *Catalog) findJoins(db *gorm.DB, roots []*schema.Schema) error {
	seen := map[*schema.Schema]bool{}
	for len(roots) > 0 {
		s := roots[0]
		if roots = roots[1:]; seen[s] {
			continue
		}
		seen[s] = true
		relations := associations(s)
		for _, name := range slices.Sorted(maps.Keys(relations)) {
			rel := relations[name]
			roots = append(roots, rel.FieldSchema)
			if rel.JoinTable == nil {
				continue
			}
			if err := c.addEnd(db, rel, s, true); err != nil {
				return err
			}
			if err := c.addEnd(db, rel, rel.FieldSchema, false); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *Catalog) addEnd(db *gorm.DB, rel *schema.Relationship, s *schema.Schema, declares bool) error {
	entity := c.byName[s.Table]
	if entity == nil || !entity.Protected {
		return nil
	}
	join := c.byName[rel.JoinTable.Table]
	if join == nil {
		join = newTable(db, c.Dialect, rel.JoinTable)
		join.Observed = true
		if len(join.Key) == 0 {
			for _, ref := range rel.References {
				join.Key = append(join.Key, join.Column(ref.ForeignKey.DBName))
			}
		}
		c.add(join)
	}
	if !join.Protected {
		join.Observed = join.Observed && entity.Observed
	}
	end := &End{Table: entity, Declares: declares}
	end.Columns, end.Via = sideOf(rel, declares, entity, join)
	if slices.Contains(end.Columns, nil) || slices.Contains(end.Via, nil) {
		return entity.Mistake("the models of its join table %s disagree on the columns; call SetupJoinTable for each association that uses it", join.Name)
	}
	i := slices.IndexFunc(join.Ends, func(e *End) bool { return e.Table == entity && slices.Equal(e.Via, end.Via) })
	if i >= 0 {
		join.Ends[i].Declares = join.Ends[i].Declares || declares
	} else {
		join.Ends = append(join.Ends, end)
	}
	return nil
}

// EndAt returns the end that a join table names by these columns.
func (t *Table) EndAt(via Columns) *End {
	return t.Ends[slices.IndexFunc(t.Ends, func(e *End) bool { return slices.Equal(e.Via, via) })]
}
