package admin

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/policy"
)

// This file has all the page's questions to the application's directory. They are asked as the administrator.

// person is a principal with its display name, if it has one.
type person struct {
	Principal policy.Principal `json:"principal"`
	Name      string           `json:"name,omitempty"`
}

// roster collects the principals that a page mentions as it is drawn, so that one call can name them all.
type roster struct {
	names map[policy.Principal]string
	// suggested asks the directory at most once, and only for a page that has a field for a principal.
	suggested func() []policy.Principal
}

// The most principals that a page names, and suggests in its fields.
const (
	maxNamed     = 2000
	maxSuggested = 200
)

func (v *visit) newRoster() *roster {
	return &roster{names: map[policy.Principal]string{}, suggested: sync.OnceValue(func() []policy.Principal {
		found, err := v.search("", maxSuggested)
		if err != nil {
			v.log(err) // the page is of use without them
		}
		return found
	})}
}

// Who is a principal as the page shows it.
func (r *roster) Who(p policy.Principal) person {
	name, met := r.names[p]
	if !met && len(r.names) < maxNamed && p.Kind() != "" && p.Validate() == nil {
		r.names[p] = ""
	}
	return person{p, name}
}

// User is the user with this ID, in words.
func (r *roster) User(id string) string {
	if name := r.Who(policy.User(id)).Name; name != "" {
		return fmt.Sprintf("%s (%s)", spell(name), spell(id))
	}
	return spell(id)
}

// Suggestions are what a field for a principal offers while it is typed in.
func (r *roster) Suggestions() (people []person) {
	for _, p := range r.suggested() {
		people = append(people, r.Who(p))
	}
	return people
}

// name looks up those whom the roster has met, and reports whether any has a name.
func (v *visit) name(r *roster) (found bool, _ error) {
	if v.directory.Names == nil || len(r.names) == 0 {
		return false, nil
	}
	names, err := v.directory.Names(v.tx.Statement.Context, slices.Sorted(maps.Keys(r.names)))
	if err != nil {
		return false, directoryFailed("name principals", err)
	}
	for p := range r.names {
		if names[p] != "" {
			r.names[p], found = fmt.Sprintf("%.100s", names[p]), true
		}
	}
	return found, nil
}

// search finds nothing if the directory has no Search.
func (v *visit) search(text string, limit int) ([]policy.Principal, error) {
	if err := searchable(text); err != nil || v.directory.Search == nil {
		return nil, err
	}
	found, err := v.directory.Search(v.tx.Statement.Context, text, limit)
	if err != nil {
		return nil, directoryFailed("search", err)
	}
	found = slices.DeleteFunc(slices.Clone(found), func(p policy.Principal) bool { return p.Validate() != nil })
	return found[:min(len(found), limit)], nil
}

// pick returns the one principal that text is, or that the directory finds for it.
func (v *visit) pick(text string) (policy.Principal, error) {
	if p := policy.Principal(text); p.Validate() == nil {
		return p, nil
	}
	people, err := v.find(text, 8)
	switch {
	case err != nil:
		return "", err
	case len(people) == 0 || text == "":
		return "", mistake("the directory finds nobody for %.80q; type a part of a name", text)
	case len(people) == 1:
		return people[0].Principal, nil
	}
	var options []string
	for _, p := range people {
		options = append(options, strings.TrimSpace(spell(string(p.Principal))+" "+p.Name))
	}
	return "", mistake("the directory finds several for %.80q; type more of the name, or one of these principals: %s", text, strings.Join(options, ", "))
}

// lookUp finds nobody if the directory has no Subject.
func (v *visit) lookUp(id string) (_ policy.Subject, found bool, err error) {
	if v.directory.Subject == nil || policy.User(id).Validate() != nil {
		return policy.Subject{}, false, nil
	}
	subject, found, err := v.directory.Subject(v.tx.Statement.Context, id)
	if err != nil {
		return policy.Subject{}, false, directoryFailed("look up a user", err)
	}
	return subject, found, nil
}

// directoryFailed does not wrap its cause, which could then pass for the caller's mistake, and be shown.
func directoryFailed(to string, cause error) error {
	return fmt.Errorf("rowguard: the directory failed to %s: %s", to, cause.Error())
}

func listDirectory(v *visit) (acl.Page[person], error) {
	limit, err := v.limit()
	if err != nil {
		return acl.Page[person]{}, err
	}
	return whole(v.find(v.text("search"), cmp.Or(limit, 100)))
}

// find is search, with names.
func (v *visit) find(text string, limit int) ([]person, error) {
	found, err := v.search(text, limit)
	if err != nil {
		return nil, err
	}
	r, people := v.newRoster(), make([]person, len(found))
	for _, p := range found {
		r.Who(p)
	}
	_, err = v.name(r)
	for i, p := range found {
		people[i] = r.Who(p)
	}
	return people, err
}
