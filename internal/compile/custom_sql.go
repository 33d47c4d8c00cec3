package compile

import (
	"context"
	"strings"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

func (c *Compiler) sqlCheck(q question) (policy.SQLCheck, error) {
	if q.table.SQLCheck == nil || c.insideCheckOf(q.table) {
		return policy.SQLCheck{}, nil
	}
	if check, ok := c.sqlChecks[q]; ok {
		return check, nil
	}
	check, err := consult(c, q, func(ctx context.Context, p policy.Permission) (policy.SQLCheck, error) {
		return q.table.SQLCheck(ctx, policy.SQLRequest{Subject: c.Subject, Permission: p, Inserting: q.inserting})
	})
	if err == nil {
		if c.sqlChecks == nil {
			c.sqlChecks = map[question]policy.SQLCheck{}
		}
		c.sqlChecks[q] = check
	}
	return check, err
}

func (c *Compiler) widened(q question, alias expr) expr {
	check, err := c.sqlCheck(q)
	if err != nil {
		return sqltext.Fail(err)
	}
	return c.predicate(q.table, check.Widen, alias, sqltext.False())
}

func (c *Compiler) narrowed(q question, alias expr) expr {
	check, err := c.sqlCheck(q)
	if err != nil {
		return sqltext.Fail(err)
	}
	return c.predicate(q.table, check.Narrow, alias, sqltext.True())
}

// predicate is the application's condition on the row with this alias, or absent if there is none.
func (c *Compiler) predicate(t *model.Table, p policy.Predicate, alias, absent expr) expr {
	if strings.TrimSpace(p.Text) == "" && len(p.Args) == 0 {
		return absent
	}
	marks, err := sqlscan.Condition(c.env.Dialect.Syntax(), p.Text)
	if err != nil {
		return sqltext.Fail(t.Mistake("the condition of its custom check: %v", err))
	}
	if err := c.watchCondition(p.Text, marks); err != nil {
		return sqltext.Fail(err)
	}
	var b sqltext.Builder
	b.Text("(")
	at, places := 0, 0
	for _, mark := range marks {
		b.Text(p.Text[at:mark.Start])
		at = mark.End
		if p.Text[mark.Start] != '?' {
			b.Add(alias)
			continue
		}
		if places++; places <= len(p.Args) {
			bracketed := strings.HasSuffix(strings.TrimSpace(p.Text[:mark.Start]), "(")
			b.Add(argument(p.Args[places-1], bracketed))
		}
	}
	if places != len(p.Args) {
		return sqltext.Fail(t.Mistake("the condition of its custom check has %d placeholders and %d arguments; write one ? for each", places, len(p.Args)))
	}
	b.Text(p.Text[at:])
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
