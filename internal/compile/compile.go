// Package compile runs the stages that turn a policy into SQL, in the order that
// [Compiler.Filter] shows, and has the database evaluate the result on given rows. Filters,
// write checks, Can, route annotations and explanations all come this way, so they cannot disagree.
package compile

import (
	"crypto/sha256"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rowguard/rowguard/internal/check"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/decide"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/memo"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

type expr = sqltext.Expr

// Env is what all of one guard's compilers share.
type Env struct {
	check.Env
	plan.Memory
	templates render.Templates
	figures   memo.Map[figuresKey, figures]
	tallies   memo.Map[tallyKey, figures]
	// undated counts the statements that found no recent depth of a tree.
	undated atomic.Int64
}

// Actor is a subject as read for one request, in the form that each stage takes.
type Actor struct {
	*decide.Actor
	list     expr
	rendered *render.Subject
	digest   func() [sha256.Size]byte
	// scout is set if the actor's memberships are yet to be read.
	scout *scout
}

// NewActor takes all the subject's principals, in any order.
func NewActor(d dialect.Dialect, s policy.Subject, principals []policy.Principal, book *model.Book) *Actor {
	a := decide.NewActor(s, principals, book)
	names := sqltext.Strings(a.Principals)
	list := d.TextList(names)
	return &Actor{Actor: a, list: list, rendered: render.NewSubject(list), digest: sync.OnceValue(func() [sha256.Size]byte { return digestOf(names) })}
}

func digestOf(principals []string) [sha256.Size]byte {
	return sha256.Sum256([]byte(strings.Join(principals, "\x00")))
}

// List is the actor's principals as a list of the dialect's.
func (a *Actor) List() expr { return a.list }

// Compiler has the stages for one subject, in one statement or call. It may
// query the database, to choose a shape or to run a Go check.
type Compiler struct {
	*decide.Decider
	Checks   check.Runner
	planner  plan.Planner
	renderer render.Renderer
	db       conn.Series
	env      *Env
}

// New returns a compiler for which grants expire as of now.
func New(env *Env, db *conn.Conn, actor *Actor, now time.Time) *Compiler {
	c := &Compiler{env: env, db: conn.Series{Conn: db}, renderer: render.Renderer{Dialect: env.Dialect, Subject: actor.rendered, Templates: &env.templates, Now: now}}
	c.planner = plan.Planner{Memory: &env.Memory, Dialect: env.Dialect, Statistics: statistics{c, actor.scout}, Principals: len(actor.Principals), Digest: actor.digest}
	c.Checks = check.Runner{Env: &env.Env, DB: &c.db, Actor: actor.Actor, Planner: &c.planner, Renderer: &c.renderer}
	c.Decider = decide.New(actor.Actor, &c.Checks, now)
	return c
}

// Rows stands for the rows that a condition is about.
type Rows struct {
	plan.Rows
	Alias expr
	// Scope bounds the rows that a Go check must run over. Rows outside it are denied. Nil means the whole table.
	Scope *check.Scope
}

// RowsOf stands for any rows of t.
func RowsOf(t *model.Table, alias expr) Rows { return Rows{Rows: plan.Rows{Table: t}, Alias: alias} }

// Filter is SQL for a decided condition, in the shape that should be fastest. It carries any error.
func (c *Compiler) Filter(n tree.Node, rows Rows) expr {
	n = c.resolve(n, &rows)
	n = c.planner.Fastest(n, rows.Rows)
	return c.renderer.Condition(rows.Table, n, rows.Alias)
}

// Permitted is the filter for the rows on which the subject has all the permissions.
func (c *Compiler) Permitted(rows Rows, permissions ...policy.Permission) expr {
	return c.Filter(c.Allowed(rows.Table, permissions...), rows)
}

// Arrange is [plan.Planner.Arrange], for conditions that have no custom check.
func (c *Compiler) Arrange(child, parent plan.Side) (ofChild, ofParent plan.Part, err error) {
	return c.planner.Arrange(child, parent)
}

// Test is [Compiler.Filter] for a few rows, which are looked up without a look at statistics.
func (c *Compiler) Test(n tree.Node, rows Rows) expr { return c.Shaped(plan.Correlated, n, rows) }

// TestEach is [Compiler.Test] for each of some conditions on n rows. For more than one
// row they may share lookups, which must then follow the rows in the statement's FROM list.
func (c *Compiler) TestEach(conditions []tree.Node, rows Rows, n int) (conds []expr, lookups expr) {
	if n < 2 || len(conditions) < 2 || !c.env.Dialect.Traits().Lateral || c.Customised(rows.Table) {
		for _, condition := range conditions {
			conds = append(conds, c.Test(condition, rows))
		}
		return conds, lookups
	}
	resolved := make([]tree.Node, len(conditions))
	for i, condition := range conditions {
		resolved[i] = c.resolve(condition, &rows)
	}
	// The rows are mostly a page that was just read, so how much the subject may read is known.
	return c.renderer.Together(c.planner.Batch(resolved, c.Allowed(rows.Table, policy.Read), rows.Rows, n), rows.Alias)
}

// Shaped is [Compiler.Filter] in a given shape.
func (c *Compiler) Shaped(shape plan.Shape, n tree.Node, rows Rows) expr {
	n = c.resolve(n, &rows)
	return c.renderer.Condition(rows.Table, c.planner.As(shape, n, rows.Rows), rows.Alias)
}

// resolve runs the Go checks in n, and tells the planner whether there can be any.
func (c *Compiler) resolve(n tree.Node, rows *Rows) tree.Node {
	if rows.RunsGo, rows.Relates = c.RunsGo(rows.Table), c.Relates(rows.Table); rows.Relates {
		c.env.NoteQuestion(c.db.Ctx) // if a custom check makes this statement, it may read any table through Has
	}
	return c.Checks.Resolve(n, rows.Scope)
}

// Alias returns a name that neither the application's statement nor an earlier condition uses.
func (c *Compiler) Alias() expr { return c.renderer.Alias() }

// Keyed returns a new alias for the rows of t that have these keys, and the condition that selects them.
func (c *Compiler) Keyed(t *model.Table, keys []conn.Row) (Rows, expr) {
	among := func(alias expr) expr { return render.In(c.env.Dialect, t, alias, keys) }
	rows := Rows{plan.Rows{Table: t, Keys: keys}, c.Alias(), check.NewScope(among)}
	return rows, among(rows.Alias)
}
