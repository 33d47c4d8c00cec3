package rewrite

import (
	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// observeRead returns a denial if a lookup finds a row now, and would find none.
// Lists are not looked at, since leaving rows out of them is what a policy is for.
func (s *Statement) observeRead(session *engine.Session, source *sqlscan.Source, rows compile.Rows) error {
	lookup := rows.NamesOne() || s.Lookup
	if !lookup || !source.Alone || s.DryRun || s.varies(source) {
		return nil
	}
	from, where := s.Named(source), sqltext.True()
	if !source.Slot.Cond.Empty() {
		where = sqltext.F("({})", s.Edited(source.Slot.Cond))
	}
	rows.Wanted = 1
	readable := session.Permitted(rows, policy.Read)
	if readable.IsTrue() {
		return nil
	}
	if kept, err := session.DB.Any(from, sqltext.And(where, readable)); kept || err != nil {
		return err
	}
	found, err := session.DB.Any(from, where)
	if found {
		return session.Deny(rows.Table, policy.Read, "the row would not be found")
	}
	return err
}
