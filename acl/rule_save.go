package acl

import (
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/store"
)

// saveRules makes edits under the lock of readRules, and gives each new rule its ID and
// version. The number of statements does not grow with the edits.
func (s *session) saveRules(edits ...ruleEdit) error {
	if len(edits) == 0 {
		return nil
	}
	var (
		removed, updated []conn.Row
		added            []*ruleRecord
	)
	entries, format := make([]AuditEntry, len(edits)), 1
	for i, e := range edits {
		switch r := e.after; {
		case r == nil:
			removed = append(removed, conn.Row{e.before.ID})
		case e.before == nil:
			added = append(added, r)
		default:
			r.ID, r.Version = e.before.ID, e.before.Version+1
			updated = append(updated, conn.Row{r.ID, r.Rule.Name, r.body, r.Version})
		}
		if entries[i] = e.entry(); e.after != nil {
			format = max(format, model.Format(e.after.Rule))
		}
	}
	d := s.Engine.Dialect
	if len(removed) > 0 {
		if _, err := s.DB.Exec(sqltext.F("DELETE FROM "+store.Rules+" WHERE {}", d.InKeys([]expr{sqltext.Raw("id")}, []string{"bigint"}, removed))); err != nil {
			return err
		}
	}
	if len(updated) > 0 {
		if _, err := s.DB.Exec(sqltext.F("UPDATE "+store.Rules+" SET name = k.key2, body = k.key3, version = k.key4 FROM {} k WHERE "+store.Rules+".id = k.key1",
			d.KeyTable([]string{"bigint", "text", "text", "bigint"}, updated))); err != nil {
			return err
		}
	}
	if err := s.insertRules(added); err != nil {
		return err
	}
	if err := store.NoteRules(s.DB, format); err != nil {
		return err
	}
	s.standingChanged()
	return s.record(entries...)
}

func (s *session) insertRules(rules []*ruleRecord) error {
	if len(rules) == 0 {
		return nil
	}
	rows, byName := make([]conn.Row, len(rules)), make(map[ruleName]*ruleRecord, len(rules))
	for i, r := range rules {
		rows[i], byName[r.name()] = conn.Row{r.Entity, r.Rule.Name, r.body}, r
	}
	res, err := s.DB.Query(sqltext.F("INSERT INTO "+store.Rules+" (entity, name, body, version) SELECT key1, key2, key3, 1 FROM {} k ORDER BY n RETURNING id, entity, name",
		s.Engine.Dialect.KeyTable(slices.Repeat([]string{"text"}, 3), rows)))
	if err != nil {
		return err
	}
	for _, stored := range res.Rows {
		if r := byName[ruleName{stored.Text(1), stored.Text(2)}]; r != nil {
			r.ID, r.Version = stored.Int(0), 1
		}
	}
	return nil
}
