package policy

import "slices"

// Permission is something a subject may do with a row. Besides the six
// constants, any name declared with [Entity.Actions] is a permission:
//
//	const Approve policy.Permission = "approve"
type Permission string

const (
	// Create in a rule allows inserting rows of the entity. Held on an existing
	// row, it allows putting children under that row; a rule's bare Create never
	// gives this second sense. It includes no other permission.
	Create Permission = "create"
	// Read makes a row visible.
	Read Permission = "read"
	// Update allows changing a row, and includes Read.
	Update Permission = "update"
	// Delete allows deleting and restoring a row, and includes Read.
	Delete Permission = "delete"
	// FullControl is Create, Read, Update and Delete.
	FullControl Permission = "fullcontrol"
	// Owner is FullControl, every application-defined action, and the right to
	// add, remove and list a row's grants.
	Owner Permission = "owner"
)

// Includes reports whether holding p means holding q. Every permission includes
// itself. An application-defined action includes nothing else, not even Read.
func (p Permission) Includes(q Permission) bool {
	switch p {
	case q, Owner:
		return true
	case FullControl:
		return q == Create || q == Read || q == Update || q == Delete
	case Update, Delete:
		return q == Read
	default:
		return false
	}
}

// Permissions is the complete list of what a subject holds on one row.
type Permissions []Permission

// Has reports whether p is in the list.
func (ps Permissions) Has(p Permission) bool { return slices.Contains(ps, p) }
