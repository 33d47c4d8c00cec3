package policy

import (
	"time"
)

// Attr stands for the subject's attribute of this name. In [Eq], [In] and [NotIn]
// the attribute may be a slice, which counts as its elements.
type Attr string

// Field stands for another column of the same row, by the name of its struct field or its own.
type Field string

type subjectField string

const (
	// CurrentUser stands for the subject's ID.
	CurrentUser subjectField = "id"
	// CurrentGroups and CurrentRoles stand for the names of the subject's groups or roles,
	// stored memberships included. They are for [Eq], [In] and [NotIn]. The anonymous
	// subject lacks both, as it lacks an ID.
	CurrentGroups subjectField = "groups"
	CurrentRoles  subjectField = "roles"
)

// Moment stands for a time, by its distance from [Now].
type Moment time.Duration

// Now stands for the time of the statement, by the clock with which grants expire.
const Now Moment = 0

// Add returns the moment that is d later. The last 30 days are Ge(field, Now.Add(-30*24*time.Hour)).
func (m Moment) Add(d time.Duration) Moment { return m + Moment(d) }
