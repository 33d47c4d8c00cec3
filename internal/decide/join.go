package decide

import (
	"slices"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// A row of a join table has no rights of its own, unless the table is protected too.
// What may be done with it follows from the rows that it names, which are its ends.

// atEnd holds when the row that a join row names at e exists, and is fresh or meets where.
func atEnd(join *model.Table, e *model.End, fresh Fresh, where tree.Node) tree.Node {
	return tree.End{Join: join, End: e, Where: tree.Any(fresh.has(e.Table), where)}
}

// unset holds when a join row names nothing at e, as in a table that several associations share.
func unset(e *model.End) tree.Node {
	if e.Via[0].Field.PrimaryKey {
		return tree.False
	}
	return tree.Compare{Column: e.Via[0], Op: policy.OpIsNull}
}

// byEnds holds for the rows of a join table whose ends allow the permissions, and for all rows of any other table.
func (d *Decider) byEnds(t *model.Table, permissions ...policy.Permission) tree.Node {
	if len(t.Ends) == 0 || len(permissions) == 0 {
		return tree.True
	}
	readable := d.endsReadable(t, nil)
	if !slices.ContainsFunc(permissions, moreThanRead) {
		return readable
	}
	return tree.All(readable, d.controlsLink(t, nil))
}

// endsReadable holds when the subject may read every row that a join row names.
func (d *Decider) endsReadable(join *model.Table, fresh Fresh) tree.Node {
	parts := make([]tree.Node, len(join.Ends))
	for i, e := range join.Ends {
		parts[i] = tree.Any(unset(e), atEnd(join, e, fresh, d.Holds(e.Table, policy.Read)))
	}
	return tree.All(parts...)
}

// controlsLink holds when the subject may add or remove a join row. That takes Update on the
// parent of each link that it carries or, if it carries none, on an end whose model declares the association.
// If a Has reads the join table, only the end whose access that decides will do: else users could join any team that they can see.
func (d *Decider) controlsLink(join *model.Table, fresh Fresh) tree.Node {
	updates := func(e *model.End) tree.Node { return atEnd(join, e, fresh, d.Holds(e.Table, policy.Update)) }
	var parts []tree.Node
	for _, l := range join.Carries {
		parent := join.EndAt(l.ViaParent)
		parts = append(parts, tree.Any(unset(parent), updates(parent)))
	}
	if len(parts) > 0 {
		return tree.All(parts...)
	}
	readers, naming := d.Readers(join)
	for _, e := range join.Ends {
		if slices.Contains(readers, e) && !join.Protected || e.Declares && (readers == nil || join.Protected) {
			parts = append(parts, updates(e))
		}
	}
	if naming && !join.Protected {
		return tree.All(parts...)
	}
	if len(parts) == 0 {
		return tree.True // an unprotected model declares it, and anyone may update that
	}
	return tree.Any(parts...)
}

// MayJoin holds for the new rows of a join table that the subject may add. The
// decider must be [Decider.Without] those rows.
func (d *Decider) MayJoin(join *model.Table, fresh Fresh) tree.Node {
	parts := []tree.Node{d.controlsLink(join, fresh)}
	if len(join.Carries) == 0 {
		parts = append(parts, d.endsReadable(join, fresh))
	}
	for _, l := range join.Carries {
		child := join.EndAt(l.ViaChild)
		parts = append(parts, tree.Any(unset(child), atEnd(join, child, fresh, d.MayLink(l))))
		parts = append(parts, tree.Negate(tree.Simplified(tree.End{Join: join, End: join.EndAt(l.ViaParent), Where: d.Closed(l.Parent)})))
	}
	return tree.All(parts...)
}

// GoesWithEnd holds for the rows of a join table that may be deleted along with a row that
// they name. The other end need not be readable, and nobody controls a link to an absent row.
func (d *Decider) GoesWithEnd(join *model.Table) tree.Node {
	ways := []tree.Node{d.controlsLink(join, nil)}
	for _, e := range join.Ends {
		ways = append(ways, tree.Negate(tree.Any(unset(e), atEnd(join, e, nil, tree.True))))
	}
	if !join.Protected {
		return tree.Any(ways...)
	}
	return tree.All(d.Holds(join, policy.Delete), tree.Any(ways...))
}
