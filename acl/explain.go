package acl

import (
	"fmt"
	"slices"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// The bounds of one explanation.
const (
	explainedRows    = 200 // above the row asked about
	explainedParents = 20  // of one row along one association
	explainedMisses  = 20  // rules of one row that do not match
)

// Explain tells why subject has or lacks p on row. Its Holds is what Can answers
// for that subject. It is for the row's owners, administrators and the system.
// To an owner it tells of parents that the owner cannot read only that they pass p.
//
// The subject's groups, roles and attributes are taken as given, so give those
// that authentication would. Stored memberships are added.
func Explain(tx *gorm.DB, subject policy.Subject, p policy.Permission, row any) (Explanation, error) {
	return read(tx, func(s *session) (Explanation, error) {
		t, key, err := s.ownedRow(row)
		if err == nil {
			err = t.Knows(p)
		}
		if err != nil {
			return Explanation{}, err
		}
		x := explainer{asker: s}
		if x.subject, err = s.as(subject); err != nil {
			return Explanation{}, err
		}
		if x.chains, err = x.subject.readChains(); err != nil {
			return Explanation{}, err
		}
		if p != policy.FullControl {
			return x.explain(t, key, p)
		}
		whole := Explanation{Kind: KindRow, Holds: true, Permission: p}
		for _, part := range []policy.Permission{policy.Create, policy.Read, policy.Update, policy.Delete} {
			step, err := x.explain(t, key, part)
			if err != nil {
				return Explanation{}, err
			}
			whole.Row, whole.Holds, whole.Steps = step.Row, whole.Holds && step.Holds, append(whole.Steps, step)
		}
		whole.Text = fmt.Sprintf("%s on %s, which needs all of these", p, whole.Row)
		return whole, nil
	})
}

// explainer walks the sources of one permission over a lineage, with what the database says of each. It decides nothing.
type explainer struct {
	asker, subject *session
	chains         chains

	permission policy.Permission
	root       *node
	held       map[*node]policy.Permissions
	rules      map[*node][]compile.RuleFact
	grants     map[*node][]compile.GrantFact
	shown      map[*node]bool
}

func (x explainer) explain(t *model.Table, key conn.Row, p policy.Permission) (Explanation, error) {
	only := []policy.Permission{p}
	l, err := x.asker.lineageOf(t, key, x.subject, bounds{only, explainedParents, explainedRows, p})
	if err == nil {
		err = x.refuseProbe(l)
	}
	if err == nil {
		x.held, err = x.subject.holding(l, only)
	}
	if err == nil {
		x.rules, err = x.subject.ruleFacts(l, x.subject.Decider, func(r *model.Rule) bool { return r.Offers(p) || r.Takes(p) || p != policy.Create && r.Restricts(p) })
	}
	if err == nil {
		x.grants, err = x.subject.grantFacts(l, only, false)
	}
	if err != nil {
		return Explanation{}, err
	}
	x.permission, x.shown, x.root = p, map[*node]bool{}, l.root()
	if p == policy.Update { // a rule with Columns gives it on this row, and on none below
		answers, err := x.subject.Evaluate(t, one(key), x.subject.Can(t, p))
		if err != nil {
			return Explanation{}, err
		}
		if len(answers) == 1 && answers[0].Holds[0] {
			x.held[x.root] = only
		}
	}
	e := x.row(x.root)
	if len(t.Ends) == 0 || !e.Holds {
		return e, nil
	}
	verdicts, err := x.subject.Judge(t, one(key), p)
	if err != nil {
		return Explanation{}, err
	}
	e.Holds = verdicts[0].Held.Has(p)
	e.Steps = append(e.Steps, Explanation{Kind: KindEnds, Holds: e.Holds, Text: "it links other rows, and needs rights on those too"})
	return e, nil
}

func (x explainer) row(n *node) Explanation {
	e := Explanation{Kind: KindRow, Holds: x.held[n].Has(x.permission), Permission: x.permission, Row: refTo(n.table, n.key)}
	e.Text = fmt.Sprintf("%s on %s", x.permission, e.Row)
	switch {
	case x.shown[n]:
		e.Repeated, e.Text = true, e.Text+", as explained above"
		return e
	case !n.explored:
		e.Truncated, e.Text = true, e.Text+"; ask about that row for the rest"
		return e
	}
	x.shown[n] = true
	for source := range x.subject.Sources(n.table, x.permission) {
		e.Steps = append(e.Steps, x.steps(n, source)...)
	}
	denied := slices.ContainsFunc(x.rules[n], func(r compile.RuleFact) bool { return r.Matches && r.Takes(x.permission) })
	if n.table.Custom() && !denied {
		e.Steps = append(e.Steps, x.customStep(n.table, anyHolds(e.Steps), e.Holds))
	}
	if len(e.Steps) == 0 {
		e.Text += ", which nothing in the policy gives"
	}
	e.Steps = append(e.Steps, x.ruleSteps(n, true)...)
	return e
}

// steps describes how one source of the decision fares on a row.
func (x explainer) steps(n *node, source tree.Node) []Explanation {
	switch source := source.(type) {
	case tree.Rules, tree.Or:
		return x.ruleSteps(n, false)
	case tree.Granted:
		return x.grantSteps(n)
	case tree.Parent:
		return []Explanation{x.parentStep(n, source.Link)}
	}
	return nil
}

func anyHolds(steps []Explanation) bool {
	return slices.ContainsFunc(steps, func(e Explanation) bool { return e.Holds })
}

func (x explainer) grantSteps(n *node) []Explanation {
	var steps []Explanation
	for _, g := range x.grants[n] {
		e := Explanation{Kind: KindGrant, Holds: g.Unexpired, Permission: g.Permission, Via: x.chains.to(g.Principal), ExpiresAt: timeOf(g.ExpiresAt)}
		e.Text = fmt.Sprintf("grant of %s to %s", g.Permission, describeVia(e.Via))
		switch {
		case !g.Unexpired:
			e.Text += ", which expired at " + e.ExpiresAt.Format(time.RFC3339)
		case !e.ExpiresAt.IsZero():
			e.Text += ", until " + e.ExpiresAt.Format(time.RFC3339)
		}
		steps = append(steps, e)
	}
	if len(steps) == 0 {
		steps = append(steps, Explanation{Kind: KindGrant, Text: fmt.Sprintf("no grant on this %s gives it to %s", n.table.Label, x.who())})
	}
	return steps
}

func (x explainer) parentStep(n *node, link *model.Link) Explanation {
	e := Explanation{Kind: KindParent, Name: link.Name, Text: "from its " + describeParent(link)}
	if i := slices.IndexFunc(n.branches, func(b branch) bool { return b.link == link }); i >= 0 {
		x.addParents(&e, n.branches[i])
	} else {
		e.Text += ", which passes on only " + model.Some(link.Only)
	}
	return e
}

// addParents leaves no trace of hidden parents that pass nothing, and one step for all that do.
func (x explainer) addParents(e *Explanation, b branch) {
	hiddenPasses := false
	for _, parent := range b.parents {
		if parent.visible {
			e.Steps = append(e.Steps, x.row(parent))
		} else if x.held[parent].Has(x.permission) {
			hiddenPasses = true
		}
	}
	if e.Truncated = b.more && len(e.Steps) > 0; e.Truncated {
		e.Text += ", of which only some are shown"
	}
	if hiddenPasses {
		e.Steps = append(e.Steps, Explanation{
			Kind: KindRow, Holds: true, Permission: x.permission, Hidden: true,
			Text: fmt.Sprintf("%s on some %s that you cannot read", x.permission, b.link.Parent.Label),
		})
	}
	switch e.Holds = anyHolds(e.Steps); {
	case len(e.Steps) > 0:
	case x.asker.Administrator():
		e.Text = "it has no " + describeParent(b.link) + " to inherit from"
	default: // whether there is a hidden one is not told
		e.Text = "no " + describeParent(b.link) + " passes it on"
	}
}

func (x explainer) customStep(t *model.Table, builtIn, holds bool) Explanation {
	e := Explanation{Kind: KindCustom, Holds: holds, Text: "the application's own check of " + t.Label}
	switch {
	case holds && !builtIn:
		e.Text += " allows it all the same"
	case builtIn && !holds && x.permission != policy.Read && x.permission.Includes(policy.Read):
		e.Text += " denies it, or denies read"
	case builtIn && !holds:
		e.Text += " denies it"
	default:
		e.Text += " agrees"
	}
	return e
}
