package engine

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/store"
	"github.com/rowguard/rowguard/policy"
)

// Session is one subject, or the system, on one connection, for one call.
type Session struct {
	// Compiler is nil for the system.
	*compile.Compiler
	Engine  *Engine
	Catalog *model.Catalog
	DB      *conn.Conn
	Now     time.Time

	state *state
}

// Wrapper is a pool that stands in for another during one statement.
type Wrapper interface{ Wrapped() gorm.ConnPool }

// PoolOf returns the pool on which work for tx must run: its own or, inside a
// custom check, that of the statement being checked.
func (e *Engine) PoolOf(tx *gorm.DB) gorm.ConnPool {
	pool := tx.Statement.ConnPool
	if w, ok := pool.(Wrapper); ok {
		pool = w.Wrapped()
	}
	if caller := e.Env.CallerPool(tx.Statement.Context); caller != nil && !conn.InTransaction(pool) {
		return caller
	}
	return pool
}

// From opens a session for the subject and the transaction of a GORM handle.
func From(tx *gorm.DB) (*Session, error) {
	e, err := Of(tx)
	if err != nil {
		return nil, err
	}
	if tx.Error != nil {
		return nil, tx.Error
	}
	return e.Open(e.Conn(tx.Statement.Context, tx, e.PoolOf(tx)), true, "")
}

// Open starts a session for whoever db's context acts as. primary says that db
// is no replica. touching names the table, for the error when there is no subject.
func (e *Engine) Open(db *conn.Conn, primary bool, touching string) (*Session, error) {
	system := policy.IsSystem(db.Ctx)
	subject, err := policy.SubjectFrom(db.Ctx)
	if !system && err != nil {
		return nil, explainNoSubject(err, touching)
	}
	if touching == "" { // the gate notes the statements that it opens a session for
		e.Env.NoteQuestion(db.Ctx)
	}
	st, err := e.state(db)
	if system && errors.Is(err, policy.ErrInvalid) {
		st, err = e.provisional(db, err)
	}
	if err != nil {
		return nil, err
	}
	s := &Session{Engine: e, Catalog: st.catalog, DB: db, Now: db.Config.NowFunc(), state: st}
	if system {
		return s, nil
	}
	actor, err := e.actor(st, db, subject, primary)
	if err != nil {
		return nil, err
	}
	s.Compiler = compile.New(e.Env, db, actor, s.Now)
	return s, nil
}

func explainNoSubject(err error, touching string) error {
	if !errors.Is(err, policy.ErrNoSubject) {
		return err
	}
	if touching != "" {
		touching = ", which touches " + touching
	}
	return fmt.Errorf("%w for the call at %s%s; pass the request's context with db.WithContext(ctx), "+
		"or outside a request use policy.WithSubject or policy.AsSystem", err, CallSite(), touching)
}

// As returns a session of another subject on the same connection, with memberships
// and rules read afresh. Its context acts as that subject too, because a custom
// check's own queries must run as they do in that subject's requests.
func (s *Session) As(subject policy.Subject) (*Session, error) {
	given, err := principalsOf(subject)
	if err = cmp.Or(s.state.mismatch, err); err != nil {
		return nil, err
	}
	other, db := *s, *s.DB
	db.Ctx, other.DB = policy.WithSubject(db.Ctx, subject), &db
	actor, err := s.Engine.readActor(s.state, &db, subject, given)
	if err != nil {
		return nil, err
	}
	other.Compiler = compile.New(s.Engine.Env, &db, actor, s.Now)
	return &other, nil
}

// System reports whether no check applies.
func (s *Session) System() bool { return s.Compiler == nil }

// Administrator reports whether the session is the system's or an administrator's.
func (s *Session) Administrator() bool {
	return s.System() || slices.ContainsFunc(s.Engine.Administrators, s.Is)
}

// LockWrites must precede the first read of a transaction that will write.
func (e *Engine) LockWrites(db *conn.Conn) error {
	return e.Dialect.LockWrites(db, sqltext.Raw(store.Meta))
}

// Write runs work as one transaction, or as a savepoint in the caller's.
func (s *Session) Write(work func() error) error {
	return s.DB.Atomic(func() error {
		if err := s.Engine.LockWrites(s.DB); err != nil {
			return err
		}
		if s.System() { // a subject's session has checked it, along with its memberships
			if err := store.CheckFormat(s.DB); err != nil {
				return err
			}
		}
		return work()
	})
}
