package policy

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// MaxNameLength is the longest name, in bytes, of a user, group, role, rule or action.
const MaxNameLength = 512

// Principal is someone rights can be given to. Make one with [User], [Group] or
// [Role]. Its text, such as "group:eng", is stable and may be stored or sent;
// check text from outside with [Principal.Validate]. Names are compared exactly.
type Principal string

const (
	// Everyone is every subject, the anonymous one included.
	Everyone Principal = "everyone"
	// Authenticated is every subject that has an ID.
	Authenticated Principal = "authenticated"
)

// Kind is the sort of a principal.
type Kind string

// The kinds of named principal.
const (
	KindUser  Kind = "user"
	KindGroup Kind = "group"
	KindRole  Kind = "role"
)

// User is the principal of the subject with this ID.
func User(id string) Principal { return Principal(KindUser) + ":" + Principal(id) }

// Group is a set of users and other groups.
func Group(name string) Principal { return Principal(KindGroup) + ":" + Principal(name) }

// Role is a function that users and groups are given.
func Role(name string) Principal { return Principal(KindRole) + ":" + Principal(name) }

// Kind returns the principal's kind. It is empty for Everyone and Authenticated.
func (p Principal) Kind() Kind {
	if kind, _, named := strings.Cut(string(p), ":"); named {
		return Kind(kind)
	}
	return ""
}

// Name returns the name without its kind. It is empty for Everyone and Authenticated.
func (p Principal) Name() string {
	_, name, _ := strings.Cut(string(p), ":")
	return name
}

// Validate returns an error matching [ErrInvalid] unless p has a known kind and
// a name of 1 to [MaxNameLength] bytes of UTF-8 without NUL.
func (p Principal) Validate() error {
	if p == Everyone || p == Authenticated {
		return nil
	}
	kind, name := p.Kind(), p.Name()
	switch {
	case kind != KindUser && kind != KindGroup && kind != KindRole:
		return fmt.Errorf("%w: %.80q is not a principal; write user:NAME, group:NAME, role:NAME, authenticated or everyone", ErrInvalid, p)
	case name == "":
		return fmt.Errorf("%w: a %s needs a name", ErrInvalid, kind)
	case len(name) > MaxNameLength:
		return fmt.Errorf("%w: the name of %s %.40q has %d bytes; the limit is %d", ErrInvalid, kind, name, len(name), MaxNameLength)
	case !utf8.ValidString(name) || strings.ContainsRune(name, 0):
		return fmt.Errorf("%w: the name of %s %q must be UTF-8 text without NUL", ErrInvalid, kind, name)
	}
	return nil
}
