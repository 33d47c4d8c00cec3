package policy

import (
	"context"
	"fmt"
)

// Checker answers questions about the subject on the context, from the same
// compiled policy that filters statements. The guard is one. Handlers need its
// first four methods; the others are for writing middleware.
type Checker interface {
	// Can reports whether the subject holds p on the stored row that has row's
	// primary key. Other fields of row are ignored. An absent row gives false; a
	// soft-deleted row is judged like any other.
	Can(ctx context.Context, p Permission, row any) (bool, error)

	// CanAny is the check on an entity: whether a rule that gives p applies to the
	// subject, whichever rows meet its conditions, or the subject holds p on some
	// row. For Create it asks whether there is anywhere the subject may insert.
	CanAny(ctx context.Context, p Permission, model any) (bool, error)

	// Permissions returns what the subject holds on each of rows, a slice of one
	// model, in the same order and in one query.
	Permissions(ctx context.Context, rows any) ([]Permissions, error)

	// Is reports whether p is one of the subject's principals, stored memberships included.
	Is(ctx context.Context, p Principal) (bool, error)

	// Authorize returns nil if the subject meets r, and otherwise a [*Denial],
	// which it also reports to the denial hook. In observe mode it logs the denial
	// and returns nil. Route annotations are built on it.
	Authorize(ctx context.Context, r Requirement) error

	// Validate reports a mistake in r without touching the database. Of r.Key it
	// looks only at the length.
	Validate(r Requirement) error

	// IsNotFound reports whether err means a hidden or absent row: [ErrNotFound],
	// or the database layer's own error for that.
	IsNotFound(err error) bool
}

// Requirement is what a route demands: a permission (Permission and Model), or
// a principal (AnyOf).
type Requirement struct {
	Permission Permission
	Model      any
	// Key is the row's primary key as text, one value for each key field. Without
	// it the requirement is on the entity, as in [Checker.CanAny]. A soft-deleted
	// row counts as absent, except for Delete, FullControl and Owner, which may restore it.
	Key []string
	// AnyOf is met by a subject that has one of these principals.
	AnyOf []Principal
	// Route names the place in reports, such as "PUT /documents/:id".
	Route string
}

type checkerKey struct{}

// WithChecker returns a context from which [CheckerFrom] returns c.
func WithChecker(ctx context.Context, c Checker) context.Context {
	return context.WithValue(ctx, checkerKey{}, c)
}

// CheckerFrom returns the checker that the middleware put on the context. It is
// never nil: without one, every question gets an error that says so.
func CheckerFrom(ctx context.Context) Checker {
	if c, ok := ctx.Value(checkerKey{}).(Checker); ok {
		return c
	}
	return noChecker{fmt.Errorf("%w: the context has no checker; install the middleware, use the request's context, or call policy.WithChecker", ErrNoSubject)}
}

type noChecker struct{ err error }

func (n noChecker) Can(context.Context, Permission, any) (bool, error)      { return false, n.err }
func (n noChecker) CanAny(context.Context, Permission, any) (bool, error)   { return false, n.err }
func (n noChecker) Permissions(context.Context, any) ([]Permissions, error) { return nil, n.err }
func (n noChecker) Is(context.Context, Principal) (bool, error)             { return false, n.err }
func (n noChecker) Authorize(context.Context, Requirement) error            { return n.err }
func (n noChecker) Validate(Requirement) error                              { return n.err }
func (n noChecker) IsNotFound(error) bool                                   { return false }
