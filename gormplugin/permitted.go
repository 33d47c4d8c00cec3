package gormplugin

import (
	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/internal/adapter"
	"github.com/rowguard/rowguard/policy"
)

// Permitted is a scope that narrows a query, update or delete to the readable
// rows on which the subject holds p. Without it, a write that matches a readable
// row that it may not change fails as a whole.
//
//	tx.Scopes(gormplugin.Permitted(policy.Update)).Find(&editable)
//
// It does not count as a condition: an update without one is still refused by GORM.
func Permitted(p policy.Permission) func(*gorm.DB) *gorm.DB {
	return func(db *gorm.DB) *gorm.DB { return db.Clauses(PermittedClause(p)) }
}

// PermittedClause is [Permitted] as a clause, for the generics API:
//
//	gorm.G[Document](db, gormplugin.PermittedClause(policy.Update)).Find(ctx)
func PermittedClause(p policy.Permission) clause.Expression { return adapter.Narrow{p} }
