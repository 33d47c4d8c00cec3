// Package rewrite reads a statement, refuses what cannot be enforced, and puts a filter on each
// guarded table that it reads. It knows nothing of GORM, and gets each filter from package compile.
//
//	SELECT * FROM documents WHERE a OR b
//
// becomes
//
//	SELECT * FROM documents WHERE (a OR b) AND <filter>
package rewrite

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/internal/check"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

type expr = sqltext.Expr

// Query is a statement as a driver takes it.
type Query struct {
	Text string
	Args []any
}

// Request is a statement, with all that its sender knows and its text does not say.
type Request struct {
	Query
	Ctx context.Context
	// Only lists the permissions that a Permitted scope demands of the rows of Table, which is a name or an alias.
	Only  []policy.Permission
	Table string
	// Writes lists the kinds of write that the sender builds itself. Any other is hand-written.
	Writes []sqlscan.Kind
	// DryRun is set if the statement will not be sent, and Lookup if it is an error for it to find no row.
	DryRun, Lookup bool
	Connection     Connection
}

// Connection is where a statement will run.
type Connection interface {
	// Ready returns the catalog once it is known to match the database.
	Ready(ctx context.Context) (*model.Catalog, error)
	// Open starts a session for whoever ctx acts as. touching names a table, for the error if that is nobody.
	Open(ctx context.Context, touching string) (*engine.Session, error)
}

// Rewriter reads the statements of one guard.
type Rewriter struct {
	*engine.Engine
	parsed parseCache
}

// Statement is one piece of SQL on its way to the database.
type Statement struct {
	// Request has the statement as it was given, and Out as it will be sent.
	Request
	Out   Query
	guard *Rewriter
	// options are leading arguments that tell the driver how to run it.
	options []any
	regions []region

	Parsed *sqlscan.Statement
	// Touched lists the guarded tables that it names, and Target the one that it writes.
	Touched []*model.Table
	Target  *model.Table
	// private is set when it names one of rowguard's own tables, or a hazard.
	private bool

	// own is the session of the statement's subject. Subqueries can have others.
	own *engine.Session
	// guessed is set if own is that of an [engine.Guess].
	guessed bool
	// masked is set once a table that is read has been given a mask.
	masked bool
	edits  []edit
	// ownFilters belong in the WHERE of the write itself.
	ownFilters []expr
	// exposure is what could meet a hidden row before its filter does.
	exposure exposure
	// qualified is the result of qualifiedColumns, once it has been needed.
	qualified map[*sqlscan.Source][]sqlscan.ColumnRef
	// picked, if it is not empty, takes the place of the FROM and the condition of the write.
	picked expr
	// targetMask is that of the table that it writes.
	targetMask mask
}

// Guarded reports whether the statement names a guarded table.
func (s *Statement) Guarded() bool { return len(s.Touched) > 0 }

// HandWritten reports whether the statement is a write that its sender has not built.
func (s *Statement) HandWritten() bool {
	return s.Parsed != nil && s.Parsed.Write != nil && !slices.Contains(s.Writes, s.Parsed.Kind)
}

// Narrowed reports whether the statement or one of its subqueries has a Permitted scope.
func (s *Statement) Narrowed() bool {
	return slices.ContainsFunc(s.regions, func(r region) bool { return r.only != nil })
}

// Observed reports whether a refusal of the statement is only to be logged.
func (s *Statement) Observed() bool {
	if s.private || !s.Guarded() {
		return !s.private && s.guard.Policy.Observe
	}
	return !slices.ContainsFunc(s.Touched, func(t *model.Table) bool { return !s.observes(t) })
}

// Tolerate reports and drops a denial or refusal if observing is set.
func (s *Statement) Tolerate(err error, observing bool) error {
	if err == nil || !observing || !engine.Observable(err) {
		return err
	}
	// Sent without the Permitted scope that it asks for, a statement would do more than was meant.
	if _, denied := errors.AsType[*policy.Denial](err); s.Narrowed() && (!denied || errors.As(err, new(*check.Failure))) {
		return err
	}
	s.report(err)
	return nil
}

// Read finds out what a statement touches, and refuses what cannot be enforced. It always returns a statement.
func (r *Rewriter) Read(q Request) (*Statement, error) {
	s, ctx := &Statement{Request: q, Out: q.Query, guard: r}, q.Ctx
	if err := s.unseal(); err != nil {
		return s, err
	}
	if policy.IsSystem(ctx) && len(s.regions) == 0 {
		return s, nil
	}
	if q.Only != nil {
		s.regions = append(s.regions, region{Span: sqlscan.Span{End: len(s.Text)}, ctx: ctx, only: q.Only, table: q.Table})
	}
	catalog := r.Catalog()
	if s.Parsed = r.parsed.known(s.Text); s.Parsed == nil {
		named, hit := catalog.Index.Hits(s.Text)
		if !hit && len(s.regions) == 0 {
			return s, nil
		}
		var err error
		if s.Parsed, err = r.parsed.parse(catalog.Dialect.Syntax(), s.Text); err != nil {
			for _, name := range named {
				s.Touched = append(s.Touched, catalog.Candidates(name)...)
			}
			return s, s.Unsupported("%v. Simplify the statement, or run it with policy.AsSystem", err)
		}
	}
	if len(q.Args) > 0 && reflect.TypeOf(q.Args[0]) != nil && reflect.TypeOf(q.Args[0]).String() == "pgx.QueryExecMode" {
		s.options, s.Args = s.Args[:1], s.Args[1:]
	}
	if err := s.findTables(catalog); err != nil {
		return s, err
	}
	return s, s.checkKind()
}

func (s *Statement) findTables(catalog *model.Catalog) error {
	s.Touched, s.Target = nil, nil
	var refusal error
	note := func(name sqlscan.Name) *model.Table {
		t, err := catalog.Find(name)
		if err != nil {
			refusal, s.private = cmp.Or(refusal, err), s.private || model.Own(name.Table)
			s.Touched = append(s.Touched, catalog.Candidates(name.Table)...)
		} else if t != nil && !slices.Contains(s.Touched, t) {
			s.Touched = append(s.Touched, t)
		}
		return t
	}
	if w := s.Parsed.Write; w != nil {
		s.Target = note(w.Target.Name)
	}
	for _, source := range s.Parsed.Sources {
		note(source.Name)
	}
	for _, name := range s.Parsed.Mentions {
		note(name)
	}
	if refusal != nil && !policy.IsSystem(s.Ctx) {
		return refusal
	}
	if !s.Guarded() && s.Narrowed() {
		return errNotNarrowable
	}
	return nil
}

// checkKind lets a guarded table be named only by one SELECT, INSERT, UPDATE or DELETE.
func (s *Statement) checkKind() error {
	kind := s.Parsed.Kind
	if policy.IsSystem(s.Ctx) && kind != sqlscan.Other {
		s.Target = nil // only its subqueries have a subject
		return nil
	}
	switch {
	case !s.Guarded() || kind == sqlscan.Select:
		return nil
	case IsDDL(s.Text):
		return s.Unsupported("this changes the schema and names the table of %s; run migrations on db.WithContext(policy.AsSystem(ctx))", s.Touched[0].Label)
	case kind == sqlscan.Other:
		return s.Unsupported("SQL that names the table of %s must be a single SELECT, INSERT, UPDATE or DELETE; %s, or run it with policy.AsSystem",
			s.Touched[0].Label, cmp.Or(s.Parsed.Advice, "write it as one of those"))
	case kind == sqlscan.Insert && s.Only != nil && s.HandWritten():
		return errNotNarrowable
	case s.Target != nil && s.Parsed.Write.Replaces:
		return s.Unsupported("OR REPLACE could delete hidden rows of %s; use ON CONFLICT, or clause.OnConflict", s.Target.Label)
	case s.Target != nil && kind != sqlscan.Insert && s.Parsed.Write.Target.Slot == nil:
		return s.Unsupported("the alias of %s is used twice or starts with rg_; choose another", s.Target.Label)
	}
	return nil
}

// Unsupported is a refusal. Without a subject it matches ErrNoSubject too, since that must be put right as well.
func (s *Statement) Unsupported(format string, args ...any) error {
	err := fmt.Errorf("%w: %s", policy.ErrUnsupportedSQL, fmt.Sprintf(format, args...))
	if _, missing := policy.SubjectFrom(s.Ctx); s.Guarded() && errors.Is(missing, policy.ErrNoSubject) && !policy.IsSystem(s.Ctx) {
		return fmt.Errorf("%w (%w for the call at %s)", err, policy.ErrNoSubject, engine.CallSite())
	}
	return err
}

// Session returns the session of the statement's own subject.
func (s *Statement) Session() (*engine.Session, error) { return s.sessionOf(nil) }

// sessionOf returns the session of an actor from actorAt.
func (s *Statement) sessionOf(actor *region) (_ *engine.Session, err error) {
	kept := &s.own
	if actor != nil {
		kept = &actor.session
	}
	if *kept == nil {
		*kept, err = s.Connection.Open(s.contextOf(actor), s.Touched[0].Label)
	}
	return *kept, err
}

// StartsWith reports whether a statement starts with this keyword.
func StartsWith(text, keyword string) bool {
	text = strings.TrimLeft(text, " \t\r\n")
	return len(text) > len(keyword) && strings.EqualFold(text[:len(keyword)], keyword)
}

// IsDDL reports whether a statement changes the schema.
func IsDDL(text string) bool {
	return StartsWith(text, "CREATE") || StartsWith(text, "ALTER") || StartsWith(text, "DROP")
}
