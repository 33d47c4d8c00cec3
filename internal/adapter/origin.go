package adapter

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"sync"

	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/rowguard/rowguard/policy"
)

// A few of GORM's operations cannot be told from others by anything on their statement:
//
//   - Save is an update that an upsert may follow, and looks like Select("*").Updates.
//   - Append and Replace are an update, which for Replace a removal follows, and look like Select("Tags").Updates.
//   - A subquery is built by a dry run, and looks like ToSQL.
//
// So this file, and no other, reads the call stack. It has no function's name in it. At start-up it
// makes each kind of call and notes which function shows it, and the guard is refused if that does not work.

// origin is the operation of GORM's that a statement is a part of.
type origin int

const (
	unknown origin = iota // not yet looked for
	plain
	saving
	appending
	replacing
	subquery
)

// origins is what has been learnt of the GORM that the program was built with.
type origins struct {
	// runner is the function that runs a statement's callbacks.
	runner string
	// signs has the functions above it that show an origin.
	signs map[string]origin
}

// current returns the origin of the statement whose callbacks this goroutine is running.
func (o *origins) current() origin { return o.of(stack()) }

func (o *origins) of(stack []string) origin {
	for _, function := range o.starters(stack) {
		if found := o.signs[function]; found != unknown {
			return found
		}
	}
	return plain
}

// starters cuts a stack down to the functions of GORM's that have started the innermost statement.
func (o *origins) starters(stack []string) []string {
	stack = stack[slices.Index(stack, o.runner)+1:]
	if end := slices.IndexFunc(stack, func(f string) bool { return f == o.runner || !strings.HasPrefix(f, inGORM) }); end >= 0 {
		return stack[:end]
	}
	return stack
}

var inGORM = reflect.TypeFor[gorm.DB]().PkgPath() + "."

// stack lists the functions that are running, the innermost first.
func stack() (functions []string) {
	var pcs [128]uintptr
	frames := runtime.CallersFrames(pcs[:runtime.Callers(2, pcs[:])])
	for more := true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		functions = append(functions, frame.Function)
	}
	return functions
}

// origin returns what the call begins. The removal of a Replace is an update too, but one from a map.
func (c *call) origin() origin {
	if stmt := c.db.Statement; c.began == unknown {
		if c.began = plain; c.op == opUpdate && reflect.ValueOf(stmt.Dest).Kind() == reflect.Pointer {
			c.began = c.x.origins.current()
		}
		if c.began == saving && (stmt.ReflectValue.Kind() != reflect.Struct || !slices.Equal(stmt.Selects, []string{"*"})) {
			c.began = plain // no upsert follows a Save of chosen fields
		}
	}
	return c.began
}

// trialRow is the model of the trial calls, which reach no database.
type trialRow struct {
	ID, ParentID int
	Children     []trialRow `gorm:"foreignKey:ParentID"`
}

type trial struct {
	origin origin
	call   func(db *gorm.DB)
}

var trials = []trial{
	{saving, func(db *gorm.DB) { db.Save(&trialRow{ID: 1}) }},
	{appending, func(db *gorm.DB) { _ = db.Model(&trialRow{ID: 1}).Association("Children").Append(&trialRow{ID: 2}) }},
	{replacing, func(db *gorm.DB) { _ = db.Model(&trialRow{ID: 1}).Association("Children").Replace(&trialRow{ID: 2}) }},
	{subquery, func(db *gorm.DB) { db.Raw("?", db.Model(&trialRow{})) }},
	{subquery, func(db *gorm.DB) { gorm.G[trialRow](db).Limit(1).Build(db.Limit(1).Statement) }},
	{plain, func(db *gorm.DB) { db.Select("*").Updates(&trialRow{ID: 1}) }},
	{plain, func(db *gorm.DB) { db.Model(&trialRow{ID: 1}).UpdateColumn("parent_id", 2) }},
	{plain, func(db *gorm.DB) { db.Find(&[]trialRow{}) }},
	{plain, func(db *gorm.DB) { _, _ = gorm.G[trialRow](db).First(context.Background()) }},
}

var learnOrigins = sync.OnceValues(func() (*origins, error) { return learn(trials) })

var errUnknownGORM = fmt.Errorf("%w: this version of GORM runs Save, Append, Replace or a subquery in a way that rowguard cannot recognise; "+
	"use the version in rowguard's go.mod, or a newer rowguard", policy.ErrInvalid)

// learn makes the trial calls on a handle without a database, and checks that their stacks tell them apart.
func learn(trials []trial) (*origins, error) {
	db, err := gorm.Open(nil, &gorm.Config{DryRun: true, Logger: logger.Discard})
	if err != nil {
		return nil, err
	}
	var seen [][]string
	note := func(*gorm.DB) { seen = append(seen, stack()[1:]) }
	if err := errors.Join(db.Callback().Update().Register("trial", note), db.Callback().Query().Register("trial", note)); err != nil {
		return nil, err
	}
	o, stacks := &origins{signs: map[string]origin{}}, make([][]string, len(trials))
	for i, t := range trials {
		seen = nil
		if t.call(db); len(seen) == 0 {
			return nil, errUnknownGORM
		}
		stacks[i], o.runner = seen[0], seen[0][0]
		switch starters := o.starters(stacks[i]); {
		case len(starters) == 0 || t.origin == plain:
		case t.origin == subquery: // any function can take one, but the same one builds it
			o.signs[starters[0]] = subquery
		default:
			o.signs[starters[len(starters)-1]] = t.origin
		}
	}
	for i, t := range trials {
		if o.of(stacks[i]) != t.origin {
			return nil, errUnknownGORM
		}
	}
	return o, nil
}
