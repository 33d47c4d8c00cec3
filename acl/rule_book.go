package acl

import (
	"cmp"
	"encoding/json"
	"slices"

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
	// resolved is the rule as it is in force, or nil if it is ignored.
	resolved *model.Rule
	// unreadable is set if Rule is only what could be made out of body.
	unreadable error
}

// newRuleRecord checks a rule, also in the form in which it will be read back.
func (s *session) newRuleRecord(t *model.Table, rule policy.Rule) (*ruleRecord, error) {
	if rule.Name == "" {
		return nil, t.Mistake("a stored rule needs a name; give it one")
	}
	if slices.ContainsFunc(t.Rules, func(r *model.Rule) bool { return r.Name == rule.Name }) {
		return nil, t.Mistake("a rule declared in code is named %q; choose another name", rule.Name)
	}
	if err := s.Catalog.DescribeRelated(s.DB, t, rule); err != nil {
		return nil, err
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
	if r.resolved, err = t.Resolve(r.Rule); err == nil {
		r.Warnings = warningsOf(r.resolved)
	}
	return r, err
}

// ruleBook is the stored rules of this guard's entities, oldest first. Those of
// another application on the same database are left alone.
type ruleBook struct {
	revision string
	records  []*ruleRecord
	resolved *model.Book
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

func (b *ruleBook) byName() map[ruleName]*ruleRecord {
	named := make(map[ruleName]*ruleRecord, len(b.records))
	for _, r := range b.records {
		named[r.name()] = r
	}
	return named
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
	res, err := s.DB.Query(sqltext.Raw("SELECT m.rules_revision, r.id, r.entity, r.name, r.body, r.version, m.format FROM " + store.Meta +
		" m LEFT JOIN " + store.Rules + " r ON 1 = 1 WHERE m.id = 1 ORDER BY r.id"))
	if err != nil {
		return nil, err
	}
	var all []model.Stored
	book := &ruleBook{}
	for _, row := range res.Rows {
		if err := store.KnownFormat(row.Int(6)); err != nil { // or a part that this release does not know could be dropped
			return nil, err
		}
		book.revision = row.Text(0)
		t := s.Catalog.Table(row.Text(2))
		if t == nil || !t.Protected {
			continue
		}
		r := &ruleRecord{StoredRule: StoredRule{ID: row.Int(1), Entity: t.Name, Version: row.Int(5)}, table: t, body: row.Text(4)}
		r.Rule, r.unreadable = store.ReadRule(r.body, row.Int(6))
		r.Rule.Name = row.Text(3)
		book.records, all = append(book.records, r), append(all, model.Stored{ID: r.ID, Table: t, Rule: r.Rule, Unreadable: r.unreadable})
	}
	resolved, err := s.Catalog.Book(s.DB, all)
	if err != nil {
		return nil, err
	}
	book.resolved = resolved
	inForce := map[int64]*model.Rule{}
	for _, rules := range resolved.StoredRules() {
		for _, r := range rules {
			inForce[r.ID] = r
		}
	}
	for _, r := range book.records {
		if r.resolved = inForce[r.ID]; resolved.Problems[r.ID] != nil {
			r.Problem = model.Problem(resolved.Problems[r.ID])
		} else {
			r.Warnings = warningsOf(r.resolved)
		}
	}
	return book, nil
}

// ruleEdit adds a rule if before is nil, and removes one if after is.
type ruleEdit struct{ before, after *ruleRecord }

func (e ruleEdit) rule() *ruleRecord { return cmp.Or(e.after, e.before) }

// fitAfter fails if the edits would take an entity past the limit on rules, or the rules would not fit together.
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
	return s.Catalog.CheckRules(book.after(edits))
}

// after returns the stored rules of each entity that would be in force after the edits.
func (b *ruleBook) after(edits []ruleEdit) map[*model.Table][]*model.Rule {
	rules, replaced := map[*model.Table][]*model.Rule{}, map[*ruleRecord]bool{}
	for _, e := range edits {
		if replaced[e.before] = true; e.after != nil {
			rules[e.after.table] = append(rules[e.after.table], e.after.resolved)
		}
	}
	for _, r := range b.records {
		if r.resolved != nil && !replaced[r] {
			rules[r.table] = append(rules[r.table], r.resolved)
		}
	}
	return rules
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
