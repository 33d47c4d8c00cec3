package enforce

import (
	"fmt"
	"slices"
	"strings"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/policy"
)

const narrowClause = "rowguard:permitted"

var errNotNarrowable = fmt.Errorf("%w: Permitted applies to a query, update or delete on a protected model; name one with Model", policy.ErrInvalid)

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

// narrowedSources finds the table that each Narrow is about: the target of a
// write, or the outermost source with the name that GORM knows it by.
func (s *statement) narrowedSources(catalog *model.Catalog) (map[*sqlscan.Source][]policy.Permission, error) {
	var narrowed map[*sqlscan.Source][]policy.Permission
	for _, r := range s.regions {
		if r.only == nil {
			continue
		}
		var chosen *sqlscan.Source
		if w := s.parsed.Write; w != nil && r.contains(w.Target.Table) {
			chosen = w.Target
		}
		for _, source := range s.parsed.Sources {
			named := r.table == "" || sqlscan.Fold(strings.Trim(source.Ref, "\"`[]")) == sqlscan.Fold(r.table)
			if named && r.contains(source.Table) && (chosen == nil || source.Depth < chosen.Depth) {
				chosen = source
			}
		}
		if chosen == nil {
			return nil, errNotNarrowable
		}
		t, _ := catalog.Find(chosen.Name) // findTables has reported any error
		if t == nil {
			return nil, errNotNarrowable
		}
		for _, p := range r.only {
			if err := t.Knows(p); err != nil {
				return nil, err
			}
		}
		if narrowed == nil {
			narrowed = map[*sqlscan.Source][]policy.Permission{}
		}
		narrowed[chosen] = append(narrowed[chosen], r.only...)
	}
	return narrowed, nil
}
