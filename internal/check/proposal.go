package check

import (
	"errors"
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/decide"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// Proposal is rows as a write stored them, kept while that write is rolled back. Their
// entity's own check can then be asked about the new values, and see none of them stored.
type Proposal struct {
	table             *model.Table
	inserted, updated proposed
}

// proposed is rows in the form that the table's kind of check takes.
type proposed struct {
	values []*candidate
	copies []conn.Row
}

// Propose reads the rows that a write has just stored. It returns nil if no check applies to them.
func (r *Runner) Propose(t *model.Table, inserted, updated []conn.Row) (*Proposal, error) {
	if !t.Custom() || !r.Applies(t) {
		return nil, nil
	}
	read := func(keys []conn.Row) (rows proposed, err error) {
		row := r.Renderer.Alias()
		switch among := render.In(r.Env.Dialect, t, row, keys); {
		case len(keys) == 0:
		case t.Check == nil:
			rows.copies, err = r.Env.Dialect.CopyRows(r.DB.Conn, sqltext.Raw(t.Quoted), row, among)
		default:
			var v *verdicts
			if v, err = r.candidates(t, row, among, sqltext.False()); err == nil {
				rows.values = v.rows
			}
		}
		return rows, err
	}
	p := &Proposal{table: t}
	var err error
	if p.inserted, err = read(inserted); err == nil {
		p.updated, err = read(updated)
	}
	return p, err
}

// Consider asks the check about a proposal. moved says that updated rows have a new parent,
// for which they are asked about as if they were inserted. written is as in d's hindsight.
func (r *Runner) Consider(d *decide.Decider, p *Proposal, moved bool, written []*model.Table) (decide.OwnAnswers, error) {
	if p == nil {
		return nil, nil
	}
	answers := decide.OwnAnswers{}
	consider := func(q tree.Question, rows proposed) error {
		return r.consider(d, q, rows, written, func(key conn.Row, ifBuiltIn, otherwise bool) {
			a := answers[q]
			if ifBuiltIn {
				a.IfBuiltIn = append(a.IfBuiltIn, key)
			}
			if otherwise {
				a.Otherwise = append(a.Otherwise, key)
			}
			answers[q] = a
		})
	}
	inserting := tree.Question{Table: p.table, Permission: policy.Create, Inserting: true}
	err := consider(inserting, p.inserted)
	for _, q := range []tree.Question{inserting, {Table: p.table, Permission: policy.Read}, {Table: p.table, Permission: policy.Update}} {
		if err == nil && (moved || !q.Inserting) {
			err = consider(q, p.updated)
		}
	}
	return answers, err
}

// consider notes an answer for either built-in decision, which is only known once the rows are stored.
func (r *Runner) consider(d *decide.Decider, q tree.Question, rows proposed, written []*model.Table, note func(key conn.Row, ifBuiltIn, otherwise bool)) error {
	for _, c := range rows.values {
		ifBuiltIn, looked, err := r.askOne(q, written, c.value, true)
		otherwise := ifBuiltIn
		if err == nil && looked {
			// A check may turn a built-in no into an error of its own, and the answer may yet be yes.
			if otherwise, _, err = r.askOne(q, written, c.value, false); errors.Is(err, policy.ErrForbidden) {
				otherwise, err = false, nil
			}
		}
		if err != nil {
			return err
		}
		note(c.key, ifBuiltIn, otherwise)
	}
	t, row := q.Table, r.Renderer.Alias()
	for copies := range slices.Chunk(rows.copies, dialect.MaxCopies) {
		res, err := r.DB.Query(sqltext.F("SELECT {}, {}, {} FROM {} {}",
			sqltext.Flag(r.Renderer.Test(d.Narrowed(q), row)), sqltext.Flag(r.Renderer.Test(d.Widened(q), row)),
			render.Plain(r.Env.Dialect, t.Key.Of(row)), r.Env.Dialect.AsTable(sqltext.Raw(t.Quoted), copies), row))
		if err != nil {
			return err
		}
		for _, found := range res.Rows {
			note(found[2:], found.Flag(0), found.Flag(0) && found.Flag(1))
		}
	}
	return nil
}
