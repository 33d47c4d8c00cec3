package acl

import (
	"cmp"
	"errors"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

type expr = sqltext.Expr

// session is one call of this package.
type session struct {
	*engine.Session
	// stale is set once memberships or rules have been edited.
	stale bool
}

var errDryRun = errors.New("rowguard: dry run")

// read runs work for the subject of tx, and reports its denial.
func read[T any](tx *gorm.DB, work func(*session) (T, error)) (T, error) {
	s, err := engine.From(tx)
	var result T
	if err == nil {
		result, err = work(&session{Session: s})
	}
	return finish(tx, result, err)
}

// write is read for work that must be all or nothing.
func write[T any](tx *gorm.DB, work func(*session) (T, error)) (T, error) {
	var result T
	s, err := openToWrite(tx)
	if err != nil {
		return finish(tx, result, err)
	}
	err = s.Write(func() (err error) {
		if result, err = work(s); err == nil && tx.DryRun {
			return errDryRun
		}
		return err
	})
	if s.stale {
		s.Changed()
	}
	if errors.Is(err, errDryRun) {
		err = nil
	}
	return finish(tx, result, err)
}

// change is write for work without a result.
func change(tx *gorm.DB, work func(*session) error) error {
	_, err := write(tx, func(s *session) (struct{}, error) { return struct{}{}, work(s) })
	return err
}

// openToWrite takes the write lock in the caller's transaction before opening
// the session, which reads.
func openToWrite(tx *gorm.DB) (*session, error) {
	e, err := engine.Of(tx)
	if err != nil {
		return nil, err
	}
	var lockErr error
	if pool := e.PoolOf(tx); tx.Error == nil && conn.InTransaction(pool) {
		lockErr = e.LockWrites(e.Conn(tx.Statement.Context, tx, pool))
	}
	s, err := engine.From(tx) // if the lock failed for want of Migrate, this says so
	return &session{Session: s}, cmp.Or(err, lockErr)
}

func finish[T any](tx *gorm.DB, result T, err error) (T, error) {
	if err == nil {
		return result, nil
	}
	if e, missing := engine.Of(tx); missing == nil && !policy.IsSystem(tx.Statement.Context) {
		e.Report(tx.Statement.Context, err, "", false)
	}
	var zero T
	return zero, err
}

// standingChanged must follow an edit of memberships or rules.
func (s *session) standingChanged() {
	s.stale = true
	s.Changed()
}

// actor is the subject's ID. It is empty for the system and the anonymous subject.
func (s *session) actor() string {
	if s.System() {
		return ""
	}
	return s.Subject.ID
}

// mustAdminister denies what to all but administrators and the system.
func (s *session) mustAdminister(what string) error {
	if s.Administrator() {
		return nil
	}
	return &policy.Denial{SubjectID: s.actor(), Reason: "only an administrator or the system may " + what}
}

// now is the session's time as it is stored.
func (s *session) now() expr { return bigint(s.Now.UnixMilli()) }

func bigint(n int64) expr { return sqltext.F("CAST({} AS bigint)", sqltext.Val(n)) }

func text[T ~string](s T) expr { return sqltext.F("CAST({} AS text)", sqltext.Val(string(s))) }
