package render

import (
	"fmt"
	"strings"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// rules is the condition of a [tree.Rules], with a slot for the row's alias.
func (r *Renderer) rules(n tree.Node, load dialect.Load) expr {
	each := func(parts []tree.Node) []expr {
		conds := make([]expr, len(parts))
		for i, part := range parts {
			conds[i] = r.rules(part, load)
		}
		return conds
	}
	switch n := n.(type) {
	case tree.And:
		return sqltext.And(each(n)...)
	case tree.Or:
		return sqltext.Or(each(n)...)
	case tree.Compare:
		return r.compare(n, sqltext.Slot(0), load)
	}
	return r.Test(n, sqltext.Slot(0))
}

// longList is the most values that a test sends as a parameter each.
const longList = 4

func (r *Renderer) compare(test tree.Compare, alias expr, load dialect.Load) expr {
	d, column := r.Dialect, test.Column
	left := column.Of(alias)
	if len(test.Values) > longList {
		if column.Indexed {
			load = min(load, dialect.Usual) // or the planner might pass the index over
		}
		if cond, ok := d.InValues(left, column.Type, test.Values, load); ok {
			return cond
		}
	}
	right := make([]expr, len(test.Values))
	for i, v := range test.Values {
		left, right[i] = d.Operands(column.Of(alias), column.Type, v)
	}
	if test.Op == policy.OpHasPrefix {
		return d.HasPrefix(column.Of(alias), sqltext.Val(test.Values[0]))
	}
	return operation(test.Op, left, right...)
}

func (r *Renderer) compareColumns(n tree.CompareColumns, row expr) expr {
	if n.Op == policy.OpHasPrefix {
		return r.Dialect.HasPrefix(n.Left.Of(row), r.Dialect.Comparable(n.Right.Of(row), n.Right.Type))
	}
	return operation(n.Op, r.Dialect.Comparable(n.Left.Of(row), n.Left.Type), r.Dialect.Comparable(n.Right.Of(row), n.Right.Type))
}

func operation(op policy.Operator, left expr, right ...expr) expr {
	switch op {
	case policy.OpEq, policy.OpIn:
		return sqltext.F("{} IN ({})", left, sqltext.List(right...))
	case policy.OpNe:
		return sqltext.F("{} <> {}", left, right[0])
	case policy.OpLt:
		return sqltext.F("{} < {}", left, right[0])
	case policy.OpLe:
		return sqltext.F("{} <= {}", left, right[0])
	case policy.OpGt:
		return sqltext.F("{} > {}", left, right[0])
	case policy.OpGe:
		return sqltext.F("{} >= {}", left, right[0])
	case policy.OpBetween:
		return sqltext.F("({} BETWEEN {} AND {})", left, right[0], right[1])
	case policy.OpIsNull:
		return sqltext.F("{} IS NULL", left)
	case policy.OpNotNull:
		return sqltext.F("{} IS NOT NULL", left)
	}
	return sqltext.Fail(fmt.Errorf("rowguard: the operator %q has no SQL", op))
}

// sqlCheck is the application's condition on the row with this alias.
func sqlCheck(n tree.SQLCheck, row expr) expr {
	var b sqltext.Builder
	b.Text("(")
	text, args, at := n.Predicate.Text, n.Predicate.Args, 0
	for _, mark := range n.Marks {
		b.Text(text[at:mark.Start])
		if at = mark.End; text[mark.Start] != '?' {
			b.Add(row)
			continue
		}
		b.Add(argument(args[0], strings.HasSuffix(strings.TrimSpace(text[:mark.Start]), "(")))
		args = args[1:]
	}
	b.Text(text[at:])
	b.Text("\n)") // on a line of its own, in case the condition ends in a comment
	return b.Expr()
}

// argument follows GORM: "IN ?" and "IN (?)" both take a slice, and an empty one matches nothing.
func argument(v any, bracketed bool) expr {
	items, list := model.Elements(v)
	if !list {
		return sqltext.Val(v)
	}
	values := sqltext.Raw("NULL")
	if len(items) > 0 {
		values = sqltext.List(sqltext.Vals(items)...)
	}
	if bracketed {
		return values
	}
	return sqltext.F("({})", values)
}
