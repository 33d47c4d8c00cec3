// Package conn runs rowguard's own statements on the caller's connection or
// transaction, below GORM's callbacks.
package conn

import (
	"context"
	"time"

	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/rowguard/rowguard/internal/sqltext"
)

// Conn is a pool or transaction with the context to use it under.
type Conn struct {
	Ctx  context.Context
	Pool gorm.ConnPool
	// Config supplies the logger, so that Debug shows these statements too.
	Config *gorm.Config

	Style sqltext.Style
	// BeforeRead, if set, is called before each Query.
	BeforeRead func() error
	// AskInTransaction has the database say whether statements run in a transaction.
	AskInTransaction func(*Conn) (bool, error)
}

// Query runs q and reads all its rows.
func (c *Conn) Query(q sqltext.Expr) (*Result, error) {
	text, args, err := q.Render(c.Style)
	if err == nil && c.BeforeRead != nil {
		err = c.BeforeRead()
	}
	if err != nil {
		return nil, err
	}
	begin := time.Now()
	pool, sent := c.route(text)
	res, err := Read(pool.QueryContext(c.Ctx, sent, args...))
	var n int64
	if err == nil {
		n = int64(len(res.Rows))
		res.unmark(0)
	}
	c.trace(begin, text, args, n, err)
	return res, err
}

// Exec runs q and returns the number of rows affected.
func (c *Conn) Exec(q sqltext.Expr) (int64, error) {
	text, args, err := q.Render(c.Style)
	if err != nil {
		return 0, err
	}
	begin := time.Now()
	var n int64
	pool, sent := c.route(text)
	res, err := pool.ExecContext(c.Ctx, sent, args...)
	if err == nil {
		n, err = res.RowsAffected()
	}
	c.trace(begin, text, args, n, err)
	return n, err
}

// Quiet returns c without a log, for statements whose failure is expected and is no news.
func (c *Conn) Quiet() *Conn {
	quiet, config := *c, *c.Config
	quiet.Config, config.Logger = &config, logger.Discard
	return &quiet
}

// Any reports whether some row of from meets cond.
func (c *Conn) Any(from, cond sqltext.Expr) (bool, error) {
	if cond.IsFalse() {
		return false, nil
	}
	res, err := c.Query(sqltext.F("SELECT 1 WHERE EXISTS (SELECT 1 FROM {} WHERE {})", from, cond))
	return err == nil && len(res.Rows) > 0, err
}

func (c *Conn) trace(begin time.Time, text string, args []any, rows int64, err error) {
	c.Config.Logger.Trace(c.Ctx, begin, func() (string, int64) {
		if filter, ok := c.Config.Logger.(gorm.ParamsFilter); ok {
			text, args = filter.ParamsFilter(c.Ctx, text, args...)
		}
		return c.Config.Explain(text, args...), rows
	}, err)
}
