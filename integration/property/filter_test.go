package property

import (
	"fmt"
	"slices"
	"strings"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/policy"
)

// filter is a statement's condition, for the model and for GORM.
type filter struct {
	// anyOf matches a row that has all the values of one of its elements. Nil matches all.
	anyOf     []row
	except    []row
	unscoped  bool
	permitted policy.Permission
}

func byKey(t *table, r row) filter { return filter{anyOf: []row{r.only(t.key...)}} }

func (f filter) String() string {
	return fmt.Sprintf("where %v, unscoped=%v, permitted=%q", f.anyOf, f.unscoped, f.permitted)
}

func (f filter) apply(v *view, t *table) []row {
	return slices.DeleteFunc(v.visible(t, f.unscoped), func(r row) bool {
		matches := func(want row) bool {
			for column, value := range want {
				if r[column] != value {
					return false
				}
			}
			return true
		}
		return f.anyOf != nil && !slices.ContainsFunc(f.anyOf, matches) || slices.ContainsFunc(f.except, matches) ||
			f.permitted != "" && !v.held(t.ref(r)).has(asked(f.permitted))
	})
}

// options applies all but the condition.
func (f filter) options(db *gorm.DB) *gorm.DB {
	if f.unscoped {
		db = db.Unscoped()
	}
	if f.permitted != "" {
		db = db.Scopes(gormplugin.Permitted(f.permitted))
	}
	return db
}

func (f filter) scope(db *gorm.DB) *gorm.DB {
	db = f.options(db)
	if f.anyOf == nil {
		return db.Where("1 = 1")
	}
	if len(f.anyOf) == 1 {
		return db.Where(map[string]any(f.anyOf[0]))
	}
	// One string with a bare OR, which a filter that is merely appended would not cover.
	var terms []string
	var args []any
	for _, want := range f.anyOf {
		var parts []string
		for _, column := range sortedColumns(want) {
			if want[column] == nil {
				parts = append(parts, column+" IS NULL")
			} else {
				parts, args = append(parts, column+" = ?"), append(args, want[column])
			}
		}
		terms = append(terms, strings.Join(parts, " AND "))
	}
	return db.Where(strings.Join(terms, " OR "), args...)
}
