package acl

import (
	"fmt"
	"reflect"
	"slices"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// PreviewRules tells what making the changes would do, and changes nothing. It gives their error or their
// warnings and, unless subject is nil, the rows that this subject would gain and lose.
//
// A change removes the stored rule that has the name of its Before, and adds its After; either may
// be nil. Its Action and Name are not used. So the Changes of an import's preview can be passed as they are.
//
// It takes no lock, and no other call sees the proposed rules. That includes the queries that a custom check makes.
//
// It is for administrators and the system. The counts include rows that the administrator cannot
// read, so each count is written to the guard's Logger. New conditions on a field that is hidden
// from the administrator are refused, since their counts would reveal it.
func PreviewRules(tx *gorm.DB, changes []RuleChange, subject *policy.Subject) (Effect, error) {
	var d doubts
	effect, err := read(tx, func(s *session) (e Effect, _ error) {
		book, edits, err := s.propose(changes)
		if err == nil {
			d, err = s.review(book, edits...)
		}
		if e.Shifts = []Shift{}; err == nil && subject != nil {
			e, err = s.effectOn(*subject, book, edits)
		}
		for _, edit := range edits {
			if edit.after != nil {
				e.Warnings = append(e.Warnings, edit.after.Warnings...)
			}
		}
		return e, err
	})
	if err != nil {
		return effect, err
	}
	for _, w := range d.warnings(tx.Statement.Context) {
		effect.Warnings = append(effect.Warnings, w.text)
	}
	return effect, nil
}

func (s *session) effectOn(subject policy.Subject, book *ruleBook, edits []ruleEdit) (Effect, error) {
	if err := s.refuseHiddenConditions(edits); err != nil {
		return Effect{}, err
	}
	proposed, err := s.bookAfter(book, edits)
	if err != nil {
		return Effect{}, err
	}
	actual, err := s.as(subject)
	if err != nil {
		return Effect{}, err
	}
	under := func(b *model.Book) *session { return &session{Session: s.Suppose(subject, actual.Principals, b)} }
	c := comparison{asker: s, before: under(book.resolved), after: under(proposed), changed: map[*model.Table][]*model.Rule{}}
	var names []string
	for _, e := range edits {
		names = append(names, e.rule().Rule.Name)
		c.note(e.before)
		c.note(e.after)
	}
	s.Engine.Logger.InfoContext(s.DB.Ctx, "rowguard: the effect of rules was previewed", "actor", s.actor(), "subject", subject.ID, "rules", model.Some(names))
	return c.effect()
}

// propose reads the stored rules, and turns changes into edits of them.
func (s *session) propose(changes []RuleChange) (*ruleBook, []ruleEdit, error) {
	book, err := s.readRules(false)
	if err != nil {
		return nil, nil, err
	}
	left, edits := book.byName(), make([]ruleEdit, len(changes))
	for i, c := range changes {
		t, err := s.Catalog.Entity(c.Entity)
		if err != nil {
			return nil, nil, err
		}
		if c.Before == nil && c.After == nil {
			return nil, nil, t.Mistake("change %d has no rule; give it an After to add, a Before to remove, or both", i+1)
		}
		if c.Before != nil {
			name := ruleName{t.Name, c.Before.Name}
			if edits[i].before = left[name]; left[name] == nil {
				return nil, nil, fmt.Errorf("%w: %s has no stored rule named %.80q; read its rules again", ErrConflict, t.Label, name.name)
			}
			delete(left, name)
		}
		if c.After != nil {
			if edits[i].after, err = s.newRuleRecord(t, *c.After); err != nil {
				return nil, nil, err
			}
		}
	}
	for _, e := range edits {
		if e.after == nil {
			continue
		}
		if left[e.after.name()] != nil {
			return nil, nil, nameTaken(e.after)
		}
		left[e.after.name()] = e.after
	}
	return book, edits, nil
}

// bookAfter resolves the rules as they would be read once the edits were stored.
func (s *session) bookAfter(book *ruleBook, edits []ruleEdit) (*model.Book, error) {
	var (
		all      []model.Stored
		newest   int64
		replaced = map[*ruleRecord]*ruleRecord{}
	)
	for _, e := range edits {
		replaced[e.before] = e.after
	}
	for _, r := range book.records {
		next, edited := replaced[r]
		if newest = r.ID; !edited {
			next = r
		}
		if next != nil {
			all = append(all, model.Stored{ID: r.ID, Table: r.table, Rule: next.Rule, Unreadable: next.unreadable})
		}
	}
	for _, e := range edits {
		if e.before == nil {
			newest++
			all = append(all, model.Stored{ID: newest, Table: e.after.table, Rule: e.after.Rule})
		}
	}
	return s.Catalog.Book(s.DB, all)
}

// refuseHiddenConditions stops an administrator from finding a hidden value by trying conditions on it.
func (s *session) refuseHiddenConditions(edits []ruleEdit) error {
	for _, e := range edits {
		if e.after == nil || e.before != nil && sameConditions(e.before.Rule, e.after.Rule) {
			continue
		}
		if owner, column := s.hiddenIn(e.after.table, e.after.resolved); column != nil {
			return s.Deny(owner, policy.Read, fmt.Sprintf("%s tests the field %s of %s, which is hidden from you, so its effect cannot be shown",
				e.after.resolved.Title(), column.Field.Name, owner.Label))
		}
	}
	return nil
}

// hiddenIn returns a field that a rule of t tests, in its own row or a related one, and that may be hidden from the session. It is nil if there is none.
func (s *session) hiddenIn(t *model.Table, r *model.Rule) (owner *model.Table, hidden *model.Column) {
	if s.System() {
		return nil, nil
	}
	look := func(t *model.Table, columns model.Columns) {
		for _, column := range columns {
			if hidden == nil && s.MayHide(t, column) {
				owner, hidden = t, column
			}
		}
	}
	model.Walk(slices.Concat(r.When, r.Unless), nil, func(c *model.Condition, path []*model.Link) {
		if len(path) == 0 {
			look(t, c.Reads())
		} else {
			look(path[len(path)-1].Parent, c.Reads())
		}
		if c.Link != nil {
			look(c.Link.Parent, c.Link.OnParentRow())
		}
	})
	return owner, hidden
}

func sameConditions(a, b policy.Rule) bool {
	return reflect.DeepEqual(a.Conditions, b.Conditions) && reflect.DeepEqual(a.UnlessConditions, b.UnlessConditions)
}
