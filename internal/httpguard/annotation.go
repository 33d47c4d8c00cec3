package httpguard

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/policy"
)

// Annotation says who may use a route.
type Annotation struct {
	public      bool
	requirement policy.Requirement
	params      []string
}

// Public admits anonymous callers.
func Public() *Annotation { return &Annotation{public: true} }

// Require demands a permission on the row that params name, or on the entity.
func Require(p policy.Permission, model any, params []string) *Annotation {
	return &Annotation{requirement: policy.Requirement{Permission: p, Model: model}, params: slices.Clone(params)}
}

// RequirePrincipal demands one of the principals.
func RequirePrincipal(anyOf []policy.Principal) *Annotation {
	return &Annotation{requirement: policy.Requirement{AnyOf: slices.Clone(anyOf)}}
}

// Enforce runs next if the caller meets the annotation.
func Enforce[C any](adapter Adapter[C], a *Annotation, c C, next func(C) error) error {
	ctx := adapter.Request(c).Context()
	v := visitOf[C](ctx)
	switch {
	case v == nil && a.public:
		return next(c)
	case v == nil:
		return fmt.Errorf("%w: the route requires %s, but the request has not passed rowguard's middleware: install New before it, and do not skip this route", policy.ErrInvalid, a)
	}
	v.caller.follow(c)
	if a.public {
		if !v.route.foreignAfter(Step{Annotation: a}) {
			v.caller.identify(true)
		}
		return v.answer(c, next(c))
	}

	v.decided.Store(true)
	if refused := v.admit(v.caller.identify(true)); refused != nil {
		return v.answer(c, refused)
	}
	requirement, err := a.on(v.route, func(name string) (string, bool) { return adapter.Param(c, name) })
	if err != nil {
		return fmt.Errorf("%s: %w", v.route, err)
	}
	if err := v.gate.Checker.Authorize(ctx, requirement); err != nil {
		return v.answer(c, err)
	}
	return v.answer(c, next(c))
}

// on completes the requirement with a route and its parameters.
func (a *Annotation) on(route Route, param func(name string) (string, bool)) (policy.Requirement, error) {
	r := a.requirement
	r.Route = route.String()
	for _, name := range a.params {
		value, ok := param(name)
		if !ok {
			return r, fmt.Errorf("%w: Require names the parameter %q, which the path does not have", policy.ErrInvalid, name)
		}
		r.Key = append(r.Key, value)
	}
	return r, nil
}

// String describes the annotation as the route report does.
func (a *Annotation) String() string {
	r := a.requirement
	if a.public {
		return "public"
	}
	if r.Model == nil {
		names := make([]string, len(r.AnyOf))
		for i, p := range r.AnyOf {
			names[i] = string(p)
		}
		return strings.Join(names, " or ")
	}
	model := reflect.TypeOf(r.Model)
	if model.Kind() == reflect.Pointer {
		model = model.Elem()
	}
	if len(a.params) == 0 {
		return fmt.Sprintf("%s on any %s", r.Permission, model.Name())
	}
	return fmt.Sprintf("%s on %s(%s)", r.Permission, model.Name(), strings.Join(a.params, ", "))
}
