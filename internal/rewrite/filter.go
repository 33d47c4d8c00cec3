package rewrite

import (
	"errors"
	"slices"

	"github.com/rowguard/rowguard/internal/check"
	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// use is one place where the statement reads a guarded table as some subject. The
// table that an UPDATE or DELETE writes has one too, since its condition reads it.
type use struct {
	*sqlscan.Source
	t     *model.Table
	actor *region
	// only is what a Permitted scope demands of its rows.
	only    []policy.Permission
	written bool

	// exposed is set when something that can fail may meet its rows. If unshielded is set
	// too, that cannot be given a shield, and no hidden row may leave the table's scan.
	exposed, unshielded bool
	// hides is set when some of its rows are hidden. shield then holds for the others, if it is exposed.
	hides  bool
	shield expr
	// mask is set when some of its fields are hidden.
	mask mask
	// part is what its filter does in a join.
	part plan.Part
}

// Filter confines every guarded table that the statement reads to the rows that
// the subject may read, and sets s.Out.
func (s *Statement) Filter() error {
	uses, err := s.filter()
	if err != nil {
		return err
	}
	return s.observe(uses)
}

// filter leaves observed tables as they are. It returns the uses of all tables.
func (s *Statement) filter() ([]use, error) {
	catalog, err := s.catalog()
	if err != nil || !s.Guarded() {
		return nil, err
	}
	if err := s.noteComputed(); err != nil {
		return nil, err
	}
	uses, err := s.uses(catalog)
	if err != nil {
		return nil, err
	}
	return uses, s.addFilters(uses)
}

func (s *Statement) addFilters(uses []use) error {
	s.expose(uses)
	if err := s.maskTarget(); err != nil {
		return err
	}
	if err := s.arrange(uses); err != nil {
		return err
	}
	// A source that is alone goes last: a Go check learns its candidates from its
	// WHERE, which must be filtered by then.
	for _, alone := range []bool{false, true} {
		if err := s.filterUses(uses, alone); err != nil {
			return err
		}
		s.shield(uses, alone)
		s.sortEdits()
	}
	if len(s.edits)+len(s.ownFilters) == 0 {
		return nil
	}
	for _, rename := range s.Parsed.CTEs {
		s.replace(rename.Span, sqltext.Raw(rename.Text))
	}
	if s.traits().ReplansBoundLimit && !s.DryRun {
		s.spellLimits()
	}
	s.keepNames()
	s.sortEdits()
	if s.guessed { // FilterOn writes it out
		return nil
	}
	out, err := s.render(s.assemble(sqltext.True()))
	if err == nil {
		s.Out = out
	}
	return err
}

// catalog returns the inspected catalog, and looks the statement's tables up
// again if that was not at hand before.
func (s *Statement) catalog() (*model.Catalog, error) {
	if _, err := policy.SubjectFrom(s.Ctx); err != nil && len(s.regions) == 0 {
		_, err = s.Session() // says which table and which call
		return nil, err
	}
	catalog, err := s.Connection.Ready(s.Ctx)
	if err != nil || catalog.Table(s.Touched[0].Name) == s.Touched[0] {
		return catalog, err
	}
	if err := s.findTables(catalog); err != nil {
		return nil, err
	}
	return catalog, s.checkKind()
}

func (s *Statement) uses(catalog *model.Catalog) ([]use, error) {
	narrowed, err := s.narrowedSources(catalog)
	if err != nil {
		return nil, err
	}
	var uses []use
	for _, source := range s.Parsed.Sources {
		t, _ := catalog.Find(source.Name) // findTables has reported any error
		if actor := s.actorAt(source.Table); t != nil && !policy.IsSystem(s.contextOf(actor)) {
			uses = append(uses, use{Source: source, t: t, actor: actor, only: narrowed[source]})
		}
	}
	if s.Target != nil && !s.observes(s.Target) && s.Parsed.Kind != sqlscan.Insert && (len(s.Parsed.Terms)+len(s.Parsed.Nested) > 0 || s.Parsed.Calls) {
		uses = append(uses, use{Source: s.Parsed.Write.Target, t: s.Target, written: true})
	}
	return uses, nil
}

func (s *Statement) filterUses(uses []use, alone bool) error {
	var (
		slots   []*sqlscan.Slot
		filters = map[*sqlscan.Slot][]expr{}
		found   = make([]expr, len(uses))
	)
	for i := range uses { // all are found before the first edit, which leaves the edits unsorted
		if u := &uses[i]; u.Alone == alone {
			var err error
			if found[i], err = s.visible(u); err != nil {
				return err
			}
			if err = s.refuseSwayed(u); err != nil {
				return err
			}
		}
	}
	for i, cond := range found {
		switch u := &uses[i]; {
		case cond.Empty() || cond.IsTrue() && u.mask == nil:
		case u.Slot == nil || !s.staysInPlace(u):
			if err := s.filterInFrom(u, cond); err != nil {
				return err
			}
		case u.Slot == s.ownSlot():
			s.ownFilters = append(s.ownFilters, cond)
		default:
			if filters[u.Slot] == nil {
				slots = append(slots, u.Slot)
			}
			filters[u.Slot] = append(filters[u.Slot], cond)
		}
	}
	for _, slot := range slots {
		span, cond := slot.Cond, sqltext.And(filters[slot]...)
		if span.Empty() {
			s.insert(span.Start, addsWhere, sqltext.F(" WHERE {} ", cond))
		} else {
			s.insert(span.Start, opensCondition, sqltext.Raw("("))
			s.insert(span.End, closesCondition, sqltext.F(") AND {} ", cond))
		}
	}
	return nil
}

// visible holds for the rows of a use that the subject may read, and has the permissions
// of only on. It also sets the use's shield. A written table gets its filter later.
func (s *Statement) visible(u *use) (expr, error) {
	if s.observes(u.t) && u.only == nil {
		return sqltext.True(), nil
	}
	session, err := s.sessionOf(u.actor)
	if err != nil {
		return sqltext.True(), err
	}
	t := session.Catalog.Table(u.t.Name)
	masked := !s.observes(t) && !u.written && len(session.Hides(t)) > 0
	if u.only == nil && !masked && session.Unconditional(t, policy.Read) {
		return sqltext.True(), nil
	}
	if masked {
		return s.visibleMasked(session, t, u)
	}
	if u.hides = u.written; u.written && !u.exposed {
		return sqltext.True(), nil
	}
	row := s.RowsOf(session, t, u.Source, s.aliasOf(u))
	cond, err := s.conditions(session, u, row)
	if errors.As(err, new(check.TooManyCandidates)) {
		if row.Scope = s.exactScope(session, t, u.Source); row.Scope != nil {
			cond, err = s.conditions(session, u, row)
		}
	}
	u.hides = u.hides || !cond.IsTrue()
	return cond, err
}

// visibleMasked is [Statement.visible] for a table with hidden fields. It also sets the use's mask.
func (s *Statement) visibleMasked(session *engine.Session, t *model.Table, u *use) (cond expr, err error) {
	u.t, u.mask, u.hides, s.masked = t, mask{}, true, true // the table does not stay in place
	rows := s.RowsOf(session, t, u.Source, s.aliasOf(u))
	if cond, err = s.conditions(session, u, rows); err != nil {
		return cond, err
	}
	if u.exposed {
		cond = sqltext.And(pinned(rows), cond)
	}
	rows.Wanted = s.wanted(t, u.Source)
	u.mask, err = s.maskOf(session, rows)
	return cond, err
}

// conditions returns the filter of a use, and sets its shield.
func (s *Statement) conditions(session *engine.Session, u *use, rows compile.Rows) (expr, error) {
	needed, cond := u.only, sqltext.True()
	if !slices.ContainsFunc(needed, func(p policy.Permission) bool { return p.Includes(policy.Read) }) {
		needed = append(slices.Clip(needed), policy.Read)
	}
	if rows.Wanted, rows.Part = s.wanted(rows.Table, u.Source), u.part; u.exposed {
		// The filter comes before conditions that may leave few rows, so it may be tested on them all.
		rows.Wanted, rows.Returned = 0, false
		tested := rows
		tested.OnlyTested = true
		if u.shield = session.Permitted(tested, policy.Read); u.shield.Err() != nil {
			return u.shield, u.shield.Err()
		}
	}
	if !u.written {
		cond = session.Permitted(rows, needed...)
	}
	if u.unshielded && s.staysInPlace(u) && !u.shield.IsTrue() { // a database cannot turn a CASE into a join, and make that last
		cond = sqltext.And(cond, sqltext.F("({} = 1)", sqltext.Flag(u.shield)))
	}
	return cond, cond.Err()
}

func (s *Statement) traits() dialect.Traits { return s.guard.Dialect.Traits() }

// maxLiteralLimit bounds the number of texts that one statement can get.
const maxLiteralLimit = 1000

// spellLimits puts each LIMIT that is a bound argument into the text. With a bound one
// PostgreSQL plans every run anew, and with a filter that takes longer than a page does.
func (s *Statement) spellLimits() {
	var last sqlscan.Span
	for _, source := range s.Parsed.Sources {
		arg, bound := s.Argument(source.Limit)
		if n, isInt := arg.(int); bound && isInt && n > 0 && n <= maxLiteralLimit && source.Depth == 0 && source.Limit != last {
			s.replace(source.Limit, sqltext.F(" {} ", sqltext.Int(n)))
			last = source.Limit
		}
	}
}
