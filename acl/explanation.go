package acl

import (
	"fmt"
	"strings"
	"time"

	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// Kind says what an [Explanation] or a [Source] is about. Later releases may add kinds.
type Kind string

// The kinds.
const (
	KindRow       Kind = "row"       // the whole decision on a row
	KindRule      Kind = "rule"      // a rule, in code or stored
	KindCondition Kind = "condition" // one of a rule's conditions, or its comparisons of one field
	KindDeny      Kind = "deny"      // a Deny, which holds when it applies
	KindGrant     Kind = "grant"     // a direct grant
	KindParent    Kind = "parent"    // the parents along one association
	KindCustom    Kind = "custom"    // a custom check
	KindEnds      Kind = "ends"      // the rows that a join row links, which it needs too
)

// Explanation is a decision, or one step of it, with the steps that led to it.
// A row holds when one of its rules, grants or parents does, unless a custom
// check says otherwise or a Deny applies. FullControl holds when all of its parts do.
type Explanation struct {
	Kind  Kind `json:"kind"`
	Holds bool `json:"holds"`
	// Text says in English what the step is. Its wording may change.
	Text string `json:"text"`
	// Permission is what is asked of a row, or what a grant is for.
	Permission policy.Permission `json:"permission,omitempty"`
	Row        *Ref              `json:"row,omitempty"`
	// Name is that of the rule, the field or the association.
	Name string `json:"name,omitempty"`
	// Columns are the fields to which a rule is confined. A Deny that has them leaves the rest of the row alone.
	Columns []string `json:"columns,omitempty"`
	// Via leads from one of the subject's own principals, through stored
	// memberships, to the one that the rule or grant names, which is last.
	Via       []policy.Principal `json:"via,omitempty"`
	ExpiresAt time.Time          `json:"expires_at,omitzero"`
	// Hidden stands for parents that the one who asks cannot read. Nothing is told of them.
	Hidden bool `json:"hidden,omitempty"`
	// Repeated is set for a row that is explained elsewhere in the tree.
	Repeated bool `json:"repeated,omitempty"`
	// Truncated is set where steps are left out for size. Holds is exact all the same.
	Truncated bool          `json:"truncated,omitempty"`
	Steps     []Explanation `json:"steps,omitempty"`
}

// String draws the tree, one step on a line.
func (e Explanation) String() string {
	var b strings.Builder
	e.draw(&b, "")
	return strings.TrimSuffix(b.String(), "\n")
}

func (e Explanation) draw(b *strings.Builder, indent string) {
	mark := "no: "
	if e.Holds {
		mark = "yes:"
	}
	fmt.Fprintf(b, "%s%s %s\n", indent, mark, e.Text)
	for _, step := range e.Steps {
		step.draw(b, indent+"  ")
	}
}

// describeVia is the last principal of a chain, and how the subject has it.
func describeVia(via []policy.Principal) string {
	if len(via) == 1 {
		return string(via[0])
	}
	return fmt.Sprintf("%s (%s)", via[len(via)-1], strings.Join(sqltext.Strings(via), " in "))
}
