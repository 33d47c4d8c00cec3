package conn

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/sqltext"
)

// undoTimeout bounds a savepoint statement, which must run although the caller's context has ended.
const undoTimeout = 30 * time.Second

// Undo makes the statements between [Conn.Begin] and [Undo.End] all or nothing.
type Undo struct {
	conn      Conn
	savepoint bool
}

// Begin sets a savepoint if c is in a transaction. Otherwise it starts one, and
// moves c into it.
func (c *Conn) Begin() (*Undo, error) {
	open, err := c.CanRollBack()
	if err != nil {
		return nil, err
	}
	if open {
		u := &Undo{*c.Unprepared(), true}
		if err := c.Ctx.Err(); err != nil {
			return nil, err
		}
		// All savepoints have one name. If this one were set and then reported as
		// cancelled, an enclosing Undo would take it for its own, and undo too little.
		if err := u.run("SAVEPOINT rowguard"); err != nil {
			return nil, err
		}
		return u, nil
	}
	inside := *c
	switch pool := unprepared(c.Pool).(type) { // see Unshared
	case gorm.TxBeginner:
		inside.Pool, err = pool.BeginTx(c.Ctx, nil)
	case gorm.ConnPoolBeginner:
		inside.Pool, err = pool.BeginTx(c.Ctx, nil)
	default:
		return nil, c.NoRollback()
	}
	if err != nil {
		return nil, err
	}
	if open, err = inside.CanRollBack(); !open {
		if tx, ok := inside.Pool.(gorm.TxCommitter); ok {
			_ = tx.Rollback() // nothing was written
		}
		return nil, cmp.Or(err, c.NoRollback())
	}
	c.Pool = inside.Pool
	return &Undo{conn: inside}, nil
}

// End keeps the work if keep is set, and undoes it otherwise. Work that could
// not be kept is undone, if need be with the whole of the caller's transaction.
func (u *Undo) End(keep bool) error {
	tx, _ := u.conn.Pool.(gorm.TxCommitter)
	var notKept error
	switch {
	case !u.savepoint && keep:
		return tx.Commit()
	case !u.savepoint:
		return rollback(tx)
	case keep:
		// Commit makes this check too. Once the context has ended, github.com/glebarez/sqlite
		// can skip a statement and report success.
		if notKept = u.conn.Ctx.Err(); notKept != nil {
			break
		}
		if notKept = u.run("RELEASE SAVEPOINT rowguard"); notKept == nil {
			return nil
		}
	}
	err := u.run("ROLLBACK TO SAVEPOINT rowguard")
	if err == nil {
		err = u.run("RELEASE SAVEPOINT rowguard")
	}
	if err != nil {
		return errors.Join(notKept, err, rollback(tx))
	}
	return notKept
}

func (u *Undo) run(statement string) error {
	c := u.conn
	var cancel context.CancelFunc
	c.Ctx, cancel = context.WithTimeout(context.WithoutCancel(c.Ctx), undoTimeout)
	defer cancel()
	_, err := c.Exec(sqltext.Raw(statement))
	return err
}

func rollback(tx gorm.TxCommitter) error {
	if err := tx.Rollback(); !errors.Is(err, sql.ErrTxDone) {
		return err
	}
	return nil
}

// TakeBack is an error by which work asks to be undone, so that its caller can go on another way.
type TakeBack string

func (e TakeBack) Error() string { return string(e) }

// Atomic runs work, which uses c, as one transaction or savepoint. The error of
// work is returned as it is, so that a driver's retryable errors stay recognisable.
func (c *Conn) Atomic(work func() error) (err error) {
	outside := c.Pool
	undo, err := c.Begin()
	if err != nil {
		return err
	}
	finished := false
	defer func() {
		_, goesOn := errors.AsType[TakeBack](err)
		if endErr := undo.End(finished && err == nil); endErr != nil && (err == nil || goesOn) {
			err = endErr
		}
		c.Pool = outside
	}()
	err = work()
	finished = true
	return err
}
