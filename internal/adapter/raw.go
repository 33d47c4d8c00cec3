package adapter

import (
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/rewrite"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/write"
	"github.com/rowguard/rowguard/policy"
)

// rawCall is a hand-written INSERT, UPDATE or DELETE. It has no hooks or associations, so it
// begins and ends inside the gate. Its text says all that there is to know, whatever clauses the statement has.
type rawCall struct {
	write.Call
	db *gorm.DB
	// undo is its transaction or savepoint, if it has needed one.
	undo *conn.Undo
}

var neededFor = [...]policy.Permission{sqlscan.Insert: policy.Create, sqlscan.Update: policy.Update, sqlscan.Delete: policy.Delete}

func (g *gate) newRawCall(s *rewrite.Statement) *rawCall {
	c := &rawCall{db: g.db}
	c.Host, c.Unit, c.Needs = c, &c.Call, neededFor[s.Parsed.Kind]
	if outer := running(s.Ctx, g.x.Engine); outer != nil {
		c.Outer = &outer.Call
	}
	return c
}

// run sends the statement with its checks, and keeps what it wrote only if they all pass.
func (c *rawCall) run(s *rewrite.Statement) (done *write.Outcome, err error) {
	passed := false
	defer func() { // also after a panic
		if c.undo == nil {
			return
		}
		if endErr := c.undo.End(passed); passed && endErr != nil {
			done, err = nil, endErr
		}
	}()
	done, err = c.Run(s)
	passed = err == nil
	return done, err
}

// Protect implements [write.Host].
func (c *rawCall) Protect(db *conn.Conn) (err error) {
	if c.undo == nil {
		c.undo, err = db.Begin()
	}
	c.Undoable = err == nil
	return err
}

// Translate implements [write.Host].
func (c *rawCall) Translate(err error) error { return translate(c.db, err) }

// MeansUpsert implements [write.Host].
func (*rawCall) MeansUpsert() bool { return false }

// OnlyLinks implements [write.Host].
func (*rawCall) OnlyLinks() bool { return false }

// ChangesRelated implements [write.Host].
func (*rawCall) ChangesRelated() bool { return false }
