package acl

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/rulefile"
	"github.com/rowguard/rowguard/policy"
)

// MaxImportSize is the largest file of rules, in bytes.
const MaxImportSize = 16 << 20

// ImportOptions are the options of [ImportRules]. The zero value adds and updates at once.
type ImportOptions struct {
	// Replace removes the stored rules, of every entity, that the file does not have.
	Replace bool
	// Preview checks the file and tells what would change, and changes nothing.
	Preview bool
	// Revision, taken from a preview, makes the import fail with [ErrConflict] if
	// any stored rule has changed since.
	Revision string
}

// Import is what an import changed, or would.
type Import struct {
	// Revision identifies the stored rules as they were before it.
	Revision  string       `json:"revision"`
	Changes   []RuleChange `json:"changes"`
	Unchanged int          `json:"unchanged"`
	// Warnings say what the file's rules do that is unlikely to be meant. Each starts with its entity.
	Warnings []string `json:"warnings,omitempty"`
}

// RuleChange is one rule that is added, updated or removed: by an import, or in a proposal to [PreviewRules].
type RuleChange struct {
	// Action is RuleAdded, RuleUpdated or RuleRemoved.
	Action AuditAction  `json:"action"`
	Entity string       `json:"entity"`
	Name   string       `json:"name"`
	Before *policy.Rule `json:"before,omitempty"`
	After  *policy.Rule `json:"after,omitempty"`
}

// ExportRules returns the stored rules of every entity as a JSON file for [ImportRules].
// They are sorted by entity and name, so databases with the same rules give the same file.
// It has the oldest format that can say all of them.
func ExportRules(tx *gorm.DB) ([]byte, error) {
	return read(tx, func(s *session) ([]byte, error) {
		book, err := s.readRules(false)
		if err != nil {
			return nil, err
		}
		file := rulefile.File{Format: 1, Rules: []rulefile.Rule{}}
		slices.SortFunc(book.records, func(a, b *ruleRecord) int {
			return cmp.Or(cmp.Compare(a.Entity, b.Entity), cmp.Compare(a.Rule.Name, b.Rule.Name))
		})
		for _, r := range book.records {
			if r.Problem != "" {
				return nil, r.table.Mistake("rule %q could not be imported again; update or remove it first (%s)", r.Rule.Name, r.Problem)
			}
			file.Format = max(file.Format, model.Format(r.Rule))
			file.Rules = append(file.Rules, rulefile.Rule{Entity: r.Entity, Rule: r.Rule})
		}
		var out bytes.Buffer
		enc := json.NewEncoder(&out)
		enc.SetIndent("", "  ")
		enc.SetEscapeHTML(false)
		err = enc.Encode(file)
		return out.Bytes(), err
	})
}

// ImportRules stores the rules of a JSON file, all or none. A rule updates the
// stored one of the same entity and name, or else is added. The file is UTF-8 or
// UTF-16, of at most [MaxImportSize] bytes. A mistake in it gives an error that
// matches [policy.ErrInvalid] and names the line, column, rule and condition.
func ImportRules(tx *gorm.DB, file io.Reader, o ImportOptions) (Import, error) {
	// The file is read before the transaction starts, so that a slow upload holds no lock.
	data, readErr := readImport(file)
	run := write[Import]
	if o.Preview {
		run = read[Import]
	}
	var d doubts
	result, err := run(tx, func(s *session) (Import, error) {
		book, err := s.readRules(!o.Preview)
		switch {
		case err != nil:
			return Import{}, err
		case readErr != nil:
			return Import{}, readErr
		case o.Revision != "" && o.Revision != book.revision:
			return Import{}, fmt.Errorf("%w: the stored rules have changed since the preview; preview the import again", ErrConflict)
		}
		wanted, err := s.parseRules(data)
		if err != nil {
			return Import{}, err
		}
		edits, unchanged := book.editsToward(wanted, o.Replace)
		if d, err = s.review(book, edits...); err != nil {
			return Import{}, err
		}
		result := Import{Revision: book.revision, Changes: make([]RuleChange, len(edits)), Unchanged: unchanged}
		for i, e := range edits {
			entry := e.entry()
			result.Changes[i] = RuleChange{Action: entry.Action, Entity: entry.Entity, Name: e.rule().Rule.Name, Before: entry.Detail.Before, After: entry.Detail.After}
		}
		for _, r := range wanted {
			for _, warning := range r.Warnings {
				result.Warnings = append(result.Warnings, r.table.Label+": "+warning)
			}
		}
		if o.Preview {
			return result, nil
		}
		return result, s.saveRules(edits...)
	})
	if err != nil {
		return result, err
	}
	for _, w := range d.warnings(tx.Statement.Context) {
		result.Warnings = append(result.Warnings, w.table.Label+": "+w.text)
	}
	return result, nil
}

func readImport(file io.Reader) ([]byte, error) {
	if file == nil {
		return nil, fmt.Errorf("%w: there is no file to import; pass a reader", policy.ErrInvalid)
	}
	data, err := io.ReadAll(io.LimitReader(file, MaxImportSize+1))
	if err != nil {
		return nil, fmt.Errorf("rowguard: reading the rules to import: %w", err)
	}
	if len(data) > MaxImportSize {
		return nil, fmt.Errorf("%w: the file is larger than the limit of %d MiB; import it in parts", policy.ErrInvalid, MaxImportSize>>20)
	}
	return data, nil
}

// ruleName identifies a rule across databases.
type ruleName struct{ entity, name string }

func (r *ruleRecord) name() ruleName { return ruleName{r.Entity, r.Rule.Name} }

func (s *session) parseRules(data []byte) ([]*ruleRecord, error) {
	rules, err := rulefile.Parse(data)
	if err != nil {
		return nil, err
	}
	records, numbers := make([]*ruleRecord, len(rules)), map[ruleName]int{}
	for i, r := range rules {
		t, err := s.Catalog.Entity(r.Entity)
		if err != nil {
			return nil, r.Blame(0, err)
		}
		if records[i], err = s.newRuleRecord(t, r.Rule.Rule); err != nil {
			if !errors.Is(err, policy.ErrInvalid) {
				return nil, err
			}
			// The condition at fault is the first with which the rule fails.
			for n := range len(r.Conditions) + 1 {
				start := r.Rule.Rule
				start.Conditions = start.Conditions[:n]
				if _, err := s.newRuleRecord(t, start); err != nil {
					return nil, r.Blame(n, err)
				}
			}
			return nil, r.Blame(0, err)
		}
		if earlier := numbers[records[i].name()]; earlier > 0 {
			return nil, r.Blame(0, t.Mistake("rule %d is named %q too; rename or remove one", earlier, r.Name))
		}
		numbers[records[i].name()] = i + 1
	}
	return records, nil
}

func (b *ruleBook) editsToward(wanted []*ruleRecord, replace bool) (edits []ruleEdit, unchanged int) {
	left := b.byName()
	for _, r := range wanted {
		if stored := left[r.name()]; stored != nil && stored.body == r.body {
			unchanged++
		} else {
			edits = append(edits, ruleEdit{stored, r})
		}
		delete(left, r.name())
	}
	for _, r := range b.records {
		if replace && left[r.name()] != nil {
			edits = append(edits, ruleEdit{before: r})
		}
	}
	return edits, unchanged
}
