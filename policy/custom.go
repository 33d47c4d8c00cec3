package policy

import "context"

// CheckFunc is the Go form of a custom check. It may allow what the built-in
// decision denies, and deny what it allows. An error or a panic fails the
// statement with a denial.
//
// Queries made with ctx run in the caller's transaction, as the same subject
// (use [AsSystem] to see more), and without this check, so it cannot recurse.
type CheckFunc func(ctx context.Context, r Request) (bool, error)

// Request is the question put to a [CheckFunc].
type Request struct {
	Subject Subject
	// Permission is never FullControl, which is asked as its four parts. Update,
	// Delete and Owner count only on a row for which Read is allowed too.
	Permission Permission
	// Row points to the stored row, as a value of the entity's model.
	Row any
	// Inserting tells the two senses of Create apart: it is set when Row is being
	// inserted or moved, and not when a child is being put under it.
	Inserting bool
	// BuiltIn answers from rules, grants and parents, without this custom check.
	BuiltIn func(ctx context.Context) (bool, error)
}

// SQLCheckFunc is the SQL form of a custom check. It is called when a statement
// is compiled, not for each row. An error or a panic fails the statement with a denial.
type SQLCheckFunc func(ctx context.Context, r SQLRequest) (SQLCheck, error)

// SQLRequest is the question put to a [SQLCheckFunc]. Its fields are those of [Request].
type SQLRequest struct {
	Subject    Subject
	Permission Permission
	Inserting  bool
}

// SQLCheck turns the built-in decision into (built-in OR Widen) AND Narrow.
// Either part may be left out; the zero SQLCheck changes nothing.
type SQLCheck struct {
	Widen  Predicate
	Narrow Predicate
}

// Predicate is a parameterised SQL condition, made by [SQL].
type Predicate struct {
	Text string
	Args []any
}

// SQL makes a condition. In text, {row} stands for the row's table and each ?
// for an argument; a slice becomes a list in brackets. NULL counts as false.
// Tables that the condition names are read unfiltered.
//
//	policy.SQL("{row}.embargo_until IS NULL OR {row}.embargo_until < ?", time.Now())
func SQL(text string, args ...any) Predicate { return Predicate{text, args} }
