package admin

import (
	"errors"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// doubt is why the form asks before it saves a rule.
type doubt struct {
	Reasons []string
	// Version is that of the stored rule which a yes replaces.
	Version int64
}

// warningsFor returns all that is doubtful about storing r, and the stored rule that it would replace. It must
// come before storing, which makes every principal in r a known one. It leaves it to that to name a mistake.
func (v *visit) warningsFor(r acl.StoredRule) ([]string, *acl.StoredRule, error) {
	changes, replaced, err := v.proposal(r.Entity, r.ID, &r.Rule)
	if err != nil {
		return nil, nil, err
	}
	effect, err := acl.PreviewRules(v.tx, changes, nil)
	if errors.Is(err, acl.ErrConflict) || errors.Is(err, policy.ErrInvalid) {
		err = nil
	}
	return effect.Warnings, replaced, err
}

// reasonsToAsk are the warnings of r that its stored version does not have already.
func (v *visit) reasonsToAsk(r acl.StoredRule) ([]string, error) {
	warnings, replaced, err := v.warningsFor(r)
	if r.ID != 0 && (replaced == nil || replaced.Version != r.Version) {
		return nil, err // saving it will report the conflict, which comes first
	}
	reasons := untitled(r.Rule, warnings)
	if replaced != nil {
		old := untitled(replaced.Rule, replaced.Warnings)
		reasons = slices.DeleteFunc(reasons, func(reason string) bool { return slices.Contains(old, reason) })
	}
	return reasons, err
}

// untitled drops the rule's name from the start of its warnings.
func untitled(r policy.Rule, warnings []string) []string {
	title := (&model.Rule{Rule: r}).Title() + ": "
	return each(warnings, func(warning string) string { return strings.TrimPrefix(warning, title) })
}

// storeWithWarnings has the API's answer carry all the warnings, and not only those that a list of rules has.
func (v *visit) storeWithWarnings(r acl.StoredRule, store func() (acl.StoredRule, error)) (acl.StoredRule, error) {
	warnings, _, err := v.warningsFor(r)
	if err != nil {
		return r, err
	}
	stored, err := store()
	if warnings != nil {
		stored.Warnings = warnings
	}
	return stored, err
}
