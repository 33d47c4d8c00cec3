package acl

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/store"
	"github.com/rowguard/rowguard/policy"
)

// ruleRecord is a row of the rules table.
type ruleRecord struct {
	StoredRule
	table *model.Table
	body  string
}

// newRuleRecord checks a rule, also in the form in which it will be read back.
func newRuleRecord(t *model.Table, rule policy.Rule) (*ruleRecord, error) {
	if rule.Name == "" {
		return nil, t.Mistake("a stored rule needs a name; give it one")
	}
	if slices.ContainsFunc(t.Rules, func(r *model.Rule) bool { return r.Name == rule.Name }) {
		return nil, t.Mistake("a rule declared in code is named %q; choose another name", rule.Name)
	}
	if _, err := t.Resolve(rule); err != nil {
		return nil, err
	}
	body, err := json.Marshal(rule)
	if err != nil {
		return nil, t.Mistake("rule %q cannot be stored: %v", rule.Name, err)
	}
	r := &ruleRecord{StoredRule: StoredRule{Entity: t.Name}, table: t, body: string(body)}
	if err := json.Unmarshal(body, &r.Rule); err != nil {
		return nil, err
	}
	_, err = t.Resolve(r.Rule)
	return r, err
}

// checked is the rule with its problem, if it has one.
func (r *ruleRecord) checked() StoredRule {
	stored := r.StoredRule
	if _, err := r.table.Resolve(r.Rule); err != nil && stored.Problem == "" {
		stored.Problem = strings.TrimPrefix(err.Error(), policy.ErrInvalid.Error()+": ")
	}
	return stored
}

// ruleBook is the stored rules of this guard's entities, oldest first. Those of
// another application on the same database are left alone.
type ruleBook struct {
	revision string
	records  []*ruleRecord
}

func (b *ruleBook) of(t *model.Table) []*ruleRecord {
	return slices.DeleteFunc(slices.Clone(b.records), func(r *ruleRecord) bool { return r.table != t })
}

func (b *ruleBook) named(t *model.Table, name string) *ruleRecord {
	if i := slices.IndexFunc(b.records, func(r *ruleRecord) bool { return r.table == t && r.Rule.Name == name }); i >= 0 {
		return b.records[i]
	}
	return nil
}

// readRules checks that the session administers, and reads the rules. With lock
// set it first keeps other editors waiting. Every edit updates the row that is
// locked, so under snapshot isolation a transaction that missed one fails here.
func (s *session) readRules(lock bool) (*ruleBook, error) {
	if err := s.mustAdminister("see or edit rules"); err != nil {
		return nil, err
	}
	if lock {
		if _, err := s.DB.Query(sqltext.F("SELECT 1 FROM "+store.Meta+" m{}", s.Engine.Dialect.LockRows(sqltext.Raw("m")))); err != nil {
			return nil, err
		}
	}
	res, err := s.DB.Query(sqltext.Raw("SELECT m.rules_revision, r.id, r.entity, r.name, r.body, r.version FROM " + store.Meta +
		" m LEFT JOIN " + store.Rules + " r ON 1 = 1 WHERE m.id = 1 ORDER BY r.id"))
	if err != nil {
		return nil, err
	}
	book := &ruleBook{}
	for _, row := range res.Rows {
		book.revision = row.Text(0)
		t := s.Catalog.Table(row.Text(2))
		if t == nil || !t.Protected {
			continue
		}
		r := &ruleRecord{StoredRule: StoredRule{ID: row.Int(1), Entity: t.Name, Version: row.Int(5)}, table: t, body: row.Text(4)}
		if err := json.Unmarshal([]byte(r.body), &r.Rule); err != nil {
			r.Rule, r.Problem = policy.Rule{}, "it cannot be read: "+err.Error()
		}
		r.Rule.Name = row.Text(3)
		book.records = append(book.records, r)
	}
	return book, nil
}

// ruleEdit adds a rule if before is nil, and removes one if after is.
type ruleEdit struct{ before, after *ruleRecord }

func (e ruleEdit) rule() *ruleRecord { return cmp.Or(e.after, e.before) }

// fitAfter fails if the edits would take an entity past the limit on rules.
func (s *session) fitAfter(book *ruleBook, edits []ruleEdit) error {
	growth := map[*model.Table]int{}
	for _, e := range edits {
		switch {
		case e.before == nil:
			growth[e.after.table]++
		case e.after == nil:
			growth[e.before.table]--
		}
	}
	for _, t := range s.Catalog.Entities {
		if n := len(t.Rules) + len(book.of(t)) + growth[t]; growth[t] > 0 && n > model.MaxRules {
			return t.Mistake("it would have %d rules; the limit is %d, so combine some", n, model.MaxRules)
		}
	}
	return nil
}

func (e ruleEdit) entry() AuditEntry {
	switch {
	case e.before == nil:
		return AuditEntry{Action: RuleAdded, Entity: e.after.Entity, Detail: AuditDetail{After: &e.after.Rule}}
	case e.after == nil:
		return AuditEntry{Action: RuleRemoved, Entity: e.before.Entity, Detail: AuditDetail{Before: &e.before.Rule}}
	}
	return AuditEntry{Action: RuleUpdated, Entity: e.after.Entity, Detail: AuditDetail{Before: &e.before.Rule, After: &e.after.Rule}}
}

// saveRules makes edits under the lock of readRules, and gives each new rule its ID and version.
func (s *session) saveRules(edits ...ruleEdit) error {
	if len(edits) == 0 {
		return nil
	}
	entries := make([]AuditEntry, len(edits))
	for i, e := range edits {
		if err := s.saveRule(e); err != nil {
			return err
		}
		entries[i] = e.entry()
	}
	if _, err := s.DB.Exec(sqltext.F("UPDATE "+store.Meta+" SET rules_revision = {}", text(rand.Text()))); err != nil {
		return err
	}
	s.standingChanged()
	return s.record(entries...)
}

func (s *session) saveRule(e ruleEdit) error {
	if e.after == nil {
		_, err := s.DB.Exec(sqltext.F("DELETE FROM "+store.Rules+" WHERE id = {}", bigint(e.before.ID)))
		return err
	}
	r := e.after
	if e.before != nil {
		r.ID, r.Version = e.before.ID, e.before.Version+1
		_, err := s.DB.Exec(sqltext.F("UPDATE "+store.Rules+" SET name = {}, body = {}, version = {} WHERE id = {}",
			text(r.Rule.Name), text(r.body), bigint(r.Version), bigint(r.ID)))
		return err
	}
	res, err := s.DB.Query(sqltext.F("INSERT INTO "+store.Rules+" (entity, name, body, version) VALUES ({}, {}, {}, 1) RETURNING id",
		text(r.Entity), text(r.Rule.Name), text(r.body)))
	if err == nil {
		r.ID, r.Version = res.Rows[0].Int(0), 1
	}
	return err
}
