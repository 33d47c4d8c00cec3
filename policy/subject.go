package policy

import (
	"context"
	"maps"
	"reflect"
	"slices"

	"github.com/rowguard/rowguard/internal/memo"
)

// Subject is who is acting. A Subject without an ID is anonymous: its only
// principal is [Everyone], whatever groups and roles it lists.
type Subject struct {
	// ID names the user. It must be stable, and never be given to another person.
	ID string
	// Groups and Roles are those known from authentication. Stored memberships add to them.
	Groups []string
	Roles  []string
	// Attrs are the values that rules refer to with [Attr].
	Attrs map[string]any
}

// Anonymous reports whether the subject has no ID.
func (s Subject) Anonymous() bool { return s.ID == "" }

type actorKey struct{}

// actor yields the subject of a context. The nil actor is the system.
type actor func() (Subject, error)

// WithSubject returns a context that acts as s. The innermost of WithSubject
// and [AsSystem] counts.
func WithSubject(ctx context.Context, s Subject) context.Context {
	s.Groups, s.Roles, s.Attrs = slices.Clone(s.Groups), slices.Clone(s.Roles), maps.Clone(s.Attrs)
	return WithSubjectFunc(ctx, func() (Subject, error) { return s, nil })
}

// WithSubjectFunc is [WithSubject] for a subject that is not known yet, as in
// middleware that runs before authentication. resolve is called whenever the
// subject is needed, from any goroutine, and its error fails the statement.
// Once it has returned a subject with an ID, it must keep returning that one.
func WithSubjectFunc(ctx context.Context, resolve func() (Subject, error)) context.Context {
	if resolve == nil {
		resolve = func() (Subject, error) { return Subject{}, ErrNoSubject }
	}
	return memo.With(context.WithValue(ctx, actorKey{}, actor(resolve)))
}

// WithAttr returns a context whose subject has one more attribute. That works for
// the anonymous subject too, so it is the way to a share link:
//
//	ctx = policy.WithAttr(ctx, "link", token) // for Eq("Token", policy.Attr("link"))
//
// With nil or the empty string the subject lacks the attribute, so a request without a
// token does not match the rows without one. The system's context, and one
// without a subject, are returned as they are.
func WithAttr(ctx context.Context, name string, value any) context.Context {
	outer, _ := ctx.Value(actorKey{}).(actor)
	if outer == nil {
		return ctx
	}
	return WithSubjectFunc(ctx, func() (Subject, error) {
		s, err := outer()
		attrs := make(map[string]any, len(s.Attrs)+1)
		maps.Copy(attrs, s.Attrs)
		attrs[name] = value
		if v := reflect.Indirect(reflect.ValueOf(value)); !v.IsValid() || v.Kind() == reflect.String && v.Len() == 0 {
			delete(attrs, name)
		}
		s.Attrs = attrs
		return s, err
	})
}

// AsSystem returns a context to which no check applies: for migrations, jobs
// and the login query. Rows that it inserts get no owner.
func AsSystem(ctx context.Context) context.Context {
	return context.WithValue(ctx, actorKey{}, actor(nil))
}

// IsSystem reports whether ctx acts as the system.
func IsSystem(ctx context.Context) bool {
	a, ok := ctx.Value(actorKey{}).(actor)
	return ok && a == nil
}

// SubjectFrom returns the subject that ctx acts as. It returns [ErrNoSubject]
// when there is none, which is also the case under [AsSystem].
func SubjectFrom(ctx context.Context) (Subject, error) {
	if a, _ := ctx.Value(actorKey{}).(actor); a != nil {
		return a()
	}
	return Subject{}, ErrNoSubject
}
