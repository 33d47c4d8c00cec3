package admin

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/policy"
)

// givenSubject is a subject as the API takes it.
type givenSubject struct {
	ID     string         `json:"id"`
	Groups []string       `json:"groups"`
	Roles  []string       `json:"roles"`
	Attrs  map[string]any `json:"attrs"`
}

// knownSubject is the subject that a question is about, with what the directory has added.
type knownSubject struct {
	policy.Subject
	// Warnings say why it may not be the one that was meant, and Similar has users who might be.
	Warnings []string
	Similar  []policy.Principal
	// Listed is set if the directory has the user. Claims and Attributes are then what it gave. The
	// attributes' values may come from fields that the administrator cannot read, so only their names are here.
	Listed     bool
	Claims     []policy.Principal
	Attributes []string
}

// subjectView is a subject with the means to name the principals that it mentions.
type subjectView struct {
	knownSubject
	*roster
}

// About prepares a subject for the template "subject-notes".
func (v view) About(s knownSubject) subjectView { return subjectView{s, v.roster} }

// know adds what the directory has to what was given. Of two attributes with one name, the given one counts.
func (v *visit) know(given givenSubject) (knownSubject, error) {
	listed, found, err := v.lookUp(given.ID)
	if err != nil {
		return knownSubject{}, err
	}
	if !found {
		listed = policy.Subject{}
	}
	s := knownSubject{
		Subject: policy.Subject{ID: given.ID, Groups: slices.Concat(listed.Groups, given.Groups), Roles: slices.Concat(listed.Roles, given.Roles), Attrs: map[string]any{}},
		Listed:  found, Claims: slices.Concat(each(listed.Groups, policy.Group), each(listed.Roles, policy.Role)), Attributes: slices.Sorted(maps.Keys(listed.Attrs)),
	}
	maps.Copy(s.Attrs, listed.Attrs)
	maps.Copy(s.Attrs, given.Attrs)
	switch p := policy.Principal(given.ID); {
	case found || given.ID == "":
	case p.Kind() == policy.KindUser:
		s.Warnings = append(s.Warnings, fmt.Sprintf("the ID %.80q was taken as it is, and is not the user %.80q; an ID has no \"user:\" before it", given.ID, p.Name()))
	case p.Kind() == policy.KindGroup || p.Kind() == policy.KindRole:
		s.Warnings = append(s.Warnings, fmt.Sprintf("%.80q was taken as the ID of a user; to ask about a %s, give any ID and add it to the subject's groups and roles", given.ID, p.Kind()))
	case v.directory.Subject != nil:
		s.Warnings = append(s.Warnings, fmt.Sprintf("the directory has no user %.80q, so they have only their stored memberships and what you have added", given.ID))
	}
	return s, nil
}

// typedSubject reads a form's subject. Its attributes are text, and one that is named twice is a list.
func (v *visit) typedSubject(claimsField string) (knownSubject, error) {
	given := givenSubject{ID: v.text("user"), Attrs: map[string]any{}}
	for _, p := range each(lines(v.in.Get(claimsField)), unspellAs[policy.Principal]) {
		switch p.Kind() {
		case policy.KindGroup:
			given.Groups = append(given.Groups, p.Name())
		case policy.KindRole:
			given.Roles = append(given.Roles, p.Name())
		default:
			return knownSubject{}, mistake("%.80q is not a group or a role; write group:NAME or role:NAME, one on a line", p)
		}
	}
	for _, line := range lines(v.in.Get("attrs")) {
		name, value, ok := strings.Cut(line, "=")
		if name, value = unspell(name), unspell(value); !ok || name == "" {
			return knownSubject{}, mistake("%.80q is not an attribute; write NAME=VALUE, one on a line", line)
		}
		switch earlier := given.Attrs[name].(type) {
		case string:
			given.Attrs[name] = []string{earlier, value}
		case []string:
			given.Attrs[name] = append(earlier, value)
		default:
			given.Attrs[name] = value
		}
	}
	return v.knowTyped(given)
}

// knowTyped is know for an ID that someone has typed, and that may be a principal or a name.
func (v *visit) knowTyped(given givenSubject) (knownSubject, error) {
	s, err := v.know(given)
	id, prefixed := strings.CutPrefix(strings.TrimSpace(v.in.Get("user")), "user:")
	if id = strings.TrimSpace(id); err == nil && !s.Listed && prefixed && id != "" {
		warning := fmt.Sprintf("%.80q was read as the ID %.80q; for an ID that really starts with \"user:\", put it in quotes", given.ID, id)
		given.ID = id
		s, err = v.know(given)
		s.Warnings = append([]string{warning}, s.Warnings...)
	}
	if err == nil && !s.Listed && s.ID != "" && searchable(s.ID) == nil {
		s.Similar, err = v.search(s.ID, 10)
		s.Similar = slices.DeleteFunc(s.Similar, func(p policy.Principal) bool { return p.Kind() != policy.KindUser || p.Name() == s.ID })
	}
	return s, err
}
