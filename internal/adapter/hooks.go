package adapter

import (
	"gorm.io/gorm"
)

// beforeHooks prepares to undo what hooks write before a denial, and what the call writes
// before a hook meets one. It raises the denials that are known already.
func (c *call) beforeHooks(next func(*gorm.DB)) {
	if c.checked() {
		c.fail(c.prepare())
	}
	next(c.db)
}

func (c *call) prepare() error {
	if err := c.fillTenants(); err != nil {
		return err
	}
	carries, hooks := c.op != opDelete && c.carries(), c.hasHooks() && c.table() != nil
	if hooks {
		if err := c.Protect(c.conn()); err != nil {
			return err
		}
	}
	if carries {
		c.omitNamesakes()
	}
	if err := c.foreseeDenial(carries); err != nil {
		return err
	}
	if c.unit == c && c.op != opDelete && (carries || hooks && c.hasEarlyHooks()) {
		return c.noteRights(carries)
	}
	return nil
}

// hasEarlyHooks reports whether a hook runs before the call's own statement.
func (c *call) hasEarlyHooks() bool {
	s := c.db.Statement.Schema
	return !c.db.Statement.SkipHooks && [...]bool{
		opCreate: s.BeforeSave || s.BeforeCreate, opUpdate: s.BeforeSave || s.BeforeUpdate, opDelete: s.BeforeDelete,
	}[c.op]
}

func (c *call) hasHooks() bool {
	switch s := c.db.Statement.Schema; {
	case c.db.Statement.SkipHooks:
		return false
	case c.op == opCreate:
		return s.BeforeSave || s.AfterSave || s.BeforeCreate || s.AfterCreate
	case c.op == opUpdate:
		return s.BeforeSave || s.AfterSave || s.BeforeUpdate || s.AfterUpdate
	default:
		return s.BeforeDelete || s.AfterDelete
	}
}
