package engine

import (
	"context"
	"errors"
	"slices"
	"strings"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/memo"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/store"
	"github.com/rowguard/rowguard/policy"
)

// Reading a subject's memberships takes a round trip, which would double the time of a small request.
// So a request's first read is filtered by the memberships and rules that were last seen, and the same
// statement tests that they are unchanged. If they have changed it reads nothing, and the usual way is taken.

// maxStandings is the most subjects whose memberships a process keeps.
const maxStandings = 50_000

// standing is what memberships made of some given principals when they were last read. It is empty if they were too many.
type standing struct {
	principals  []policy.Principal
	fingerprint string
}

// standingKey is empty if there are too many principals to keep.
func standingKey(given []policy.Principal) string {
	if len(given) > store.FewPrincipals {
		return ""
	}
	return strings.Join(sqltext.Strings(given), "\x00") // no principal has a NUL
}

// note keeps what a snapshot with a fingerprint says. One without can only show that what is kept is out of date.
func (r *ruleSet) note(key string, snapshot *store.Snapshot, principals []policy.Principal) {
	switch kept, _ := r.standings.Get(key); {
	case snapshot.Fingerprint == "":
		if kept.principals != nil && !slices.Equal(kept.principals, principals) {
			r.standings.Delete(key)
		}
	case len(principals) > store.FewPrincipals:
		r.standings.PutWithin(maxStandings, key, standing{})
	default:
		r.standings.PutWithin(maxStandings, key, standing{principals, snapshot.Fingerprint})
	}
}

// ForgetSubjects drops all that is kept about subjects, so that a benchmark can time finding it out.
func (e *Engine) ForgetSubjects() {
	e.Env.ForgetHints()
	if st := e.ready.Load(); st != nil {
		st.rules.Load().standings.Clear()
	}
}

// Guess is a session whose memberships and rules may be out of date. Nothing that it
// decides counts, and none of it may reach the application, until [Guess.Settle] has confirmed it.
type Guess struct {
	Session *Session
	// standing is empty for a subject who is not known yet. The session then serves only to plan
	// the statement: if the planner asks the database anything, the memberships are read along with that.
	standing standing
	key      string
	rules    *ruleSet
	kept     remembered
}

// Guess returns nil where a guess would not save a round trip, or where a custom check has a say on one of the tables.
func (e *Engine) Guess(db *conn.Conn, primary bool, tables ...*model.Table) *Guess {
	st := e.ready.Load()
	if st == nil || st.rules.Load().book == nil || !e.MayGuess(db.Ctx, db.Pool) {
		return nil
	}
	subject, err := policy.SubjectFrom(db.Ctx)
	if err != nil {
		return nil
	}
	given, err := principalsOf(subject)
	g := &Guess{key: standingKey(given), rules: st.rules.Load(), kept: e.moment(st, primary)}
	if err != nil || g.key == "" || slices.ContainsFunc(tables, func(t *model.Table) bool { return st.catalog.Table(t.Name) != t || g.rules.book.Customised(t) }) {
		return nil
	}
	var known bool
	switch g.standing, known = g.rules.standings.Get(g.key); {
	case g.Sendable():
		g.kept.actor = compile.NewActor(e.Dialect, subject, slices.Clone(g.standing.principals), g.rules.book)
	case known:
		return nil
	default:
		g.kept.actor = compile.NewScout(subject, given, g.rules.book, store.AllPrincipals(), func(query sqltext.Expr) (*compile.Actor, []conn.Row, error) {
			actor, rows, err := e.readWith(st, db, subject, given, query)
			if g.kept.actor = actor; err == nil {
				g.remember()
			}
			return actor, rows, err
		})
	}
	g.Session = &Session{Engine: e, Catalog: st.catalog, DB: db, Now: db.Config.NowFunc(), state: st}
	g.Session.Compiler = compile.New(e.Env, db, g.kept.actor, g.Session.Now)
	return g
}

// MayGuess is a quick way to rule [Engine.Guess] out. It does not ask who the subject is.
func (e *Engine) MayGuess(ctx context.Context, pool gorm.ConnPool) bool {
	_, remote := e.Dialect.(dialect.Remote)
	if !remote || policy.IsSystem(ctx) || e.Env.CallerPool(ctx) != nil {
		return false
	}
	return !memo.Load[Engine, remembered](ctx, e).holdsAt(e.moment(e.ready.Load(), false)) && !e.changes.pending(pool)
}

// Sendable reports whether a statement can be sent on the strength of the guess.
func (g *Guess) Sendable() bool { return g.standing.principals != nil }

// Provided makes a query run only if the guess is right; see [dialect.Remote].
func (g *Guess) Provided(query sqltext.Expr) sqltext.Expr {
	d := g.Session.Engine.Dialect
	remote, _ := d.(dialect.Remote) // or there would be no guess
	return remote.Provided(store.Unchanged(d, remote, g.kept.actor.List(), g.rules.revision, g.standing.fingerprint), query)
}

// Settle takes the outcome of unwrapping that query's result, and reports whether
// it stands. If it does not, the caller must start again with [Engine.Open].
func (g *Guess) Settle(err error) bool {
	switch {
	case err == nil:
		g.remember()
	case errors.Is(err, conn.ErrUnmet):
		g.rules.standings.Delete(g.key)
		return false
	}
	return true
}

// query sends a query of rowguard's own on the strength of the guess.
func (g *Guess) query(q sqltext.Expr) (*conn.Result, error) {
	res, err := g.Session.DB.Query(g.Provided(q))
	if err == nil {
		err = res.Unwrap()
	}
	g.Settle(err)
	return res, err
}

// remember lets the context's later statements go by the actor, as if it had just been read.
func (g *Guess) remember() { memo.Store(g.Session.DB.Ctx, g.Session.Engine, new(g.kept)) }
