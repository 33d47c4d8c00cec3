package rewrite

import (
	"slices"

	"github.com/rowguard/rowguard/internal/check"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// A Go check runs over the rows that a statement's condition matches. They are found
// before there is a filter, so the condition meets hidden rows, and is evaluated twice.

// unsafeTerms lists, in order, the terms of a source's condition for which either matters.
func (s *Statement) unsafeTerms(source *sqlscan.Source) []sqlscan.Span {
	failing := map[*sqlscan.Term]bool{}
	for _, part := range s.exposure.parts {
		failing[part.term] = failing[part.term] || len(part.uses) > 0
	}
	var spans []sqlscan.Span
	for i := range s.Parsed.Terms {
		if term := &s.Parsed.Terms[i]; term.Scope == source.Scope && source.Slot.Cond.Contains(term.Span) && (term.Varies || failing[term]) {
			spans = append(spans, term.Span)
		}
	}
	return spans
}

// varies reports whether a second evaluation of a source's condition may differ from the first.
func (s *Statement) varies(source *sqlscan.Source) bool {
	return slices.ContainsFunc(s.Parsed.Terms, func(term sqlscan.Term) bool { return term.Varies && term.Scope == source.Scope })
}

// safeCondition is the condition of a source that is alone, without its unsafe terms.
func (s *Statement) safeCondition(source *sqlscan.Source) expr {
	var b sqltext.Builder
	from := source.Slot.Cond.Start
	for _, term := range s.unsafeTerms(source) {
		s.splice(&b, sqlscan.Span{Start: from, End: term.Start})
		b.Text(" (1=1) ")
		from = term.End
	}
	s.splice(&b, sqlscan.Span{Start: from, End: source.Slot.Cond.End})
	return b.Expr()
}

// exactScope is for a source whose safe condition leaves too many candidates. It tries
// the whole condition, and returns nil if that fails, without a word of the cause.
func (s *Statement) exactScope(session *engine.Session, t *model.Table, source *sqlscan.Source) *check.Scope {
	if !source.Alone || t.Keyless || len(s.unsafeTerms(source)) == 0 || len(session.Hides(t)) > 0 {
		return nil
	}
	var keys []conn.Row
	db, d := session.DB.Quiet(), s.guard.Dialect
	find := func() error {
		res, err := db.Query(sqltext.F("SELECT {} FROM {} WHERE {} LIMIT {}", render.Plain(d, t.Key.Of(sqltext.Raw(source.Ref))),
			s.Named(source), s.Edited(source.Slot.Cond), sqltext.Int(s.guard.MaxCandidates+1)))
		if err == nil {
			keys = slices.DeleteFunc(res.Rows, func(key conn.Row) bool { return slices.Contains(key, nil) })
		}
		return err
	}
	if conn.InTransaction(db.Pool) { // a failure must not end the caller's transaction
		attempt := find
		find = func() error { return db.Atomic(attempt) }
	}
	if find() != nil {
		return nil
	}
	return check.NewScope(func(alias expr) expr { return render.In(d, t, alias, keys) })
}
