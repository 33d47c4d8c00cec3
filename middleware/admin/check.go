package admin

import (
	"strings"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

type checkView struct {
	Entity entity
	User   string
	Answer *step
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
	page := checkView{Entity: describe(t), User: v.text("user")}
	if v.in.Has("permission") {
		page.Answer, err = v.explain(acl.Ref{Entity: t.Name, Key: v.row().Key})
	}
	return v.render("check", "Check access", page, err)
}

func (v *visit) explain(row acl.Ref) (*step, error) {
	subject, err := v.typedSubject()
	if err != nil {
		return nil, err
	}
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

// typedSubject has text attributes. One that is named twice is a list.
func (v *visit) typedSubject() (policy.Subject, error) {
	s := policy.Subject{ID: v.text("user"), Attrs: map[string]any{}}
	for _, p := range each(lines(v.in.Get("principals")), unspellAs[policy.Principal]) {
		switch p.Kind() {
		case policy.KindGroup:
			s.Groups = append(s.Groups, p.Name())
		case policy.KindRole:
			s.Roles = append(s.Roles, p.Name())
		default:
			return s, mistake("%.80q is not a group or a role; write group:NAME or role:NAME, one on a line", p)
		}
	}
	for _, line := range lines(v.in.Get("attrs")) {
		name, value, ok := strings.Cut(line, "=")
		if name, value = unspell(name), unspell(value); !ok || name == "" {
			return s, mistake("%.80q is not an attribute; write NAME=VALUE, one on a line", line)
		}
		switch earlier := s.Attrs[name].(type) {
		case string:
			s.Attrs[name] = []string{earlier, value}
		case []string:
			s.Attrs[name] = append(earlier, value)
		default:
			s.Attrs[name] = value
		}
	}
	return s, nil
}
