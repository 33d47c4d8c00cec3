package adapter

import (
	"slices"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/policy"
)

const narrowClause = "rowguard:permitted"

// Narrow is a clause that confines a statement to the rows with its permissions.
// It writes no SQL itself, so it neither counts as a condition nor mixes with an Or.
type Narrow []policy.Permission

// Build writes nothing.
func (Narrow) Build(clause.Builder) {}

// ModifyStatement adds the permissions to those that the statement already demands.
func (n Narrow) ModifyStatement(stmt *gorm.Statement) {
	stmt.Clauses[narrowClause] = clause.Clause{Expression: slices.Concat(narrowing(stmt), n)}
}

func narrowing(stmt *gorm.Statement) Narrow {
	only, _ := stmt.Clauses[narrowClause].Expression.(Narrow)
	return only
}
