package rewrite

import (
	"fmt"
	"strings"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/policy"
)

var errNotNarrowable = fmt.Errorf("%w: Permitted applies to a query, update or delete on a protected model; name one with Model", policy.ErrInvalid)

// narrowedSources finds the table that each Permitted scope is about: the target of a
// write, or the outermost source with the name that the scope gives.
func (s *Statement) narrowedSources(catalog *model.Catalog) (map[*sqlscan.Source][]policy.Permission, error) {
	var narrowed map[*sqlscan.Source][]policy.Permission
	for _, r := range s.regions {
		if r.only == nil {
			continue
		}
		var chosen *sqlscan.Source
		if w := s.Parsed.Write; w != nil && r.contains(w.Target.Table) {
			chosen = w.Target
		}
		for _, source := range s.Parsed.Sources {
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
