package adapter

import (
	"gorm.io/gorm"
	"gorm.io/gorm/clause"
)

// The methods in this file tell package write what GORM knows of a call. See [write.Host].

// Translate applies GORM's TranslateError option.
func (c *call) Translate(err error) error { return translate(c.db, err) }

func translate(db *gorm.DB, err error) error {
	if translator, ok := db.Dialector.(gorm.ErrorTranslator); ok && db.TranslateError {
		return translator.Translate(err)
	}
	return err
}

// MeansUpsert looks at the clause, because GORM sends DO NOTHING for an upsert with no column to set.
func (c *call) MeansUpsert() bool {
	conflict, _ := c.db.Statement.Clauses["ON CONFLICT"].Expression.(clause.OnConflict)
	return conflict.UpdateAll
}

// OnlyLinks is true of the upsert by which GORM saves an association.
func (c *call) OnlyLinks() bool { return c.unit != c && !c.db.FullSaveAssociations }

// ChangesRelated is true of the update by which Association's Append and Replace work.
func (c *call) ChangesRelated() bool { return c.origin() == appending || c.origin() == replacing }
