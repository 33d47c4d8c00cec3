package rewrite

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
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// A query that is built to be a part of another
// needs no filter: its text ends up in the outer statement, which is filtered as
// a whole. Only what the text cannot say has to be carried across: the subquery's
// own subject, in case the outer statement has none, and its Permitted scope.

// sealMark stands before the placeholder of a sealed subquery. A builder may drop the error
// of a subquery, or write arguments into the text. With the
// mark, what is left is never valid SQL, and the rewriter can tell what went wrong.
const sealMark = model.Prefix + "sealed_subquery "

// sealed is a subquery that travels to its outer statement as one argument.
type sealed struct {
	Query
	region
	// err is why the subquery could not be built. It fails the outer statement.
	err error
}

var errStillSealed = fmt.Errorf("%w: a subject's query on a protected table was made into a view, or used with another database handle; "+
	"build a view and its query with policy.AsSystem, and a statement and its subqueries from one handle", policy.ErrUnsupportedSQL)

// Value fails the statement if no rewriter unsealed the subquery.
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

// Seal returns what is to stand for a subquery, if anything must: a mark, to be followed by a placeholder
// for the last of args. q's arguments start with those that the enclosing statement has so far.
// failed is why it could not be built, and guarded says that it was meant for a guarded table.
func (r *Rewriter) Seal(q Request, failed error, guarded bool) (mark string, args []any) {
	inner := &sealed{q.Query, region{ctx: q.Ctx, only: q.Only, table: q.Table}, failed}
	_, hit := r.Catalog().Index.Hits(q.Text)
	hit = hit || failed != nil && (guarded || engine.Refusal(failed) != "")
	if q.Only == nil && (!hit || failed == nil && !hasSubject(q.Ctx)) {
		return "", nil
	}
	given := len(q.Args)
	params, _ := sqlscan.Placeholders(r.Dialect.Syntax(), q.Text) // unseal reports the error
	if r.Dialect.Style() == sqltext.Numbered {
		for _, p := range params {
			given = min(given, p.Arg)
		}
	} else {
		given = max(0, given-len(params))
		inner.Args = q.Args[given:] // its placeholders count from its own start
	}
	return sealMark, append(slices.Clone(q.Args[:given]), inner)
}

func hasSubject(ctx context.Context) bool {
	_, err := policy.SubjectFrom(ctx)
	return err == nil
}

// unseal puts sealed subqueries back into the text, and notes where they stand.
func (s *Statement) unseal() error {
	if !slices.ContainsFunc(s.Args, func(v any) bool { _, ok := v.(*sealed); return ok }) {
		return s.refuseSeals()
	}
	var (
		text strings.Builder
		args []any
	)
	syntax := s.guard.Dialect.Syntax()
	var expand func(q Query) error
	expand = func(q Query) error {
		params, err := sqlscan.Placeholders(syntax, q.Text)
		if err != nil {
			return s.Unsupported("%v", err)
		}
		from, numbers := 0, map[int]int{}
		for _, p := range params {
			if p.Arg >= len(q.Args) {
				return s.Unsupported("placeholder %d has no argument; pass one for each", p.Arg+1)
			}
			text.WriteString(strings.TrimSuffix(q.Text[from:p.Start], sealMark))
			from = p.End
			if inner, ok := q.Args[p.Arg].(*sealed); ok {
				if inner.err != nil {
					s.private = true // without its subquery the statement cannot go ahead, even if only observed
					return fmt.Errorf("rowguard: a subquery could not be built: %w", inner.err)
				}
				r := inner.region
				r.Start = text.Len()
				if err := expand(inner.Query); err != nil {
					return err
				}
				r.End = text.Len()
				s.regions = append(s.regions, r)
			} else if s.guard.Dialect.Style() == sqltext.Numbered {
				if numbers[p.Arg] == 0 {
					args = append(args, q.Args[p.Arg])
					numbers[p.Arg] = len(args)
				}
				text.WriteString("$" + strconv.Itoa(numbers[p.Arg]))
			} else {
				args = append(args, q.Args[p.Arg])
				text.WriteByte('?')
			}
		}
		text.WriteString(q.Text[from:])
		return nil
	}
	if err := expand(s.Query); err != nil {
		return err
	}
	s.Query = Query{text.String(), args}
	s.Out = s.Query
	return s.refuseSeals()
}

// refuseSeals fails a statement that has the mark of a sealed subquery without the subquery.
func (s *Statement) refuseSeals() error {
	if strings.Contains(s.Text, sealMark) && sqlscan.HasWord(s.guard.Dialect.Syntax(), s.Text, strings.TrimSpace(sealMark)) {
		s.private = true
		return errStillSealed
	}
	return nil
}

// actorAt returns the region whose context decides for a place in the statement.
// That is nil if the statement has a subject of its own, and otherwise the
// outermost subquery that has one.
func (s *Statement) actorAt(place sqlscan.Span) *region {
	if len(s.regions) > 0 && !hasSubject(s.Ctx) {
		for i, r := range slices.Backward(s.regions) {
			if r.contains(place) && hasSubject(r.ctx) {
				return &s.regions[i]
			}
		}
	}
	return nil
}

func (s *Statement) contextOf(actor *region) context.Context {
	if actor == nil {
		return s.Ctx
	}
	return actor.ctx
}
