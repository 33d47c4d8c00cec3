// Package adapter is the GORM callbacks, and the only place that knows GORM's habits.
// assumptions.go lists what it takes for granted.
//
// GORM builds its SQL undisturbed. For the moment in which it sends that, the
// statement's pool is swapped for a gate, which hands the final text to packages
// rewrite and write. So it does not matter which of GORM's many ways produced the text.
package adapter

import (
	"errors"
	"reflect"
	"sync"

	"gorm.io/gorm"
	"gorm.io/gorm/schema"

	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/memo"
	"github.com/rowguard/rowguard/internal/rewrite"
)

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

func (op operation) writes() bool { return op >= opCreate }

// enforcer is the callbacks of one guard.
type enforcer struct {
	rewrite.Rewriter
	origins *origins
	reach   memo.Map[*schema.Schema, bool]
	// saves guards the sets of postponed values.
	saves sync.Mutex
}

// Register installs the callbacks on db.
func Register(db *gorm.DB, e *engine.Engine) error {
	known, err := learnOrigins()
	if err != nil {
		return err
	}
	x, cb := &enforcer{Rewriter: rewrite.Rewriter{Engine: e}, origins: known}, db.Callback()
	query, row, raw := cb.Query(), cb.Row(), cb.Raw()
	create, update, del := cb.Create(), cb.Update(), cb.Delete()
	return errors.Join(
		registerGate(x, query, query.Before(queryStep), query.Before(preloadStep), opQuery, queryStep),
		query.After("*").Register("rowguard:after_query", x.afterQuery),
		registerGate(x, row, row.Before(rowStep), row.After(rowStep), opRow, rowStep),
		registerGate(x, raw, raw.Before(rawStep), raw.After(rawStep), opRaw, rawStep),

		registerWrite(x, create, create.Before, opCreate, createSteps),
		registerWrite(x, update, update.Before, opUpdate, updateSteps),
		registerWrite(x, del, del.Before, opDelete, deleteSteps),
	)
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

// registerGate wraps main, the callback that sends the statement. Other plugins'
// callbacks then never meet the gate, and it uses whichever pool they chose. In case
// one of them replaces main later, two callbacks stand by on either side of it.
func registerGate(x *enforcer, p processor, before, after registrar, op operation, main string) error {
	next := p.Get(main)
	send := func(db *gorm.DB) { x.send(db, op, next) }
	wrapped := func(db *gorm.DB) {
		if op.writes() {
			x.during(db, send, (*call).send)
		} else {
			send(db)
		}
	}
	code := reflect.ValueOf(wrapped).Pointer()
	ifReplaced := func(step func(*gorm.DB)) func(*gorm.DB) {
		return func(db *gorm.DB) {
			if reflect.ValueOf(p.Get(main)).Pointer() != code {
				step(db)
			}
		}
	}
	err := errors.Join(
		before.Register("rowguard:enter", ifReplaced(func(db *gorm.DB) { x.enter(db, op) })),
		after.Register("rowguard:leave", ifReplaced(func(db *gorm.DB) { x.leave(db, op) })),
	)
	if err != nil || next == nil {
		return err
	}
	return p.Replace(main, wrapped)
}

func registerWrite[R registrar](x *enforcer, p processor, before func(string) R, op operation, steps writeSteps) error {
	var finish registrar = p
	if p.Get(beginStep) != nil {
		steps.first = beginStep
		finish = before(commitStep)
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
		registerGate(x, p, before(steps.main), before(steps.next), op, steps.main),
		finish.Register("rowguard:finish", x.finish),
		p.Register("rowguard:end", x.end),
		around(steps.before, (*call).beforeHooks),
		around(saveReferencedStep, (*call).saveReferenced),
		around(deleteDependentsStep, (*call).deleteDependents),
		around(saveDependentsStep, (*call).saveDependents),
		around(steps.after, (*call).run),
	)
}
