package acl

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/store"
	"github.com/rowguard/rowguard/policy"
)

// warningsOf lists what is doubtful about a rule by itself.
func warningsOf(r *model.Rule) []string { return append(r.Warnings(), r.Slips()...) }

// maxStrangers is the most unknown principals that are warned of one by one.
const maxStrangers = 50

// doubts are the warnings that depend on what else is stored, and so are given only by previews and imports.
type doubts struct {
	// strangers has each principal that nothing has named before, with the first rule that now does.
	strangers strangers
	overflows []warning
}

// warning is about the rules of one entity.
type warning struct {
	table *model.Table
	text  string
}

// review refuses edits that do not fit the other rules, and otherwise returns what is doubtful about them.
func (s *session) review(book *ruleBook, edits ...ruleEdit) (d doubts, err error) {
	if err := s.fitAfter(book, edits); err != nil {
		return d, err
	}
	if d.strangers, err = s.strangers(book, edits); err != nil {
		return d, err
	}
	d.overflows, err = s.overflows(book, edits)
	return d, err
}

// warnings asks the directory about the strangers. That may need a connection of
// its own, so it must not be called while this package holds a transaction.
func (d doubts) warnings(ctx context.Context) []warning {
	all := slices.Clone(d.overflows)
	unknown := directoryOf(ctx).lacks(ctx, slices.Sorted(maps.Keys(d.strangers)))
	for i, p := range unknown {
		r := d.strangers[p]
		if i == maxStrangers {
			return append(all, warning{r.table, fmt.Sprintf("the rules name %d more principals that nothing has named before", len(unknown)-i)})
		}
		all = append(all, warning{r.table, fmt.Sprintf("%s: no grant, membership or other rule has ever named %q; check its spelling and letter case", r.resolved.Title(), p)})
	}
	return all
}

// strangers are struck off as places that name them are found.
type strangers map[policy.Principal]*ruleRecord

func (m strangers) meet(principals ...policy.Principal) {
	for _, p := range principals {
		delete(m, p)
	}
}

func (m strangers) meetRule(r *policy.Rule) {
	if r != nil {
		m.meet(r.Principals...)
		m.meet(r.Exempt...)
	}
}

// strangers finds the principals in the edits that no rule, grant, membership or audit entry names.
func (s *session) strangers(book *ruleBook, edits []ruleEdit) (strangers, error) {
	unknown := strangers{}
	for _, e := range slices.Backward(edits) {
		if e.after == nil {
			continue
		}
		for _, p := range slices.Concat(e.after.Rule.Principals, e.after.Rule.Exempt) {
			if p.Kind() != "" && model.Misspelling(p) == "" { // a misspelt one has a better warning
				unknown[p] = e.after
			}
		}
	}
	if unknown.meet(s.Engine.Administrators...); !s.System() {
		unknown.meet(s.Principals...)
	}
	for _, t := range s.Catalog.Entities {
		for _, r := range t.Rules {
			unknown.meetRule(&r.Rule)
		}
	}
	for _, r := range book.records {
		unknown.meetRule(&r.Rule)
	}
	places := [][2]expr{{sqltext.Raw("member"), sqltext.Raw(store.Members)}, {sqltext.Raw("container"), sqltext.Raw(store.Members)}}
	for _, t := range s.instanceLevel() {
		if t.Unusable == nil {
			places = append(places, [2]expr{sqltext.Raw("principal"), s.grantTable(t)})
		}
	}
	// The audit log has no index for this, so it comes last, when few names are left or none.
	places = append(places, [2]expr{sqltext.Raw("principal"), sqltext.Raw(store.Audit)}, [2]expr{sqltext.Raw("('user:' || actor)"), sqltext.Raw(store.Audit)})
	for _, place := range places {
		if err := s.meetIn(unknown, place[0], place[1]); err != nil {
			return nil, err
		}
	}
	return unknown, s.meetRemoved(unknown)
}

// meetIn drops the strangers that a column of a table has.
func (s *session) meetIn(unknown strangers, column, table expr) error {
	if len(unknown) == 0 {
		return nil
	}
	among := s.Engine.Dialect.Texts(sqltext.Strings(slices.Sorted(maps.Keys(unknown))))
	res, err := s.DB.Query(sqltext.F("SELECT DISTINCT {} FROM {} WHERE {}", column, table, among(column)))
	if err != nil {
		return err
	}
	for _, r := range res.Rows {
		unknown.meet(policy.Principal(r.Text(0)))
	}
	return nil
}

// meetRemoved drops the strangers that a former membership or rule has named.
func (s *session) meetRemoved(unknown strangers) error {
	if len(unknown) == 0 {
		return nil
	}
	res, err := s.DB.Query(sqltext.F("SELECT DISTINCT detail FROM "+store.Audit+" WHERE action IN ({}, {}, {})", text(MemberRemoved), text(RuleUpdated), text(RuleRemoved)))
	if err != nil {
		return err
	}
	for _, r := range res.Rows {
		var detail AuditDetail
		if json.Unmarshal([]byte(r.Text(0)), &detail) == nil { // a damaged entry names nobody
			unknown.meet(detail.Container)
			unknown.meetRule(detail.Before)
		}
	}
	return nil
}
