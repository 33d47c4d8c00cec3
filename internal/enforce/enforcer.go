// Package enforce is the GORM callbacks that hold statements to the policy.
//
// GORM builds its SQL undisturbed. For the moment in which it sends that, the
// statement's pool is swapped for a gate, which reads the final text, puts a
// filter on each guarded table that is read, and runs a write through its
// checks. So it does not matter which of GORM's many ways produced the text.
package enforce

import (
	"errors"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/sqltext"
)

type expr = sqltext.Expr

// operation is the GORM processor that a statement runs in.
type operation int

const (
	opQuery operation = iota
	opRow
	opRaw
	opCreate
	opUpdate
	opDelete
)

// enforcer is the callbacks of one guard.
type enforcer struct {
	*engine.Engine
	parsed parseCache
	reach  reachCache
}

// Register installs the callbacks on db.
func Register(db *gorm.DB, e *engine.Engine) error {
	x, cb := &enforcer{Engine: e}, db.Callback()
	query, row, raw := cb.Query(), cb.Row(), cb.Raw()
	create, update, del := cb.Create(), cb.Update(), cb.Delete()
	return errors.Join(
		query.Before("gorm:query").Register("rowguard:enter", x.enter(opQuery)),
		query.Before("gorm:preload").Register("rowguard:leave", x.leave),
		row.Before("gorm:row").Register("rowguard:enter", x.enter(opRow)),
		row.After("gorm:row").Register("rowguard:leave", x.leave),
		raw.Before("gorm:raw").Register("rowguard:enter", x.enter(opRaw)),
		raw.After("gorm:raw").Register("rowguard:leave", x.leave),

		registerWrite(x, create, create.Before, opCreate, writeSteps{
			first: "gorm:before_create", before: "gorm:before_create", main: "gorm:create",
			next: "gorm:save_after_associations", after: "gorm:after_create",
		}),
		registerWrite(x, update, update.Before, opUpdate, writeSteps{
			first: "gorm:setup_reflect_value", before: "gorm:before_update", main: "gorm:update",
			next: "gorm:save_after_associations", after: "gorm:after_update",
		}),
		registerWrite(x, del, del.Before, opDelete, writeSteps{
			first: "gorm:before_delete", before: "gorm:before_delete", main: "gorm:delete",
			next: "gorm:after_delete", after: "gorm:after_delete",
		}),
	)
}

// writeSteps names GORM's callbacks for one kind of write.
type writeSteps struct {
	first         string // the first after the transaction begins
	before, after string // the hooks
	main, next    string // the statement, and the one that follows it
}

// GORM does not export the types of its processors and callbacks.
type (
	registrar interface {
		Register(name string, fn func(*gorm.DB)) error
	}
	processor interface {
		registrar
		Get(name string) func(*gorm.DB)
		Replace(name string, fn func(*gorm.DB)) error
	}
)

func registerWrite[R registrar](x *enforcer, p processor, before func(string) R, op operation, steps writeSteps) error {
	var finish registrar = p
	if p.Get("gorm:begin_transaction") != nil {
		steps.first = "gorm:begin_transaction"
		finish = before("gorm:commit_or_rollback_transaction")
	}
	around := func(name string, step func(c *call, next func(*gorm.DB))) error {
		next := p.Get(name)
		if next == nil {
			return nil
		}
		return p.Replace(name, func(db *gorm.DB) { x.during(db, next, step) })
	}
	return errors.Join(
		before(steps.first).Register("rowguard:begin", x.begin(op)),
		before(steps.main).Register("rowguard:enter", x.enter(op)),
		before(steps.next).Register("rowguard:leave", x.leave),
		finish.Register("rowguard:finish", x.finish),
		p.Register("rowguard:end", x.end),
		around(steps.before, (*call).beforeHooks),
		around("gorm:save_before_associations", (*call).saveReferenced),
		around("gorm:delete_before_associations", (*call).deleteDependents),
		around(steps.main, (*call).run),
		around("gorm:save_after_associations", (*call).saveDependents),
		around(steps.after, (*call).run),
	)
}
