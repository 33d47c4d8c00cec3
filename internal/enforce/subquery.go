package enforce

import (
	"context"
	"database/sql/driver"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/policy"
)

// GORM builds a query that is given as an argument by a dry run of its own. That
// needs no filter: its text ends up in the outer statement, which is filtered as
// a whole. Only what the text cannot say has to be carried across: the subquery's
// own subject, in case the outer statement has none, and its Permitted scope.

// sealMark stands before the placeholder of a sealed subquery. GORM drops the error
// of a subquery, and some of its callers write arguments into the text. With the
// mark, what is left is never valid SQL, and the gate can tell what went wrong.
const sealMark = model.Prefix + "sealed_subquery "

// sealed is a subquery that travels to its outer statement as one argument.
type sealed struct {
	query
	region
	// err is why the subquery could not be built. It fails the outer statement.
	err error
}

var errStillSealed = fmt.Errorf("%w: a subject's query on a protected table was made into a view, or used with another database handle; "+
	"build a view and its query with policy.AsSystem, and a statement and its subqueries from one handle", policy.ErrUnsupportedSQL)

// Value fails the statement if no gate unsealed the subquery.
func (*sealed) Value() (driver.Value, error) { return nil, errStillSealed }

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
	if !calledFrom("gorm.(*Statement).AddVar", "gorm.chainG[...].Build") {
		return false
	}
	stmt := g.db.Statement
	inner := &sealed{query{stmt.SQL.String(), stmt.Vars}, region{ctx: stmt.Context, only: narrowing(stmt), table: stmt.Table}, g.db.Error}
	_, hit := g.x.Catalog().Index.Hits(inner.text)
	if inner.err != nil {
		hit = hit || engine.Refusal(inner.err) != "" || tableOf(stmt, g.x.Catalog()) != nil
	}
	if inner.only == nil && (!hit || inner.err == nil && !hasSubject(stmt.Context)) {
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
	stmt.SQL.WriteString(sealMark)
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
		return s.refuseSeals()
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
			if p.Arg >= len(q.args) {
				return s.unsupported("placeholder %d has no argument; pass one for each", p.Arg+1)
			}
			text.WriteString(strings.TrimSuffix(q.text[from:p.Start], sealMark))
			from = p.End
			if inner, ok := q.args[p.Arg].(*sealed); ok {
				if inner.err != nil {
					s.private = true // without its subquery the statement cannot go ahead, even if only observed
					return fmt.Errorf("rowguard: a subquery could not be built: %w", inner.err)
				}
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
	return s.refuseSeals()
}

// refuseSeals fails a statement that has the mark of a sealed subquery without the subquery.
func (s *statement) refuseSeals() error {
	if strings.Contains(s.in.text, sealMark) && sqlscan.HasWord(s.g.x.Dialect.Syntax(), s.in.text, strings.TrimSpace(sealMark)) {
		s.private = true
		return errStillSealed
	}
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
