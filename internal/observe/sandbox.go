package observe

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

const (
	// A trial gets maxTime, or a quarter of the time that the caller has left. With less than minTime none is
	// begun. A statement that starts at the last moment gets that long again, so a trial can take twice its limit.
	maxTime = 2 * time.Second
	minTime = 20 * time.Millisecond
	// lostTime is when a server that has not answered, although it was given a limit, counts as lost.
	lostTime = 30 * time.Second
)

var errTooSlow = errors.New("rowguard: the comparison has run out of time")

// Sandbox runs a trial on the connection that the application's statement is about to use, so that
// it sees the same rows and needs no second connection. Whatever fails in it, that statement can follow.
type Sandbox struct {
	// DB logs nothing, since the database's errors can quote values.
	DB     *conn.Conn
	trials dialect.Trials
	caller context.Context
	// After stop, no further statement or custom check is started.
	stop time.Time
	// end is when the trial's contexts end, if it is not zero. If detached is set, they do not end with the caller's.
	end      time.Time
	detached bool
	// closers run last to first.
	closers []func()
}

// Try runs work in a sandbox on db.
func Try(db *conn.Conn, d dialect.Dialect, work func(*Sandbox) error) error {
	limit := maxTime
	if deadline, ok := db.Ctx.Deadline(); ok {
		limit = min(limit, time.Until(deadline)/4)
	}
	if limit < minTime {
		return errTooSlow
	}
	b := &Sandbox{DB: db.Unprepared().Quiet(), trials: dialect.TrialsOf(d), caller: db.Ctx, stop: time.Now().Add(limit)}
	b.DB.BeforeRead = func() error {
		if err := b.spent(); err != nil || db.BeforeRead == nil {
			return err
		}
		return db.BeforeRead()
	}
	defer func() {
		for i := len(b.closers) - 1; i >= 0; i-- {
			b.closers[i]()
		}
	}()
	err := b.enter(limit)
	if err == nil {
		err = work(b)
	}
	if err != nil { // each driver has its own error for a statement that was cut short
		return cmp.Or(b.spent(), err)
	}
	return nil
}

// spent returns an error once the trial is out of time, or the caller has given up.
func (b *Sandbox) spent() error {
	if time.Now().After(b.stop) {
		return errTooSlow
	}
	return b.caller.Err()
}

func (b *Sandbox) enter(limit time.Duration) error {
	restraint := b.trials.Restrain(limit)
	if err := b.caller.Err(); err != nil || restraint.Empty() {
		return err
	}
	b.end = b.stop.Add(limit)
	_, pinned := b.DB.Pool.(*sql.Conn)
	if pinned || conn.InTransaction(b.DB.Pool) {
		// A driver closes the connection of a statement that is cancelled, and this one is the application's.
		b.end, b.detached = time.Now().Add(lostTime), true
	}
	b.DB.Ctx = b.limited(b.caller)
	ask := b.DB.CanRollBack
	if pinned { // the application may have sent BEGIN itself
		ask = func() (bool, error) { return b.DB.AskInTransaction(b.DB) }
	}
	open, err := ask()
	if err != nil {
		return err
	}
	if open {
		err = b.setSavepoint()
	} else if err = b.begin(); errors.Is(err, policy.ErrUnsupportedSQL) {
		return nil // a plugin's pool has no transactions, so there is none to spoil
	}
	if err == nil {
		_, err = b.DB.Exec(restraint)
	}
	return err
}

func (b *Sandbox) begin() error {
	undo, err := b.DB.Begin()
	if err == nil {
		b.closers = append(b.closers, func() { _ = undo.End(false) }) // nothing was written
	}
	return err
}

// setSavepoint does not use [conn.Undo], which ends the whole transaction if it cannot go back.
func (b *Sandbox) setSavepoint() error {
	run := func(statement string) error {
		db := *b.DB
		ctx, cancel := context.WithTimeout(context.WithoutCancel(b.caller), lostTime)
		defer cancel()
		db.Ctx = ctx
		_, err := db.Exec(sqltext.Raw(statement + " rowguard_trial"))
		return err
	}
	if err := run("SAVEPOINT"); err != nil {
		return err
	}
	b.closers = append(b.closers, func() {
		for range 2 { // the time limit can strike the first, and is lifted by that
			if run("ROLLBACK TO SAVEPOINT") == nil {
				_ = run("RELEASE SAVEPOINT") // only a lost connection fails it, and the application's statement will say so
				return
			}
		}
	})
	return nil
}

// limited returns ctx in the form in which the sandbox's statements must use it.
func (b *Sandbox) limited(ctx context.Context) context.Context {
	if b.end.IsZero() {
		return ctx
	}
	if b.detached {
		ctx = context.WithoutCancel(ctx)
	}
	ctx, cancel := context.WithDeadline(ctx, b.end)
	b.closers = append([]func(){cancel}, b.closers...) // last, since a transaction ends with its context
	return ctx
}

// Volatile reports whether a function with one of these names must not run once more.
func (b *Sandbox) Volatile(names []string) (bool, error) {
	if len(names) == 0 {
		return false, nil
	}
	return b.trials.Volatile(b.DB, names)
}

// Explain says why a trial has failed, without the error's text, which can quote a value.
func Explain(err error) string {
	const cancelled, readOnly = "57014", "25006"
	var state string
	if coded := (interface{ SQLState() string })(nil); errors.As(err, &coded) {
		state = coded.SQLState()
	}
	switch {
	case errors.Is(err, errTooSlow) || state == cancelled:
		return "the comparison ran out of time"
	case state == readOnly:
		return "it has an effect, and must not run twice"
	case state != "":
		return "the comparison failed with SQLSTATE " + state
	case errors.Is(err, policy.ErrInvalid):
		return "the comparison is past a limit, such as that on parameters or on a custom check's candidates"
	}
	return "the comparison failed"
}
