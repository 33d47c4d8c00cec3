package adapter

import (
	"context"
	"database/sql"
	"time"

	"github.com/rowguard/rowguard/internal/conn"
)

// queryOnGuess sends a request's first read without first reading the subject's memberships; see
// [engine.Guess]. Unless it returns true, nothing was read, and the statement must take the usual way.
func (g *gate) queryOnGuess(ctx context.Context, text string, args []any) (rows *sql.Rows, answered bool, err error) {
	if g.call != nil || g.op.writes() || !g.x.MayGuess(ctx, g.pool) {
		return nil, false, nil
	}
	s, err := g.read(ctx, text, args)
	if err != nil || !s.Guessable() {
		return nil, false, nil //nolint:nilerr // the usual way meets the same error, and reports it
	}
	guess := g.x.Guess(g.x.Conn(ctx, g.db, g.pool), g.onPrimary(), s.Touched...)
	if guess == nil {
		return nil, false, nil
	}
	switch err = s.FilterOn(guess); {
	case conn.IsFailure(err): // on PostgreSQL a second try would only find the transaction aborted
	case err != nil, !guess.Sendable(): // a refusal may be due to the guess
		return nil, false, nil
	default:
		begin := time.Now()
		if rows, err = g.pool.QueryContext(ctx, s.Out.Text, s.Out.Args...); err == nil {
			rows, err = g.x.Replay.Relay(ctx, rows)
		}
		if !guess.Settle(err) {
			guess.Session.DB.LogUnmet(begin, s.Out.Text, s.Out.Args)
			return nil, false, nil
		}
		if g.sent = &s.Out; err == nil {
			rows, err = g.withZeros(s, rows)
		}
	}
	g.used = true
	return rows, true, err
}
