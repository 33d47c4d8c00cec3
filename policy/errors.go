package policy

import (
	"errors"
	"fmt"
)

// Match these with [errors.Is]; the errors returned say more.
var (
	// ErrForbidden means that the subject lacks a permission. Nothing was changed.
	ErrForbidden = errors.New("rowguard: forbidden")
	// ErrNotFound means that a named row is hidden or absent, or that its key is
	// malformed. The cases are deliberately not told apart.
	ErrNotFound = errors.New("rowguard: not found")
	// ErrNoSubject means that a protected table was touched with a context that
	// has neither a subject nor [AsSystem].
	ErrNoSubject = errors.New("rowguard: no subject")
	// ErrUnsupportedSQL means that a statement was refused because the policy
	// could not be enforced on it. The message says what to write instead.
	ErrUnsupportedSQL = errors.New("rowguard: unsupported SQL")
	// ErrInvalid means a mistake in a policy or an argument, or a limit exceeded.
	ErrInvalid = errors.New("rowguard: invalid")
)

// Denial is the error for a permission that a subject lacks. It matches
// [ErrForbidden], and never holds a row's values.
type Denial struct {
	// Entity is the model's name. It is empty when the denial is about no entity.
	Entity     string
	Permission Permission
	// SubjectID is empty for the anonymous subject.
	SubjectID string
	// Reason says which requirement was not met. Its wording may change.
	Reason string
	// Hidden is set when the caller named a row that it cannot see or that does
	// not exist. The denial then matches [ErrNotFound] too.
	Hidden bool
}

// Error names the subject, the permission, the entity and the reason.
func (d *Denial) Error() string {
	who := "the anonymous subject"
	if d.SubjectID != "" {
		who = fmt.Sprintf("user %q", d.SubjectID)
	}
	msg := fmt.Sprintf("%v: %s", ErrForbidden, who)
	if d.Entity != "" {
		msg += fmt.Sprintf(" is denied %s on %s", d.Permission, d.Entity)
	}
	if d.Reason != "" {
		msg += ": " + d.Reason
	}
	return msg
}

// Is makes the denial match its sentinels.
func (d *Denial) Is(target error) bool {
	return target == ErrForbidden || d.Hidden && target == ErrNotFound
}
