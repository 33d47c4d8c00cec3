package write

import (
	"slices"
	"sync"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/decide"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// Call is one operation of the application's, which may consist of several statements.
type Call struct {
	Host
	// Needs is Create, Update or Delete.
	Needs policy.Permission
	// Outer is the call that caused this one, or nil. Unit is the call that stands
	// or falls with it: itself, or the one whose related rows it writes.
	Outer, Unit *Call

	// The host sets these. Undoable says that a failure will undo all that the call writes, and
	// Locked that the transaction has begun to write. Carrying says that related rows come with the call.
	Undoable, Locked, Carrying bool
	// Sent is set once a statement has gone to the database.
	Sent bool

	// The rest counts only on a unit. fresh are the rows that it has inserted, and pending those yet to be admitted.
	fresh   decide.Fresh
	pending []pending
	// cleared lists, by table, the rows that were found deletable before the first of them went.
	cleared map[string][]conn.Row
	// ledgers have the rights from before the call. They are by the subject's ID, since a hook can change the subject.
	ledgers map[string]*decide.Ledger
	// admitted holds the rows that the call and all that it caused have inserted and were
	// allowed to. Only the outermost call's is used. A hook's goroutines share it.
	admitted   decide.Fresh
	admittedMu sync.Mutex
}

// Host is whoever builds a call's statements. It knows what their text does not say.
type Host interface {
	// Protect makes sure that a failure undoes all that the call writes from here on. It may move db into a transaction.
	Protect(db *conn.Conn) error
	// Translate returns a database's error as the application expects it.
	Translate(err error) error
	// MeansUpsert reports whether an insert that skips existing rows was meant to update them.
	MeansUpsert() bool
	// OnlyLinks reports whether an upsert is only meant to point related rows at their parent.
	// Where they already do, it changes nothing and needs no Update.
	OnlyLinks() bool
	// ChangesRelated reports whether an update is only there to add or replace related rows.
	ChangesRelated() bool
}

func (c *Call) ledger(subject policy.Subject) *decide.Ledger {
	if c.ledgers[subject.ID] == nil {
		if c.ledgers == nil {
			c.ledgers = map[string]*decide.Ledger{}
		}
		c.ledgers[subject.ID] = &decide.Ledger{}
	}
	return c.ledgers[subject.ID]
}

// NoteRights records which of the rights the subject has on existing rows, so that none of
// the call's statements can give a later one its right. The rights must be on one table.
func (c *Call) NoteRights(session *engine.Session, rights []decide.Right, keys []conn.Row) error {
	return session.Learn(session.Decider, c.ledger(session.Subject), rights, without(keys, c.admittedRows(rights[0].Table)))
}

// admittedRows adds keys to the rows of t that the outermost call has inserted, and returns them all.
func (c *Call) admittedRows(t *model.Table, keys ...conn.Row) []conn.Row {
	for c.Outer != nil {
		c = c.Outer
	}
	c.admittedMu.Lock()
	defer c.admittedMu.Unlock()
	if len(keys) > 0 {
		if c.admitted == nil {
			c.admitted = decide.Fresh{}
		}
		c.admitted[t.Name] = append(c.admitted[t.Name], keys...)
	}
	return slices.Clip(c.admitted[t.Name])
}

// noteFresh records inserted rows, in place of any that were recorded after the first so many.
func (c *Call) noteFresh(t *model.Table, after int, keys []conn.Row) {
	if c.fresh == nil {
		c.fresh = decide.Fresh{}
	}
	c.fresh[t.Name] = append(c.fresh[t.Name][:after], keys...)
}

// Settle decides on the rows that were waiting, now that their links exist.
func (c *Call) Settle() error {
	waiting := c.pending
	defer func() { c.pending = nil }()
	for progress := true; progress; {
		progress = false
		for i, p := range waiting {
			left, err := p.w.admitWaiting(p.keys)
			if err != nil {
				return err
			}
			progress, waiting[i].keys = progress || len(left) < len(p.keys), left
		}
	}
	for _, p := range waiting {
		if len(p.keys) > 0 {
			if err := p.w.reject(p.keys); err != nil {
				return err
			}
		}
	}
	return nil
}

// without returns those of keys that are not among the others.
func without(keys, others []conn.Row) []conn.Row {
	if len(others) == 0 {
		return keys
	}
	excluded := make(map[string]bool, len(others))
	for _, key := range others {
		excluded[textOf(key)] = true
	}
	return slices.DeleteFunc(slices.Clone(keys), func(key conn.Row) bool { return excluded[textOf(key)] })
}

// textOf is the same for a key that was read from a struct and from the database.
func textOf(key conn.Row) string {
	texts := make(conn.Row, len(key))
	for i := range key {
		texts[i] = key.Text(i)
	}
	return texts.ID()
}
