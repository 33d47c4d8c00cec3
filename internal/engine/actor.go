package engine

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/memo"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/store"
	"github.com/rowguard/rowguard/policy"
)

// MaxAge is how long one context keeps the memberships and rules that it has read.
const MaxAge = 5 * time.Second

// remembered is an actor kept on its context.
type remembered struct {
	actor   *compile.Actor
	state   *state
	epoch   uint64
	read    time.Time
	primary bool
}

// moment is what an actor that is read now will be remembered with.
func (e *Engine) moment(st *state, primary bool) remembered {
	return remembered{state: st, epoch: e.changes.epoch.Load(), read: time.Now(), primary: primary}
}

// holdsAt reports whether r, which may be nil, can be used in place of reading the actor again.
func (r *remembered) holdsAt(now remembered) bool {
	return r != nil && r.state == now.state && r.epoch == now.epoch && now.read.Sub(r.read) < MaxAge && (r.primary || !now.primary)
}

// ruleSet is the stored rules at one revision.
type ruleSet struct {
	revision string
	book     *model.Book
	// standings has the subjects that were seen under these rules, by their given principals.
	standings memo.Map[string, standing]
}

// changes records edits of memberships and rules made in this process.
type changes struct {
	epoch atomic.Uint64

	// open holds the latest transactions that made an edit. What is read in one may
	// yet be rolled back, so it is never remembered. Entries are not removed: an
	// address used again costs a read, and nothing else.
	mu   sync.Mutex
	open [256]uintptr
	next int
}

// Changed must be called after the session has edited memberships or rules, so
// that no context goes on with what it read before.
func (s *Session) Changed() {
	c := &s.Engine.changes
	if conn.InTransaction(s.DB.Pool) && !c.pending(s.DB.Pool) {
		c.mu.Lock()
		c.open[c.next%len(c.open)] = conn.Identity(s.DB.Pool)
		c.next++
		c.mu.Unlock()
	}
	c.epoch.Add(1)
}

func (c *changes) pending(pool gorm.ConnPool) bool {
	if !conn.InTransaction(pool) {
		return false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Contains(c.open[:min(c.next, len(c.open))], conn.Identity(pool))
}

func (e *Engine) actor(st *state, db *conn.Conn, subject policy.Subject, primary bool) (*compile.Actor, error) {
	now, uncommitted := e.moment(st, primary), e.changes.pending(db.Pool)
	if r := memo.Load[Engine, remembered](db.Ctx, e); !uncommitted && r.holdsAt(now) && r.actor.Subject.ID == subject.ID {
		return r.actor, nil
	}
	given, err := principalsOf(subject)
	if err != nil {
		return nil, err
	}
	if now.actor, err = e.readActor(st, db, subject, given); err == nil && !uncommitted {
		memo.Store(db.Ctx, e, new(now))
	}
	return now.actor, err
}

func principalsOf(s policy.Subject) ([]policy.Principal, error) {
	if s.Anonymous() {
		return []policy.Principal{policy.Everyone}, nil
	}
	given := []policy.Principal{policy.Everyone, policy.Authenticated, policy.User(s.ID)}
	for _, name := range s.Groups {
		given = append(given, policy.Group(name))
	}
	for _, name := range s.Roles {
		given = append(given, policy.Role(name))
	}
	// Splitting an empty claim yields one empty name, which means none.
	given = slices.DeleteFunc(given, func(p policy.Principal) bool { return p.Kind() != "" && p.Name() == "" })
	for _, p := range given {
		if err := p.Validate(); err != nil {
			return nil, fmt.Errorf("the subject cannot be used: %w", err)
		}
	}
	return given, nil
}

func (e *Engine) readActor(st *state, db *conn.Conn, subject policy.Subject, given []policy.Principal) (*compile.Actor, error) {
	actor, _, err := e.readWith(st, db, subject, given, sqltext.Expr{})
	return actor, err
}

// readWith reads an actor, and the rows of a query that may be empty; see [store.Reading].
func (e *Engine) readWith(st *state, db *conn.Conn, subject policy.Subject, given []policy.Principal, also sqltext.Expr) (*compile.Actor, []conn.Row, error) {
	rules, key := st.rules.Load(), standingKey(given)
	_, known := rules.standings.Get(key)
	snapshot, err := store.ReadSnapshot(db, e.Dialect, store.Reading{Given: given, KnownRevision: rules.revision, Fingerprint: !known && key != "", Also: also})
	if err != nil {
		return nil, nil, err
	}
	if snapshot.Revision != rules.revision || rules.book == nil {
		if rules, err = e.resolveRules(st.catalog, db, snapshot); err != nil {
			return nil, nil, err
		}
		st.rules.Store(rules)
	}
	actor := compile.NewActor(e.Dialect, subject, snapshot.Principals, rules.book)
	rules.note(key, snapshot, actor.Principals)
	return actor, snapshot.Also, nil
}

// resolveRules warns of each rule that the models have outgrown, or that is unlikely to be meant.
func (e *Engine) resolveRules(catalog *model.Catalog, db *conn.Conn, snapshot *store.Snapshot) (*ruleSet, error) {
	slices.SortFunc(snapshot.Rules, func(a, b store.StoredRule) int { return cmp.Compare(a.ID, b.ID) })
	var all []model.Stored
	for _, stored := range snapshot.Rules {
		if t := catalog.Table(stored.Entity); t != nil && t.Protected { // else it is another application's entity
			rule, err := store.ReadRule(stored.Body, snapshot.Format)
			all = append(all, model.Stored{ID: stored.ID, Table: t, Rule: rule, Unreadable: err})
		}
	}
	book, err := catalog.Book(db, all)
	if err != nil {
		return nil, err
	}
	for _, stored := range all {
		outcome := "is ignored"
		if len(stored.Rule.Denied) > 0 {
			outcome = "now denies on all rows"
		}
		if problem := book.Problems[stored.ID]; problem != nil && e.sites.first(problem.Error()) {
			e.Logger.WarnContext(db.Ctx, "rowguard: a stored rule "+outcome+"; edit or delete it", "id", stored.ID, "error", problem)
		}
	}
	for t, rules := range book.StoredRules() {
		for _, r := range rules {
			for _, warning := range r.Warnings() {
				e.warn(db.Ctx, t.Label+": "+warning)
			}
		}
	}
	for _, warning := range book.Escalations(catalog) {
		e.warn(db.Ctx, warning)
	}
	return &ruleSet{revision: snapshot.Revision, book: book}, nil
}

// warn logs a warning about the policy, once.
func (e *Engine) warn(ctx context.Context, warning string) {
	if e.sites.first(warning) {
		e.Logger.WarnContext(ctx, "rowguard: "+warning)
	}
}
