package acl

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/decide"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// Each rule has limits of its own, but all those for one subject must also fit in one statement. To find out
// whether they do, this file has the compiler write the filters of the most burdened subjects, and sends none.

// fewValues is a number of values in all rules together below which no filter comes near the limit.
const fewValues = 500

// overflows warns of each entity whose filter, after the edits, would have more parameters than the database takes.
func (s *session) overflows(book *ruleBook, edits []ruleEdit) (warnings []warning, _ error) {
	rules := book.after(edits)
	for _, t := range s.Catalog.Entities {
		rules[t] = slices.Concat(t.Rules, rules[t])
	}
	load := loadOf(s.Catalog, rules)
	if load.total < fewValues || len(edits) == 0 {
		return nil, nil
	}
	after, err := s.bookAfter(book, edits)
	if err != nil {
		return nil, err
	}
	edited, suspects := map[*model.Table]bool{}, load.suspects()
	for _, e := range edits {
		edited[e.rule().table] = true
	}
	for _, t := range s.Catalog.Entities {
		if !slices.ContainsFunc(deciding(t, after), func(other *model.Table) bool { return edited[other] }) {
			continue
		}
		for _, who := range suspects {
			subject := &session{Session: s.Suppose(policy.Subject{ID: "1", Attrs: load.attrs}, who.principals, after)}
			if p := subject.overflowing(t); p != "" {
				warnings = append(warnings, warning{t, fmt.Sprintf("for %s, the rules that decide %s on %s together need more parameters than the database "+
					"takes in one statement, so their requests would fail; use fewer values, or combine rules with In", who.words, p, t.Label)})
				break
			}
		}
	}
	return warnings, nil
}

// overflowing returns a permission whose filter on t cannot be sent, if there is one.
func (s *session) overflowing(t *model.Table) policy.Permission {
	d := decide.New(s.Actor, noChecks{}, s.Now)
	for _, p := range rowPermissions(t) {
		filter := s.Test(d.Allowed(t, p), compile.RowsOf(t, s.Alias()))
		if _, _, err := filter.Render(s.DB.Style); err != nil && filter.Err() == nil {
			return p
		}
	}
	return ""
}

// noChecks leaves custom checks out, so that the application is not asked about a subject that does not exist.
type noChecks struct{ decide.Checks }

func (noChecks) Applies(*model.Table) bool { return false }

// load is how many values the rules have.
type load struct {
	total int
	// of counts the values in the rules that name each principal.
	of map[policy.Principal]int
	// spared are the principals that a rule frees from other rules: by Except, or by allowing something on all rows.
	spared map[policy.Principal]bool
	// attrs has a value that fits for each attribute, since a comparison with a missing one needs no parameter.
	attrs map[string]any
}

func loadOf(catalog *model.Catalog, rules map[*model.Table][]*model.Rule) load {
	l := load{of: map[policy.Principal]int{}, spared: map[policy.Principal]bool{}, attrs: map[string]any{}}
	for _, t := range catalog.Entities {
		for _, r := range rules[t] {
			n := 0
			r.Walk(func(c *model.Condition, _ []*model.Link) {
				n += len(c.Values)
				for _, v := range c.Values {
					if attr, ok := v.(policy.Attr); ok {
						l.attrs[string(attr)] = sampleOf(c.Column.Type.Kind)
					}
				}
			})
			l.total += n
			for _, p := range r.Principals {
				l.of[p] += n
				l.spared[p] = l.spared[p] || !r.Denies() && r.When == nil
			}
			for _, p := range r.Exempt {
				l.spared[p] = true
			}
		}
	}
	return l
}

func sampleOf(kind dialect.Kind) any {
	switch kind {
	case dialect.Time:
		return time.Unix(0, 0)
	case dialect.Bool:
		return true
	case dialect.UUID:
		return "00000000-0000-0000-0000-000000000001"
	default:
		return "1"
	}
}

// suspect is a subject whose filters may be too large.
type suspect struct {
	words      string
	principals []policy.Principal
}

// suspects are any user, the few principals with the most values, and a user who has every group and role.
func (l load) suspects() []suspect {
	anyone := []policy.Principal{policy.Everyone, policy.Authenticated}
	named := slices.DeleteFunc(slices.Collect(maps.Keys(l.of)), func(p policy.Principal) bool { return p.Kind() == "" })
	slices.SortFunc(named, func(a, b policy.Principal) int { return cmp.Or(cmp.Compare(l.of[b], l.of[a]), cmp.Compare(a, b)) })
	all := []suspect{{"any user", anyone}}
	for _, p := range named[:min(len(named), 3)] {
		all = append(all, suspect{fmt.Sprintf("%q", p), append([]policy.Principal{p}, anyone...)})
	}
	named = slices.DeleteFunc(named, func(p policy.Principal) bool { return l.spared[p] })
	heaviestUser := slices.IndexFunc(named, func(p policy.Principal) bool { return p.Kind() == policy.KindUser })
	together := slices.Clone(anyone)
	for i, p := range named {
		if p.Kind() != policy.KindUser || i == heaviestUser {
			together = append(together, p)
		}
	}
	return append(all, suspect{"a user who is in all the groups and roles that rules name", together})
}
