package admin

import (
	"slices"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/policy"
)

// effectView is what a change of rules would do for the user that a form names.
type effectView struct {
	acl.Effect
	Subject knownSubject
	// Change says what would have this effect, as in "this import".
	Change string
	Names  rowNames
}

func (v *visit) effectOf(change string, changes []acl.RuleChange) (*effectView, error) {
	subject, err := v.typedSubject("claims")
	if err != nil {
		return nil, err
	}
	effect, err := acl.PreviewRules(v.tx, changes, &subject.Subject)
	if err != nil {
		return nil, err
	}
	var rows []acl.Ref
	for _, s := range effect.Shifts {
		rows = slices.Concat(rows, s.Gained.Examples, s.Lost.Examples)
	}
	return &effectView{effect, subject, change, v.names(rows...)}, nil
}

// examples are some of the rows that were counted, and how many more there are.
type examples struct {
	Rows []namedRow
	More int64
}

func (e *effectView) Examples(n acl.RowCount) examples {
	x := examples{More: n.Count - int64(len(n.Examples))}
	for _, row := range n.Examples {
		x.Rows = append(x.Rows, namedRow{row, e.Names.Of(row)})
	}
	return x
}

func previewEffect(v *visit) (acl.Effect, error) {
	q, err := decode[struct {
		Changes []acl.RuleChange `json:"changes"`
		Subject *givenSubject    `json:"subject"`
	}](v)
	if err != nil {
		return acl.Effect{}, err
	}
	if q.Subject == nil {
		return acl.PreviewRules(v.tx, q.Changes, nil)
	}
	subject, err := v.know(*q.Subject)
	if err != nil {
		return acl.Effect{}, err
	}
	effect, err := acl.PreviewRules(v.tx, q.Changes, &subject.Subject)
	effect.Warnings = append(effect.Warnings, subject.Warnings...)
	return effect, err
}

// proposal is the change that puts rule in the place of the stored one with this ID, if there
// is such a one, which it returns too. A nil rule removes it.
func (v *visit) proposal(entity string, id int64, rule *policy.Rule) ([]acl.RuleChange, *acl.StoredRule, error) {
	change := acl.RuleChange{Entity: entity, After: rule}
	if id == 0 {
		return []acl.RuleChange{change}, nil, nil
	}
	stored, err := v.storedRule(id)
	if stored != nil {
		change.Entity, change.Before = stored.Entity, &stored.Rule
	}
	return []acl.RuleChange{change}, stored, err
}
