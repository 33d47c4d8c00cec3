package enforce

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/policy"
)

// statement is one piece of SQL on its way through a gate.
type statement struct {
	g   *gate
	ctx context.Context
	// in is the statement as GORM built it, and out as it will be sent.
	in, out query
	// options are leading arguments that tell the driver how to run it.
	options []any
	regions []region
	// handWritten is set unless GORM's callbacks built the text.
	handWritten bool

	parsed *sqlscan.Statement
	// touched lists the guarded tables that it names, and target the one that it writes.
	touched []*model.Table
	target  *model.Table
	// private is set when it names one of rowguard's own tables, or a hazard.
	private bool

	// own is the session of the statement's subject. Subqueries can have others.
	own   *engine.Session
	edits []edit
	// ownFilters belong in the WHERE of the write itself.
	ownFilters []expr
	// exposure is what could meet a hidden row before its filter does.
	exposure exposure
	// qualified is the result of qualifiedColumns, once it has been needed.
	qualified map[*sqlscan.Source][]sqlscan.ColumnRef
	// picked, if it is not empty, takes the place of the FROM and the condition of the write.
	picked expr
}

func (s *statement) guarded() bool { return len(s.touched) > 0 }

func (s *statement) narrowed() bool {
	return slices.ContainsFunc(s.regions, func(r region) bool { return r.only != nil })
}

// observed reports whether a refusal of the statement is only to be logged.
func (s *statement) observed() bool {
	if s.private || !s.guarded() {
		return !s.private && s.g.x.Policy.Observe
	}
	return !slices.ContainsFunc(s.touched, func(t *model.Table) bool { return !t.Observed })
}

// tolerate reports and drops a denial or refusal if observing is set.
func (s *statement) tolerate(err error, observing bool) error {
	if err == nil || !observing || !engine.Observable(err) {
		return err
	}
	// Sent without the Permitted scope that it asks for, a statement would do more than was meant.
	if _, denied := errors.AsType[*policy.Denial](err); s.narrowed() && (!denied || errors.As(err, new(*compile.CausedDenial))) {
		return err
	}
	s.g.x.Report(s.ctx, err, "", true)
	return nil
}

// read finds out what q touches, and refuses what cannot be enforced. It always returns a statement.
func (g *gate) read(ctx context.Context, q query) (*statement, error) {
	s := &statement{g: g, ctx: ctx, in: q, out: q, handWritten: g.raw || q.text != g.db.Statement.SQL.String()}
	if err := s.unseal(); err != nil {
		return s, err
	}
	if policy.IsSystem(ctx) && len(s.regions) == 0 {
		return s, nil
	}
	if only := narrowing(g.db.Statement); only != nil {
		s.regions = append(s.regions, region{Span: sqlscan.Span{End: len(s.in.text)}, ctx: ctx, only: only, table: g.db.Statement.Table})
	}
	catalog := g.x.Catalog()
	if s.parsed = g.x.parsed.known(s.in.text); s.parsed == nil {
		named, hit := catalog.Index.Hits(s.in.text)
		if !hit && len(s.regions) == 0 {
			return s, nil
		}
		var err error
		if s.parsed, err = g.x.parsed.parse(catalog.Dialect.Syntax(), s.in.text); err != nil {
			for _, name := range named {
				s.touched = append(s.touched, catalog.Candidates(name)...)
			}
			return s, s.unsupported("%v. Simplify the statement, or run it with policy.AsSystem", err)
		}
	}
	if len(q.args) > 0 && reflect.TypeOf(q.args[0]) != nil && reflect.TypeOf(q.args[0]).String() == "pgx.QueryExecMode" {
		s.options, s.in.args = s.in.args[:1], s.in.args[1:]
	}
	if err := s.findTables(catalog); err != nil {
		return s, err
	}
	return s, s.checkKind()
}

func (s *statement) findTables(catalog *model.Catalog) error {
	s.touched, s.target = nil, nil
	var refusal error
	note := func(name sqlscan.Name) *model.Table {
		t, err := catalog.Find(name)
		if err != nil {
			refusal, s.private = cmp.Or(refusal, err), s.private || model.Own(name.Table)
			s.touched = append(s.touched, catalog.Candidates(name.Table)...)
		} else if t != nil && !slices.Contains(s.touched, t) {
			s.touched = append(s.touched, t)
		}
		return t
	}
	if w := s.parsed.Write; w != nil {
		s.target = note(w.Target.Name)
	}
	for _, source := range s.parsed.Sources {
		note(source.Name)
	}
	for _, name := range s.parsed.Mentions {
		note(name)
	}
	if refusal != nil && !policy.IsSystem(s.ctx) {
		return refusal
	}
	if !s.guarded() && s.narrowed() {
		return errNotNarrowable
	}
	return nil
}

// checkKind lets a guarded table be read by any SELECT, and written only by
// the statement that GORM builds for that purpose.
func (s *statement) checkKind() error {
	kind, op := s.parsed.Kind, s.g.op
	if policy.IsSystem(s.ctx) && kind != sqlscan.Other {
		s.target = nil // only its subqueries have a subject
		return nil
	}
	built := !s.handWritten && (op == opCreate && kind == sqlscan.Insert || op == opUpdate && kind == sqlscan.Update ||
		op == opDelete && (kind == sqlscan.Delete || kind == sqlscan.Update))
	switch {
	case !s.guarded() || kind == sqlscan.Select:
		return nil
	case isDDL(s.in.text):
		return s.unsupported("this changes the schema and names the table of %s; run migrations on db.WithContext(policy.AsSystem(ctx))", s.touched[0].Label)
	case !built:
		return s.unsupported("hand-written SQL that names the table of %s must be a single SELECT; "+
			"write it with Create, Updates or Delete, or run it with policy.AsSystem", s.touched[0].Label)
	case s.target != nil && s.parsed.Write.Replaces:
		return s.unsupported("OR REPLACE could delete hidden rows of %s; use clause.OnConflict", s.target.Label)
	case s.target != nil && kind != sqlscan.Insert && s.parsed.Write.Target.Slot == nil:
		return s.unsupported("the alias of %s is used twice or starts with rg_; choose another", s.target.Label)
	}
	return nil
}

// unsupported is a refusal. Without a subject it matches ErrNoSubject too, since that must be put right as well.
func (s *statement) unsupported(format string, args ...any) error {
	err := fmt.Errorf("%w: %s", policy.ErrUnsupportedSQL, fmt.Sprintf(format, args...))
	if _, missing := policy.SubjectFrom(s.ctx); s.guarded() && errors.Is(missing, policy.ErrNoSubject) && !policy.IsSystem(s.ctx) {
		return fmt.Errorf("%w (%w for the call at %s)", err, policy.ErrNoSubject, engine.CallSite())
	}
	return err
}

// session returns the session of an actor from actorAt, on the statement's connection.
func (s *statement) session(actor *region) (*engine.Session, error) {
	kept := &s.own
	if actor != nil {
		kept = &actor.session
	}
	if *kept != nil {
		return *kept, nil
	}
	var (
		g, ctx = s.g, s.contextOf(actor)
		db     *conn.Conn
		err    error
	)
	if g.call == nil {
		db = g.x.Conn(ctx, g.db, g.pool)
	} else {
		db = g.call.conn()
		db.Ctx = ctx
	}
	*kept, err = g.x.Open(db, g.call != nil || g.onPrimary(), s.touched[0].Label)
	return *kept, err
}
