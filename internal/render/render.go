// Package render writes a planned tree as SQL with arguments. It knows neither
// policies nor costs, and leaves what differs between databases to the dialect.
//
// A node can be read in two ways. [Renderer.Test] tests a given row:
//
//	EXISTS (SELECT 1 FROM grants g WHERE g.key1 = row.id AND g.principal = ...)
//
// The functions in list.go start from the subject, and select the rows that meet the node:
//
//	SELECT g.key1 FROM grants g WHERE g.principal = ...
//
// Every node has the first reading. One that lacks the second is listed by testing each row of its table.
package render

import (
	"fmt"
	"strconv"
	"time"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/memo"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
)

type expr = sqltext.Expr

// Subject is what all of one subject's statements can share. Goroutines may use it at once.
type Subject struct {
	principals expr
	// rules holds the text of each [tree.Rules], with a slot for the row's alias.
	rules memo.Map[tree.Rules, expr]
}

// NewSubject takes the principals as a list of the dialect's.
func NewSubject(principals expr) *Subject { return &Subject{principals: principals} }

// Renderer writes the conditions of one statement or call.
type Renderer struct {
	Dialect   dialect.Dialect
	Subject   *Subject
	Templates *Templates
	// Now is the time by which grants expire, and clock the same as a parameter.
	Now   time.Time
	clock expr
	// aliases counts the aliases handed out.
	aliases int
	// writing is set while the text is that of a template.
	writing *template
	// past is set within a [tree.Earlier].
	past tree.Past
}

// Alias returns a name that neither the application's statement nor an earlier condition uses.
func (r *Renderer) Alias() expr {
	r.aliases++
	return sqltext.Raw("rg_" + strconv.Itoa(r.aliases))
}

// Test is SQL that is true when n holds for the row with this alias.
func (r *Renderer) Test(n tree.Node, row expr) expr {
	switch n := n.(type) {
	case tree.Const:
		if n {
			return sqltext.True()
		}
		return sqltext.False()
	case tree.And:
		return sqltext.And(r.each(n, row)...)
	case tree.Or:
		return sqltext.Or(r.each(n, row)...)
	case tree.Not:
		return sqltext.Not(r.Test(n.Of, row))
	case tree.Earlier:
		return r.earlier(n, row)
	case tree.CompareColumns:
		return r.compareColumns(n, row)
	case tree.If:
		return sqltext.F("CASE WHEN {} THEN {} ELSE {} END", r.Test(n.Cond, row), r.Test(n.Then, row), r.Test(n.Else, row))
	case placeholder:
		return r.writing.slot(slot{n.variable, row})
	case tree.Failed:
		return sqltext.Fail(n.Err)
	case tree.Compare:
		return r.compare(n, row, dialect.Usual)
	case tree.Among:
		return In(r.Dialect, n.Table, row, n.Keys)
	case tree.Deleted:
		return sqltext.Not(n.Table.Live(row))
	case tree.Rules:
		return r.Subject.rules.Make(n, func() expr { return r.rules(*n.Where, n.Shape.Load) }).Fill(row)
	case tree.SQLCheck:
		return sqlCheck(n, row)
	case tree.Granted:
		return r.granted(n, row)
	case tree.Parent:
		return r.parent(n, row)
	case tree.Child:
		child := r.Alias()
		via, linked := r.Linked(n.Edge, row, child)
		return r.exists(sqltext.F("{}{}", n.Child.As(child), via), sqltext.And(linked, r.Test(n.Where, child)))
	case tree.End:
		end := r.Alias()
		return r.exists(n.End.Table.As(end), sqltext.And(Equal(n.End.Columns.Of(end), n.End.Via.Of(row)), r.Test(n.Where, end)))
	case tree.Decision:
		return r.decision(n, row)
	case tree.Discounted:
		cond := r.Test(n.Of, row)
		if cond.IsTrue() || cond.IsFalse() {
			return cond
		}
		return r.Dialect.Discounted(cond)
	case tree.Rare:
		return r.Dialect.Rare(n.Table.Key[0].Of(row))
	case tree.Unchanged:
		old, key, version := r.Alias(), n.Table.Key, r.Dialect.RowVersion()
		return r.exists(n.Table.As(old), sqltext.And(Equal(key.Of(old), key.Of(row)), sqltext.F("{}.{} = {}.{}", old, version, row, version)))
	}
	return sqltext.Fail(fmt.Errorf("rowguard: a condition of type %T has no SQL", n))
}

func (r *Renderer) each(nodes []tree.Node, row expr) []expr {
	conds := make([]expr, len(nodes))
	for i, n := range nodes {
		conds[i] = r.Test(n, row)
	}
	return conds
}

func (r *Renderer) decision(d tree.Decision, row expr) expr {
	gate := r.Test(d.Gate, row)
	switch loops, own := d.Split(); {
	case len(loops) > 0:
		return sqltext.And(gate, r.fromAncestor(d, loops, own, row))
	case d.Shape.Method != tree.LookUp:
		return sqltext.And(r.member(d.Table.Key, row, d.Shape, r.union(d.Table, own, r.Alias(), d.Table.Key, sqltext.True())), gate)
	}
	return sqltext.And(gate, sqltext.Or(r.each(d.Sources, row)...))
}

func (r *Renderer) exists(from, where expr) expr {
	if where.IsFalse() {
		return where
	}
	return sqltext.F("EXISTS (SELECT 1 FROM {} WHERE {}{})", from, where, r.Dialect.Correlated())
}
