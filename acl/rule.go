package acl

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// ErrConflict means that stored rules are not as the caller last saw them, or that
// a rule's name is taken. Nothing was changed. Read them again, and decide anew.
var ErrConflict = errors.New("rowguard: conflict")

// StoredRule is a rule with its place in the database.
type StoredRule struct {
	// ID is zero for a rule declared in code.
	ID int64 `json:"id,omitempty"`
	// Entity is the name of the rule's table.
	Entity string `json:"entity"`
	// Version starts at one and counts the edits.
	Version int64       `json:"version,omitempty"`
	Rule    policy.Rule `json:"rule"`
	// ReadOnly is set for a rule declared in code.
	ReadOnly bool `json:"read_only,omitempty"`
	// Problem says why the rule no longer fits, if the models have outgrown it. An
	// Allow is then ignored, and a Deny denies what it names on all rows.
	Problem string `json:"problem,omitempty"`
	// Warnings say what the rule does that is unlikely to be meant. It applies all the same.
	// [PreviewRules] also finds what is doubtful about a new rule beside all else that is stored.
	Warnings []string `json:"warnings,omitempty"`
}

// Rules lists the rules of a model, or of every entity if model is nil. For each
// entity those declared in code come first. Like all calls on rules, it is for
// administrators and the system.
func Rules(tx *gorm.DB, model any) ([]StoredRule, error) {
	return read(tx, func(s *session) ([]StoredRule, error) { return s.listRules(model) })
}

func (s *session) listRules(m any) ([]StoredRule, error) {
	book, err := s.readRules(false)
	if err != nil {
		return nil, err
	}
	entities, err := s.entitiesOf(m)
	rules := []StoredRule{}
	for _, t := range entities {
		for _, r := range t.Rules {
			rules = append(rules, StoredRule{Entity: t.Name, Rule: cloneRule(r.Rule), ReadOnly: true, Warnings: warningsOf(r)})
		}
		for _, r := range book.of(t) {
			rules = append(rules, r.StoredRule)
		}
	}
	return rules, err
}

func (s *session) entitiesOf(m any) ([]*model.Table, error) {
	if m == nil {
		return s.Catalog.Entities, nil
	}
	t, err := s.Catalog.Entity(m)
	if err != nil {
		return nil, err
	}
	return []*model.Table{t}, nil
}

// cloneRule keeps a caller from changing the running policy through a result.
func cloneRule(r policy.Rule) policy.Rule {
	r.Permissions, r.Denied, r.Fields = slices.Clone(r.Permissions), slices.Clone(r.Denied), slices.Clone(r.Fields)
	r.Principals, r.Exempt = slices.Clone(r.Principals), slices.Clone(r.Exempt)
	for _, conditions := range []*[]policy.Condition{&r.Conditions, &r.UnlessConditions, &r.AfterConditions} {
		*conditions = slices.Clone(*conditions)
		for i, c := range *conditions {
			(*conditions)[i] = cloneCondition(c)
		}
	}
	return r
}

func cloneCondition(c policy.Condition) policy.Condition {
	c.Values = slices.Clone(c.Values)
	for i, v := range c.Values {
		if part, ok := v.(policy.Condition); ok {
			c.Values[i] = cloneCondition(part)
		}
	}
	return c
}

// AddRule stores a rule for a model. The rule needs a name that is unique within
// the entity. Adding the same rule again returns the stored one; another rule of
// that name gives [ErrConflict].
func AddRule(tx *gorm.DB, model any, rule policy.Rule) (StoredRule, error) {
	return write(tx, func(s *session) (StoredRule, error) {
		book, err := s.readRules(true)
		if err != nil {
			return StoredRule{}, err
		}
		t, err := s.Catalog.Entity(model)
		if err != nil {
			return StoredRule{}, err
		}
		next, err := s.newRuleRecord(t, rule)
		if err != nil {
			return StoredRule{}, err
		}
		switch same := book.named(t, rule.Name); {
		case same != nil && same.body == next.body:
			return same.StoredRule, nil
		case same != nil:
			return StoredRule{}, nameTaken(next)
		}
		if err := s.fitAfter(book, []ruleEdit{{after: next}}); err != nil {
			return StoredRule{}, err
		}
		err = s.saveRules(ruleEdit{after: next})
		return next.StoredRule, err
	})
}

// UpdateRule replaces the stored rule that has r.ID by r.Rule, and returns it with
// its new version. It gives [ErrConflict] unless the rule is still at r.Version.
func UpdateRule(tx *gorm.DB, r StoredRule) (StoredRule, error) {
	return write(tx, func(s *session) (StoredRule, error) {
		book, current, err := s.lockRule(r)
		if err != nil {
			return StoredRule{}, err
		}
		if current == nil {
			return StoredRule{}, fmt.Errorf("%w: rule %d has been removed; add it again if it is wanted", ErrConflict, r.ID)
		}
		next, err := s.newRuleRecord(current.table, r.Rule)
		if err != nil || next.body == current.body {
			return current.StoredRule, err
		}
		if same := book.named(current.table, r.Rule.Name); same != nil && same != current {
			return StoredRule{}, nameTaken(next)
		}
		if err := s.fitAfter(book, []ruleEdit{{current, next}}); err != nil {
			return StoredRule{}, err
		}
		err = s.saveRules(ruleEdit{current, next})
		return next.StoredRule, err
	})
}

// RemoveRule deletes the stored rule that has r.ID, if there is one. It gives
// [ErrConflict] unless the rule is still at r.Version.
func RemoveRule(tx *gorm.DB, r StoredRule) error {
	return change(tx, func(s *session) error {
		_, current, err := s.lockRule(r)
		if err != nil || current == nil {
			return err
		}
		return s.saveRules(ruleEdit{before: current})
	})
}

// lockRule returns the stored form of r, or nil if it is gone.
func (s *session) lockRule(r StoredRule) (*ruleBook, *ruleRecord, error) {
	book, err := s.readRules(true)
	if err != nil {
		return nil, nil, err
	}
	if r.ID <= 0 || r.Version <= 0 {
		return nil, nil, fmt.Errorf("%w: a stored rule is named by the ID and Version that Rules gives; one declared in code can only be changed there", policy.ErrInvalid)
	}
	i := slices.IndexFunc(book.records, func(stored *ruleRecord) bool { return stored.ID == r.ID })
	if i < 0 {
		return book, nil, nil
	}
	current := book.records[i]
	if current.Version != r.Version {
		return nil, nil, fmt.Errorf("%w: rule %q of %s is at version %d, not %d; read it again", ErrConflict, current.Rule.Name, current.table.Label, current.Version, r.Version)
	}
	if named, err := s.Catalog.Entity(cmp.Or(r.Entity, current.Entity)); err != nil || named != current.table {
		return nil, nil, current.table.Mistake("rule %q cannot move to %.80q; remove it and add it there", current.Rule.Name, r.Entity)
	}
	return book, current, nil
}

func nameTaken(r *ruleRecord) error {
	return fmt.Errorf("%w: %s has another rule named %q; choose a new name, or update that rule", ErrConflict, r.table.Label, r.Rule.Name)
}
