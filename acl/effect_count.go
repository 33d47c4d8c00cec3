package acl

import (
	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

const maxExamples = 5

// question is a condition on a row, as one session decides it.
type question func(*session) tree.Node

// compare counts the live rows of t for which the answer to q changes.
func (c comparison) compare(t *model.Table, q question) (shift Shift, err error) {
	if !t.Keyless && (c.before.RunsGo(t) || c.after.RunsGo(t)) {
		return c.compareInBatches(t, q)
	}
	if shift.Gained, err = c.onlyFor(t, q, c.after, c.before); err == nil {
		shift.Lost, err = c.onlyFor(t, q, c.before, c.after)
	}
	return shift, err
}

// onlyFor has the database count the rows for which q holds in one session and not in the other.
func (c comparison) onlyFor(t *model.Table, q question, holder, other *session) (n RowCount, _ error) {
	db, rows := c.asker.DB, compile.RowsOf(t, sqltext.Raw("rg_0"))
	held, heldToo := holder.Filter(q(holder), rows), other.Test(q(other), rows)
	if held.IsFalse() || heldToo.IsTrue() {
		return n, nil
	}
	where := sqltext.And(t.Live(rows.Alias), held, sqltext.F("{} = 0", sqltext.Flag(heldToo)))
	res, err := db.Query(sqltext.F("SELECT count(*) FROM {} WHERE {}", t.As(rows.Alias), where))
	if err != nil {
		return n, err
	}
	if n.Count = res.Rows[0].Int(0); n.Count == 0 || t.Keyless {
		return n, nil
	}
	if !c.asker.System() {
		where = sqltext.And(where, c.asker.Permitted(rows, policy.Read))
	}
	keys, err := c.asker.firstKeys(t, rows.Alias, where, maxExamples)
	for _, key := range keys {
		n.Examples = append(n.Examples, *refTo(t, key))
	}
	return n, err
}

// compareInBatches is for a Go check, which cannot run over a large table at once.
func (c comparison) compareInBatches(t *model.Table, q question) (shift Shift, _ error) {
	alias, size := sqltext.Raw("rg_0"), c.asker.checkedAtOnce()
	for last := conn.Row(nil); ; {
		keys, err := c.asker.firstKeys(t, alias, sqltext.And(t.Live(alias), beyond(t, alias, last)), size)
		if err != nil || len(keys) == 0 {
			return shift, err
		}
		before, err := c.before.meeting(t, keys, q)
		if err != nil {
			return shift, err
		}
		after, err := c.after.meeting(t, keys, q)
		if err != nil {
			return shift, err
		}
		if err := c.tally(&shift.Gained, t, keys, after, before); err != nil {
			return shift, err
		}
		if err := c.tally(&shift.Lost, t, keys, before, after); err != nil {
			return shift, err
		}
		last = keys[len(keys)-1]
	}
}

// meeting returns the IDs of the keys for whose rows q holds.
func (s *session) meeting(t *model.Table, keys []conn.Row, q question) (map[string]bool, error) {
	answers, err := s.Evaluate(t, keys, q(s))
	met := map[string]bool{}
	for _, a := range answers {
		met[a.Key.ID()] = a.Holds[0]
	}
	return met, err
}

// tally adds to n the keys that are in one set and not in the other.
func (c comparison) tally(n *RowCount, t *model.Table, keys []conn.Row, in, notIn map[string]bool) error {
	var differing []conn.Row
	for _, key := range keys {
		if in[key.ID()] && !notIn[key.ID()] {
			differing = append(differing, key)
		}
	}
	if n.Count += int64(len(differing)); len(n.Examples) == maxExamples {
		return nil
	}
	verdicts, err := c.asker.Judge(t, differing, policy.Read)
	for i, v := range verdicts {
		if v.Held.Has(policy.Read) && len(n.Examples) < maxExamples {
			n.Examples = append(n.Examples, *refTo(t, differing[i]))
		}
	}
	return err
}

// firstKeys returns, in order, the keys of the first n rows of t that meet where.
func (s *session) firstKeys(t *model.Table, alias, where expr, n int) ([]conn.Row, error) {
	res, err := s.DB.Query(sqltext.F("SELECT {} FROM {} WHERE {} ORDER BY {} LIMIT {}",
		render.Plain(s.Engine.Dialect, t.Key.Of(alias)), t.As(alias), where, sqltext.List(t.Key.Of(alias)...), sqltext.Int(n)))
	if err != nil {
		return nil, err
	}
	return res.Rows, nil
}

// checkedAtOnce is how many rows to put to a Go check in one go. Their ancestors are candidates too.
func (s *session) checkedAtOnce() int { return max(1, min(MaxPageSize, s.Engine.MaxCandidates/10)) }
