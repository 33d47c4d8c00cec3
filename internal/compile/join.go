package compile

import (
	"slices"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// end holds when the row that a join row names at e exists, and is fresh or has all the permissions.
func (c *Compiler) end(join *model.Table, e *model.End, row Row, fresh Fresh, permissions ...policy.Permission) expr {
	return c.endWhere(join, e, row, fresh, func(named Row) expr { return c.holdsAll(e.Table, named, permissions...) })
}

func (c *Compiler) endWhere(join *model.Table, e *model.End, row Row, fresh Fresh, test func(Row) expr) expr {
	// The row's shape is that of its own decision. Its ends are always looked up.
	return c.discount(Row{expected: row.expected}, func() float64 { return plannedLookup }, func(each Row) expr {
		named := Row{Alias: c.Alias(), Scope: c.atEnd(row.Scope, join, e), expected: row.expected, settled: each.settled}
		held := sqltext.Or(c.isFresh(fresh, e.Table, named.Alias), test(named))
		return c.exists(e.Table.As(named.Alias), sqltext.And(equal(e.Columns.Of(named.Alias), e.Via.Of(row.Alias)), held))
	})
}

// unset holds when a join row names nothing at e, as in a table that several associations share.
func unset(e *model.End, row Row) expr {
	if e.Via[0].Field.PrimaryKey {
		return sqltext.False()
	}
	return sqltext.F("{} IS NULL", e.Via[0].Of(row.Alias))
}

func (c *Compiler) endsReadable(join *model.Table, row Row, fresh Fresh) expr {
	conds := make([]expr, len(join.Ends))
	for i, e := range join.Ends {
		conds[i] = sqltext.Or(unset(e, row), c.end(join, e, row, fresh, policy.Read))
	}
	return sqltext.And(conds...)
}

func endAt(join *model.Table, via model.Columns) *model.End {
	return join.Ends[slices.IndexFunc(join.Ends, func(e *model.End) bool { return slices.Equal(e.Via, via) })]
}

// controlsLink holds when the actor may add or remove a join row: with update on
// the parent of each link that it carries or, if it carries none, on an end whose
// model declares the association.
func (c *Compiler) controlsLink(join *model.Table, row Row, fresh Fresh) expr {
	var conds []expr
	for _, l := range join.Carries {
		parent := endAt(join, l.ViaParent)
		conds = append(conds, sqltext.Or(unset(parent, row), c.end(join, parent, row, fresh, policy.Update)))
	}
	if len(conds) > 0 {
		return sqltext.And(conds...)
	}
	for _, e := range join.Ends {
		if e.Declares {
			conds = append(conds, c.end(join, e, row, fresh, policy.Update))
		}
	}
	if len(conds) == 0 {
		return sqltext.True() // declared by an unprotected model, which anyone may update
	}
	return sqltext.Or(conds...)
}

// MayJoin holds for the new rows of a join table that the actor may add. The
// compiler must be [Compiler.Without] those rows.
func (c *Compiler) MayJoin(join *model.Table, row Row, fresh Fresh) expr {
	conds := []expr{c.controlsLink(join, row, fresh)}
	if len(join.Carries) == 0 {
		conds = append(conds, c.endsReadable(join, row, fresh))
	}
	for _, l := range join.Carries {
		child := endAt(join, l.ViaChild)
		conds = append(conds, sqltext.Or(unset(child, row), c.endWhere(join, child, row, fresh, func(named Row) expr { return c.MayLink(l, named) })))
	}
	return sqltext.And(conds...)
}
