package httpguard

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/rowguard/rowguard/policy"
)

// Listing is an application's routes.
type Listing struct {
	Routes []Route
	// HasParam reports whether a path has the named parameter.
	HasParam func(path, name string) bool
}

func (l Listing) sorted() []Route {
	return slices.SortedFunc(slices.Values(l.Routes), func(a, b Route) int {
		return cmp.Or(cmp.Compare(a.Host, b.Host), cmp.Compare(a.Path, b.Path), cmp.Compare(a.Method, b.Method))
	})
}

// Report returns a table with a line for each route.
func (l Listing) Report() string {
	var out strings.Builder
	table := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	for _, route := range l.sorted() {
		var access []string
		for _, step := range route.Steps {
			if step.Annotation != nil {
				access = append(access, step.Annotation.String())
			}
		}
		switch {
		case route.Guess != nil:
			access = []string{"(not tracked)"}
		case access == nil:
			access = []string{"(no annotation)"}
		}
		fmt.Fprintf(table, "%s\t%s\t%s\n", cmp.Or(route.Method, "*"), route.Host+route.Path, strings.Join(access, "; "))
	}
	_ = table.Flush() // a strings.Builder cannot fail
	return out.String()
}

// Check returns every mistake in the routes' annotations. If strict, having none is a mistake.
func (l Listing) Check(checker policy.Checker, strict bool) error {
	var mistakes []error
	for _, route := range l.sorted() {
		for _, err := range l.mistakes(route, checker, strict) {
			mistakes = append(mistakes, fmt.Errorf("%s: %w", route, err))
		}
	}
	return errors.Join(mistakes...)
}

func (l Listing) mistakes(route Route, checker policy.Checker, strict bool) (found []error) {
	if route.Guess != nil {
		return []error{fmt.Errorf("%w: the route is not tracked; call Track before adding routes, and do not replace Echo's route hook afterwards", policy.ErrInvalid)}
	}
	if strict && !route.annotated() {
		return []error{fmt.Errorf("%w: the route has no annotation; add Require, RequirePrincipal or Public", policy.ErrInvalid)}
	}
	for i, step := range route.Steps {
		a := step.Annotation
		if a == nil || a.public {
			continue
		}
		requirement, err := a.on(route, func(name string) (string, bool) { return "", l.HasParam(route.Path, name) })
		if err == nil {
			err = checker.Validate(requirement)
		}
		if err == nil && slices.ContainsFunc(route.Steps[i:], func(s Step) bool { return s.gate != nil }) {
			err = fmt.Errorf("%w: the requirement %q comes before New; put it after", policy.ErrInvalid, a)
		}
		if err != nil {
			found = append(found, err)
		}
	}
	return found
}
