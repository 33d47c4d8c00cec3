package observe

import (
	"cmp"
	"hash/maphash"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// Answer stands for the rows that a query gave, in a fixed amount of memory.
type Answer struct {
	Rows int64
	// First is the first value, if that is an integer. It is only to be shown if it counts rows.
	First int64
	// bag is equal for the same rows in any order, and sequence only in the same order.
	bag, sequence uint64
}

// Comparison is the answers to a read as it is sent now, and as enforcement would send it.
type Comparison struct {
	Now, Enforced Answer
	// Sortable numbers, from 1, the outputs that ORDER BY can take.
	Sortable []int
}

// SameRows reports whether the answers have the same rows, as often, in any order.
func (c Comparison) SameRows() bool {
	return c.Now.Rows == c.Enforced.Rows && c.Now.bag == c.Enforced.bag
}

// SameOrder reports whether they have the same rows in the same order.
func (c Comparison) SameOrder() bool { return c.SameRows() && c.Now.sequence == c.Enforced.sequence }

// Both joins two queries into the one that [Sandbox.Compare] takes. As one
// statement they see the same rows, whatever others commit meanwhile.
func Both(now, enforced sqltext.Expr) sqltext.Expr {
	return sqltext.F("SELECT 0, rg_now.* FROM ({}) rg_now UNION ALL SELECT 1, rg_enforced.* FROM ({}) rg_enforced", now, enforced)
}

// Compare runs a statement made by [Both]. It keeps no row.
func (b *Sandbox) Compare(text string, args []any) (c Comparison, err error) {
	if err := b.spent(); err != nil {
		return c, err
	}
	rows, err := b.DB.Pool.QueryContext(b.DB.Ctx, text, args...)
	if err != nil {
		return c, err
	}
	defer func() { err = cmp.Or(err, rows.Err(), rows.Close()) }()
	columns, err := rows.ColumnTypes()
	if err != nil {
		return c, err
	}
	row, into, seed := make(conn.Row, len(columns)), make([]any, len(columns)), maphash.MakeSeed()
	for i, column := range columns {
		if into[i] = &row[i]; i > 0 && b.trials.Sortable(column.DatabaseTypeName()) {
			c.Sortable = append(c.Sortable, i)
		}
	}
	for rows.Next() {
		if err := cmp.Or(b.spent(), rows.Scan(into...)); err != nil {
			return c, err
		}
		a := &c.Now
		if row.Flag(0) {
			a = &c.Enforced
		}
		if a.Rows++; a.Rows == 1 && len(row) > 1 {
			a.First = row.Int(1)
		}
		hash := maphash.String(seed, row[1:].ID())
		a.bag, a.sequence = a.bag+hash, maphash.Comparable(seed, [2]uint64{a.sequence, hash})
	}
	return c, nil
}
