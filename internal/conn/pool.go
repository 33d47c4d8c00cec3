package conn

import (
	"database/sql"
	"fmt"
	"reflect"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/policy"
)

// InTransaction reports whether pool presents itself as a transaction. Before
// anything relies on a rollback, [Conn.CanRollBack] finds out whether it is one.
func InTransaction(pool gorm.ConnPool) bool {
	_, ok := pool.(gorm.TxCommitter)
	return ok
}

// CanRollBack reports whether c's statements really run in a transaction. Some
// plugins give their pool Commit and Rollback methods that do nothing, so for a
// type that is not the standard library's, the database is asked.
func (c *Conn) CanRollBack() (bool, error) {
	if _, standard := unprepared(c.Pool).(*sql.Tx); standard || !InTransaction(c.Pool) {
		return standard, nil
	}
	return c.AskInTransaction(c)
}

// NoRollback is the refusal of a write that a denial could not undo.
func (c *Conn) NoRollback() error {
	return fmt.Errorf("%w: this write needs a transaction, so that a denial can undo it, and the pool %T does not start a real one; "+
		"have its BeginTx return one, or exclude protected models from the plugin that installs it (%w)",
		policy.ErrUnsupportedSQL, c.Pool, gorm.ErrInvalidTransaction)
}

// Identity is the same for all handles on one transaction or pool.
func Identity(pool gorm.ConnPool) uintptr {
	if v := reflect.ValueOf(unprepared(pool)); v.Kind() == reflect.Pointer {
		return v.Pointer()
	}
	return 0
}

func unprepared(pool gorm.ConnPool) gorm.ConnPool {
	for {
		switch p := pool.(type) {
		case *gorm.PreparedStmtTX:
			pool = p.Tx
		case *gorm.PreparedStmtDB:
			pool = p.ConnPool
		default:
			return pool
		}
	}
}

// Unprepared returns c without GORM's statement cache, for statements not worth keeping.
func (c *Conn) Unprepared() *Conn {
	plain := *c
	plain.Pool = unprepared(c.Pool)
	return &plain
}

// Unshared returns pool without GORM's statement cache if it is a transaction.
//
// Whoever first prepares a text makes all other users of that text wait. If it is
// itself waiting for a connection from a full pool, a transaction that waits for it
// never gives its connection back. The texts that rowguard adds are the same in
// every request, so a transaction must not take them from the cache.
func Unshared(pool gorm.ConnPool) gorm.ConnPool {
	if InTransaction(pool) {
		return unprepared(pool)
	}
	return pool
}

// route returns the pool and the text with which to send one of rowguard's own statements.
func (c *Conn) route(text string) (gorm.ConnPool, string) {
	pool := Unshared(c.Pool)
	if _, standard := pool.(*sql.Tx); !standard && InTransaction(pool) {
		// A plugin's wrapper may hide the cache. Nobody outside a transaction sends this text.
		text += " "
	}
	return pool, text
}
