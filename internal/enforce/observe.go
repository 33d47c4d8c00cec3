package enforce

import (
	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// observeRead returns a denial if a lookup finds a row now, and would find none.
// Lists are not looked at, since leaving rows out of them is what a policy is for.
func (s *statement) observeRead(session *engine.Session, t *model.Table, source *sqlscan.Source, row compile.Row) error {
	lookup := namesOne(t, row) || s.g.db.Statement.RaiseErrorOnNotFound
	if !lookup || !source.Alone || s.g.db.DryRun || s.varies(source) {
		return nil
	}
	from, where := s.named(source), sqltext.True()
	if !source.Slot.Cond.Empty() {
		where = sqltext.F("({})", s.text(source.Slot.Cond))
	}
	readable, err := s.allowed(session, t, row, 1, policy.Read)
	if err != nil || readable.IsTrue() {
		return err
	}
	if kept, err := session.DB.Any(from, sqltext.And(where, readable)); kept || err != nil {
		return err
	}
	found, err := session.DB.Any(from, where)
	if found {
		return session.Deny(t, policy.Read, "the row would not be found")
	}
	return err
}
