package enforce

import (
	"context"
	"database/sql/driver"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"gorm.io/gorm/logger"

	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/policy"
)

// GORM builds a query that is given as an argument by a dry run of its own. That
// needs no filter: its text ends up in the outer statement, which is filtered as
// a whole. Only what the text cannot say has to be carried across: the subquery's
// own subject, in case the outer statement has none, and its Permitted scope.

// sealed is a subquery that travels to its outer statement as one argument.
type sealed struct {
	query
	region
}

// Value fails the statement if no gate unsealed the subquery.
func (*sealed) Value() (driver.Value, error) {
	return nil, fmt.Errorf("%w: a subquery on a protected table was used with another database handle; build both from one", policy.ErrUnsupportedSQL)
}

// region is a part of a statement that was built with its own context or scope.
type region struct {
	sqlscan.Span
	ctx  context.Context
	only []policy.Permission
	// table is the name or alias of what only applies to.
	table string
	// session is that of ctx, once the statement has needed it.
	session *engine.Session
}

func (r region) contains(s sqlscan.Span) bool { return r.Start <= s.Start && s.End <= r.End }

// seal reports whether the dry run builds a subquery, and seals that if need be.
func (g *gate) seal() bool {
	if g.db.Logger != logger.Discard || !calledFrom("gorm.(*Statement).AddVar", "gorm.chainG[...].Build") {
		return false
	}
	stmt := g.db.Statement
	inner := &sealed{query{stmt.SQL.String(), stmt.Vars}, region{ctx: stmt.Context, only: narrowing(stmt), table: stmt.Table}}
	if _, hit := g.x.Catalog().Index.Hits(inner.text); inner.only == nil && (!hit || !hasSubject(stmt.Context)) {
		return true
	}
	// The arguments start with those that the enclosing statement has so far.
	syntax, given := g.x.Dialect.Syntax(), len(stmt.Vars)
	params, _ := sqlscan.Placeholders(syntax, inner.text) // unseal reports the error
	if syntax == sqlscan.Postgres {
		for _, p := range params {
			given = min(given, p.Arg)
		}
	} else {
		given = max(0, given-len(params))
		inner.args = inner.args[given:] // its placeholders count from its own start
	}
	stmt.Vars = append(slices.Clone(stmt.Vars[:given]), inner)
	stmt.SQL.Reset()
	g.db.BindVarTo(stmt, stmt, inner)
	return true
}

func hasSubject(ctx context.Context) bool {
	_, err := policy.SubjectFrom(ctx)
	return err == nil
}

// unseal puts sealed subqueries back into the text, and notes where they stand.
func (s *statement) unseal() error {
	if !slices.ContainsFunc(s.in.args, func(v any) bool { _, ok := v.(*sealed); return ok }) {
		return nil
	}
	var (
		text strings.Builder
		args []any
	)
	syntax := s.g.x.Dialect.Syntax()
	var expand func(q query) error
	expand = func(q query) error {
		params, err := sqlscan.Placeholders(syntax, q.text)
		if err != nil {
			return s.unsupported("%v", err)
		}
		from, numbers := 0, map[int]int{}
		for _, p := range params {
			text.WriteString(q.text[from:p.Start])
			if from = p.End; p.Arg >= len(q.args) {
				return s.unsupported("placeholder %d has no argument; pass one for each", p.Arg+1)
			}
			if inner, ok := q.args[p.Arg].(*sealed); ok {
				r := inner.region
				r.Start = text.Len()
				if err := expand(inner.query); err != nil {
					return err
				}
				r.End = text.Len()
				s.regions = append(s.regions, r)
			} else if syntax == sqlscan.Postgres {
				if numbers[p.Arg] == 0 {
					args = append(args, q.args[p.Arg])
					numbers[p.Arg] = len(args)
				}
				text.WriteString("$" + strconv.Itoa(numbers[p.Arg]))
			} else {
				args = append(args, q.args[p.Arg])
				text.WriteByte('?')
			}
		}
		text.WriteString(q.text[from:])
		return nil
	}
	if err := expand(s.in); err != nil {
		return err
	}
	s.in = query{text.String(), args}
	s.out = s.in
	return nil
}

// actorAt returns the region whose context decides for a place in the statement.
// That is nil if the statement has a subject of its own, and otherwise the
// outermost subquery that has one.
func (s *statement) actorAt(place sqlscan.Span) *region {
	if len(s.regions) > 0 && !hasSubject(s.ctx) {
		for i, r := range slices.Backward(s.regions) {
			if r.contains(place) && hasSubject(r.ctx) {
				return &s.regions[i]
			}
		}
	}
	return nil
}

func (s *statement) contextOf(actor *region) context.Context {
	if actor == nil {
		return s.ctx
	}
	return actor.ctx
}
