package admin

import (
	"strings"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

type checkView struct {
	Entity  entity
	Subject knownSubject
	Answer  *step
}

// step is an explanation as the tree shows it.
type step struct {
	acl.Explanation
	// Folded is set for a branch that gave nothing where another one did.
	Folded bool

	// above is the step that this one explains, or nil.
	above   *acl.Explanation
	catalog *model.Catalog
	names   rowNames
}

func (s step) Model() string   { return s.catalog.Table(s.Row.Entity).Label }
func (s step) RowName() string { return s.names.Of(*s.Row) }

// Around is the text before and after the row, which becomes a link. It is nil if the text names none.
func (s step) Around() []string {
	if s.Row == nil || !strings.Contains(s.Text, s.Row.String()) {
		return nil
	}
	return strings.SplitN(s.Text, s.Row.String(), 2)
}

// mark is the sign before a step: its class in the style sheet, and what it says.
type mark struct{ Class, Label string }

// Mark is a green yes only for what gives access. A Deny that holds takes it away, and so do its conditions.
func (s step) Mark() mark {
	ofDeny := s.above != nil && s.above.Kind == acl.KindDeny
	switch {
	case s.Kind == acl.KindDeny && !s.Holds:
		return mark{"no idle", "Does not apply:"}
	case s.Kind == acl.KindDeny && (s.Columns != nil || s.above.Holds):
		return mark{"limits", "Limits:"}
	case s.Kind == acl.KindDeny:
		return mark{"stops", "Denies:"}
	case ofDeny && s.Holds:
		return mark{"met", "Met:"}
	case ofDeny:
		return mark{"no", "Not met:"}
	case s.Holds:
		return mark{"yes", "Yes:"}
	}
	return mark{"no", "No:"}
}

// Limited reports whether the permission is held on a row, but a Deny keeps some of it back or only some fields are allowed.
func (s step) Limited() bool {
	whole := false
	for _, below := range s.Below() {
		if below.Holds && below.Kind == acl.KindDeny || below.Kind == acl.KindRow && below.Limited() {
			return s.Holds
		}
		whole = whole || below.Holds && (below.Columns == nil || s.Permission != policy.Update)
	}
	return s.Holds && !whole
}

func (s step) Below() []step {
	var steps []step
	for _, e := range s.Steps {
		steps = append(steps, step{e, s.Holds && !e.Holds && len(e.Steps) > 0, &s.Explanation, s.catalog, s.names})
	}
	return steps
}

// checkPage answers once its form has been sent; a link may fill in just the row.
func (v *visit) checkPage() error {
	t, err := v.entity()
	if err != nil {
		return err
	}
	page := checkView{Entity: describe(t)}
	if v.in.Has("permission") {
		if page.Subject, err = v.typedSubject("principals"); err == nil {
			page.Answer, err = v.explain(page.Subject.Subject, acl.Ref{Entity: t.Name, Key: v.row().Key})
		}
	}
	return v.render("check", "Check access", page, err)
}

func (v *visit) explain(subject policy.Subject, row acl.Ref) (*step, error) {
	e, err := acl.Explain(v.tx, subject, v.permission(), row)
	if err != nil {
		return nil, err
	}
	return &step{Explanation: e, catalog: v.catalog, names: v.names(rowsIn(e)...)}, nil
}

func rowsIn(e acl.Explanation) []acl.Ref {
	var rows []acl.Ref
	if e.Row != nil {
		rows = append(rows, *e.Row)
	}
	for _, below := range e.Steps {
		rows = append(rows, rowsIn(below)...)
	}
	return rows
}
