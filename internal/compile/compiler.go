// Package compile turns a policy and a subject into SQL conditions. Filters,
// write checks, Can, route annotations and explanations all come from here, so
// they cannot disagree.
package compile

import (
	"strconv"
	"sync/atomic"
	"time"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

type expr = sqltext.Expr

// Env is what all of one guard's compilers share.
type Env struct {
	Dialect dialect.Dialect
	// MaxCandidates is the most rows that a Go check runs over for one question.
	MaxCandidates int
	// Scan fills dest, a pointer to a slice of pointers to a model, from res.
	Scan func(db *conn.Conn, res *conn.Result, dest any) error

	forced     atomic.Int32
	hints      cache[hintKey, *hint]
	statistics cache[statisticKey, statistic]
	templates  cache[templateKey, template]
	plain      cache[plainKey, bool]
	checkTexts cache[string, reading]
}

// Compiler writes conditions for one subject, in one statement or call. It may
// query the database, to choose a shape or to run a Go check.
type Compiler struct {
	*Actor
	env *Env
	db  *conn.Conn
	// blank is set while it writes a template, with slots for the principals and the time.
	blank bool
	*progress
	sqlChecks map[question]policy.SQLCheck
	without   *Overlay
	hindsight *Hindsight
}

// progress is what a compiler shares with those derived from it.
type progress struct {
	// aliases counts the aliases handed out.
	aliases int
	// failed is the first failure of the database.
	failed error
	// clock is began as a parameter, once a condition has needed it.
	began time.Time
	clock expr
}

// question is what a custom check is asked.
type question struct {
	table      *model.Table
	permission policy.Permission
	inserting  bool
}

// New returns a compiler for which grants expire as of now.
func New(env *Env, db *conn.Conn, actor *Actor, now time.Time) *Compiler {
	return &Compiler{Actor: actor, env: env, db: db, progress: &progress{began: now}}
}

// principals is the list of the actor's.
func (c *Compiler) principals() expr {
	if c.blank {
		return sqltext.Slot(0)
	}
	return c.list
}

// now is the time by which grants expire.
func (c *Compiler) now() expr {
	if c.blank {
		return sqltext.Slot(1)
	}
	if c.clock.Empty() {
		c.clock = sqltext.Val(&sqltext.Shared{Value: c.began.UnixMilli()})
	}
	return c.clock
}

// attempt runs work unless the database has already failed. On PostgreSQL a second
// try would only say that the transaction is aborted, and hide a retryable error.
func attempt[T any](c *Compiler, work func() (T, error)) (result T, err error) {
	if c.failed != nil {
		return result, c.failed
	}
	if result, err = work(); conn.IsFailure(err) {
		c.failed = err
	}
	return result, err
}

func (c *Compiler) query(q expr) (*conn.Result, error) {
	return attempt(c, func() (*conn.Result, error) { return c.db.Query(q) })
}

// Alias returns a name that neither the application's statement nor an earlier condition uses.
func (c *Compiler) Alias() expr {
	c.aliases++
	return sqltext.Raw("rg_" + strconv.Itoa(c.aliases))
}

// Deny returns the error for p being denied on t.
func (c *Compiler) Deny(t *model.Table, p policy.Permission, reason string) *policy.Denial {
	return &policy.Denial{Entity: t.Label, Permission: p, SubjectID: c.Subject.ID, Reason: reason}
}

// CausedDenial is a denial that follows from another error.
type CausedDenial struct {
	Denial *policy.Denial
	Cause  error
}

// Error leaves the cause out, since it may tell of rows that the subject cannot see.
func (e *CausedDenial) Error() string { return e.Denial.Error() }

// Unwrap returns the denial and its cause.
func (e *CausedDenial) Unwrap() []error { return []error{e.Denial, e.Cause} }

// Row stands for the rows that a condition is about.
type Row struct {
	Alias expr
	// Scope bounds the rows that a Go check must run over. Rows outside it are denied.
	// Nil means the whole table.
	Scope *Scope
	// Shape selects among equivalent forms of the condition.
	Shape Shape
	// Pins are values to which the statement confines columns.
	Pins map[*model.Column][]expr
	// Rechecked is set for rows that the statement writes or locks. If one changes
	// while it waits, PostgreSQL tests the condition again on the new version, but
	// subqueries still see the old one; so its own columns must be read from Alias.
	Rechecked bool
	// Alone says that the statement has no join, Conditioned that it has conditions other
	// than for soft deletion, and Returned that it hands every matching row to the application.
	// They only guide [Compiler.Choose].
	Alone, Conditioned, Returned bool
	// SortedBy is the column that leads the statement's order, or Leader the joined table that
	// has it. Statement gives the whole, unfiltered, for the planner to estimate. These too
	// only guide the choice, and may be nil.
	SortedBy  *model.Column
	Leader    *model.Table
	Statement func() expr

	mix *mix
	// stops is set for a statement with a limit.
	stops bool
	// load is about how many rows will be tested.
	load dialect.Load
	// discounted hides the cost of lookups from the planner.
	discounted bool
	// shortLists says that the lists of permitted rows take less time to make than JIT would.
	shortLists bool
	// expected is the number of rows that the planner will expect, or zero if that is unknown.
	expected int
	// settled is set once it has been decided whether the planner sees the cost of these rows' lookups.
	settled bool
	// batch selects the rows, when there are many and they are known.
	batch func(alias expr) expr
}

// whole reports whether the statement reads one table, and all of it.
func (r Row) whole() bool { return r.Alone && !r.Conditioned }

// In holds when the row of t with this alias has one of keys.
func In(d dialect.Dialect, t *model.Table, alias expr, keys []conn.Row) expr {
	return d.InKeys(t.Key.Of(alias), t.Key.Types(), keys)
}

// Plain selects the columns in the form that [In] takes back.
func Plain(d dialect.Dialect, columns []expr) expr {
	plain := make([]expr, len(columns))
	for i, c := range columns {
		plain[i] = d.Plain(c)
	}
	return sqltext.List(plain...)
}

// Keyed returns a new alias for the rows of t that have these keys, and the condition that selects them.
func (c *Compiler) Keyed(t *model.Table, keys []conn.Row) (Row, expr) {
	among := func(alias expr) expr { return In(c.env.Dialect, t, alias, keys) }
	row := Row{Alias: c.Alias(), Scope: NewScope(among), expected: len(keys)}
	if len(keys) > fewRows {
		row.batch = among
	}
	return row, among(row.Alias)
}

func (c *Compiler) exists(from, where expr) expr {
	if where.IsFalse() {
		return where
	}
	return sqltext.F("EXISTS (SELECT 1 FROM {} WHERE {}{})", from, where, c.env.Dialect.Correlated())
}

func equal(left, right []expr) expr {
	conds := make([]expr, len(left))
	for i := range left {
		conds[i] = sqltext.F("{} = {}", left[i], right[i])
	}
	return sqltext.And(conds...)
}

// KeyColumns names the key columns of a grant table, key table or CTE about t.
func KeyColumns(t *model.Table, alias expr) []expr {
	columns := make([]expr, len(t.Key))
	for i := range columns {
		columns[i] = sqltext.Raw(dialect.KeyColumn(i))
		if !alias.Empty() {
			columns[i] = sqltext.F("{}.{}", alias, columns[i])
		}
	}
	return columns
}

// SameKey holds when the row of t called row is the one that the key columns of other name.
func SameKey(t *model.Table, row, other expr) expr {
	return equal(KeyColumns(t, other), t.Key.Of(row))
}
