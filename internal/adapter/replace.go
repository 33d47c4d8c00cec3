package adapter

import (
	"errors"
	"reflect"
	"slices"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"
	"gorm.io/gorm/schema"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

var errOnlyTrying = conn.TakeBack("rowguard: only trying")

// foreseeRemovals runs at the end of the first half of Association.Replace. GORM
// commits that half, which adds the new rows, before it removes the old ones in a
// call of its own. So a denial of the removal has to be raised here.
func (c *call) foreseeRemovals() error {
	stmt := c.db.Statement
	if len(stmt.Selects) == 0 {
		return nil
	}
	rel := stmt.Schema.Relationships.Relations[stmt.Selects[0]]
	if rel == nil || rel.Type == schema.BelongsTo {
		return nil
	}
	holder := rel.FieldSchema
	if rel.JoinTable != nil {
		holder = rel.JoinTable
	}
	t := c.x.Catalog().Table(holder.Table)
	if t == nil || t.Observed {
		return nil
	}
	old := c.db.Session(&gorm.Session{NewDB: true, SkipHooks: true}).Model(reflect.New(holder.ModelType).Interface())
	old.Statement.ConnPool = conn.Unshared(old.Statement.ConnPool)
	old = old.Where(c.replaced(rel)).Session(&gorm.Session{})
	// The removal is an update, unless it is of join rows or unscoped. Association.Unscoped
	// leaves no sign here, so rows that allow both are the only ones that need no trial.
	deletes, needs := rel.JoinTable != nil || stmt.Unscoped && unscopedReplaceDeletes(c.db), Narrow{policy.Delete}
	if stmt.Unscoped {
		old = old.Unscoped().Session(&gorm.Session{})
	}
	if !deletes {
		needs = append(needs, policy.Update)
	}
	var visible, free int64
	if err := old.Count(&visible).Error; err != nil || visible == 0 {
		return err
	}
	if err := old.Clauses(needs).Count(&free).Error; err != nil {
		return err
	}
	if free == visible {
		if limited, err := c.limitsUpdates(t); err != nil || deletes || !limited {
			return err
		}
	}
	var tried error
	err := c.conn().Atomic(func() error {
		if deletes {
			tried = old.Delete(reflect.New(holder.ModelType).Interface()).Error
			return errOnlyTrying
		}
		cleared := map[string]any{}
		for _, ref := range rel.References {
			if ref.OwnPrimaryKey {
				cleared[ref.ForeignKey.DBName] = nil
			}
		}
		tried = old.UpdateColumns(cleared).Error
		return errOnlyTrying
	})
	switch {
	case !errors.Is(err, errOnlyTrying):
		return err
	case free == visible && !errors.Is(tried, policy.ErrForbidden):
		return nil // a link that cannot be NULL is no fault if the rows will be deleted
	}
	return tried
}

// limitsUpdates reports whether the subject may hold Update on a row of t, and still be denied some change to it.
func (c *call) limitsUpdates(t *model.Table) (bool, error) {
	s, err := c.x.Open(c.conn(), true, "")
	if err != nil || s.System() {
		return false, err
	}
	return slices.ContainsFunc(s.Addressed(s.Catalog.Table(t.Name)), func(r *model.Rule) bool { return r.Denies() || r.Limited() }), nil
}

// unscopedReplaceDeletes reports whether db.Unscoped() makes Replace delete the old rows.
// Before v1.31, GORM unlinks them all the same.
func unscopedReplaceDeletes(db *gorm.DB) bool {
	return db.Session(&gorm.Session{NewDB: true}).Unscoped().Model(&trialRow{}).Association("Children").Unscope
}

// replaced is the condition for the children or join rows that Replace will remove.
func (c *call) replaced(rel *schema.Relationship) clause.Expression {
	parent := c.db.Statement.ReflectValue
	kept, keptColumns := rel.FieldSchema.PrimaryFields, rel.FieldSchema.PrimaryFieldDBNames
	if rel.JoinTable != nil {
		kept, keptColumns = nil, nil
	}
	var conds []clause.Expression
	for _, ref := range rel.References {
		column := clause.Column{Table: clause.CurrentTable, Name: ref.ForeignKey.DBName}
		switch {
		case ref.OwnPrimaryKey:
			value, _ := ref.PrimaryKey.ValueOf(c.ctx, parent)
			conds = append(conds, clause.Eq{Column: column, Value: value})
		case ref.PrimaryKey == nil:
			conds = append(conds, clause.Eq{Column: column, Value: ref.PrimaryValue})
		default:
			kept, keptColumns = append(kept, ref.PrimaryKey), append(keptColumns, ref.ForeignKey.DBName)
		}
	}
	_, keys := schema.GetIdentityFieldValuesMap(c.ctx, schema.GetRelationsValues(c.ctx, parent, []*schema.Relationship{rel}), kept)
	if column, values := schema.ToQueryValues(clause.CurrentTable, keptColumns, keys); len(values) > 0 {
		conds = append(conds, clause.Not(clause.IN{Column: column, Values: values}))
	}
	return clause.And(conds...)
}
