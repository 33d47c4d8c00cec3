package enforce

import (
	"slices"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// filter confines every guarded table that the statement reads to the rows that
// the subject may read, and sets s.out.
func (s *statement) filter() error {
	catalog, err := s.catalog()
	if err != nil || !s.guarded() {
		return err
	}
	narrowed, err := s.narrowedSources(catalog)
	if err != nil {
		return err
	}
	s.edits, s.ownFilters, s.filtered = nil, nil, true // a Go check can fail on a hidden row before there is any filter
	// A source that is alone goes last: a Go check learns its candidates from its
	// WHERE, which must be filtered by then.
	for _, alone := range []bool{false, true} {
		if err := s.filterSources(catalog, narrowed, alone); err != nil {
			return err
		}
	}
	if s.filtered = len(s.edits)+len(s.ownFilters) > 0; !s.filtered {
		return nil
	}
	for _, rename := range s.parsed.CTEs {
		s.edits = append(s.edits, edit{Span: rename.Span, text: sqltext.Raw(rename.Text)})
	}
	if s.g.x.Dialect.Syntax() == sqlscan.Postgres && !s.g.db.DryRun {
		s.spellLimits()
	}
	s.addEdits()
	out, err := s.render(s.assemble(sqltext.True()))
	if err == nil {
		s.out = out
	}
	return err
}

// catalog returns the inspected catalog, and looks the statement's tables up
// again if that was not at hand before.
func (s *statement) catalog() (*model.Catalog, error) {
	x := s.g.x
	if _, err := policy.SubjectFrom(s.ctx); err != nil && len(s.regions) == 0 {
		_, err = s.session(nil) // says which table and which call
		return nil, err
	}
	catalog, err := x.Ready(s.ctx, s.g.db, s.g.pool)
	if err != nil || catalog.Table(s.touched[0].Name) == s.touched[0] {
		return catalog, err
	}
	if err := s.findTables(catalog); err != nil {
		return nil, err
	}
	return catalog, s.checkKind()
}

func (s *statement) filterSources(catalog *model.Catalog, narrowed map[*sqlscan.Source][]policy.Permission, alone bool) error {
	var (
		edits   []edit
		slots   []*sqlscan.Slot
		filters = map[*sqlscan.Slot][]expr{}
	)
	for _, source := range s.parsed.Sources {
		t, _ := catalog.Find(source.Name) // findTables has reported any error
		actor := s.actorAt(source.Table)
		if t == nil || source.Alone != alone || policy.IsSystem(s.contextOf(actor)) {
			continue
		}
		inPlace := source.Slot != nil && !s.fenced
		alias := sqltext.Raw("rg_0")
		if inPlace {
			alias = sqltext.Raw(source.Ref)
		}
		cond, err := s.visible(actor, t, source, alias, narrowed[source])
		switch {
		case err != nil:
			return err
		case cond.IsTrue():
		case !inPlace:
			edits = append(edits, s.replace(source, alias, cond)...)
		case source.Slot == s.ownSlot():
			s.ownFilters = append(s.ownFilters, cond)
		default:
			if filters[source.Slot] == nil {
				slots = append(slots, source.Slot)
			}
			filters[source.Slot] = append(filters[source.Slot], cond)
		}
	}
	for _, slot := range slots {
		span, cond := slot.Cond, sqltext.And(filters[slot]...)
		if span.Empty() {
			edits = append(edits, edit{span, sqltext.F(" WHERE {} ", cond), span.Start + 1})
		} else {
			edits = append(edits, edit{at(span.Start), sqltext.Raw("("), 0}, edit{at(span.End), sqltext.F(") AND {} ", cond), span.Start + 1})
		}
	}
	s.addEdits(edits...)
	return nil
}

// replace puts a subquery in the place of a table.
func (s *statement) replace(source *sqlscan.Source, alias, cond expr) []edit {
	var fence expr
	if s.fenced {
		fence = s.g.x.Dialect.Fence()
	}
	head := sqltext.F(" (SELECT * FROM {} {} ", s.original(source.Table), alias)
	tail := sqltext.F(" WHERE {}{}) ", cond, fence)
	switch source.Form {
	case sqlscan.InTable:
		return []edit{{source.Table, sqltext.Join("", head, tail), 0}}
	case sqlscan.TableQuery:
		whole := sqlscan.Span{Start: source.Keyword.Start, End: source.Table.End}
		return []edit{{whole, sqltext.F(" SELECT * FROM{}{}{} ", head, tail, sqltext.Raw(source.Ref)), 0}}
	case sqlscan.FromItem:
	}
	name := s.original(source.Alias)
	if name.Empty() {
		name = sqltext.Raw("AS " + source.Ref)
	}
	return []edit{
		{sqlscan.Span{Start: source.Table.Start, End: source.Alias.End}, head, 0},
		{at(source.Hint.End), sqltext.F("{}{} ", tail, name), source.Table.Start + 1},
	}
}

// visible holds for the rows of a source that the subject may read, and has the permissions of only on.
func (s *statement) visible(actor *region, t *model.Table, source *sqlscan.Source, alias expr, only []policy.Permission) (expr, error) {
	session, err := s.session(actor)
	if err != nil {
		return sqltext.True(), s.tolerate(err, t.Observed && only == nil)
	}
	if t = session.Catalog.Table(t.Name); only == nil && session.Unconditional(t, policy.Read) {
		return sqltext.True(), nil
	}
	row := s.rowOf(t, source, alias)
	if t.Observed && only == nil {
		return sqltext.True(), s.tolerate(s.observeRead(session, t, source, row), true)
	}
	if !slices.ContainsFunc(only, func(p policy.Permission) bool { return p.Includes(policy.Read) }) {
		only = append(slices.Clip(only), policy.Read)
	}
	return s.allowed(session, t, row, s.wanted(t, source), only...)
}

// allowed holds where the subject has all the permissions, each in its fastest shape.
func (s *statement) allowed(session *engine.Session, t *model.Table, row compile.Row, wanted int, permissions ...policy.Permission) (expr, error) {
	conds := make([]expr, len(permissions))
	for i, p := range permissions {
		shaped, err := session.Choose(t, p, row, wanted)
		if err != nil {
			return sqltext.Fail(err), err
		}
		conds[i] = session.Allowed(t, p, shaped)
	}
	cond := sqltext.And(conds...)
	return cond, cond.Err()
}

// maxLiteralLimit bounds the number of texts that one statement can get.
const maxLiteralLimit = 1000

// spellLimits puts each LIMIT that GORM has bound into the text. With a bound one
// PostgreSQL plans every run anew, and with a filter that takes longer than a page does.
func (s *statement) spellLimits() {
	var last sqlscan.Span
	for _, source := range s.parsed.Sources {
		arg, bound := s.argument(source.Limit)
		if n, isInt := arg.(int); bound && isInt && n > 0 && n <= maxLiteralLimit && source.Depth == 0 && source.Limit != last {
			s.edits, last = append(s.edits, edit{Span: source.Limit, text: sqltext.F(" {} ", sqltext.Int(n))}), source.Limit
		}
	}
}
